"""The operator's choice of protocol, and the steps from that choice to a run."""

import contextlib
import json
import threading
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rigbus.bus.description import check_params, describe_parameter
from rigbus.client import runs
from rigbus.client.remote import Remote
from rigbus.errors import CommandError, InputError, Problem, ProblemsError, RigbusError
from rigbus.files import replace_file
from rigbus.metadata import check_metadata
from rigbus.protocol.options import RunOptions
from rigbus.rig.stop import StopReport
from rigbus.status import Status
from rigbus.v1.description_pb2 import CommandInfo

from .job_runner import JobRunner
from .live_feed import LiveFeed

Choice = dict[str, Any]
"""`protocol` and `options`, with what `protocol_jobs.check` made of them."""

_FORMAT = 1
_READ_S = 60.0

_OPTIONS = CommandInfo(
    name="options",
    parameters=[
        describe_parameter(name, hint, getattr(RunOptions(), name))
        for name, hint in typing.get_type_hints(RunOptions).items()
        if name != "sim"  # which the rig decides
    ],
)


class RunControl:
    """Loads protocols, and starts and stops runs, for the console.

    Any thread may use it. One load or start goes on at a time, and Stop calls that off.
    """

    def __init__(self, remote: Remote, feed: LiveFeed, folder: Path) -> None:
        self._remote, self._feed = remote, feed
        self._state = remote.bus.site.state
        self._file = folder / "choice.json"
        self._busy, self._reading_rig = threading.Lock(), threading.Lock()
        self._stopped = threading.Event()
        self._rig: dict[str, Any] = {}
        self._rig_read_at: list[int] = []
        self.choice = self._remembered()
        feed.post("choice", self.choice)
        feed.post("busy", None)

    def rig(self) -> dict[str, Any]:
        """Describe the rig as its file has it now."""
        with self._reading_rig:
            if not self._rig or self._rig_read_at != self._rig_stamps():
                with JobRunner() as runner:
                    job, params = "protocol_jobs:describe_rig", {"state": self._state}
                    self._rig = runner.do(
                        job, params, what="reading the rig file", timeout_s=_READ_S
                    )
                self._rig_read_at = self._rig_stamps()
            return self._rig

    def check(self, protocol: str, options: Mapping[str, Any]) -> Choice:
        return self._read(protocol, check_params(_OPTIONS, options), send=False)

    def load(self, protocol: str, options: Mapping[str, Any]) -> Choice:
        """Make a protocol the choice, even if it has errors. Raises ProblemsError if so."""
        options = check_params(_OPTIONS, options)
        with self._working("load"):
            return self._choose(protocol, options)

    def start(
        self, metadata: Mapping[str, Any], out: str | None, condition: str | None, unattended: bool
    ) -> dict[str, Any]:
        """Run the choice, or with none whatever is loaded. A spent or edited one is reloaded."""
        with self._working("start") as status:
            fields, loaded = self._fields(metadata), status["protocol"]
            if (choice := self.choice) and not _is_fresh(choice, status):
                loaded = self._choose(choice["protocol"], choice["options"])["plan"]
            assert loaded  # The state allows a start only with a protocol.
            ticket, fields = self._book(out, loaded["name"], fields)
            if condition is not None:
                return self._begin(ticket, "single_trial", metadata=fields, condition=condition)
            how = {"experiment": loaded["key"], "unattended": unattended}
            return self._begin(ticket, "start", metadata=fields, **how)

    def start_test(self, metadata: Mapping[str, Any], unattended: bool) -> dict[str, Any]:
        """Run the rig's test protocol with the choice's options. The choice stays as it is."""
        if not (protocol := self.rig()["test_protocol"]):
            raise InputError(
                "the rig has no test protocol; name one as `test_protocol` in its file"
            )
        with self._working("load"):
            fields, chosen = self._fields(metadata), (self.choice or {}).get("options", {})
            test = self._read(protocol, chosen | {"parameters": {}, "only": None}, send=True)
            self._hand_over(test)
            _raise_errors(test)
            ticket, fields = self._book(None, f"test {test['plan']['name']}", fields)
            how = {"experiment": test["plan"]["key"], "unattended": unattended}
            return self._begin(ticket, "start", metadata=fields, **how)

    def start_passive(
        self, metadata: Mapping[str, Any], out: str | None, streaming: bool
    ) -> dict[str, Any]:
        with self._working("start_passive"):
            ticket, fields = self._book(out, "passive", self._fields(metadata))
            return self._begin(ticket, "start_passive", metadata=fields, streaming=streaming)

    def save_defaults(self) -> Choice:
        """Save the parameters that were set for the choice as its defaults, and load it again."""
        with self._working("load"):
            if not (choice := self.choice):
                raise InputError("no protocol is chosen; load one")
            given = choice["options"].get("parameters") or {}
            params = {"state": self._state, "protocol": choice["protocol"], "parameters": given}
            with JobRunner() as runner:
                job, what = "protocol_jobs:save_defaults", "saving the defaults"
                runner.do(job, params, what=what, timeout_s=_READ_S)
            return self._choose(choice["protocol"], choice["options"] | {"parameters": {}})

    def preview(self, condition: str) -> dict[str, Any]:
        """Show a condition of the protocol that is loaded."""
        if not (loaded := self._remote.status()["protocol"]):
            raise InputError("no protocol is loaded; choose one that has no errors")
        params = {"state": self._state, "key": loaded["key"], "condition": condition}
        with JobRunner(yielding=True) as runner:
            job, what = "preview_jobs:preview", "drawing the preview"
            shown: dict[str, Any] = runner.do(job, params, what=what, timeout_s=_READ_S)
        return shown

    def stop(self) -> StopReport:
        """Stop the rig, call off a load or start, and return each output's answer."""
        self._stopped.set()
        return self._remote.stop()

    @contextlib.contextmanager
    def _working(self, action: str) -> Iterator[Status]:
        if not self._busy.acquire(blocking=False):
            raise CommandError("the console is loading or starting a protocol; wait, or press Stop")
        try:
            self._stopped.clear()
            if action not in (status := self._remote.status())["allowed"]:
                state = status["state"].replace("_", " ")
                why = f"{state} ({status['reason']})" if status["reason"] else state
                raise CommandError(f"'{action}' is not allowed now, because the state is: {why}")
            self._feed.post("busy", action)
            yield status
        finally:
            self._feed.post("busy", None)
            self._busy.release()

    def _choose(self, protocol: str, options: dict[str, Any]) -> Choice:
        choice = self._read(protocol, options, send=True, abandoned=self._stopped.is_set)
        self._hand_over(choice)
        choice |= {"stamps": _stamps(choice["files"]), "after": _last_run(self._remote.status())}
        self.choice = choice
        self._feed.post("choice", choice)
        with contextlib.suppress(OSError):
            replace_file(self._file, json.dumps({"format": _FORMAT, "choice": choice}).encode())
        _raise_errors(choice)
        return choice

    def _read(
        self,
        protocol: str,
        options: dict[str, Any],
        *,
        send: bool,
        abandoned: Callable[[], bool] = lambda: False,
    ) -> Choice:
        path = Path(self._remote.bus.site.rig_file or "").parent / protocol
        named = str(path) if path.suffix or path.exists() else protocol
        params = {"state": self._state, "protocol": named, "options": options, "send": send}
        choice: Choice = {"protocol": named, "options": options}
        choice |= {"ok": False, "problems": [], "plan": None, "parameters": [], "files": []}
        with _noting_failure(choice), JobRunner() as runner:
            job, what = "protocol_jobs:check", "reading the protocol"
            choice |= runner.do(job, params, what=what, timeout_s=_READ_S, abandoned=abandoned)
        return choice

    def _hand_over(self, choice: Choice) -> None:
        if choice["ok"]:
            with _noting_failure(choice):
                self._heed_stop()
                runs.load(self._remote, choice["plan"]["key"])

    def _fields(self, metadata: Mapping[str, Any]) -> dict[str, str]:
        return check_metadata(metadata, self.rig()["metadata"])

    def _book(
        self, out: str | None, name: str, fields: Mapping[str, str]
    ) -> tuple[runs.Ticket, dict[str, str]]:
        data = Path(self.rig()["data"])
        return runs.book(self._remote, data / out if out else None, data, name, fields)

    def _begin(self, ticket: runs.Ticket, command: str, **params: Any) -> dict[str, Any]:
        self._heed_stop()
        runs.start(self._remote, ticket, command, **params)
        if self._stopped.is_set():  # it may have reached the scheduler before the start did
            self._remote.stop()
        return {"id": ticket.id, "folder": ticket.folder, "metadata": params["metadata"]}

    def _heed_stop(self) -> None:
        if self._stopped.is_set():
            raise CommandError("Stop was pressed")

    def _rig_stamps(self) -> list[int]:
        return _stamps(filter(None, (self._rig["file"], self._rig["metadata_lists"])))

    def _remembered(self) -> Choice | None:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if (stored := json.loads(self._file.read_bytes()))["format"] == _FORMAT:
                return dict(stored["choice"])
        return None


def _is_fresh(choice: Choice, status: Status) -> bool:
    """Whether the choice is what is loaded, unedited, with a seed that no run has used."""
    return bool(
        choice["ok"]
        and status["protocol"]
        and choice["plan"]["key"] == status["protocol"]["key"]
        and choice["after"] == _last_run(status)
        and choice["stamps"] == _stamps(choice["files"])
    )


def _last_run(status: Status) -> str | None:
    return status["last_run"]["id"] if status["last_run"] else None


def _stamps(files: Iterable[str]) -> list[int]:
    return [path.stat().st_mtime_ns // 1000 if path.exists() else 0 for path in map(Path, files)]


@contextlib.contextmanager
def _noting_failure(choice: Choice) -> Iterator[None]:
    """Add a failure to the choice's problems, where the page shows it."""
    try:
        yield
    except RigbusError as error:
        alone = [Problem("error", str(error), choice["protocol"])]
        problems = error.problems if isinstance(error, ProblemsError) else alone
        choice |= {"ok": False, "problems": [*map(asdict, problems), *choice["problems"]]}


def _raise_errors(choice: Choice) -> None:
    if not choice["ok"]:
        raise ProblemsError(Problem(**fields) for fields in choice["problems"])
