"""Real rigs to measure, under supervisord, and protocols to give them."""

import contextlib
import itertools
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import psutil
import yaml

import rigbus
from bench.simulators import G4Simulator
from rigbus.demo import write_patterns
from rigbus.recording.verify import verify

T = TypeVar("T")
Step = Mapping[str, Any]

_ARENA = {"generation": "G4", "rows": 4, "columns": 12}
_PATIENCE_S = 120


def g4_simulator(**options: Any) -> G4Simulator:
    """In this process, so that what it sees can be read as it happens."""
    return G4Simulator({"arena": _ARENA, "sim": options})


@contextlib.contextmanager
def rig_up(
    folder: Path, plugins: Mapping[str, Any] | None = None, arena: G4Simulator | None = None
) -> Iterator["LiveRig"]:
    """A G4 rig with those devices. Without an `arena`, all its hardware is its own --sim."""
    with rig_file_up(_write_rig(folder, plugins or {}, arena), sim=not arena) as rig:
        yield rig


@contextlib.contextmanager
def rig_file_up(file: Path, *, sim: bool) -> Iterator["LiveRig"]:
    try:
        began = time.perf_counter()
        _command("up", "--rig", str(file), *["--sim"] * sim)
        up_s = time.perf_counter() - began
        with rigbus.connect(file) as client:
            yield LiveRig(file, client, up_s)
    finally:
        _command("down", "--rig", str(file))


class LiveRig:
    """up_s: how long `rigbus up` took."""

    def __init__(self, file: Path, client: rigbus.Client, up_s: float) -> None:
        self.file, self.client, self.up_s = file, client, up_s
        self._numbers = itertools.count(1)

    def protocol(self, conditions: Sequence[Sequence[Step]], repetitions: int = 1) -> Path:
        """A protocol file of those conditions, in their order. Each repetition is a block."""
        listed = [{"id": f"c{n}", "commands": list(steps)} for n, steps in enumerate(conditions)]
        protocol = {
            "version": 1,
            "experiment_info": {"name": "bench"},
            "arena_info": {"num_rows": 4, "num_cols": 12, "generation": "G4"},
            "experiment_structure": {"repetitions": repetitions},
            "block": {"conditions": listed},
        }
        path = self.file.with_name(f"protocol{next(self._numbers)}.yaml")
        path.write_text(yaml.safe_dump(protocol, sort_keys=False), encoding="utf-8")
        return path

    def run(self, protocol: Path, **options: Any) -> Path:
        """Returns the folder of a run that completed, or was ended in good order."""
        return self._run(self.client, protocol, options)

    @contextlib.contextmanager
    def running(self, protocol: Path, **options: Any) -> Iterator[Future[Path]]:
        """A run that goes on beside the body. Leaving waits for its end."""

        def run() -> Path:
            with rigbus.connect(self.file) as client:
                return self._run(client, protocol, options)

        with ThreadPoolExecutor(1) as pool:
            folder = pool.submit(run)
            try:
                yield folder
            except BaseException:
                self.client.stop()
                raise
            folder.result()

    @contextlib.contextmanager
    def recording(self) -> Iterator[Path]:
        """Record with no protocol. The folder is closed on leaving."""
        folder = self.client.start_log(self._new_folder())
        try:
            yield folder
        finally:
            self.client.stop_log()

    def processes(self) -> dict[str, psutil.Process]:
        """By service, once all of them are ready."""

        def all_ready() -> dict[str, psutil.Process] | None:
            status = self.client.status()
            services = status["services"] + status["helpers"]
            with contextlib.suppress(psutil.NoSuchProcess):  # the roster may lag behind a kill
                if all(service["ready"] for service in services):
                    return {service["name"]: psutil.Process(service["pid"]) for service in services}
            return None

        return until(all_ready)

    def _run(self, client: rigbus.Client, protocol: Path, options: Mapping[str, Any]) -> Path:
        outcome = client.run(protocol, self._new_folder(), seed=1, time_unit="s", **options)
        if not outcome.ok:
            raise RuntimeError(f"the run was {outcome.status}: {outcome.reason}")
        return outcome.folder

    def _new_folder(self) -> Path:
        return self.file.with_name(f"run{next(self._numbers)}")


def send(device: str, command: str, **params: Any) -> Step:
    step = {"type": "plugin", "plugin_name": device, "command_name": command}
    return {**step, "params": params} if params else step


def wait(seconds: float) -> Step:
    return {"type": "wait", "duration": seconds}


def display(seconds: float, **how: Any) -> Step:
    shown = {"pattern": "patterns/stripe.pat", "mode": 2, "frame_rate": 40, "duration": seconds}
    return {"type": "controller", "command_name": "trialParams", **shown, **how}


def check_recording(folder: Path) -> None:
    """A figure counts only if nothing was lost in getting it."""
    if problems := verify(folder).problems:
        raise RuntimeError(f"{folder} fails `rigbus verify`: {'; '.join(problems)}")


def until(condition: Callable[[], T | None], every_s: float = 0.02) -> T:
    """What `condition()` returns, once that is true."""
    deadline = time.monotonic() + _PATIENCE_S
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition.__qualname__} stayed false for {_PATIENCE_S} s")
        time.sleep(every_s)
    return found


def _write_rig(folder: Path, plugins: Mapping[str, Any], arena: G4Simulator | None) -> Path:
    write_patterns(folder / "patterns")
    rig: dict[str, Any] = {
        "format_version": "1.0",
        "name": "bench",
        "arena": "G4_4x12",
        "controller": {"host": "127.0.0.1", "port": arena.port if arena else 62222},
        "code": str(Path(__file__).parent.parent),
        "plugins": dict(plugins),
        "timing": {"late_ms": 60000, "length_ms": 60000},  # a repeat would spoil the counts
    }
    rig["controller"]["sim"] = {"streams_at_log_rate": True}  # This is the heavier reading.
    if arena and arena.ai_rate_hz:
        rig["controller"]["ai_rate_hz"] = arena.ai_rate_hz
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig), encoding="utf-8")
    return folder / "rig.yaml"


def _command(*words: str) -> None:
    done = subprocess.run([sys.executable, "-m", "rigbus", *words], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"`rigbus {words[0]}` failed: {done.stdout}{done.stderr}")
