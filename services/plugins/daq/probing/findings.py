"""What the probe tries on a board, and how it words what it finds."""

import contextlib
import io
import time
from collections.abc import Mapping
from typing import Any

import nidaqmx
import numpy as np

from rigbus.probe.session import ProbeSession

from ..abilities import trigger_pins
from ..board import Board
from ..sim.models import MODELS
from ..tasks import ClockedTasks
from .playing import PlayedSteps, play_steps, read_now
from .wire import LoopWire, compare

_PLAYING_STREAMS = 3
"""The clock runs this many times as long as an arena's stream, for the sake of the drift."""
_MOST_ERROR = 0.05
_SETTLING_S = 20e-6
_MOST_DRIFT_PPM = 1000
_HOLD_S = 0.2
_WATCHDOG_S = 0.1


def note_abilities(session: ProbeSession, device: Any) -> None:
    def rate(attribute: str) -> str:
        with contextlib.suppress(nidaqmx.errors.DaqError):  # a board lacks what it cannot tell
            return f"up to {getattr(device, attribute):,.0f} samples a second"
        return "no sample clock"

    def analog(kind: str, attribute: str) -> str:
        if not (count := len(getattr(device, f"{kind}_physical_chans"))):
            return "none"
        ends = getattr(device, f"{kind}_voltage_rngs")
        reach = f"to {max(ends):g} V" if ends else "not in volts"
        return f"{count}, {reach}; {rate(attribute)}"

    product, lines = device.product_type, list(device.do_lines)
    kind = "simulated" if device.is_simulated else f"serial number {device.serial_num:X}"
    session.note("Board", f"{device.name} is a {product}, {kind}")
    session.note("Analog inputs", analog("ai", "ai_max_multi_chan_rate"))
    session.note("Analog outputs", analog("ao", "ao_max_rate"))
    clocked = sum(line.do_samp_clk_supported for line in lines)
    session.note("Digital lines", f"{len(lines)}, of which {clocked} can be clocked")
    pins = len(trigger_pins(device))
    session.note("Counters and triggers", f"{len(device.co_physical_chans)} and {pins}")
    if product in MODELS:
        session.sim_options["model"] = product


def note_rates(session: ProbeSession, board: Board, buffer_s: float) -> None:
    """Set up all that the driver would, and start none of it. Raises InputError."""
    for trigger in board.channels.triggers or (None,):
        with contextlib.closing(ClockedTasks(board, buffer_s, trigger)) as tasks:
            pins = tasks.counter_pins()
    given, asked = tasks.rate_hz, board.wanted_hz
    text = f"{given:.7g} Hz, for {asked:.7g} asked"
    session.compare("Sample rate", text, as_assumed=abs(given / asked - 1) < 1e-9)
    for name, rate_hz in tasks.counter_rates_hz.items():
        session.note(f"Counter '{name}'", f"{rate_hz:.7g} Hz, on {pins[name] or 'its usual pin'}")


def try_board(
    session: ProbeSession,
    board: Board,
    wire: LoopWire | None,
    rests: Mapping[str, float],
    buffer_s: float,
) -> LoopWire | None:
    """Move the wire's output. Returns the wire if its input did follow."""
    board.write_rest(rests)
    played = play_steps(board, wire, rests, buffer_s, _PLAYING_STREAMS * session.stream_s)
    _note_clock(session, played, buffer_s)
    if wire is None:
        session.note("Wire", "the rig has no output and input of one kind to join", "skipped")
    elif _note_wire(session, wire, played):
        time.sleep(_HOLD_S)
        holds = not is_at_rest(board, wire)
        text = "keeps its last level" if holds else "goes back to rest by itself"
        session.compare("After a stop", f"'{wire.output.name}' {text}", as_assumed=holds)
    else:
        wire = None
    _try_watchdog(session, board, wire, rests)
    return wire


