"""Ten times the trials, the run's length and the devices, each beside the usual size.

Runs are simulated and sped up. Their time is the processor time of all services, since the time
on the clock is the protocol's. Memory is each service's peak, and is flat if it grows by under a
tenth. The simulators stand for hardware, and are left out of both.
"""

import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bench.rigs import LiveRig, check_recording, display, rig_up
from bench.rounds import lasting, times
from bench.rows import Effort, Row
from bench.usage import cpu_seconds, greatest, idle_cores, megabytes, with_supervisord

_CONDITIONS = 10
_FLAT = 1.1
_SAMPLE_S = 0.2


@dataclass(frozen=True)
class _Cost:
    seconds: float
    megabytes: dict[str, float]


def measure(effort: Effort, scratch: Path) -> list[Row]:
    return [
        _trials(effort, scratch / "trials"),
        _length(effort, scratch / "length"),
        *_devices(effort, scratch / "devices"),
    ]


def _trials(effort: Effort, folder: Path) -> Row:
    blocks = effort.pick(10, 2)
    with rig_up(folder) as rig:
        conditions = [[display(1.0)]] * _CONDITIONS
        usual, large = (_run(rig, rig.protocol(conditions, n * blocks), speed=100) for n in (1, 10))
    count = blocks * _CONDITIONS
    return _row(f"{10 * count:,} trials", f"{count} trials", usual, large)


def _length(effort: Effort, folder: Path) -> Row:
    trial_s = effort.pick(30, 12)
    with rig_up(folder) as rig:
        protocols = (rig.protocol([[display(trial_s)]] * _CONDITIONS, n) for n in (1, 10))
        usual, large = (_run(rig, protocol, speed=150, streaming=True) for protocol in protocols)
    minutes = trial_s * _CONDITIONS // 60
    title = f"{10 * minutes} minutes of four streamed channels"
    return _row(title, f"{minutes} minutes", usual, large)


def _devices(effort: Effort, folder: Path) -> list[Row]:
    few, idle_s = effort.pick((4, 5.0), (2, 2.0))
    costs = []
    for count in (few, 10 * few):
        devices = {f"echo{n}": {"device": "bench.devices:Echo"} for n in range(count)}
        with rig_up(folder / str(count), devices) as rig:
            processes = with_supervisord(rig.processes())
            cores = idle_cores(processes, idle_s)
            costs.append(_Cost(rig.up_s, megabytes(processes)))
    total = sum(cores.values())
    return [
        _row(f"`rigbus up` with {count} devices", f"{few} devices", *costs),
        Row(
            f"The idle rig with {count} devices",
            f"{total:.0%} of a core",
            "under 50%",
            total < 0.5,
            data=cores,
        ),
    ]


def _run(rig: LiveRig, protocol: Path, **options: Any) -> _Cost:
    peaks: dict[str, float] = {}
    with rig.running(protocol, **options) as run:
        before = cpu_seconds(rig.processes())
        is_done = False
        while not is_done:  # The last look comes after the close, which takes the most memory.
            time.sleep(_SAMPLE_S)
            is_done = run.done()
            for name, size in megabytes(rig.processes()).items():
                peaks[name] = max(size, peaks.get(name, 0.0))
    used = {name: s - before.get(name, 0.0) for name, s in cpu_seconds(rig.processes()).items()}
    check_recording(run.result())
    del used["simulators"], peaks["simulators"]
    return _Cost(sum(used.values()), peaks)


def _row(title: str, usual_title: str, usual: _Cost, large: _Cost) -> Row:
    ratio = large.seconds / usual.seconds
    name, growth = greatest({n: large.megabytes[n] / size for n, size in usual.megabytes.items()})
    return Row(
        f"Scale: {title}",
        f"{lasting(large.seconds)}: {times(ratio)}; memory at most {growth - 1:+.1%} ({name})",
        "time at most 10 ×, memory flat",
        ratio <= 10 and growth < _FLAT,
        beside=f"{usual_title} {lasting(usual.seconds)}",
        data={"usual": asdict(usual), "large": asdict(large)},
    )
