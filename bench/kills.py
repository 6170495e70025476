"""What a serial device and the arena see at Stop, and when a service is killed or frozen.

Outputs are safe when the line has had its safe command and the arena its all-off. The run goes on
when the line has its next cue after that. The limits hold for the worst of the rounds.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import psutil

from bench.cue_train import PERIOD_NS, CueTrain, is_punctual
from bench.far_end import CUE, SAFE, FarEnd
from bench.rigs import LiveRig, check_recording, g4_simulator, rig_up, until
from bench.rounds import Spread, as_data, interleave, lasting, spreads
from bench.rows import Effort, Row
from bench.simulators import G4Simulator
from rigbus.arena.g4 import wire
from rigbus.service_names import ARENA

Blow = Callable[[psutil.Process], None]

_CUES_BEFORE = 30
_KILLED = {"scheduler": "the scheduler", "arena": "the panel host", "line": "a device"}
_P99_ALLOWANCE_S = 0.001


@dataclass(frozen=True)
class _Outage:
    safe_s: float
    resumed_s: float


@dataclass(frozen=True)
class _Scene:
    rig: LiveRig
    far_end: FarEnd
    arena: G4Simulator

    def outage(self, train: CueTrain, service: str, blow: Blow) -> _Outage:
        folder, struck_ns = self._strike(train, service, blow)
        resumed_ns = self.far_end.times_of(CUE, self.far_end.times_of(SAFE, struck_ns)[0])[0]
        check_recording(folder)
        return _Outage(self._safe_after_s(struck_ns), (resumed_ns - struck_ns) / 1e9)

    def stop(self) -> float:
        self.rig.client.call("line", "cue")
        self.rig.client.call(ARENA, "all_on")
        command = [sys.executable, "-m", "rigbus", "stop", "--rig", str(self.rig.file)]
        began_ns = time.time_ns()
        subprocess.run(command, check=True, capture_output=True)
        return self._safe_after_s(began_ns)

    def _safe_after_s(self, began_ns: int) -> float:
        to_wall_ns = time.time_ns() - time.perf_counter_ns()
        all_off = (s for s in self.arena.seen if s.get("name") == wire.ALL_OFF.name)
        dark_ns = min(t for seen in all_off if (t := seen["time_ns"] + to_wall_ns) > began_ns)
        return (max(self.far_end.times_of(SAFE, began_ns)[0], dark_ns) - began_ns) / 1e9

    def errors(self, train: CueTrain, service: str, blow: Blow) -> list[float]:
        folder, _ = self._strike(train, service, blow)
        check_recording(folder)
        return train.errors(self.far_end, folder)[_CUES_BEFORE:]

    def _strike(self, train: CueTrain, service: str, blow: Blow) -> tuple[Path, int]:
        victim, began_ns = self.rig.processes()[service], time.time_ns()
        with self.rig.running(train.protocol) as run:
            until(lambda: len(self.far_end.times_of(CUE, began_ns)) >= _CUES_BEFORE)
            struck_ns = time.time_ns()
            blow(victim)
        return run.result(), struck_ns


def measure(effort: Effort, scratch: Path) -> list[Row]:
    with (
        FarEnd() as far_end,
        g4_simulator() as arena,
        rig_up(scratch, {"line": far_end.device}, arena) as rig,
    ):
        scene, rounds = _Scene(rig, far_end, arena), effort.pick(3, 1)
        return [_stops(scene, 3 * rounds), *_outages(scene, rounds), *_bystanders(scene, rounds)]


def _stops(scene: _Scene, rounds: int) -> Row:
    seconds = [scene.stop() for _ in range(rounds)]
    return _limit("Outputs safe after the `rigbus stop` process is started", seconds, 0.25)


def _outages(scene: _Scene, rounds: int) -> list[Row]:
    train = CueTrain(scene.rig, 100)
    blows = {name: partial(scene.outage, train, name, psutil.Process.kill) for name in _KILLED}
    blows["frozen"] = partial(scene.outage, train, "scheduler", psutil.Process.suspend)
    found = interleave(blows, rounds)
    safe = {name: [outage.safe_s for outage in found[name]] for name in found}
    resumed = {name: [outage.resumed_s for outage in found[name]] for name in found}
    return [
        _limit("Outputs safe after the scheduler is killed", safe["scheduler"], 0.25),
        _limit("Outputs safe after the scheduler freezes", safe["frozen"], 1.5),
        *(
            _limit(f"The run goes on after {title} is killed", resumed[name], 4.0)
            for name, title in _KILLED.items()
        ),
        _limit("The run goes on after the scheduler freezes", resumed["frozen"], None),
    ]


def _bystanders(scene: _Scene, rounds: int) -> list[Row]:
    """The train lasts until the victim is back, so the cost of its restart counts too."""
    train, victims = CueTrain(scene.rig, 500), ("logger", "directory")
    blows = {name: partial(scene.errors, train, name, psutil.Process.kill) for name in victims}
    blows["undisturbed"] = partial(scene.errors, train, "logger", lambda _: None)
    found = spreads(interleave(blows, rounds))
    calm, seconds = found["undisturbed"], (train.count - _CUES_BEFORE) * PERIOD_NS / 1e9
    return [
        Row(
            f"Cue onset error in the {seconds:.1f} s after the {name} is killed",
            str(found[name]),
            "median within 1.5 × or 0.1 ms, p99 within 1 ms",
            is_punctual(found[name].median, calm.median)
            and found[name].p99 <= calm.p99 + _P99_ALLOWANCE_S,
            beside=f"undisturbed {calm}",
            data=as_data({name: found[name], "undisturbed": calm}),
        )
        for name in victims
    ]


def _limit(title: str, seconds: list[float], most_s: float | None) -> Row:
    spread = Spread.of([seconds])
    return Row(
        title,
        f"{lasting(spread.median)}, at worst {lasting(spread.worst)}",
        f"within {most_s:g} s" if most_s else "",
        spread.worst <= most_s if most_s else None,
        data={"seconds": seconds},
    )
