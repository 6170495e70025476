"""A 640 × 480 camera at 100 frames/s, filmed for one trial on a real rig.

The source behaves as a camera does: it holds 32 frames for a late reader, and drops the rest. One
source is the test picture. The other adds sensor noise, which is what makes encoding costly.
"""

import importlib.util
import itertools
from pathlib import Path

import numpy as np

from bench.rigs import check_recording, rig_up, wait
from bench.rows import Effort, Row, Skipped
from rigbus import open_run

_WIDTH, _HEIGHT, _FPS = 640, 480, 100
_NOISE_LEVELS = 3


def measure(effort: Effort, scratch: Path) -> list[Row]:
    if not importlib.util.find_spec("av"):
        raise Skipped("it needs rigbus[camera]")
    sources = {"test picture": "test", "noisy picture": str(_write_noisy(scratch / "noisy.y4m"))}
    return [
        _film(name, source, effort.pick(10, 2), scratch / f"rig{number}")
        for number, (name, source) in enumerate(sources.items())
    ]


def _film(name: str, source: str, seconds: int, folder: Path) -> Row:
    camera = {"device": "camera", "source": source, "width": _WIDTH, "height": _HEIGHT, "fps": _FPS}
    folder.mkdir()
    with rig_up(folder, {"camera": camera}) as rig:
        process = rig.processes()["camera"]
        before_s = sum(process.cpu_times()[:2])
        recording = rig.run(rig.protocol([[wait(seconds)]]))
        cores = (sum(process.cpu_times()[:2]) - before_s) / seconds
    check_recording(recording)
    run = open_run(recording)
    numbers = [event["number"] for event in run.events("camera/frames")]
    dropped = sum(record.gap.missed for record in run.records("camera/gaps"))
    skipped = sum(after - before - 1 for before, after in itertools.pairwise(numbers))
    frames = sum(map(_count_frames, (recording / "files" / "camera").iterdir()))
    interruptions = len(run.trials) - 1
    return Row(
        f"Camera, {_WIDTH} × {_HEIGHT} at {_FPS} frames/s, {name}",
        f"{dropped} dropped; {frames} frames and {len(numbers)} records in {seconds} s",
        "none dropped",
        dropped == skipped == interruptions == 0 and frames == len(numbers),
        beside=f"{cores:.0%} of a core",
        data={"dropped": dropped, "frames": frames, "records": len(numbers), "cores": cores},
    )


def _write_noisy(path: Path) -> Path:
    """Uncompressed, so that reading it costs no more than reading a camera."""
    random = np.random.default_rng(1)
    scene = np.linspace(40, 200, _WIDTH) * np.ones((_HEIGHT, 1))
    with path.open("wb") as video:
        video.write(f"YUV4MPEG2 W{_WIDTH} H{_HEIGHT} F{_FPS}:1 Ip A1:1 Cmono\n".encode())
        for _ in range(50):
            picture = random.normal(scene, _NOISE_LEVELS).astype(np.uint8)
            video.write(b"FRAME\n" + picture.tobytes())
    return path


def _count_frames(path: Path) -> int:
    import av

    with av.open(str(path)) as video:
        return sum(1 for _ in video.decode(video=0))
