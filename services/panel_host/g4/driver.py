"""The driver of the G4 Host, the program that runs a G4 arena. Both must share a computer."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from rigbus.arena.display import AO_CHANNELS, STILL_MODE, ShowParams
from rigbus.arena.g4 import wire
from rigbus.arena.g4.log_names import TRIAL_MARKER
from rigbus.arena.wire import MOST_TICKS, TICKS_PER_S, WireReply, WireRequest, ticks_for
from rigbus.bus.description import Range, command, query
from rigbus.device import BlockInfo, Link, RunInfo, TrialInfo
from rigbus.errors import CommandError

from ..connection import REPLY_S, Connection
from ..driver import I16, U16, ArenaDriver, EndListener, Settings, Setup, Started, Volts
from .experiment_folder import choose_folder, lay_out, resting_function
from .host_log import HostLog
from .steering import SteeringSignal

if TYPE_CHECKING:
    from .analog import AnalogStream


_COLOR_DEPTH_S = 4.0
_TREADMILL_S = 0.1
_MARKER_S = 0.25
_MARKER_DELAY_NS = 1_000_000
_SET_UP_SPARE_S = 0.0005


class G4Driver(ArenaDriver):
    """Drives a G4 arena through its Host, with the Host's log and analog inputs."""

    # It is not known whether the Host starts while running, nor what it shows after a sequence.
    needs_stop = True
    darkening = ("reset_display", "reset_controller", "stream_frame")
    streams: ClassVar = {
        "analog": "The Host's analog inputs in volts, in a streaming run.",
        "sync": "Each trial's marker in the Host's log, at the moment it was sent.",
    }

    def __init__(self, service: Link, settings: Settings, on_end: EndListener) -> None:
        super().__init__(service, settings, on_end)
        self._parser = wire.StreamParser()
        self._ao_channels: tuple[int, ...] = ()
        self._combined = False
        self._idle_function = 0
        self._may_be_still = True
        """Whether the Host may be in the mode in which a position lights the arena."""
        self._takes_markers = False
        self._warned: set[str] = set()
        self._unmarked: int | None = None
        self._log: HostLog | None = None
        self._analog: AnalogStream | None = None
        self._connection = Connection(
            service,
            settings,
            self._decode,
            remedy="check that the G4 Host is running, and `controller` in the rig file",
        )
        try:
            no_stream = wire.set_streamed_ai(())  # A killed client may have left it on.
            self._connection.ask(no_stream, refusable=[no_stream])
            reply = self._connection.exchange(wire.VERSION(), REPLY_S).reply
        except BaseException:
            self._connection.close()
            raise
        self.identity = {
            "address": f"{settings.host}:{settings.port}",
            "version": reply.text if reply and not reply.status else None,
        }

    def prepare(self, setup: Setup, run: RunInfo | None) -> None:
        self._end_streaming()
        folder = choose_folder(self.settings.root, self.service.folder, run.id if run else "loaded")
        lay_out(folder, setup, self.settings.arena)
        self._connection.gap_s = self.settings.min_gap_ms / 1000 / self.speed
        self._ao_channels = tuple(sorted(setup.ao_channels))
        self._connection.ask(wire.set_root(str(folder)), wire.set_active_ao(self._ao_channels))
        self._warned.clear()
        self._idle_function = 0
        # Such a Host would go on playing an output's last function, so it is given a flat one.
        if self._ao_channels and not self._accepts(wire.set_ao_function(self._ao_channels[0], 0)):
            self._idle_function = resting_function(setup)
        self._takes_markers = bool(run) and self._knows_markers()
        self._combined = bool(run and run.options.get("combined"))
        self._log = HostLog(self.service, self._connection, folder, run) if run else None
        if run and run.options.get("streaming"):
            from .analog import AnalogStream

            self._analog = AnalogStream(self.service, run, setup.ai_rates, self.settings.ai_rate_hz)

    def set_up_s(self, display: ShowParams) -> float:
        requests = 1 + len(self._requests(display)[0])  # the first stops the display before it
        return requests * self._connection.exchange_s + _SET_UP_SPARE_S

    def set_up(self, display: ShowParams) -> None:
        for channel, function in zip(AO_CHANNELS, display.ao_ids, strict=True):
            if function and channel not in self._ao_channels:
                raise CommandError(f"AO{channel} is not active; add it to `ao_channels`")
        requests = self._requests(display)[0]
        if self._is_combined(display) and not self._may_be_still:
            requests = requests[1:]
        idle = [wire.set_ao_function(channel, self._idle_function) for channel in AO_CHANNELS]
        self._may_be_still = True
        self._connection.ask(*requests, refusable=idle)
        self._may_be_still = display.mode == STILL_MODE

    def start(self, display: ShowParams) -> Started:
        requests = self._requests(display)[1]
        if self._analog:
            self._analog.steering = SteeringSignal(self.service.now_ns())
        if display.mode != STILL_MODE:
            return Started(self._connection.ask(*requests).sent_ns, _ticks(display) / TICKS_PER_S)
        # Some Hosts need the start. Others refuse it, which still shows that the position arrived.
        sent_ns = self.service.now_ns()
        reply = self._connection.ask(*requests, refusable=requests[-1:]).reply
        if reply and not reply.status:
            return Started(sent_ns, _ticks(display) / TICKS_PER_S)
        if any(display.ao_ids):
            self._warn_once(
                "this G4 Host starts no display in mode 3, so its analog functions may not play; "
                "use mode 1 with a constant position function"
            )
        return Started(sent_ns)

    def steering_volts(self) -> tuple[float, float] | None:
        return self._analog.steering.volts(self.service.now_ns()) if self._analog else None

    def stop(self) -> None:
        self._connection.ask(wire.STOP_DISPLAY())

    def all_on(self) -> None:
        self._connection.ask(wire.ALL_ON())

    def all_off(self) -> None:
        self._connection.ask(wire.ALL_OFF())

    def set_frame(self, frame: int) -> None:
        self._connection.ask(wire.SET_FRAME(frame))

    def make_safe(self) -> None:
        at_rest = map(wire.set_static_ao, wire.STATIC_AO_CHANNELS, self.settings.rest_volts)
        # A Host that does not know the command cannot have been moved from 0 V by it.
        at_zero = [wire.set_static_ao(channel, 0) for channel in wire.STATIC_AO_CHANNELS]
        self._connection.interrupt(wire.STOP_DISPLAY(), wire.ALL_OFF(), *at_rest, if_known=at_zero)

    def release(self) -> None:
        self._connection.close()
        if self._analog:
            self._analog.close()
        if self._log:
            with contextlib.suppress(OSError):  # the originals stay in any case
                self._log.collect()

    def begin_block(self, block: BlockInfo) -> None:
        if self._log:
            self._log.start(block.number)
        if self._analog and not self._analog.is_open:
            self._parser.channels = len(self._analog.inputs)
            self._analog.open()
            self._connection.ask(wire.set_streamed_ai(self._analog.inputs))

    def begin_trial(self, trial: TrialInfo) -> None:
        # The marker goes after the trial's first cues, which it would otherwise delay.
        self._unmarked = trial.number
        self.service.call_at(self.service.now_ns() + _MARKER_DELAY_NS, self._mark_trial)

    def end_trial(self, trial: TrialInfo) -> None:
        self._mark_trial()
        if self._analog:
            self._analog.flush()

    def end_block(self, block: BlockInfo) -> None:
        if self._log:
            self._log.stop()

    def end_run(self, run: RunInfo) -> None:
        self._end_streaming()
        if self._log:
            self._log.finish()
        self._log, self._combined = None, False

    @command(barrier=False, setting=True)
    def set_color_depth(self, levels: Literal[2, 16]) -> None:
        """Choose 2 or 16 grey levels."""
        self._connection.ask(wire.set_color_depth(levels), wait_s=_COLOR_DEPTH_S)

    @command(barrier=False)
    def set_frame_rate(self, fps: I16) -> None:
        """Change the rate of a mode 2 display."""
        self._connection.ask(wire.SET_FRAME_RATE(fps))

    @command(barrier=False)
    def set_gain(self, gain: I16, offset: I16 = 0) -> None:
        """Change the gain and offset of a closed-loop display."""
        self._connection.ask(wire.SET_GAIN(gain, offset))

    @command(barrier=False)
    def set_frame_y(self, index: U16) -> None:
        """Choose the 0-based frame on a pattern's second axis."""
        self._connection.ask(wire.SET_FRAME_Y(index))

    @command(barrier=False, setting="static_ao {channel}")
    def set_static_ao(self, channel: Literal[6, 7], volts: Volts) -> None:
        """Hold AO6 or AO7 at a level. They rest at 0 V, unless the rig file says otherwise."""
        self._connection.ask(wire.set_static_ao(channel, volts))

    @command(barrier=False)
    def reset_display(self) -> None:
        """Reset the display hardware."""
        self._connection.ask(wire.RESET_DISPLAY())

    @command(barrier=False)
    def reset_panel(self, address: Annotated[int, Range(0, 255)]) -> None:
        """Reset one panel."""
        self._connection.ask(wire.RESET_PANEL(address))

    @command(barrier=False)
    def reset_controller(self) -> None:
        """Reset the controller."""
        self._connection.ask(wire.RESET_CONTROLLER())

    @command(barrier=False)
    def refresh_window(self) -> None:
        """Have the Host redraw its window."""
        self._connection.ask(wire.REFRESH_WINDOW())

    @command(barrier=False)
    def reset_counter(self) -> None:
        """Reset the Host's counter."""
        self._connection.ask(wire.RESET_COUNTER())

    @command(barrier=False, setting=True)
    def set_spi_debug(self, enable: bool, column: Annotated[int, Range(0, 12)] = 0) -> None:
        """Have the next log include one panel column's SPI traffic."""
        self._connection.ask(wire.SET_SPI_DEBUG(enable, column))

    @command(barrier=False)
    def mark_log(
        self, kind: Annotated[int, Range(2, 255)], value: Annotated[int, Range(0)]
    ) -> None:
        """Put a marker of your own in the Host's log. Kind 1 is taken by trial numbers."""
        if not self._log:
            self._connection.ask(wire.SYNC_LOG(kind, value))
        elif self._takes_markers:
            self._mark(kind, value)
        else:
            self._warn_once("this G4 Host takes no markers, so its log lacks those of `mark_log`")

    @command(barrier=False)
    def stream_frame(self, frame: bytes, aox: I16 = 0, aoy: I16 = 0) -> None:
        """Show one frame, given as a pattern file stores it."""
        self._connection.ask(wire.SET_MODE(0), wire.STREAM_FRAME(aox, aoy, payload=frame))

    @query
    def version(self) -> str:
        """The Host's version."""
        return self._connection.ask(wire.VERSION()).text

    @query
    def treadmill_data(self) -> bytes | None:
        """The Host's treadmill reading, if it answers: the labs mark this request as broken."""
        reply = self._connection.exchange(wire.TREADMILL_DATA(), _TREADMILL_S).reply
        return reply.payload if reply else None

    def _is_combined(self, display: ShowParams) -> bool:
        """The combined command includes a start, which may be refused in mode 3."""
        return self._combined and display.mode != STILL_MODE

    def _requests(self, display: ShowParams) -> tuple[list[WireRequest], list[WireRequest]]:
        """A display's requests: those that can go ahead of time, and those that start it."""
        functions = (
            function or (self._idle_function if channel in self._ao_channels else 0)
            for channel, function in zip(AO_CHANNELS, display.ao_ids, strict=True)
        )
        display, ticks = replace(display, ao_functions=tuple(functions)), _ticks(display)
        if self._is_combined(display):
            *ahead, start = wire.start_combined(display, ticks)
            return [wire.SET_MODE(display.mode), *ahead], [start]
        ahead, starting = wire.set_up(display, self._ao_channels), [wire.START_DISPLAY(ticks)]
        if display.mode == STILL_MODE:
            ahead.remove(position := wire.SET_FRAME(display.frame_index))
            starting.insert(0, position)
        return ahead, starting

    def _accepts(self, request: WireRequest) -> bool:
        reply = self._connection.exchange(request, REPLY_S).reply
        return reply is not None and not reply.status

    def _knows_markers(self) -> bool:
        """Find out before the log starts, so that no trial waits on a Host that stays silent."""
        reply = self._connection.exchange(wire.SYNC_LOG(0, 0), REPLY_S).reply
        if reply is None or reply.is_invalid_command:
            self.service.log(
                "INFO", "this G4 Host takes no markers, so its log is timed by its displays' starts"
            )
            return False
        return True

    def _mark_trial(self) -> None:
        number, self._unmarked = self._unmarked, None
        if number is None or not (self._takes_markers and self._log and self._log.is_open):
            return
        if (sent_ns := self._mark(TRIAL_MARKER, number)) is not None:
            self.service.publish("sync", {"trial": number}, time_ns=sent_ns)

    def _mark(self, kind: int, value: int) -> int | None:
        """Send a marker, and give the time of that, or None if it was refused."""
        answer = self._connection.exchange(wire.SYNC_LOG(kind, value), _MARKER_S)
        if answer.reply and answer.reply.status:
            self._warn_once(f"the G4 Host refused a marker ({answer.text}); the run goes on")
            return None
        return answer.sent_ns  # One whose reply is late still reaches the log.

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.service.log("WARNING", text)

    def _end_streaming(self) -> None:
        if self._analog and self._analog.is_open:
            self._analog.finish(self._connection.ask(wire.set_streamed_ai(())).sent_ns)
        self._analog = None

    def _decode(self, data: bytes) -> Iterator[WireReply]:
        for item in self._parser.feed(data):
            if isinstance(item, wire.Records):
                if analog := self._analog:
                    analog.take(item)
            elif wire.is_completion(item):
                self.on_end("completed", item.text)
            else:
                yield item


def _ticks(display: ShowParams) -> int:
    return min(ticks_for(display.duration_s), MOST_TICKS) or MOST_TICKS
