"""Copies one run's records from the sources' spools to its folder, on a thread of its own.

A record's block follows from its time and the scheduler's block records. So the scheduler is
read first, and another source's record is written only once the scheduler has vouched that no
boundary before it is still to come.
"""

import contextlib
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rigbus.bus.caller import Pending
from rigbus.bus.service import Service
from rigbus.bus.transfer import collect_files
from rigbus.errors import RigbusError
from rigbus.files import delete_file, write_problem
from rigbus.recording.folder import remove_lock
from rigbus.recording.lost_folder import FolderWatch, LostFolderError, spare_path
from rigbus.recording.manifest import MANIFEST, Manifest, files_of_host
from rigbus.recording.writer import RunWriter
from rigbus.rig.programs import Layout
from rigbus.service_names import SCHEDULER, keeper_name
from rigbus.v1.bus_pb2 import Batch, Request
from rigbus.v1.record_pb2 import Record

_POLL_S = 0.05
_HURRIED_POLL_S = 0.005
_FETCH_S = 2.0
_SYNC_S = 1.0
_RETRY_S = 0.5
_STRAGGLER_S = 10.0
_SEAL_AFTER_NS = 1_000_000_000


@dataclass
class _Source:
    """How far one source's spool has been fetched and written."""

    name: str
    fetch: Pending | None = None
    fetched_at: float = 0.0
    batch: Batch | None = None
    unwritten: Sequence[bytes] = field(default_factory=list)
    until_ns: int = 0
    confirmed: tuple[int, int] = (0, 0)
    finished: bool = False
    behind: bool = False
    asked_at_end: bool = False


