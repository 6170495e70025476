"""Turns a source's shots into videos, previews and records.

One thread only takes shots, so that their times do not depend on the encoder or the disk.
Another writes them. Changes of file go through the same queue, so each falls between two shots.
"""

import io
import queue
import threading
from dataclasses import dataclass, field
from pathlib import Path

import av
from PIL import Image

from rigbus.device import Link
from rigbus.errors import HardwareError

from ..new_files import new_file
from .sources import Shot, Shots
from .video import SUFFIX, Video

_BACKLOG_BYTES = 512 << 20
_LOST_S = 5.0
_LEAST_SILENCE_S = 0.5
_FRAMES_MISSED = 4
_PREVIEW_NS = 250_000_000
_PREVIEW_WIDTH = 320
_ERRORS = (av.FFmpegError, HardwareError, OSError, ValueError)


@dataclass(frozen=True)
class _Cut:
    """A request to end the video, and to start another if `target` gives its folder and name."""

    target: tuple[Path, str] | None
    next_number: int
    time_ns: int
    done: threading.Event = field(default_factory=threading.Event)


class VideoRecorder:
    """Takes a camera's shots, writes them to videos, and publishes previews and gaps.

    silence_s: given for a triggered camera, which may rest. Its source then notes the flow.
    """

    def __init__(
        self, service: Link, shots: Shots, fps: float, quality: int, silence_s: float | None = None
    ) -> None:
        self.taken = self.dropped = 0
        self._service, self._fps, self._quality = service, fps, quality
        self._queue: queue.SimpleQueue[Shot | _Cut | None] = queue.SimpleQueue()
        self._closing = False
        self._target: tuple[Path, str] | None = None
        self._video: Video | None = None
        self._expected = 0
        self._latest_ns = self._previewed_ns = 0
        self._silence_s = silence_s or max(_LEAST_SILENCE_S, _FRAMES_MISSED / fps)
        self._lost_s = None if silence_s else _LOST_S + 1 / fps
        service.expect("frames", self._silence_s)
        self._taker = threading.Thread(target=self._take, args=[shots], name="shots", daemon=True)
        self._writer = threading.Thread(target=self._write, name="video", daemon=True)
        self._taker.start()
        self._writer.start()

    def cut(self, target: tuple[Path, str] | None) -> threading.Event:
        """End the present video, and start another if a folder and a name are given.

        Returns at once, with an event that is set when the video before is complete.
        """
        cut = _Cut(target, self.taken, self._service.now_ns())
        self._queue.put(cut)
        return cut.done

    def close(self) -> None:
        self._closing = True
        self.cut(None)
        self._queue.put(None)
        self._writer.join()
        self._taker.join(_LOST_S)  # a camera's driver can hang for good

    def _take(self, shots: Shots) -> None:
        try:
            for shot in shots:
                if self._closing:
                    return
                size = sum(plane.buffer_size for plane in shot.picture.planes)
                if self._queue.qsize() * size < _BACKLOG_BYTES:
                    self._queue.put(shot)
                    # Records follow only while it is recording, and only as fast as the encoder.
                    self._service.note_flow("frames", shot.time_ns)
                self.taken = shot.number + 1
        except _ERRORS as error:
            self._fail(f"lost the camera ({getattr(error, 'strerror', error)}); check its cable")
        finally:
            shots.close()

    def _write(self) -> None:
        while True:
            try:
                match self._queue.get(timeout=self._lost_s):
                    case None:
                        return
                    case _Cut() as cut:
                        self._end_video(cut)
                    case Shot() as shot:
                        self._keep(shot)
            except queue.Empty:
                self._fail(f"the camera gave no picture for {_LOST_S:g} s; check its cable")
            except _ERRORS as error:
                self._target = None
                self._fail(f"cannot write the video ({error}); check the disk")

    def _keep(self, shot: Shot) -> None:
        self._note_gap(shot.number, shot.time_ns)
        self._expected, self._latest_ns = shot.number + 1, shot.time_ns
        if self._target:
            if self._video is None:
                path = new_file(*self._target, SUFFIX)
                self._video = Video(self._service, path, shot, self._fps, self._quality)
            self._video.add(shot)
        if shot.time_ns - self._previewed_ns >= _PREVIEW_NS:
            self._previewed_ns = shot.time_ns
            self._preview(shot)

    def _end_video(self, cut: _Cut) -> None:
        self._note_gap(cut.next_number, cut.time_ns)
        video, self._video, self._target = self._video, None, cut.target
        try:
            if video:
                video.close()
        finally:
            cut.done.set()

    def _note_gap(self, next_number: int, time_ns: int) -> None:
        if (missed := next_number - self._expected) <= 0:
            return
        self._expected = next_number
        if self._target:
            if not self.dropped:
                self._service.log("WARNING", "frames are being dropped; lower the rate or the size")
            self.dropped += missed
            if time_ns - self._latest_ns <= self._silence_s * 1e9:  # else it has one as a silence
                reason = "dropped frames"
                self._service.publish_gap("frames", self._latest_ns, time_ns, reason, missed)

    def _preview(self, shot: Shot) -> None:
        width = min(_PREVIEW_WIDTH, shot.picture.width)
        height = max(1, shot.picture.height * width // shot.picture.width)
        jpeg = io.BytesIO()
        Image.fromarray(shot.picture.reformat(width, height, "rgb24").to_ndarray()).save(
            jpeg, "JPEG"
        )
        self._service.publish_blob(
            "preview",
            jpeg.getvalue(),
            media_type="image/jpeg",
            fields={"number": shot.number, "dropped": self.dropped},
            time_ns=shot.time_ns,
            record=False,
        )

    def _fail(self, reason: str) -> None:
        if not self._closing:
            self._service.fail(reason)
