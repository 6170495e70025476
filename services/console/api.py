"""The HTTP API. Each method's signature is what a request is checked against.

A method's arguments come from the path, and from the query of a GET or the JSON of a POST. All
run on worker threads, and may block.
"""

import contextlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from starlette.responses import FileResponse, HTMLResponse, Response

from rigbus.bus.description import Range
from rigbus.bus.service import Service
from rigbus.client.remote import Remote
from rigbus.errors import InputError, NoAnswerError
from rigbus.metadata import next_fly_name
from rigbus.recording.comments import add_comment, read_comments
from rigbus.service_names import SCHEDULER
from rigbus.status import ServiceStatus, Status

from .downloads import DOWNLOAD_NAMES
from .find_protocols import find_protocols
from .live_feed import LiveFeed
from .past_runs import PastRuns
from .pollers import Pollers
from .run_control import RunControl
from .to_json import command_data

Method = TypeVar("Method", bound=Callable[..., Any])
Map = dict[str, Any] | None

if TYPE_CHECKING:  # A type checker cannot follow a Literal that is made from a table.
    DownloadName = str
else:
    DownloadName = Literal[DOWNLOAD_NAMES]

_EVERY_RUN = 1_000_000
_REPLY_FIRST_S = 0.2

# A report shows text from users' files, so it gets no scripts and no part in this origin.
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"


@dataclass(frozen=True)
class ApiRoute:
    """One route of the HTTP API, and the method that answers it."""

    verb: str
    path: str
    method: Callable[..., Any]
    urgent: bool
    """It has threads of its own, so no other work can keep it waiting."""


ENDPOINTS: list[ApiRoute] = []


def _at(verb: str, path: str, *, urgent: bool = False) -> Callable[[Method], Method]:
    def add(method: Method) -> Method:
        ENDPOINTS.append(ApiRoute(verb, f"/api/{path}", method, urgent))
        return method

    return add