class SpoolReader:
    """Fetches one run's records from every source, writes them, and closes the run.

    lost: what became of the run's folder, while it is not in its place.
    """

    def __init__(self, service: Service, folder: Path, run: str, sources: list[str]) -> None:
        self.run = run
        self.closed = False
        self.lost = ""
        self._writer: RunWriter | None = None
        self._watch: FolderWatch | None = None
        with contextlib.suppress(OSError):  # The run may begin before the thread opens the folder.
            self._watch = FolderWatch(folder)
        self._service, self._bus, self._folder = service, service.bus, folder
        self._scheduler = _Source(SCHEDULER)
        self._sources = [self._scheduler, *(_Source(n) for n in sources if n != SCHEDULER)]
        self._ending: tuple[str, str] | None = None
        self._abandoned = False
        self._active_at = self._synced_at = time.monotonic()
        self._thread = service.start_thread("spool reader", self._work)

    @property
    def until_ns(self) -> int:
        """The rig time before which all is on disk, but for a device that the run does without."""
        cards = self._bus.cards
        absent = {name for name, card in cards.items() if not (card.alive or card.critical)}
        return min(s.until_ns for s in self._sources if s.name not in absent - {SCHEDULER})

    def end(self, status: str, reason: str) -> None:
        """Fetch what remains and close the run, once every source has left it."""
        if self._ending is None:
            self._active_at = time.monotonic()
            self._ending = status, reason

    def abandon(self) -> None:
        self._abandoned = True
        self._thread.join()

    def _work(self) -> None:
        while not (self.closed or self._abandoned):
            try:
                self._turn(self._writer_in_place())
            except (OSError, RigbusError) as error:
                self._report(error)
                self._active_at = time.monotonic() + _RETRY_S
                time.sleep(_RETRY_S)
        self._release()
        if self._watch:
            self._watch.close()
        self._service.announce(ready=True)
        self._bus.caller.close()

    def _writer_in_place(self) -> RunWriter:
        """The writer of the run's folder, which is opened anew if it has been put back."""
        if self._writer and self._watch and self._watch.is_in_place():
            self.lost = ""
            return self._writer
        self._release()
        if not (self._folder / MANIFEST).exists() or Manifest.read(self._folder).id != self.run:
            raise self._watch.loss() if self._watch else LostFolderError(self._folder)
        watch, self._watch = self._watch, FolderWatch(self._folder)
        if watch:
            watch.close()
        self._writer, self.lost = RunWriter.open(self._folder), ""
        return self._writer

    def _release(self) -> None:
        """Let go of the folder, and of what was fetched for it: it may come back with less."""
        if self._writer:
            self._writer.release()
            self._writer = None
            for source in self._sources:
                source.fetch, source.batch, source.unwritten = None, None, []
                source.confirmed, source.finished = (0, 0), False

    def _report(self, error: OSError | RigbusError) -> None:
        with contextlib.suppress(OSError):
            if self._watch and not self._watch.is_in_place():  # It went in the middle of a step.
                error = self._watch.loss()
        if isinstance(error, LostFolderError):
            self.lost = str(error)
            # Once the run is over, this is no reason to doubt the logger.
            self._service.announce(ready=True, problem="" if self._ending else self.lost)
        elif isinstance(error, RigbusError):
            self._service.announce(ready=True, problem=str(error))
        elif not isinstance(error, FileNotFoundError) or (self._folder / MANIFEST).exists():
            self._service.announce(ready=True, problem=write_problem(self._folder, error))

    def _turn(self, writer: RunWriter) -> None:
        if writer.manifest.closed:  # Another process closed it, or this logger's predecessor.
            writer.release()
            remove_lock(self._folder)
            self.closed = True
            return
        ending = self._ending
        for source in self._sources:
            self._take_in(source, writer)
        self._service.announce(ready=True)
        now = time.monotonic()
        if now - self._synced_at > _SYNC_S:
            self._sync(writer)
            writer.seal_before(self.until_ns - _SEAL_AFTER_NS)
        finished = all(source.finished for source in self._sources)
        if ending and (finished or now - self._active_at > _STRAGGLER_S):
            self._close(writer, *ending)
            return
        hurried = ending or any(source.unwritten for source in self._sources)
        poll_s = _HURRIED_POLL_S if hurried else _POLL_S
        for source in self._sources:
            idle = source.fetch is None and source.batch is None
            if idle and (source.behind or now - source.fetched_at >= poll_s):
                self._fetch(source, writer)
        self._bus.caller.pump(poll_s)

    def _fetch(self, source: _Source, writer: RunWriter) -> None:
        request = Request()
        fetch = request.fetch
        fetch.run = self.run
        fetch.after.incarnation, fetch.after.sequence = writer.cursor(source.name)
        fetch.confirmed.incarnation, fetch.confirmed.sequence = source.confirmed
        source.fetch = self._bus.caller.send(source.name, request, _FETCH_S)
        source.fetched_at, source.behind = time.monotonic(), False
        source.asked_at_end = self._ending is not None

    def _take_in(self, source: _Source, writer: RunWriter) -> None:
        if source.fetch and source.fetch.done:
            reply, source.fetch = source.fetch.reply, None
            if (
                reply
                and reply.HasField("batch")
                and not self._too_early(source, reply.batch, writer)
            ):
                source.batch, source.unwritten = reply.batch, list(reply.batch.records)
        if (batch := source.batch) is None:
            return
        known = source is self._scheduler or self._scheduler.finished
        if source.unwritten:
            count = writer.append(source.unwritten, None if known else self._scheduler.until_ns)
            source.unwritten = source.unwritten[count:]
            if count:
                self._active_at = time.monotonic()
        if not source.unwritten:
            source.until_ns = max(source.until_ns, batch.until_ns)
            source.finished = batch.finished and source.asked_at_end
            source.batch, source.behind = None, bool(batch.records) and not batch.until_ns

    def _too_early(self, source: _Source, batch: Batch, writer: RunWriter) -> bool:
        """Whether the scheduler's first batch has come before any block record.

        Nothing can be written until the first block has a name, or never will have.
        """
        if source is not self._scheduler or writer.cursor(SCHEDULER) != (0, 0) or self._ending:
            return False
        named = any(Record.FromString(record).HasField("block") for record in batch.records)
        return not named and bool(batch.until_ns or not batch.records)

    def _sync(self, writer: RunWriter) -> None:
        writer.sync()
        self._synced_at = time.monotonic()
        for source in self._sources:
            source.confirmed = writer.cursor(source.name)

    def _close(self, writer: RunWriter, status: str, reason: str) -> None:
        missing = [source.name for source in self._sources if not source.finished]
        site = self._bus.site
        layout = Layout.load(site.state)
        makers = {layout.host_of(s.name) for s in self._sources if s is not self._scheduler}
        for host in sorted(makers - {site.host}):
            try:
                collect_files(self._bus, keeper_name(host), self.run, self._folder / "files")
            except RigbusError as error:
                logging.error("the files of host '%s' await `rigbus collect`: %s", host, error)
                missing.append(files_of_host(host))
        self._sync(writer)
        writer.close(status, reason, missing)
        for source in self._sources:  # Each may delete its spool only now that the folder is done.
            self._fetch(source, writer)
        delete_file(spare_path(site.state, self.run))
        while any(s.finished and s.fetch and not s.fetch.done for s in self._sources):
            self._bus.caller.pump(_POLL_S)
        self.closed = True
