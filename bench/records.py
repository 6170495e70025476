"""Records from a device's `publish` to the run's MCAP file, and what large ones do to cues.

A burst is timed from the command that starts it until its last record can be read in the file.
The baseline is the `mcap` writer, unchunked and flushed after each message, in one process. It is
given its message ready made; a second baseline encodes each, as a program would have to.
"""

import secrets
import shutil
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from mcap.writer import Writer

import rigbus
from bench.cue_train import PERIOD_NS, CueTrain
from bench.devices import LARGE_BYTES, small_fields
from bench.far_end import CUE, FarEnd
from bench.rigs import LiveRig, check_recording, g4_simulator, rig_up, until
from bench.rounds import as_data, interleave, spreads, times
from bench.rows import Effort, Row
from rigbus.bus import values

_OFFERED_BYTES_PER_S = 66e6
_TAIL_BYTES = 1 << 16


def measure(effort: Effort, scratch: Path) -> list[Row]:
    source = {"device": "bench.devices:Source"}
    with (
        FarEnd() as far_end,
        g4_simulator() as arena,
        rig_up(scratch, {"line": far_end.device, "source": source}, arena) as rig,
    ):
        return [
            _small(effort, rig, scratch / "bare.mcap"),
            _large(effort, rig, scratch / "bare.mcap"),
            _large_beside_cues(effort, rig, far_end),
        ]


def _small(effort: Effort, rig: LiveRig, file: Path) -> Row:
    rounds, count = effort.pick((5, 100_000), (1, 20_000))

    def encode(number: int) -> bytes:
        return values.event("small", small_fields(number), time.time_ns()).SerializeToString()

    ready_made = encode(0)
    with rig.recording() as folder:
        contenders = {
            "rigbus": lambda: _burst(rig, folder, "small", count),
            "bare": lambda: _write_bare(file, lambda _: ready_made, count),
            "encoding": lambda: _write_bare(file, encode, count),
        }
        rates = _rates(interleave(contenders, rounds), count)
    _check_and_delete(folder, "small", rounds * count)
    ratio = rates["rigbus"] / rates["bare"]
    return Row(
        "Small records, source to disk, none lost",
        f"{round(rates['rigbus'], -3):,.0f} a second: {times(ratio)} the first",
        "at least 0.6 ×",
        ratio >= 0.6,
        beside=f"the bare `mcap` writer {round(rates['bare'], -3):,.0f}, "
        f"or {round(rates['encoding'], -3):,.0f} if it encodes each",
        data=rates,
    )


def _large(effort: Effort, rig: LiveRig, file: Path) -> Row:
    rounds, count = effort.pick((3, 500), (1, 200))
    payload = secrets.token_bytes(LARGE_BYTES)
    with rig.recording() as folder:
        contenders = {
            "rigbus": lambda: _burst(rig, folder, "large", count),
            "bare": lambda: _write_bare(file, lambda _: payload, count),
        }
        rates = _rates(interleave(contenders, rounds), count * LARGE_BYTES / 1e6)
    _check_and_delete(folder, "large", rounds * count)
    return Row(
        "300 kB records, flat out, none lost",
        f"{rates['rigbus']:,.0f} MB/s: {times(rates['rigbus'] / rates['bare'])}",
        "at least 60 MB/s",
        rates["rigbus"] >= 60,
        beside=f"the bare `mcap` writer {rates['bare']:,.0f} MB/s",
        data=rates,
    )


def _large_beside_cues(effort: Effort, rig: LiveRig, far_end: FarEnd) -> Row:
    rounds, cues = effort.pick((3, 600), (1, 400))
    train, every_s = CueTrain(rig, cues), LARGE_BYTES / _OFFERED_BYTES_PER_S
    lingering = CueTrain(rig, cues, lingering=True)  # closing the run would hide the burst's end
    count = round(cues * PERIOD_NS / 1e9 / every_s)
    taken_s = []

    def loaded() -> list[float]:
        began_ns = time.time_ns()
        with rig.running(lingering.protocol) as run:
            until(lambda: far_end.times_of(CUE, began_ns))
            under_way = rig.client.status()["run"]
            assert under_way
            folder = Path(under_way["folder"])
            first = len(far_end.times_of(CUE, began_ns))
            taken_s.append(_burst(rig, folder, "large", count, every_s=every_s))
            last = len(far_end.times_of(CUE, began_ns))
            far_end.cues(began_ns, cues)
            rig.client.call("scheduler", "end_after")
        errors = train.errors(far_end, run.result())[first:last]
        _check_and_delete(folder, "large", count)
        return errors

    contenders = {"loaded": loaded, "idle": lambda: train.errors(far_end, rig.run(train.protocol))}
    found = spreads(interleave(contenders, rounds))
    rate = count * LARGE_BYTES / 1e6 / statistics.median(taken_s)
    ratio = found["loaded"].median / found["idle"].median
    return Row(
        "Cue onset error while 300 kB records are stored",
        f"{found['loaded']} at {rate:.0f} MB/s: {times(ratio)}",
        "at most 2 ×, at 60 MB/s or more",
        ratio <= 2 and rate >= 60,
        beside=f"with no such records {found['idle']}",
        data=as_data(found) | {"mb_per_s": rate},
    )


def _burst(rig: LiveRig, folder: Path, size: str, count: int, **pace: float) -> float:
    mark, began = secrets.token_hex(8), time.perf_counter()
    # The mark is sent backwards, or the record of this very command would hold it.
    rig.client.call("source", size, count=count, mark=mark[::-1], **pace)
    until(lambda: mark.encode() in _tail(folder), every_s=0.005)
    return time.perf_counter() - began


def _tail(folder: Path) -> bytes:
    with max((folder / "blocks").iterdir()).open("rb") as file:
        file.seek(max(file.seek(0, 2) - _TAIL_BYTES, 0))
        return file.read()


def _write_bare(path: Path, message: Callable[[int], bytes], count: int) -> float:
    with path.open("wb") as file:
        writer = Writer(file, use_chunking=False, enable_crcs=False)
        writer.start()
        channel = writer.register_channel("/bare", "protobuf", 0)
        began = time.perf_counter()
        for number in range(count):
            now_ns = time.time_ns()
            writer.add_message(channel, now_ns, message(number), now_ns, number)
            file.flush()
        taken_s = time.perf_counter() - began
    path.unlink()
    return taken_s


def _rates(seconds: Mapping[str, list[float]], amount: float) -> dict[str, float]:
    return {name: amount / statistics.median(turns) for name, turns in seconds.items()}


def _check_and_delete(folder: Path, stream: str, count: int) -> None:
    check_recording(folder)
    if (held := sum(1 for _ in rigbus.open_run(folder).records(f"source/{stream}"))) != count:
        raise RuntimeError(f"{count} records were published, and {held} recorded")
    shutil.rmtree(folder)
