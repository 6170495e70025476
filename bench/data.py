"""Reading and exporting a long run: four channels at 1 kHz, in trials of 5 s and six blocks.

The run is made by the logger's own writer from seeded noise, in batches of 20 ms as the panel host
sends them. It is measured as streamed alone, and again with the G4 Host's TDMS log of the same four
inputs and of the frame position beside it. A read opens the run afresh. An export is the whole
`rigbus export` command, and its memory is that process's peak.
"""

import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from nptdms import ChannelObject, TdmsWriter

from bench.rows import Effort, Row, Skipped
from rigbus.bus.values import event
from rigbus.recording.export_formats import FORMATS
from rigbus.recording.manifest import Manifest
from rigbus.recording.reader import open_run
from rigbus.recording.writer import RunWriter
from rigbus.v1.record_pb2 import Block, Record, Samples, Trial

_RATE_HZ, _BATCH, _TRIAL_S, _BLOCKS, _SEGMENT_S = 1000, 20, 5, 6, 2
_CHANNELS = [f"ADC{n}" for n in range(4)]
_COUNTS_PER_VOLT = 3276.75
_ZERO_NS = 1_700_000_000 * 10**9
_HOUR_S = 3600

# A child's own accounting starts afresh, whereas what its parent is told includes the parent.
_COMMAND = """
import atexit, pathlib, rigbus.cli
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1]))
rigbus.cli.main()
"""


def measure(effort: Effort, scratch: Path) -> list[Row]:
    if not Path("/proc/self/status").exists():
        raise Skipped("peak memory is read from /proc")
    length_s, folder = effort.pick(_HOUR_S, 120), scratch / "run"
    record(folder, length_s)
    rows = _rows(folder, length_s, "arena/analog", "streamed")
    add_host_logs(folder, length_s)
    return rows + _rows(folder, length_s, "tdms/ADC0", "with the Host's log")


