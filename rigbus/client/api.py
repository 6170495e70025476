"""The client for scripts and notebooks."""

import contextlib
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self, TypedDict, Unpack

from rigbus.bus.transfer import send_file
from rigbus.bus.watch import Watcher
from rigbus.client import runs
from rigbus.client.remote import Remote, reach_rig
from rigbus.client.rig_for_run import follow_rig_file
from rigbus.client.runs import Outcome, Ticket
from rigbus.errors import CommandError, InputError, NoAnswerError, ProblemsError, RigbusError
from rigbus.files import key_of
from rigbus.protocol.options import RunOptions
from rigbus.rig.model import Rig
from rigbus.rig.stop import NOT_ALL_SAFE
from rigbus.service_names import ARENA, SCHEDULER, keeper_name
from rigbus.status import StatusReport
from rigbus.v1.record_pb2 import Record
from rigbus.words import nearest

PathLike = str | os.PathLike[str]

_WATCH_S = 0.1


@dataclass(frozen=True)
class Message:
    """One record of a stream, seen live."""

    source: str
    stream: str
    time_ns: int
    """On the rig clock."""
    data: Mapping[str, Any]
    """Its fields. Samples are under `values`, as an array with a column for each channel."""


class Options(TypedDict, total=False):
    """The options of `Client.run`, which are those of `rigbus run`."""

    seed: int | None
    speed: float
    stand_ins: bool
    streaming: bool
    combined: bool
    block_logging: bool
    retries: int
    judge: str | None
    time_unit: Literal["s", "ms"] | None
    blocking: bool | None
    only: str | None
    parameters: Mapping[str, Any]


def connect(rig: PathLike | None = None) -> "Client":
    """Join a rig that is up. With no rig file, the only one that is up on this computer."""
    return Client(rig)


