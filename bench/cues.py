"""How far from its planned time each of 1,000 cues, 5 ms apart, reaches a serial device.

The baselines write straight to the socket, record nothing, and have the ordinary priority.
"""

import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from bench.children import busy_loops, worker
from bench.cue_train import PERIOD_NS, CueTrain, errors_from, is_punctual
from bench.far_end import CUE, FarEnd, dial
from bench.rigs import g4_simulator, rig_up
from bench.rounds import Spread, as_data, interleave, lasting, spreads, times
from bench.rows import Effort, Row
from rigbus.bus.priority import may_run_in_real_time

_SPIN_NS = 500_000
_LAST_CUES = 20
_BUSY_LOOPS = 4


def measure(effort: Effort, scratch: Path) -> list[Row]:
    rounds, count = effort.pick((3, 1000), (1, 300))
    with (
        FarEnd() as far_end,
        g4_simulator() as arena,
        rig_up(scratch, {"line": far_end.device}, arena) as rig,
        worker() as process,
    ):
        train = CueTrain(rig, count)

        def baseline(loop: Callable[[int, int], int]) -> list[float]:
            began_ns = time.time_ns()
            start_ns = process.submit(loop, far_end.port, count).result()
            return errors_from(start_ns, far_end.cues(began_ns, count))

        contenders = {
            "rigbus": lambda: train.errors(far_end, rig.run(train.protocol)),
            "deadlines": lambda: baseline(keep_deadlines),
            "sleeps": lambda: baseline(send_and_sleep),
        }
        errors = interleave(contenders, rounds)
        del contenders["sleeps"]
        with busy_loops(_BUSY_LOOPS):
            under_load = spreads(interleave(contenders, rounds))
    found = spreads(errors)
    ours, deadlines = found["rigbus"], found["deadlines"]
    drift = {
        name: statistics.median(statistics.median(turn[-_LAST_CUES:]) for turn in turns)
        for name, turns in errors.items()
    }
    share = drift["rigbus"] / drift["sleeps"]
    return [
        Row(
            f"Cue onset error, over {count:,} cues",
            f"{ours}: {times(ours.median / deadlines.median)} the deadline loop",
            "within 1.5 × or 0.1 ms of the deadline loop",
            is_punctual(ours.median, deadlines.median),
            beside=f"deadline loop {deadlines}, send and sleep {found['sleeps']}",
            data=as_data(found),
        ),
        _load_row(under_load),
        Row(
            f"Drift: error of the last {_LAST_CUES} cues",
            f"{lasting(drift['rigbus'])}: {share:.2%} of send and sleep",
            "under 1%",
            share < 0.01,
            beside=f"send and sleep {lasting(drift['sleeps'])}",
            data=drift,
        ),
    ]


def _load_row(found: Mapping[str, Spread]) -> Row:
    ratio = found["rigbus"].p99 / found["deadlines"].p99
    priority = "with" if may_run_in_real_time() else "without"
    return Row(
        f"Cue onset error beside {_BUSY_LOOPS} busy loops, {priority} real-time priority",
        f"{found['rigbus']}: {times(ratio)} at the 99th percentile",
        "at most 0.5 ×",
        ratio <= 0.5,
        beside=f"deadline loop {found['deadlines']}",
        data=as_data(found),
    )


def send_and_sleep(port: int, count: int) -> int:
    """As the labs' runners do. Returns the time at which the first cue was due."""
    with dial(port) as line:
        start_ns = time.time_ns()
        for _ in range(count):
            line.sendall(CUE + b"\n")
            time.sleep(PERIOD_NS / 1e9)
    return start_ns


def keep_deadlines(port: int, count: int) -> int:
    """Sleep until just before each deadline, then spin."""
    with dial(port) as line:
        start_ns = time.time_ns() + PERIOD_NS
        for due_ns in range(start_ns, start_ns + count * PERIOD_NS, PERIOD_NS):
            time.sleep(max(due_ns - _SPIN_NS - time.time_ns(), 0) / 1e9)
            while time.time_ns() < due_ns:
                pass
            line.sendall(CUE + b"\n")
    return start_ns