def _rows(folder: Path, length_s: int, stream: str, case: str) -> list[Row]:
    span = "an hour" if length_s == _HOUR_S else f"{length_s} s"
    trials = np.linspace(1, length_s // _TRIAL_S, 9).astype(int).tolist()
    reads_s = [_read_s(folder, stream, trial) for trial in trials]
    read_s, judged = statistics.median(reads_s), length_s == _HOUR_S
    rows = [
        Row(
            f"Opening {span} and reading one trial, {case}",
            f"{read_s:.3f} s",
            "under 0.2 s",
            read_s < 0.2 if judged else None,
            data={"seconds": reads_s},
        )
    ]
    for kind in FORMATS:
        found = _export(folder, kind)
        rows.append(cost_row(f"Exporting {span} to {kind.upper()}, {case}", found, judged=judged))
    return rows


def cost_row(title: str, found: dict[str, float], *, judged: bool) -> Row:
    written = f"; {found['written_mb']:.0f} MB written" if "written_mb" in found else ""
    return Row(
        title,
        f"{found['seconds']:.1f} s, {found['peak_mb']:.0f} MB",
        "under 30 s and 500 MB",
        found["seconds"] < 30 and found["peak_mb"] < 500 if judged else None,
        beside=f"{found['cpu_s']:.1f} s of CPU{written}",
        data=found,
    )


def _read_s(folder: Path, stream: str, trial: int) -> float:
    began = time.perf_counter()
    series = open_run(folder).read(stream, trial)
    taken_s = time.perf_counter() - began
    if len(series) != _TRIAL_S * _RATE_HZ:
        raise RuntimeError(f"trial {trial} of {stream} has {len(series)} samples")
    return taken_s


def _export(folder: Path, kind: str) -> dict[str, float]:
    out = folder.with_name("export")
    found = cost_of(["export", str(folder), "--to", kind, "--out", str(out / f"run.{kind}")])
    written = sum(path.stat().st_size for path in out.iterdir())
    shutil.rmtree(out)
    return found | {"written_mb": written / 1e6}


def cost_of(arguments: list[str]) -> dict[str, float]:
    """The time and peak memory of one whole `rigbus` command, which prints one line."""
    began, cpu_before_s = time.perf_counter(), _children_cpu_s()
    done = subprocess.run(
        [sys.executable, "-c", _COMMAND, *arguments], capture_output=True, text=True
    )
    seconds = time.perf_counter() - began
    if done.returncode:
        raise RuntimeError(done.stderr)
    return {
        "seconds": seconds,
        "cpu_s": _children_cpu_s() - cpu_before_s,
        "peak_mb": int(done.stdout.splitlines()[1].split()[0]) * 1024 / 1e6,
    }


def _children_cpu_s() -> float:
    times = psutil.Process().cpu_times()
    return times.children_user + times.children_system


def _volts(block: int, block_s: int) -> np.ndarray:
    return np.random.default_rng(block).normal([0, 4, 4, 2], 0.5, (block_s * _RATE_HZ, 4))


def record(folder: Path, length_s: int) -> None:
    writer = RunWriter.create(folder, Manifest(id="bench", name="bench"), {})
    block_s, sequences = length_s // _BLOCKS, {"scheduler": 0, "arena": 0}

    def stamped(source: str, at_s: float, record: Record) -> bytes:
        sequences[source] += 1
        record.source, record.incarnation, record.sequence = source, 1, sequences[source]
        record.time_ns = _ns(at_s)
        return record.SerializeToString()

    for block in range(1, _BLOCKS + 1):
        start_s = (block - 1) * block_s
        opening = Record(stream="blocks", block=Block(number=block, name=f"repetition {block}"))
        told, sent = [stamped("scheduler", start_s, opening)], []
        for at_s in range(start_s, start_s + block_s, _TRIAL_S):
            trial = _trial(block, at_s)
            told.append(stamped("scheduler", at_s, Record(stream="trials", trial=trial)))
            sent.append(stamped("arena", at_s, event("sync", {"trial": trial.number})))
        counts = np.rint(_volts(block, block_s) * _COUNTS_PER_VOLT).astype("<i2")
        for row in range(0, len(counts), _BATCH):
            samples = Samples(channels=_CHANNELS, dtype="<i2", rate_hz=_RATE_HZ, unit="V")
            samples.data, samples.scale = counts[row : row + _BATCH].tobytes(), 1 / _COUNTS_PER_VOLT
            record = Record(stream="analog", samples=samples)
            sent.append(stamped("arena", start_s + row / _RATE_HZ, record))
        writer.append(told)
        writer.append(sent)
    writer.close("completed")


def _trial(block: int, at_s: int) -> Trial:
    number = at_s // _TRIAL_S + 1
    trial = Trial(number=number, phase="block", condition=f"c{number % 10}", repetition=block)
    trial.attempt, trial.block, trial.duration_s, trial.outcome = 1, block, _TRIAL_S, "good"
    trial.start_ns, trial.end_ns = _ns(at_s), _ns(at_s + _TRIAL_S)
    return trial


def _ns(at_s: float) -> int:
    return _ZERO_NS + round(at_s * 1e9)


def add_host_logs(folder: Path, length_s: int) -> None:
    """In segments of 2 s and in single precision, as the simulator writes them."""
    block_s = length_s // _BLOCKS
    for block in range(1, _BLOCKS + 1):
        log = folder / "files" / "arena" / "tdms" / f"{block:03}_log"
        log.mkdir(parents=True)
        times_us = (
            np.arange((block - 1) * block_s * 1000, block * block_s * 1000, dtype="<u8") * 1000
        )
        columns = {"Frame_Time": times_us[::2], "Frame_Position": times_us[::2] // 20_000 % 192}
        for name, volts in zip(_CHANNELS, _volts(block, block_s).T, strict=True):
            columns |= {f"{name}_Time": times_us, f"{name}_Volts": volts.astype(np.float32)}
        for name, column in columns.items():
            with TdmsWriter(log / f"log_{name}.tdms") as file:
                for segment in np.array_split(column, block_s // _SEGMENT_S):
                    file.write_segment([ChannelObject("group", "channel", segment)])
        marked_us = times_us[:: _TRIAL_S * _RATE_HZ]
        numbers = [str(time_us // (_TRIAL_S * 10**6) + 1) for time_us in marked_us.tolist()]
        commands = {"Time": marked_us, "Name": ["Sync Log"] * len(numbers), "Data": numbers}
        with TdmsWriter(log / "log_Commands.tdms") as file:
            file.write_segment([ChannelObject("Commands", *item) for item in commands.items()])
