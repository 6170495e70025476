"""How well hosts whose clocks disagree keep to the rig clock.

Three hosts run on this computer, each with its own loopback address, state and CURVE key. Python's
clocks are altered on two of them, to be seconds off and to drift by +100 and −100 ppm. As all
derive from one counter, the true offset at any moment is known. During a run, each host's device
records its estimate once a second, and the two are sent a cue for the same instant in each trial.
Loopback is as fast one way as the other. A network that is not adds half the difference.
"""

import contextlib
import os
import secrets
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import yaml

from bench.rigs import check_recording, send, wait
from bench.rows import Effort, Row, Skipped
from rigbus import open_run
from rigbus.bus.keyring import Keyring
from rigbus.bus.site import Site

_TARGET_NS = 200_000
_TRIAL_S = 0.25
_SKEW = """\
import time
counter_ns, wall_ns = time.perf_counter_ns, time.time_ns
time.perf_counter_ns = lambda: (now := counter_ns()) + now * {ppm} // 10**6 + {ahead_ns}
time.time_ns = lambda: wall_ns() + {ahead_ns}
"""


@dataclass(frozen=True)
class _Host:
    name: str
    folder: Path
    ahead_ns: int
    ppm: int

    @property
    def device(self) -> str:
        return f"{self.name}_lamp"

    @property
    def epoch_ns(self) -> int:
        return Site.load(next(self.folder.glob(f"*/{self.name}"))).epoch_ns

    def counter_ns(self, local_ns: int) -> int:
        """The computer's true counter when this host's clock read that."""
        return (local_ns - self.epoch_ns - self.ahead_ns) * 10**6 // (10**6 + self.ppm)

    def rigbus(self, *words: str) -> None:
        env = os.environ | {"RIGBUS_STATE": str(self.folder), "PYTHONPATH": str(self.folder)}
        command = [sys.executable, "-m", "rigbus", *words, "--rig", "rig.yaml"]
        done = subprocess.run(command, cwd=self.folder.parent, env=env, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"`rigbus {words[0]}` failed: {done.stdout + done.stderr!r}")


def measure(effort: Effort, scratch: Path) -> list[Row]:
    if sys.platform == "darwin":
        raise Skipped("macOS has only one loopback address")
    main = _Host("main", scratch / "main", 0, 0)
    fast = _Host("fast", scratch / "fast", 7_300_000_000, 100)
    slow = _Host("slow", scratch / "slow", -4_100_000_000, -100)
    _write_files(scratch, main, [fast, slow], trials=effort.pick(80, 16))
    with contextlib.ExitStack() as stack:
        for host in (main, fast, slow):
            stack.callback(host.rigbus, "down")
            host.rigbus("up", "--host", host.name, "--sim")
        main.rigbus("run", "cues.yaml", "--yes", "--out", "run")
    check_recording(scratch / "run")
    run = open_run(scratch / "run")
    errors, bounds, fired = [], [], []
    for host in (fast, slow):
        for record in run.records(f"{host.device}/clock"):
            true_ns = host.counter_ns(record.time_ns) + main.epoch_ns - record.time_ns
            errors.append(abs(record.clock.offset_ns - true_ns))
            bounds.append(record.clock.uncertainty_ns)
        fired.append([host.counter_ns(r.time_ns) for r in run.records(f"{host.device}/commands")])
    apart = [abs(one - other) for one, other in zip(*fired, strict=True)]
    covered = sum(error <= bound for error, bound in zip(errors, bounds, strict=True))
    return [
        Row(
            "Error of a host's clock offset, with clocks seconds apart and drifting by 100 ppm",
            _spread(errors),
            "median within 0.2 ms",
            statistics.median(errors) <= _TARGET_NS,
            f"{covered} of {len(errors)} within the recorded uncertainty ({_spread(bounds)})",
            {"errors_ns": errors, "uncertainties_ns": bounds},
        ),
        Row("Between cues for one instant on two hosts", _spread(apart), data={"apart_ns": apart}),
    ]


def _spread(values_ns: list[int]) -> str:
    return (
        f"median {statistics.median(values_ns) / 1e6:.3f} ms, worst {max(values_ns) / 1e6:.3f} ms"
    )


def _write_files(folder: Path, main: _Host, others: list[_Host], trials: int) -> None:
    network = f"127.{1 + secrets.randbelow(250)}.{secrets.randbelow(250)}"
    hosts: dict[str, dict[str, object]] = {}
    for number, host in enumerate([main, *others], 1):
        host.folder.mkdir(parents=True)
        (host.folder / "sitecustomize.py").write_text(_SKEW.format(**vars(host)), encoding="utf-8")
        Keyring(folder / "keys").make(host.name)
        services = [host.device] if host in others else []
        hosts[host.name] = {"address": f"{network}.{number}", "ports": "7700-7739"}
        hosts[host.name] |= {"services": services}
    lamp = {"type": "serial_device", "port": "loop://", "commands": {"flash": "F\n"}}
    plugins = {host.device: dict(lamp) for host in others}
    rig = {"arena": "G4_4x12", "keys": "keys", "hosts": hosts, "plugins": plugins}
    cues = [*(send(host.device, "flash") for host in others), wait(_TRIAL_S)]
    protocol = {
        "version": 2,
        "experiment_info": {"name": "clocks"},
        "rig": "rig.yaml",
        "experiment_structure": {"repetitions": 1},
        "block": {"conditions": [{"id": f"c{n}", "commands": cues} for n in range(trials)]},
    }
    for name, content in (("rig.yaml", rig), ("cues.yaml", protocol)):
        (folder / name).write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")
