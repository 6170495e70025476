"""The G4.1 controller's protocol, without I/O, for both of its firmwares: QP and SLIM."""

import re
from typing import Literal

from rigbus.arena.display import ShowParams
from rigbus.arena.g4.wire import ALL_OFF as ALL_OFF
from rigbus.arena.g4.wire import ALL_ON as ALL_ON
from rigbus.arena.g4.wire import RESET_DISPLAY as RESET_DISPLAY
from rigbus.arena.g4.wire import STOP_DISPLAY as STOP_DISPLAY
from rigbus.arena.wire import WireCommand, WireReply, WireRequest

Firmware = Literal["qp", "slim"]
Ending = Literal["stopped", "completed", "error", "interrupted"]

COMMANDS = (
    ALL_OFF,
    ALL_ON,
    STOP_DISPLAY,
    RESET_DISPLAY,
    SET_COLOR_DEPTH := WireCommand("set_color_depth", 0x06, "<B", "depth"),
    TRIAL := WireCommand(
        "trial", 0x08, "<BHhHhH", "mode pattern frame_rate frame_index gain ticks"
    ),
    SET_REFRESH_RATE := WireCommand("set_refresh_rate", 0x16, "<H", "hz"),
    SET_FRAME := WireCommand("set_frame", 0x70, "<H", "frame_index"),
    IP_ADDRESS := WireCommand("ip_address", 0x66),
    STREAM_FRAME := WireCommand("stream_frame", 0x32, "<HH", "aox aoy", long=True),
)
QP_COMMANDS = (
    PERFORMANCE := WireCommand("performance", 0x71),
    RESET_PERFORMANCE := WireCommand("reset_performance", 0x72, text="PERF RESET"),
)

SLIM_REFRESH_HZ = 300
"""What SLIM goes back to whenever it loads a pattern of 16 levels."""

TIMED_MODES = (2, 4)
"""In mode 3 the controller ignores the duration and reports no end."""

BARE_TRIAL_REPLY = TRIAL.reply()
"""The acknowledgement of a trial, and also all that SLIM says at its end."""

_ENDINGS: tuple[Ending, ...] = ("stopped", "completed", "error", "interrupted")
_QP_ENDING = re.compile(r"Sequence (\w+)")


def trial(display: ShowParams, ticks: int) -> WireRequest:
    """The request that starts a display at once, in place of any other.

    With 0 ticks it plays until stopped.
    """
    gain = display.gain or 0
    return TRIAL(
        display.mode, display.pattern, display.frame_rate, display.frame_index, gain, ticks
    )


def unlit_trial(pattern: int, firmware: Firmware) -> WireRequest:
    """A trial of 0.1 s that loads its pattern and reports its end, but shows nothing.

    QP shows its first frame after one frame's period, and SLIM at its first refresh. So each is
    made to take a second. SLIM's rate must be restored afterwards.
    """
    request = TRIAL(2, pattern, 1, 0, 0, 1)
    # Loading resets SLIM's rate, so the new one must be waiting by then.
    return request.then(SET_REFRESH_RATE(1)) if firmware == "slim" else request


def qp_ending(reply: WireReply) -> Ending | None:
    """How a trial ended, if this is QP's message about it."""
    found = _QP_ENDING.match(reply.text) if reply.opcode == TRIAL.opcode else None
    return next((ending for ending in _ENDINGS if found and ending == found[1]), None)


def qp_message(ending: Ending, mode: int, elapsed_ms: int, asked_ms: int) -> WireReply:
    """The message that the QP firmware, from version 7, sends when a trial ends."""
    words = {"completed": f"completed in {asked_ms} ms", "error": "error!"}.get(ending, ending)
    name = "PLAY_PATTERN" if mode == 2 else "ANALOG_CLOSED_LOOP"
    return TRIAL.reply(
        f"Sequence {words} (mode={name} reason={ending.upper()} code={_ENDINGS.index(ending)} "
        f"elapsed_ms={elapsed_ms} req_ms={asked_ms})".encode()
    )
