"""How long a simulated G4 Host is dark between one trial's display and the next one's.

The script sends the Conductor's sequence: the parameters, a pause, the start, and then it waits
for the Host's end message. All contenders have the Host's log open. Between blocks rigbus
closes that log and opens another, so those gaps are given apart.
"""

import contextlib
import itertools
import time
from collections.abc import Callable
from pathlib import Path

from bench.children import worker
from bench.g4_script import Script, lay_out
from bench.rigs import display, g4_simulator, rig_up
from bench.rounds import Spread, as_data, interleave, spreads, times
from bench.rows import Effort, Row
from bench.simulators import G4Simulator
from rigbus.arena.display import ShowParams
from rigbus.arena.g4 import wire
from rigbus.arena.wire import ticks_for

_TRIAL_S = 0.1
_PAUSE_S = 0.01
_PER_BLOCK = 10


def measure(effort: Effort, scratch: Path) -> list[Row]:
    rounds, blocks = effort.pick((3, 3), (1, 2))
    count = blocks * _PER_BLOCK
    with (
        g4_simulator() as arena,
        g4_simulator() as other_arena,
        rig_up(scratch, arena=arena) as rig,
        worker() as process,
    ):
        protocol = rig.protocol([[display(_TRIAL_S)]] * _PER_BLOCK, blocks)
        root = lay_out(scratch / "script", scratch / "patterns" / "stripe.pat")

        def script(pause_s: float) -> None:
            process.submit(conduct, other_arena.port, root, count, pause_s).result()

        contenders = {
            "rigbus": lambda: lit_and_dark(arena, count, lambda: rig.run(protocol))[1],
            "paused": lambda: lit_and_dark(other_arena, count, lambda: script(_PAUSE_S))[1],
            "unpaused": lambda: lit_and_dark(other_arena, count, lambda: script(0.0))[1],
        }
        gaps = interleave(contenders, rounds)
    at_boundaries = slice(_PER_BLOCK - 1, None, _PER_BLOCK)
    between_blocks = Spread.of(turn[at_boundaries] for turn in gaps["rigbus"])
    for turn in gaps["rigbus"]:
        del turn[at_boundaries]
    found = spreads(gaps)
    ratio = found["rigbus"].median / found["paused"].median
    return [
        Row(
            "Dark time between G4 trials",
            f"{found['rigbus']}: {times(ratio)} the first",
            "at most 0.4 ×",
            ratio <= 0.4,
            beside=f"the Conductor's sequence with its 10 ms pause {found['paused']}, "
            f"without {found['unpaused']}",
            data=as_data(found),
        ),
        Row(
            "Dark time between blocks, each with its own log",
            str(between_blocks),
            data=as_data({"rigbus": between_blocks}),
        ),
    ]


def conduct(port: int, root: Path, count: int, pause_s: float) -> None:
    parameters = wire.set_up(ShowParams(pattern=1, mode=2, frame_rate=40), ao_channels=())
    with contextlib.closing(Script(port, root)) as script:
        for _ in range(count):
            script.ask(*parameters)
            if pause_s:
                time.sleep(pause_s)
            script.ask(wire.START_DISPLAY(ticks_for(_TRIAL_S)))
            script.wait_for(wire.is_completion)


def lit_and_dark(
    arena: G4Simulator, count: int, play: Callable[[], object]
) -> tuple[list[float], list[float]]:
    """How long each display lasted at the Host, and each gap between two, in seconds."""
    arena.seen.clear()
    play()
    changes = [seen for seen in arena.seen if seen["event"] in ("display_start", "display_end")]
    if len(changes) != 2 * count:
        raise RuntimeError(f"{count} displays were due, and the arena saw {len(changes) / 2:g}")
    spans_s = [(b["time_ns"] - a["time_ns"]) / 1e9 for a, b in itertools.pairwise(changes)]
    return spans_s[::2], spans_s[1::2]
