"""One video: H.264 in Matroska, which plays up to its last frame however it was ended."""

from collections import deque
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.video.frame import PictureType
from av.video.reformatter import ColorRange

from rigbus.device import Link

from .sources import Shot

SUFFIX = ".mkv"

_TICK = Fraction(1, 1000)  # Matroska's unit of time
# Matroska holds a cluster back until it is full, so make each frame a cluster of its own.
_CONTAINER_OPTIONS = {"cluster_size_limit": "0", "flush_packets": "1"}


class Video:
    """One video file being written. It publishes each frame's record once that is in the file."""

    def __init__(self, service: Link, path: Path, first: Shot, fps: float, quality: int) -> None:
        self._service, self._name = service, path.name
        self._start_ns = first.time_ns
        self._tick = -1
        self._index = 0
        self._unrecorded: deque[tuple[dict[str, int], int]] = deque()
        self._container = av.open(str(path), "w", container_options=_CONTAINER_OPTIONS)
        encoding = {"preset": "ultrafast", "tune": "zerolatency", "crf": str(quality)}
        rate = Fraction(fps).limit_denominator(1001)
        self._stream = stream = self._container.add_stream("libx264", rate, options=encoding)
        # The encoder's colour format needs even sizes.
        stream.width, stream.height = first.picture.width & ~1, first.picture.height & ~1
        stream.pix_fmt = "yuv420p"
        stream.codec_context.color_range = ColorRange.JPEG  # all 256 grey levels
        stream.codec_context.time_base = _TICK
        stream.codec_context.gop_size = max(1, round(fps))
        stream.codec_context.thread_count = 1

    def add(self, shot: Shot) -> None:
        self._tick = max(self._tick + 1, round((shot.time_ns - self._start_ns) / 1e6))
        stream = self._stream
        picture = shot.picture.reformat(
            stream.width, stream.height, stream.pix_fmt, dst_color_range=ColorRange.JPEG
        )
        picture.pts, picture.time_base, picture.pict_type = self._tick, _TICK, PictureType.NONE
        self._unrecorded.append(({"number": shot.number, **shot.fields}, shot.time_ns))
        self._write(stream.encode(picture))

    def close(self) -> None:
        with self._container:
            self._write(self._stream.encode(None))
        self._record(leaving=0)

    def _write(self, packets: "Iterable[av.Packet[Any]]") -> None:
        for packet in packets:
            self._container.mux(packet)
            self._record(leaving=1)  # a frame reaches the file as the next one is added

    def _record(self, leaving: int) -> None:
        while len(self._unrecorded) > leaving:
            known, time_ns = self._unrecorded.popleft()
            fields = {**known, "file": self._name, "index": self._index}
            self._service.publish("frames", fields, time_ns=time_ns)
            self._index += 1