def is_at_rest(board: Board, wire: LoopWire) -> bool:
    return bool(abs(np.median(wire.share(read_now(board, wire.input)))) < 0.5)


def _note_clock(session: ProbeSession, played: PlayedSteps, buffer_s: float) -> None:
    drift, slack = played.drift_ppm
    text = f"{drift:+.0f} ± {slack:.0f} ppm against this computer"
    if abs(drift) - slack > _MOST_DRIFT_PPM:
        session.note("Drift", f"{text}, which is more than a run can follow", "mend")
    else:
        session.note("Drift", text)
        if abs(drift) > slack:
            session.sim_options["drift_ppm"] = round(drift)
    text = f"it fell at most {played.stalest_s * 1e3:.1f} ms behind the clock"
    if played.stalest_s > buffer_s / 2:
        remedy = f"raise `buffer_s` to {4 * played.stalest_s:.2g}"
        session.note("Count of samples", f"{text}; {remedy}", "mend")
    else:
        session.note("Count of samples", text, "held")


def _note_wire(session: ProbeSession, wire: LoopWire, played: PlayedSteps) -> bool:
    rest, stepped = wire.volts
    table = np.column_stack([played.sent, played.seen]) * (stepped - rest) + rest
    np.savetxt(file := io.BytesIO(), table, "%.5f", ",", header="sent,seen", comments="")
    session.log_files["wire.csv"] = file.getvalue()
    echo, (out, into) = compare(played.sent, played.seen), (wire.output, wire.input)
    if abs(echo.gain) < _MOST_ERROR + 4 * echo.noise / np.sqrt(len(played.sent)):
        remedy = "check the wire" + ("" if into.digital else ", its ground, and the `wiring`")
        session.note("Wire", f"{into.line} does not see {out.line}; {remedy}", "mend")
        return False
    noise_v, words = echo.noise * abs(stepped - rest), f"{into.line} sees {out.line}"
    if not into.digital:
        offset_mv = echo.offset * (stepped - rest) * 1e3
        words += f" × {echo.gain:.4f}, {offset_mv:+.1f} mV at rest; noise {noise_v * 1e3:.2f} mV"
    if max(abs(echo.gain - 1), abs(echo.offset)) > _MOST_ERROR:
        session.note("Wire", f"{words}; check its ground, and the `wiring`", "mend")
        return False
    session.note("Wire", words, "held")
    lag = f"{echo.lag} sample{'s' * (echo.lag != 1)} from output to input"
    if echo.wrong or (echo.lag - 1) / played.rate_hz > _SETTLING_S:
        text = f"{lag}, and {echo.wrong} of {len(played.sent)} samples were wrong; report this"
        session.note("Lag", text, "mend")
    else:
        session.compare("Lag", lag, as_assumed=not echo.lag)
    session.sim_options |= {"wires": {into.name: out.name}, "lag": bool(echo.lag)}
    if not into.digital:
        session.sim_options["noise_volts"] = round(noise_v, 5)
    return True


def _try_watchdog(
    session: ProbeSession, board: Board, wire: LoopWire | None, rests: Mapping[str, float]
) -> None:
    if not board.channels.of_kind("do"):
        session.note("Watchdog", "it covers only digital outputs, and the rig has none", "skipped")
    elif not (watchdog := board.start_watchdog(_WATCHDOG_S, rests)):
        text = "there is none, so digital outputs too hold their levels while the service is dead"
        session.note("Watchdog", text, "differs")
    else:
        with contextlib.closing(watchdog):
            time.sleep(3 * _WATCHDOG_S)
            if not watchdog.expired:
                session.note("Watchdog", "it did not expire; report this", "mend")
            elif not (wire and wire.output.digital):
                session.note("Watchdog", "it expires; a digital --wire shows more", "held")
            elif is_at_rest(board, wire):
                session.note("Watchdog", f"it expires, and rests '{wire.output.name}'", "held")
            else:
                session.note("Watchdog", f"'{wire.output.name}' stayed on; report this", "mend")
