"""A camera that runs by its own clock, on PyAV."""

from typing import Annotated, Any

from rigbus.bus.description import Range
from rigbus.errors import InputError

from .filming import FilmingDevice, Follow, Pixels, Quality


class Camera(FilmingDevice):
    """A USB camera, a network stream, a video file or a test picture, recorded as video."""

    def __init__(
        self,
        source: str | int,
        follow: Follow = "trial",
        width: Pixels = None,
        height: Pixels = None,
        fps: Annotated[float, Range(0.1, 1000)] | None = None,
        quality: Quality = 20,
        options: dict[str, Any] | None = None,
    ) -> None:
        try:  # only here, so that a computer without PyAV can still check a protocol
            from .recorder import VideoRecorder
            from .sources import CaptureFormat, open_source
        except ImportError as error:
            raise InputError(f"the camera needs {error.name}; install rigbus[camera]") from None
        service = self.service
        wanted = CaptureFormat(width, height, fps)
        shots, fps = open_source(
            str(source), wanted, options or {}, service.simulated, service.now_ns
        )
        super().__init__(VideoRecorder(service, shots, fps, quality), follow)
