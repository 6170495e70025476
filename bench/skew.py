"""How far apart two cues that are due together reach two serial devices.

The baseline commands the same two services, one after the other, while a log is recorded.
"""

import time
from collections.abc import Callable
from pathlib import Path

from bench.cue_train import PERIOD_NS, CueTrain
from bench.far_end import FarEnd
from bench.rigs import LiveRig, g4_simulator, rig_up
from bench.rounds import as_data, interleave, spreads, times
from bench.rows import Effort, Row

_DEVICES = ("left", "right")


def measure(effort: Effort, scratch: Path) -> list[Row]:
    rounds, count = effort.pick((5, 200), (1, 200))
    with (
        FarEnd() as left,
        FarEnd() as right,
        g4_simulator() as arena,
        rig_up(scratch, {"left": left.device, "right": right.device}, arena) as rig,
    ):
        train = CueTrain(rig, count, _DEVICES)

        def skews(play: Callable[[], object]) -> list[float]:
            began_ns = time.time_ns()
            play()
            pairs = zip(left.cues(began_ns, count), right.cues(began_ns, count), strict=True)
            return [abs(one - other) / 1e9 for one, other in pairs]

        contenders = {
            "rigbus": lambda: skews(lambda: rig.run(train.protocol)),
            "in turn": lambda: skews(lambda: _send_in_turn(rig, count)),
        }
        found = spreads(interleave(contenders, rounds))
    ratio = found["rigbus"].median / found["in turn"].median
    return [
        Row(
            "Skew of simultaneous cues on two services",
            f"{found['rigbus']}: {times(ratio)}",
            "at most 0.5 ×",
            ratio <= 0.5,
            beside=f"commanding them in turn {found['in turn']}",
            data=as_data(found),
        )
    ]


def _send_in_turn(rig: LiveRig, count: int) -> None:
    with rig.recording():
        for _ in range(count):
            for device in _DEVICES:
                rig.client.call(device, "cue")
            time.sleep(PERIOD_NS / 1e9)
