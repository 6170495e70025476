"""BIAS's HTTP server, with its refusals. A video is a stub under the name that BIAS gives it.

It observes `request` for each command but the status polls, and `video` as each one ends.
"""

import contextlib
import itertools
import json
import re
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from rigbus.sim.server import LOOPBACK, Peer, ServedSimulator, TcpServer

_ESCAPES = {f"%{ord(character):02X}": character for character in " $&`:<>[]{}\"#%@/;=?\\^|~',"}
_FORMATS = ("avi", "bmp", "fmf", "jpg", "ufmf")
_IN_A_FOLDER = ("bmp", "jpg")
_FASTEST_HZ = 500.0


class _RefusalError(Exception):
    """The simulated BIAS refuses a command, with this message."""


class BiasServer(ServedSimulator):
    """A simulated BIAS program with one camera."""

    faults = (*ServedSimulator.faults, "lose_camera")
    server: TcpServer

    def __init__(self, settings: Mapping[str, Any] | None = None, port: int = 0) -> None:
        super().__init__()
        self.connected = self.capturing = self.logging = False
        self.video_file = "bias_video"
        self.configuration: dict[str, Any] = {
            "camera": {
                "properties": {"frameRate": {"absoluteValue": 100.0, "absoluteControl": False}}
            },
            "logging": {
                "format": "ufmf",
                "autoNamingOptions": dict.fromkeys(
                    ("includeCameraIdentifier", "includeTimeAndDate", "includeVersionNumber"), True
                ),
            },
        }
        self._written = ""
        self._began = self._ended = 0.0
        self.server = TcpServer(self._accept, port)

    def settings(self) -> dict[str, Any]:
        return {"ip": LOOPBACK, "port": self.server.port, "bias_executable": None}

    def lose_camera(self) -> None:
        self._stop_capture()
        self.connected = False

    def _accept(self, peer: Peer) -> Callable[[bytes], None]:
        request = bytearray()

        def receive(data: bytes) -> None:
            request.extend(data)
            if b"\r\n\r\n" in request:
                peer.send(self._respond(request.decode("utf-8", "replace")).encode())
                peer.close()

        return receive

    def _respond(self, request: str) -> str:
        method, _, rest = request.partition(" ")
        target = rest.partition(" ")[0]
        if method != "GET":
            return ""
        if target == "/":
            return _reply("200 Ok", "text/html", "<html>The server is running.</html>")
        if not target.startswith("/?") or target == "/?":
            return _reply("400 Bad request", "text/html", "<html>Bad request.</html>")
        # BIAS decodes before it splits, so no value can hold '&' or '='.
        for escape in sorted(_ESCAPES):
            target = target.replace(escape, _ESCAPES[escape])
        commands = target[2:].split("&")
        return _reply("200 Ok", "application/json", json.dumps([*map(self._answer, commands)]))

    def _answer(self, text: str) -> dict[str, Any]:
        command, _, value = text.partition("=")
        if "=" in value:
            return {"success": False, "message": "unable to parse command"}
        answer = {"command": command, "success": True, "message": "", "value": ""}
        try:
            readings = self._readings()
            _refuse_if(
                command == "get-configuration" and not self.connected,
                "Unable to get configuration: camera is not connected",
            )
            if command in readings:
                answer["value"] = readings[command]
            else:
                self._obey(command, value)
        except _RefusalError as refusal:
            answer.update(success=False, message=str(refusal))
        if command != "get-status":
            self.observe("request", command=command, value=value, success=answer["success"])
        return answer

    def _readings(self) -> dict[str, Any]:
        rate = self.configuration["camera"]["properties"]["frameRate"]["absoluteValue"]
        seconds = (time.monotonic() if self.capturing else self._ended) - self._began
        frames = int(seconds * rate)
        return {
            "get-status": {
                "connected": self.connected,
                "capturing": self.capturing,
                "logging": self.logging,
                "frameCount": frames,
                "framesPerSec": rate,
                "timeStamp": seconds,
            },
            "get-frame-count": frames,
            "get-frames-per-sec": rate,
            "get-time-stamp": seconds,
            "get-video-file": f"{self.video_file}.{self.configuration['logging']['format']}",
            "get-configuration": self.configuration,
        }

    def _obey(self, command: str, value: str) -> None:
        match command:
            case "connect":
                self.connected = True
            case "disconnect":
                self.lose_camera()
            case "start-capture":
                _refuse_if(not self.connected, "Unable to start capture: camera not connected")
                if not self.capturing:
                    self.capturing, self._began = True, time.monotonic()
                    self._written = self._write_video() if self.logging else ""
            case "stop-capture":
                _refuse_if(not self.connected, "Unable to stop capture: camera not connected")
                self._stop_capture()
            case "enable-logging" | "disable-logging":
                verb = command.removesuffix("-logging")
                changes = self.logging != (verb == "enable")
                _refuse_if(
                    changes and self.capturing, f"Unable to {verb} logging: capturing images"
                )
                self.logging = verb == "enable"
            case "set-video-file":
                _refuse_if(self.capturing and self.logging, "Unable to set video file: recording")
                self.video_file = re.sub(r"\.[^/\\]*$", "", value)
            case "set-configuration":
                _refuse_if(self.capturing, "Unable to set configuration: capturing images")
                self._configure(json.loads(value))
            case "load-configuration" | "close":
                _refuse_if(self.capturing, f"Unable to {command}: capturing images")
            case "save-configuration":
                _refuse_if(not self.connected, "Unable to save: camera not connected")
            case _:
                raise _RefusalError("unknown command")

    def _configure(self, wanted: dict[str, Any]) -> None:
        kind = wanted["logging"]["format"]
        _refuse_if(kind not in _FORMATS, f"Logging configuration: unknown video file format {kind}")
        old, new = (c["camera"]["properties"]["frameRate"] for c in (self.configuration, wanted))
        taken = new if new["absoluteControl"] else old
        new["absoluteValue"] = min(taken["absoluteValue"], _FASTEST_HZ)
        self.configuration = wanted

    def _write_video(self) -> str:
        """Name a video as BIAS does, and write a stub if the path is one of this computer's."""
        logging = self.configuration["logging"]
        naming, kind = logging["autoNamingOptions"], logging["format"]
        name = self.video_file + "_cam_0" * naming["includeCameraIdentifier"]
        name += f"{datetime.now():_date_%Y_%m_%d_time_%H_%M_%S}" * naming["includeTimeAndDate"]
        suffix = "" if kind in _IN_A_FOLDER else f".{kind}"
        path = Path(name + suffix)
        if naming["includeVersionNumber"]:
            versions = (Path(f"{name}_v{number:03}{suffix}") for number in itertools.count(1))
            path = next(version for version in versions if not version.exists())
        if path.is_absolute():
            stub = path if suffix else path / f"image_0.{kind}"
            with contextlib.suppress(OSError):  # BIAS tells only its window of a failed write.
                stub.parent.mkdir(parents=True, exist_ok=True)
                stub.write_text("A simulated BIAS records no pictures.\n")
        return path.as_posix()

    def _stop_capture(self) -> None:
        if self.capturing:
            self.capturing, self._ended = False, time.monotonic()
            if self.logging:
                frames = self._readings()["get-frame-count"]
                self.observe("video", path=self.video_file, file=self._written, frames=frames)


def _refuse_if(condition: bool, message: str) -> None:
    if condition:
        raise _RefusalError(message)


def _reply(status: str, media_type: str, body: str) -> str:
    return f"HTTP/1.0 {status}\r\nContent-Type: {media_type}\r\n\r\n{body}"
