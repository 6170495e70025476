"""The probes that every generation has: the time of a reply, and which way a pattern faces."""

import statistics
import time
from collections.abc import Callable, Mapping

import numpy as np

from rigbus.arena.geometry import Arena
from rigbus.arena.patterns import encode_pattern
from rigbus.probe.session import ProbeSession

FRAMES = 48
FRAME_RATE = 12
SHAPE = "Orientation"

_DIM = 2
_REPEATS = 15


def asymmetric_pattern(arena: Arena) -> bytes:
    """A dim L with its foot in row 0, which goes once round towards the higher columns."""
    panel = arena.facts.panel_pixels
    shape = np.zeros((arena.rows * panel, arena.installed * panel), np.uint8)
    shape[:, : panel // 4] = shape[: panel // 4, :panel] = _DIM
    frames = [np.roll(shape, frame * shape.shape[1] // FRAMES, 1) for frame in range(FRAMES)]
    return encode_pattern(frames, arena.generation, 16)


def time_replies(
    session: ProbeSession, requests: Mapping[str, Callable[[], object]], gap_ms: float = 0.0
) -> None:
    """Time each kind of request. `gap_ms` is a pause that each makes before it is sent."""
    times_ms: dict[str, list[float]] = {name: [] for name in requests}
    for _ in range(_REPEATS):
        for name, ask in requests.items():
            began = time.perf_counter()
            ask()
            times_ms[name].append(max((time.perf_counter() - began) * 1e3 - gap_ms, 0))
    every_ms = [each for taken in times_ms.values() for each in taken]
    usual_ms = statistics.median(every_ms)
    each = ", ".join(f"{name} {statistics.median(taken):.1f}" for name, taken in times_ms.items())
    session.note(
        "Reply time", f"{usual_ms:.1f} ms as a rule, {max(every_ms):.1f} at worst ({each})"
    )
    session.sim_options["reply_ms"] = min(round(usual_ms, 1), 1000)


def check_orientation(session: ProbeSession, arena: Arena, turn: Callable[[], object]) -> None:
    """Ask how the pattern looks. `turn` sets it going, or shows it going once."""
    if session.operator:
        turn()
    question = "An L goes round the arena. Is its foot at the bottom or the top?"
    if not (foot := session.ask(SHAPE, question, ("bottom", "top", "unlit"))):
        return
    if foot == "unlit":
        session.note(SHAPE, "nothing was lit; check the panels' power, and `arena`", "mend")
        return
    turn()
    is_clockwise = session.ask(SHAPE, "Seen from above, does it go clockwise?") == "y"
    seen = {
        "orientation": "normal" if foot == "bottom" else "inverted",
        "column_order": "cw" if is_clockwise else "ccw",
    }
    session.arena_keys = {key: value for key, value in seen.items() if getattr(arena, key) != value}
    way = "clockwise" if is_clockwise else "anticlockwise"
    text = f"row 0 is at the {foot}, and columns count {way}"
    if session.arena_keys:
        session.note(SHAPE, f"{text}, which is not what the rig file says", "mend")
    else:
        session.note(SHAPE, text, "held")
