"""The probes of a G4 Host, each of which settles one reading of its makers' documents."""

import contextlib
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from functools import partial

from rigbus.arena.display import STILL_MODE, ShowParams
from rigbus.arena.g4 import wire
from rigbus.arena.g4.host_paths import LOGS
from rigbus.arena.wire import WireReply
from rigbus.device import Link
from rigbus.errors import CommandError
from rigbus.probe.session import ProbeSession

from ..driver import ArenaFile, Settings, Setup
from ..probing import common
from ..probing.plain_connection import PlainConnection, in_words
from .experiment_folder import choose_folder, lay_out
from .host_log import START_SPACING_S, START_WAIT_S, STOP_WAIT_S
from .probe_log import FIRST_FRAME, MARKERS, examine_log
from .sample_clock import Arrival, measure_period

_LOG_TICKS = 20
_LONG_TICKS = 1200
_AFTERMATH_S = 0.3
_TURNING = ShowParams(1, frame_rate=common.FRAME_RATE)


def run_probes(session: ProbeSession, settings: Settings, _: Link) -> None:
    HostProbes(session, settings).run()


class HostProbes:
    """Tries a G4 Host. A refusal ends only the probe that met it."""

    def __init__(self, session: ProbeSession, settings: Settings) -> None:
        self._session, self._settings, self._sim = session, settings, session.sim_options
        self._parser = wire.StreamParser()
        self._records: list[tuple[int, bytes]] = []
        self._folder = choose_folder(settings.root, session.folder, f"probe-{secrets.token_hex(4)}")
        self._is_logging = False
        self._host = PlainConnection(session, settings, self._decode)

    def run(self) -> None:
        try:
            self._host.exchange(wire.set_streamed_ai(()))
            self._stop()
            for subject, probe in {
                "Version": self._version,
                "Patterns": self._patterns,
                "Replies": self._replies,
                "Mode 3": self._still_frame,
                "Analog function id 0": self._idle_function,
                "A display's end": self._ending,
                "Stops and starts": self._stops_and_starts,
                "Requests sent together": self._requests_together,
                "Log": self._log,
                "Stream": self._streams,
                common.SHAPE: self._orientation,
                "Treadmill data": self._treadmill,
            }.items():
                try:
                    probe(subject)
                except CommandError as refusal:
                    self._session.note(subject, str(refusal), "mend")
                self._stop()
        finally:
            stop_log = [wire.STOP_LOG()] if self._is_logging else []
            self._host.close(wire.STOP_DISPLAY(), wire.set_streamed_ai(()), *stop_log)
            shutil.rmtree(self._folder, ignore_errors=True)

    def _version(self, subject: str) -> None:
        reply = self._host.exchange(wire.VERSION())
        if reply and not reply.status:
            self._session.note(subject, reply.text)
            self._sim["version"] = reply.text
        else:
            self._session.note(subject, f"not given ({in_words(reply)})", "differs")
        reply = self._host.exchange(wire.SYNC_LOG(0, 0))
        is_known = self._sim["takes_markers"] = bool(reply and not reply.is_invalid_command)
        text = "known" if is_known else "not known, so logs are timed by their displays' starts"
        self._session.compare("Sync log", f"{text} ({in_words(reply)})", as_assumed=is_known)
        if not is_known:
            self._sim["unknown_command"] = "refuse" if reply else "ignore"

    def _patterns(self, subject: str) -> None:
        path = self._session.folder / "probe.pat"
        path.write_bytes(common.asymmetric_pattern(self._settings.arena))
        lay_out(self._folder, Setup({1: ArenaFile(1, path.name, path)}), self._settings.arena)
        try:
            self._host.insist(wire.set_root(str(self._folder)), wire.SET_PATTERN(1))
        except CommandError as refusal:
            raise CommandError(
                f"{refusal}; probe on the Host's computer, and check `arena`"
            ) from None
        self._session.note(subject, "it takes a folder that rigbus lays out", "held")

    def _replies(self, _: str) -> None:
        requests = wire.SET_MODE(2), wire.SET_PATTERN(1), wire.SET_FRAME_RATE(1), wire.ALL_OFF()
        timed = {r.command.name: partial(self._host.insist, r) for r in requests}
        stop = {wire.STOP_DISPLAY.name: self._stop}
        common.time_replies(self._session, {**timed, **stop}, self._settings.min_gap_ms)
        reply = self._host.exchange(wire.SET_MODE(2))
        is_odd = self._sim["mode_reply_as_02"] = bool(
            reply and reply.opcode != wire.SET_MODE.opcode
        )
        self._session.compare("The reply to a mode", in_words(reply), as_assumed=not is_odd)
        reply = self._host.exchange(wire.SET_FRAME(0), _AFTERMATH_S)
        self._sim["answers_all"] = bool(reply)
        self._session.compare("The reply to a position", in_words(reply), as_assumed=not reply)

    def _still_frame(self, subject: str) -> None:
        self._host.insist(wire.SET_MODE(STILL_MODE), wire.SET_PATTERN(1))
        if (early := self._session.ask("Mode 3, set-up", "Is the arena dark?")) == "n":
            text = "it lights before its position, so it begins early; use mode 2 at rate 0"
            self._session.note("Mode 3, set-up", text, "mend")
        elif early:
            self._session.note("Mode 3, set-up", "dark until the position is sent", "held")
        self._host.insist(wire.SET_FRAME(0))
        self._host.exchange(wire.VERSION())  # Its reply shows that the position has been taken.
        if lit := self._session.ask("Mode 3, no start", "Is an L lit now?"):
            self._sim["lit_by_position"] = lit == "y"
            text = "the frame is lit" if lit == "y" else "the arena stays dark"
            self._session.compare("Mode 3, no start", text, as_assumed=lit == "y")
        reply = self._host.exchange(wire.START_DISPLAY(_LONG_TICKS))
        if reply is None:
            raise CommandError("a start got no reply, so mode 3 will fail; report this")
        self._sim["starts_in_mode_3"] = not reply.status
        self._sim["start_refusal_as_31"] = reply.opcode == wire.START_DISPLAY.misprint
        text = f"a start is {'refused' if reply.status else 'accepted'} ({in_words(reply)})"
        self._session.compare(subject, text, as_assumed=bool(reply.status))
        if lit == "n" and self._session.ask(subject, "Is it lit now, after a start?") == "n":
            self._session.note(subject, "it shows nothing; use mode 2 at rate 0", "mend")

    def _idle_function(self, subject: str) -> None:
        self._host.insist(wire.set_active_ao([2]))
        reply = self._host.exchange(wire.set_ao_function(2, 0))
        self._host.insist(wire.set_active_ao([]))
        is_taken = bool(reply and not reply.status)
        self._sim["idle_function"] = "accept" if is_taken else "refuse"
        text = "accepted" if is_taken else "refused, so an idle output is given a function of 0 V"
        self._session.compare(subject, f"{text} ({in_words(reply)})", as_assumed=not is_taken)

    def _ending(self, subject: str) -> None:
        self._show(3)
        if not (end := self._host.listen(2.0, wire.is_completion)):
            raise CommandError(
                "it was not reported, so each display will be warned of; report this"
            )
        took_ms = (end.time_s - self._host.sent_s) * 1e3
        text = f"reported {took_ms:.0f} ms after a start for 300 ms ({in_words(end.reply)})"
        self._session.note(subject, text, "held")
        if dark := self._session.ask("After a display", "A display has ended. Is the arena dark?"):
            self._sim["holds_last_frame"] = dark == "n"
            text = "dark" if dark == "y" else "it stays lit until rigbus stops it"
            self._session.compare("After a display", text, as_assumed=dark == "y")

    def _stops_and_starts(self, _: str) -> None:
        self._show(_LONG_TICKS)
        reply = self._host.exchange(wire.START_DISPLAY(_LONG_TICKS))
        is_taken = bool(reply and not reply.status)
        self._sim["start_while_running"] = "replace" if is_taken else "refuse"
        text = f"{'accepted' if is_taken else 'refused'} ({in_words(reply)})"
        self._session.compare("A start while running", text, as_assumed=is_taken)
        self._host.insist(wire.STOP_DISPLAY())
        is_told = bool(self._host.listen(_AFTERMATH_S, wire.is_completion))
        self._sim["reports_early_stop"] = is_told
        text = f"{'an' if is_told else 'no'} end message follows"
        self._session.compare("An early stop", text, as_assumed=not is_told)
        reply = self._host.exchange(wire.STOP_DISPLAY())
        if reply and not reply.status:
            self._session.note("A second stop", in_words(reply), "held")
        else:
            text = f"not accepted ({in_words(reply)}), so no run can begin; report this"
            self._session.note("A second stop", text, "mend")

    def _requests_together(self, subject: str) -> None:
        mode, pattern, rate = wire.SET_MODE(2), wire.SET_PATTERN(1), wire.SET_FRAME_RATE(1)
        self._host.exchange(mode.then(pattern).then(rate))
        taken = [each for each in self._host.heard if not each.reply.status]
        took_ms = max((each.time_s - self._host.sent_s for each in taken), default=0) * 1e3
        self._session.note(subject, f"{len(taken)} of 3 accepted, in {took_ms:.1f} ms")

    def _log(self, subject: str) -> None:
        reply = self._start_log()
        self._sim["names_its_log"] = LOGS in reply.text
        self._session.note("The start of a log", in_words(reply))
        markers = MARKERS if self._sim.get("takes_markers") else ()
        self._mark(markers[:1])
        self._show(_LOG_TICKS, ShowParams(1, frame_index=FIRST_FRAME, frame_rate=1))
        self._host.listen(_LOG_TICKS / 10 + 1, wire.is_completion)
        self._stop()
        self._mark(markers[1:])
        self._stop_log()
        again = self._host.exchange(wire.STOP_LOG())
        self._sim["needless_log_request"] = "accept" if again and not again.status else "refuse"
        self._session.note("A second stop of the log", in_words(again))
        examine_log(self._session, self._folder / LOGS, has_markers=bool(markers))

    def _streams(self, subject: str) -> None:
        rates = [self._stream(1)]
        self._sim["streams_only_while_logging"] = not rates[0]
        if not rates[0]:
            time.sleep(START_SPACING_S)
            self._start_log()
            rates = [self._stream(1)]
        rates += [self._stream(2), self._stream(4)] if rates[0] else []
        if self._is_logging:
            self._stop_log()
        if not all(rates):
            del self._sim["streams_only_while_logging"]
            raise CommandError("no samples came; turn the inputs on in the Host's .ini file")
        needs_log = self._sim["streams_only_while_logging"]
        text = f"it flows {'only with' if needs_log else 'without'} an open log"
        self._session.compare(subject, text, as_assumed=not needs_log)
        self._sim["stream_hz"] = min(max(rates[-1], 1), 100_000)

    def _stream(self, inputs: int) -> float:
        """Stream some inputs for a while, and give the samples a second."""
        self._parser.channels, self._records = inputs, []
        self._host.insist(wire.set_streamed_ai(range(inputs)))
        self._host.listen(self._session.stream_s)
        began_s = self._host.sent_s
        self._host.insist(wire.set_streamed_ai(()))
        took_s = time.perf_counter() - began_s
        self._host.listen(_AFTERMATH_S / 3)  # The last records may follow the reply.
        arrivals, total = [], 0
        for time_ns, data in self._records:
            total += len(data) // (2 + 2 * inputs)
            arrivals.append(Arrival(total, time_ns))
        if not total:
            return 0.0
        rate_hz = total / took_s
        # The arrivals give a finer figure than the count, unless this computer was too busy.
        if (fine := measure_period(arrivals)) and abs(fine[0] * rate_hz / 1e9 - 1) < 0.1:
            rate_hz = 1e9 / fine[0]
        rate_hz = float(f"{rate_hz:.3g}")
        head = self._records[0][1][:2]
        self._sim["marker"] = "length" if head[0] == 1 + 2 * inputs else "fixed"
        is_usual = self._sim["marker"] == "length" and abs(rate_hz / wire.USUAL_STREAM_HZ - 1) < 0.1
        text = f"{rate_hz:g} samples a second; a record begins {head.hex(' ')}"
        self._session.compare(f"Stream of {inputs}", text, as_assumed=is_usual)
        return rate_hz

    def _orientation(self, _: str) -> None:
        common.check_orientation(
            self._session, self._settings.arena, partial(self._show, _LONG_TICKS)
        )

    def _treadmill(self, subject: str) -> None:
        before = len(self._session.traffic)
        reply = self._host.exchange(wire.TREADMILL_DATA(), _AFTERMATH_S)
        raw = b"".join(data for _, _, data in self._session.traffic[before + 1 :])
        if reply:
            self._sim["treadmill_has_status"] = not raw.startswith(wire.TREADMILL_HEAD)
        self._session.note(subject, raw[:16].hex(" ") or "no reply")

    def _show(self, ticks: int, display: ShowParams = _TURNING) -> None:
        self._stop()
        self._host.insist(*wire.set_up(display, ()), wire.START_DISPLAY(ticks))

    def _stop(self) -> None:
        """Stop whatever may be running. Whether a needless stop is refused is a probe's to tell."""
        with contextlib.suppress(CommandError):
            self._host.insist(wire.STOP_DISPLAY())

    def _mark(self, markers: Iterable[tuple[int, int]]) -> None:
        """A refused marker must not leave the log open, and is missed when the log is read."""
        for marker in markers:
            self._host.exchange(wire.SYNC_LOG(*marker))

    def _start_log(self) -> WireReply:
        self._is_logging = True
        reply = self._host.exchange(wire.START_LOG(), START_WAIT_S)
        if reply is None or reply.status:
            raise CommandError(f"its log did not start ({in_words(reply)}); restart the Host")
        return reply

    def _stop_log(self) -> None:
        reply = self._host.exchange(wire.STOP_LOG(), STOP_WAIT_S)
        if reply is None or reply.status:
            raise CommandError(f"its log did not stop ({in_words(reply)}); restart the Host")
        self._is_logging = False

    def _decode(self, data: bytes) -> Iterator[WireReply]:
        for item in self._parser.feed(data):
            if isinstance(item, wire.Records):
                self._records.append((time.perf_counter_ns(), item.data))
            else:
                yield item