class Api:
    """The handlers of the HTTP API's routes."""

    def __init__(self, service: Service, feed: LiveFeed) -> None:
        self._name, self._remote = service.name, Remote(service.bus)
        self._run_control = RunControl(self._remote, feed, service.folder)
        self._past_runs = PastRuns(feed, service.folder)
        self._pollers = Pollers(service, feed, self._run_control, self._past_runs)

    @_at("GET", "status")
    def status(self) -> Status:
        return self._remote.status()

    @_at("GET", "rig")
    def rig(self) -> dict[str, Any]:
        rig = self._run_control.rig()
        return rig | {"next_fly": next_fly_name(Path(rig["data"]), date.today())}

    @_at("GET", "protocols")
    def protocols(self, folder: str | None = None) -> list[dict[str, Any]]:
        if folder is None:
            return find_protocols(map(Path, self._run_control.rig()["protocol_folders"]))
        if not (path := self._beside_rig(folder)).is_dir():
            raise InputError(f"there is no folder {path}; check the spelling")
        return find_protocols([path])

    @_at("POST", "check")
    def check(self, protocol: str, options: Map = None) -> dict[str, Any]:
        return self._run_control.check(protocol, options or {})

    @_at("POST", "load")
    def load(self, protocol: str, options: Map = None) -> dict[str, Any]:
        return self._run_control.load(protocol, options or {})

    @_at("POST", "defaults")
    def defaults(self) -> dict[str, Any]:
        return self._run_control.save_defaults()

    @_at("GET", "preview")
    def preview(self, condition: str) -> dict[str, Any]:
        return self._run_control.preview(condition)

    @_at("POST", "start")
    def start(
        self, metadata: Map = None, out: str | None = None, unattended: bool = False
    ) -> dict[str, Any]:
        return self._run_control.start(metadata or {}, out, None, unattended)

    @_at("POST", "single_trial")
    def single_trial(
        self, condition: str, metadata: Map = None, out: str | None = None
    ) -> dict[str, Any]:
        return self._run_control.start(metadata or {}, out, condition, unattended=False)

    @_at("POST", "start_test")
    def start_test(self, metadata: Map = None, unattended: bool = False) -> dict[str, Any]:
        return self._run_control.start_test(metadata or {}, unattended)

    @_at("POST", "start_passive")
    def start_passive(
        self, metadata: Map = None, out: str | None = None, streaming: bool = False
    ) -> dict[str, Any]:
        return self._run_control.start_passive(metadata or {}, out, streaming)

    @_at("POST", "stop", urgent=True)
    def stop(self) -> dict[str, Any]:
        report = self._run_control.stop()
        return {"silent": report.silent, "outputs": report.outputs}

    @_at("POST", "pause")
    def pause(self) -> None:
        self._remote.steer("pause")

    @_at("POST", "control")
    def control(self, name: str, value: Any) -> None:
        self._remote.bus.call(SCHEDULER, "control", {"name": name, "value": value})

    @_at("POST", "comment")
    def comment(self, text: str) -> None:
        if not text.strip():
            raise InputError("the comment is empty; give its text")
        self._remote.bus.call(SCHEDULER, "comment", {"text": text})

    @_at("POST", "histograms")
    def histograms(self, function: str = "") -> None:
        self._pollers.reviewer.use(function and str(self._beside_rig(function)))

    @_at("POST", "responses")
    def responses(self, stream: str, channel: str) -> None:
        self._pollers.responses.choose(stream, channel)

    @_at("GET", "services")
    def services(self) -> list[ServiceStatus]:
        return self._remote.services()

    @_at("GET", "services/{service}")
    def service(self, service: str) -> dict[str, Any]:
        description = self._remote.card(service).description
        return {
            "summary": description.summary,
            "commands": [command_data(info) for info in description.commands],
            "streams": {stream.name: stream.summary for stream in description.streams},
        }

    @_at("GET", "services/{service}/log")
    def log(self, service: str, lines: Annotated[int, Range(1, 10_000)] = 50) -> dict[str, Any]:
        return {"text": self._remote.log(service, lines)}

    @_at("POST", "services/{service}/restart")
    def restart(self, service: str) -> None:
        if service == self._name:
            threading.Timer(_REPLY_FIRST_S, self._remote.restart, [service]).start()
        else:
            self._remote.restart(service)

    @_at("POST", "services/{service}/call")
    def call(self, service: str, command: str, params: Map = None) -> dict[str, Any]:
        return {"result": self._remote.call(service, command, params or {})}

    @_at("GET", "runs")
    def runs(self, limit: Annotated[int, Range(1)] = 100) -> list[dict[str, Any]]:
        with contextlib.suppress(NoAnswerError):
            self._past_runs.note(self._remote.status())
        return self._past_runs.runs(Path(self._run_control.rig()["data"]), limit)

    @_at("GET", "runs/{run}")
    def run(self, run: str) -> dict[str, Any]:
        return self._past_runs.summary(self._folder(run))

    @_at("GET", "runs/{run}/report")
    def report(self, run: str) -> Response:
        page = self._past_runs.report(self._folder(run))
        return HTMLResponse(page, headers={"content-security-policy": _REPORT_POLICY})

    @_at("POST", "runs/{run}/comment")
    def comment_afterwards(self, run: str, text: str) -> dict[str, str]:
        add_comment(folder := self._folder(run), text)
        return read_comments(folder)[-1]

    @_at("POST", "runs/{run}/export")
    def export(self, run: str, to: DownloadName) -> dict[str, Any]:
        return {"url": f"/api/downloads/{self._past_runs.export(run, self._folder(run), to)}"}

    @_at("GET", "downloads/{name:path}")
    def download(self, name: str) -> Response:
        file = self._past_runs.download(name)
        return FileResponse(file, filename=file.name, media_type="application/octet-stream")

    def _folder(self, run: str) -> Path:
        if self._past_runs.folder_of(run) is None:
            self.runs(_EVERY_RUN)
        if (folder := self._past_runs.folder_of(run)) is None:
            raise InputError(f"there is no run '{run}' here; /api/runs lists them")
        return folder

    def _beside_rig(self, path: str) -> Path:
        return Path(self._remote.bus.site.rig_file or "").parent / Path(path).expanduser()


def _passed_on(command: str) -> Callable[[Api], None]:
    def method(self: Api) -> None:
        self._remote.bus.call(SCHEDULER, command)

    return method


for _command in ("pause_after", "resume", "proceed", "end_after", "reset"):
    _at("POST", _command)(_passed_on(_command))
