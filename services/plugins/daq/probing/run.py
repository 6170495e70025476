"""Runs a DAQ's probes, and leaves its outputs at rest however they end."""

import contextlib
import functools
from collections.abc import Mapping

from rigbus.errors import HardwareError, RigbusError
from rigbus.probe.session import ProbeSession

from ..board import Board
from ..channels import Channels, read_channels
from ..device import BOARD, BUFFER_S, RATE_HZ
from ..errors import reporting
from .findings import is_at_rest, note_abilities, note_rates, try_board
from .wire import LoopWire, choose_wire


def probe_daq(session: ProbeSession) -> None:
    """Probe, and note a failure or an interruption as a finding.

    Raises RigbusError if it could not begin, and so has moved no output.
    """
    settings, channels = session.settings, read_channels(session.settings)
    name, buffer_s = settings.get("board", BOARD), settings.get("buffer_s", BUFFER_S)
    wire = choose_wire(channels, session.wire)
    session.confirm(_question(name, wire))
    rate_hz, rests = settings.get("rate_hz", RATE_HZ), {o.name: o.rest for o in channels.outputs}
    opening = functools.partial(Board, name, settings.get("server"), rate_hz=rate_hz)
    # What the board can do is told first, since it explains a refusal of the rig's channels.
    with contextlib.closing(opening(Channels((), (), (), ()))) as board, reporting(name):
        note_abilities(session, board.device)
    with contextlib.closing(opening(channels)) as board, reporting(name):
        note_rates(session, board, buffer_s)
    sound_wire = None
    try:
        with contextlib.closing(opening(channels)) as board, reporting(name):
            sound_wire = try_board(session, board, wire, rests, buffer_s)
    except (RigbusError, KeyboardInterrupt) as error:
        session.note("The probe", f"ended early: {str(error) or 'interrupted'}", "mend")
    except Exception as error:  # A board that surprises us is the one whose findings we need.
        session.note("The probe", f"ended early, at {error!r}; report this", "mend")
    finally:
        session.leave_safe(
            lambda: _make_safe(opening(channels), rests, sound_wire),
            "the outputs are NOT known to be at rest; switch the board off",
        )


def _question(board: str, wire: LoopWire | None) -> str:
    unplugged = f"Is there no animal, and is everything else unplugged from {board}'s outputs?"
    if wire is None:
        return f"The probe runs the clock and the counters.\n{unplugged.replace(' else', '')}"
    out, into = wire.output, wire.input
    levels = " and ".join(f"{volts:g}" for volts in wire.volts) + ("" if out.digital else " V")
    return (
        f"Join {out.line} ('{out.name}') to {into.line} ('{into.name}') with a wire. The probe "
        f"steps it between {levels}, and runs the counters.\n{unplugged}"
    )


def _make_safe(board: Board, rests: Mapping[str, float], wire: LoopWire | None) -> str:
    """Take a board that is newly opened, which has ended its tasks and cleared its watchdog."""
    with contextlib.closing(board), reporting(board.name):
        board.write_rest(rests)
        if wire and not is_at_rest(board, wire):
            raise HardwareError(f"{wire.input.line} still sees the step")
    return "every output has its rest level" + (f", and {wire.input.line} sees it" if wire else "")