class Client:
    """A connection to a rig that is up. Use it as a context manager, or call `close`."""

    def __init__(self, rig: PathLike | None = None) -> None:
        self._open = contextlib.ExitStack()
        self._reached: Remote | None = self._open.enter_context(
            reach_rig(Path(rig) if rig else None)
        )

    def status(self) -> StatusReport:
        """Return the session's state, the run's progress, and the services."""
        self._refuse_if_gone()
        return self._remote.report()

    def call(self, service: str, command: str, /, **params: Any) -> Any:
        """Have any service carry out a command, once, and return its result."""
        return self._remote.call(service, command, params)

    def show(self, pattern: PathLike, **display: Any) -> None:
        """Start a pattern file on the arena, with the parameters of the arena's `show`.

        On G4.1 the pattern must be on the card already: give its number as `pattern_id`.
        """
        path, number = Path(pattern), display.pop("pattern_id", None)
        if not path.is_file():
            raise InputError(f"the pattern {path} does not exist; mend its path")
        if (run := self._remote.status()["run"]) and not run["passive"]:
            raise CommandError("a protocol is running; stop it before showing a pattern by hand")
        if number is None or ARENA not in self._remote.bus.cards:
            if (arena := self._rig().arena) is None:
                raise InputError("the rig has no arena to show a pattern on; add one to its file")
            if number is None and (facts := arena.facts).patterns_by == "slot":
                raise InputError(f"a {facts.name} arena plays from its card; give `pattern_id`")
        key, host = key_of(path.name, path), self._remote.card(ARENA).host
        send_file(self._remote.bus, keeper_name(host), key, path)
        entry = {"id": number or 1, "name": path.name, "file": key}
        self.call(ARENA, "load", setup={"patterns": [entry]})
        self.call(ARENA, "show", pattern=entry["id"], **display)

    def start_log(
        self,
        out: PathLike | None = None,
        *,
        metadata: Mapping[str, Any] | None = None,
        streaming: bool = False,
    ) -> Path:
        """Record all that happens, with no protocol, until `stop_log`. Returns the folder."""
        ticket, fields = self._ticket(out, "log", metadata)
        runs.start(self._remote, ticket, "start_passive", metadata=fields, streaming=streaming)
        for status in runs.follow(self._remote, ticket):
            if ticket.is_running(status) and status["run"] and status["run"]["recording"]:
                return ticket.folder
        raise RigbusError(f"the log did not start: {runs.outcome(self._remote, ticket).reason}")

    def stop_log(self) -> Outcome:
        """End the log, and return once its recording is closed."""
        if not ((run := self._remote.status()["run"]) and run["passive"]):
            raise CommandError("no log is being recorded")
        self.call(SCHEDULER, "end_after")
        return self._wait(Ticket(run["id"], Path(run["folder"])))

    def run(
        self,
        protocol: PathLike,
        out: PathLike | None = None,
        *,
        metadata: Mapping[str, Any] | None = None,
        **options: Unpack[Options],
    ) -> Outcome:
        """Run a protocol to its end, waiting for no operator. An interrupt stops it."""
        asked_at = time.monotonic()
        from rigbus.protocol.load import load

        simulated = self._remote.status()["simulated"]
        rig = self._rig()
        loaded = load(Path(protocol), rig, _run_options(options, sim=simulated))
        if loaded.errors or loaded.experiment is None:
            raise ProblemsError(loaded.errors)
        follow_rig_file(self._remote, rig)
        ticket, fields = self._ticket(out, loaded.experiment.name, metadata)
        ticket = replace(ticket, asked_at=asked_at)
        key = runs.send(self._remote, loaded)
        runs.load(self._remote, key)
        try:
            runs.start(self._remote, ticket, experiment=key, metadata=fields, unattended=True)
            return self._wait(ticket)
        except KeyboardInterrupt:
            self._remote.stop()
            self._wait(ticket)
            raise

    def stop(self) -> Mapping[str, str]:
        """Make every output safe at once, and close the run if there is one.

        Returns each output's name, with "" for safe. If one is not known to be safe, it raises
        NoAnswerError instead, whose `outputs` has the reason in place of the "".
        """
        report = self._remote.stop()
        report.require_safe(NOT_ALL_SAFE)
        return report.outputs

    def watch(self, stream: str, *, timeout_s: float | None = None) -> Iterator[Message]:
        """Yield the records of `source/stream` from now on, until none has come for `timeout_s`.

        A source alone means all its streams. A slow watcher misses records; the recording does not.
        """
        source, _, name = stream.partition("/")
        watcher = Watcher(self._remote.bus, self._remote.card(source).name, name)
        watcher.wait_until_subscribed()
        return self._messages(watcher, timeout_s)

    def close(self) -> None:
        """Leave the rig, which stays up."""
        self._reached = None
        self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _remote(self) -> Remote:
        if self._reached is None:
            raise RigbusError("this client is closed; make another with rigbus.connect")
        return self._reached

    def _refuse_if_gone(self) -> None:
        if self._remote.gone:
            raise NoAnswerError("the rig has gone down; use `rigbus up`, and connect again")

    def _messages(self, watcher: Watcher, timeout_s: float | None) -> Iterator[Message]:
        with watcher:
            heard_at = time.monotonic()
            while self._reached:
                if record := watcher.get(_WATCH_S):
                    time_ns = record.time_ns + record.clock_offset_ns
                    yield Message(record.source, record.stream, time_ns, _data(record))
                    heard_at = time.monotonic()
                elif timeout_s is not None and time.monotonic() - heard_at >= timeout_s:
                    return
                else:
                    self._refuse_if_gone()

    def _rig(self) -> Rig:
        from rigbus.rig.reader import read_rig

        if (file := self._remote.bus.site.rig_file) is None:
            raise InputError("this rig was started for one run, and has no rig file")
        return read_rig(Path(file))

    def _ticket(
        self, out: PathLike | None, name: str, metadata: Mapping[str, Any] | None
    ) -> tuple[Ticket, dict[str, str]]:
        from rigbus.metadata import check_metadata, read_fields

        rig = self._rig()
        fields = check_metadata(metadata or {}, read_fields(rig.metadata_lists))
        return runs.book(self._remote, Path(out) if out else None, rig.data, name, fields)

    def _wait(self, ticket: Ticket) -> Outcome:
        for _ in runs.follow(self._remote, ticket):
            pass
        return runs.outcome(self._remote, ticket)


def _run_options(options: Options, *, sim: bool) -> RunOptions:
    from pydantic import TypeAdapter, ValidationError

    for name in options:
        if name not in (known := Options.__annotations__):
            raise InputError(f"there is no option '{name}'; {nearest(name, known)}")
    try:
        return TypeAdapter(RunOptions).validate_python({**options, "sim": sim})
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{fault['loc'][0]}={fault['input']!r}: {fault['msg']}") from None


def _data(record: Record) -> dict[str, Any]:
    from rigbus.recording.bodies import plain_body

    if (kind := record.WhichOneof("body")) != "samples":
        return plain_body(record, kind) if kind else {}
    import numpy as np

    samples = record.samples
    stored = np.frombuffer(samples.data, samples.dtype).reshape(-1, len(samples.channels))
    about = {"channels": list(samples.channels), "rate_hz": samples.rate_hz, "unit": samples.unit}
    about |= {"units": list(samples.units)} if samples.units else {}
    return {"values": stored * (samples.scale or 1.0), **about}
