"""Where a camera's pictures come from. Each source gives numbered shots as they are taken.

A shot's number skips those that the source itself dropped.
"""

import re
import sys
import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer

from rigbus.errors import HardwareError

TEST_PICTURE = "test"

_TIMEOUTS_S = (2.0, 3.0)  # to open, and to read
_USB_FORMATS = {"linux": "v4l2", "win32": "dshow", "darwin": "avfoundation"}
_HELD_FRAMES = 32  # as many as a Video4Linux driver holds
_URL = re.compile(r"\w{2,}://")

Clock = Callable[[], int]


@dataclass(frozen=True)
class Shot:
    """One picture from a camera, with its number and time."""

    number: int
    time_ns: int
    picture: av.VideoFrame
    fields: Mapping[str, int] = field(default_factory=dict)
    """What else its record says."""


Shots = Generator[Shot, None, None]


@dataclass(frozen=True)
class CaptureFormat:
    """The picture size and frame rate to ask of a source. None leaves the choice to it."""

    width: int | None
    height: int | None
    fps: float | None


def open_source(
    source: str,
    wanted: CaptureFormat,
    options: Mapping[str, object],
    simulated: bool,
    now_ns: Clock,
) -> tuple[Shots, float]:
    """Open a camera, and return its shots, which end only in an error, and its frame rate."""
    is_remote = _URL.match(source) or source.startswith(("//", "\\\\"))
    is_file = not is_remote and Path(source).is_file()
    if source == TEST_PICTURE or (simulated and not is_file):
        fps = wanted.fps or 30.0
        return _test_picture(wanted.width or 640, wanted.height or 480, fps, now_ns), fps
    flags = {key: str(value) for key, value in options.items()}
    if is_file:
        container = _open(source, None, {"protocol_whitelist": "file"})  # a playlist stays local
    elif is_remote:
        container = _open(source, None, flags)
    else:
        container = _open(_usb_name(source), _USB_FORMATS[sys.platform], _usb_flags(wanted) | flags)
    fps = float(container.streams.video[0].guessed_rate or wanted.fps or 30.0)
    if is_file:
        fps = wanted.fps or fps
        return _replay(container, fps, now_ns), fps
    return _live(container, fps, now_ns), fps


def _usb_name(source: str) -> str:
    if sys.platform == "win32":
        return source if source.startswith("video=") else f"video={source}"
    return f"/dev/video{source}" if source.isdigit() and sys.platform == "linux" else source


def _usb_flags(wanted: CaptureFormat) -> dict[str, str]:
    flags = {"framerate": f"{wanted.fps:g}"} if wanted.fps else {}
    if wanted.width and wanted.height:
        flags["video_size"] = f"{wanted.width}x{wanted.height}"
    return flags


def _open(source: str, kind: str | None, flags: dict[str, str]) -> InputContainer:
    shown = re.sub(r"//[^/]*@", "//", source)  # without any password
    try:
        container = av.open(source, "r", format=kind, options=flags, timeout=_TIMEOUTS_S)
    except (av.FFmpegError, OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise HardwareError(
            f"cannot open the camera {shown} ({reason}); connect it, or correct `source`"
        ) from error
    if not container.streams.video:
        container.close()
        raise HardwareError(f"{shown} holds no video; correct `source`")
    return container


def _live(container: InputContainer, fps: float, now_ns: Clock) -> Shots:
    """The shots of a real camera, timed as they arrive.

    The camera's own times show where it dropped some.
    """
    number, previous_s = -1, None
    with container:
        for packet in container.demux(video=0):
            arrived_ns = now_ns()
            try:
                pictures = packet.decode()
            except av.InvalidDataError:  # a damaged frame is a dropped one
                continue
            for picture in pictures:
                assert isinstance(picture, av.VideoFrame)
                if picture.time is None or previous_s is None:
                    number += 1
                else:
                    number += max(1, round((picture.time - previous_s) * fps))
                previous_s = picture.time
                yield Shot(number, arrived_ns, picture)
    raise HardwareError("its stream ended")


def _replay(container: InputContainer, fps: float, now_ns: Clock) -> Shots:
    """The shots of a video file, over and over, at the pace of a camera."""
    ticks = _ticks(fps, now_ns)
    with container:
        while True:
            picture = None
            for picture in container.decode(video=0):
                yield Shot(*next(ticks), picture)
            if picture is None:
                raise HardwareError("its file holds no frames")
            container.seek(0)


def _test_picture(width: int, height: int, fps: float, now_ns: Clock) -> Shots:
    """A grating that drifts left by one pixel a frame."""
    stripes = (np.arange(2 * width) % width * 8 % 256).astype(np.uint8)
    grating = np.tile(stripes, (height, 1))
    for number, time_ns in _ticks(fps, now_ns):
        shift = number % width
        pixels = np.ascontiguousarray(grating[:, shift : shift + width])
        yield Shot(number, time_ns, av.VideoFrame.from_numpy_buffer(pixels, format="gray"))


def _ticks(fps: float, now_ns: Clock) -> Generator[tuple[int, int], None, None]:
    """Yield frame numbers and times at a steady rate.

    Like a camera, it does not wait for a reader that is late, and drops what it cannot hold.
    """
    start_ns, number = now_ns(), 0
    while True:
        number = max(number, int((now_ns() - start_ns) / 1e9 * fps) - _HELD_FRAMES)
        due_ns = start_ns + round(number * 1e9 / fps)
        time.sleep(max(0, due_ns - now_ns()) / 1e9)
        yield number, due_ns
        number += 1
