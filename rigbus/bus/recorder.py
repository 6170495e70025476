"""A service's records: stamped, shown to watchers, and spooled while it is in a run."""

import os
import re
import shutil
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from rigbus.bus.clock import Clock
from rigbus.bus.spool import MAX_SPOOL_BYTES, Position, Spool, SpoolFullError
from rigbus.errors import InputError
from rigbus.files import write_problem
from rigbus.v1.bus_pb2 import Batch, Fetch
from rigbus.v1.record_pb2 import ClockEstimate, Gap, Log, Presence, Record

MAX_RECORD_BYTES = 16 << 20
MAX_BACKLOG_BYTES = 32 << 20

# A new clock estimate may put a later record this far before an earlier one.
_CLOCK_JITTER_NS = 5_000_000
_MAX_AHEAD_NS = 5_000_000_000
_GAPS_KEPT = 16


class Recorder:
    """Publishes one service's records, from any thread.

    While the spool cannot be written, records wait in memory. When that is full too they are
    counted, and a gap is recorded in their place.

    gaps: the latest that it has recorded in the present run.
    """

    def __init__(
        self,
        source: str,
        host: str,
        incarnation: int,
        folder: Path,
        clock: Clock,
        broadcast: Callable[[bytes], object],
    ) -> None:
        self.run: str | None = None
        self.gaps: deque[Gap] = deque(maxlen=_GAPS_KEPT)
        self._source, self._host, self._incarnation = source, host, incarnation
        self._folder, self._clock, self._broadcast = folder, clock, broadcast
        self._lock, self._syncing = threading.RLock(), threading.Lock()
        self._spools: dict[str, Spool] = {}
        self._spool: Spool | None = None
        self._sequence = 0
        self._backlog: deque[tuple[Spool, Position, bytes]] = deque()
        self._backlog_bytes = self._stuck_since_ns = 0
        self._dropped: Gap | None = None
        self._disk_error = ""

    @property
    def problem(self) -> str:
        """Why the run should pause, if it should."""
        if self._backlog:
            return self._disk_error
        if self._spool and self._spool.size > MAX_SPOOL_BYTES // 2:
            return "its spool is half full; see why the logger is not keeping up"
        return ""

    @property
    def spooled_ns(self) -> int:
        """The rig time up to which a kill would lose nothing: now, unless the disk is full."""
        return self._stuck_since_ns if self._backlog else self._clock.rig_now_ns()

    @property
    def position(self) -> Position:
        """The place of its latest record."""
        return Position(self._incarnation, self._sequence)

    def join(
        self, run: str, alive_until_ns: int = 0, owed: Iterable[bytes] = (), present_ns: int = 0
    ) -> None:
        """Record for a run from now on.

        alive_until_ns: the last `spooled_ns` of the process before this one.
        owed: records that it had journalled, which it may not have spooled.
        present_ns: when another service last knew this one to be in the run.
        """
        with self._lock:
            if run == self.run:
                return
            self._spool = spool = self._open_spool(run)
            self.run = run
            self.gaps.clear()
            for frame in owed:
                record = Record.FromString(frame)
                if (position := Position(record.incarnation, record.sequence)) > spool.last:
                    self._store(spool, position, frame)
            last = self._backlog[-1][1] if self._backlog else spool.last
            self._sequence = last.sequence if last.incarnation == self._incarnation else 0
            if not self._sequence:
                since_ns = present_ns
                if spool.last_record:
                    newest = Record.FromString(spool.last_record)
                    since_ns = newest.time_ns + newest.clock_offset_ns
                self._announce(last, alive_until_ns or since_ns)

    def leave(self) -> None:
        with self._lock:
            if spool := self._spool:
                self.publish(Record(stream="presence", presence=self._presence(leaving=True)))
                self.run = self._spool = None
                spool.close()

    def publish(self, record: Record, *, keep: bool = True) -> None:
        """Stamp and send a record. With `keep=False` only watchers get it."""
        with self._lock:
            if keep and self._backlog_bytes > MAX_BACKLOG_BYTES:
                self._count_dropped()
                keep = False
            frame = self._stamp(record, keep)
            if keep and self._spool:
                self._store(self._spool, Position(self._incarnation, self._sequence), frame)
                if record.stream == "gaps":
                    self.gaps.append(record.gap)
            self._broadcast(frame)

    def publish_journalled(
        self, records: Sequence[Record], journal: Callable[[list[bytes]], None]
    ) -> None:
        """Publish records together with a change of state.

        `journal` stores both. If the process dies after that, the next one passes the records to
        `join` as owed, so the recording has them exactly when the journal has the change.
        """
        with self._lock:
            first = self._sequence + 1
            frames = [self._stamp(record, keep=True) for record in records]
            journal(frames)
            for sequence, frame in enumerate(frames, first):
                if self._spool:
                    self._store(self._spool, Position(self._incarnation, sequence), frame)
                self._broadcast(frame)

    def log(self, level: str, text: str) -> None:
        self.publish(Record(stream="log", log=Log(level=level, text=text)))

    def publish_clock(self) -> None:
        estimate, now_ns = self._clock.estimate, self._clock.now_ns()
        clock = ClockEstimate(
            offset_ns=estimate.offset_at(now_ns),
            drift_ppm=estimate.drift * 1e6,
            uncertainty_ns=estimate.uncertainty_at(now_ns),
        )
        self.publish(Record(stream="clock", time_ns=now_ns, clock=clock))

    def fetch(self, fetch: Fetch) -> Batch:
        """Give the logger the next batch of a run's records. Only one thread may call it."""
        with self._lock:
            now_ns, waiting = self._clock.rig_now_ns(), bool(self._backlog)
            recording = waiting or fetch.run == self.run
            exists = fetch.run in self._spools or self._spool_folder(fetch.run).is_dir()
            spool = self._open_spool(fetch.run) if exists else None
            newest = spool.last if spool else Position()
        batch = Batch()
        batch.newest.incarnation, batch.newest.sequence = newest
        last = Position(fetch.after.incarnation, fetch.after.sequence)
        if spool:
            confirmed = Position(fetch.confirmed.incarnation, fetch.confirmed.sequence)
            spool.confirm(confirmed)
            records, last = spool.read(last)
            batch.records.extend(records)
            if not recording and confirmed >= newest:
                self._delete_spool(fetch.run)
        if not waiting and (last >= newest or not batch.records):
            batch.until_ns = now_ns - _CLOCK_JITTER_NS
            batch.finished = not recording and not batch.records
        return batch

    def tend(self) -> None:
        """Retry a full disk and sync the spools. Call it each second, off the timing path."""
        with self._lock:
            self._drain_backlog()
            if self._dropped and not self._backlog:
                gap, self._dropped = self._dropped, None
                self.publish(Record(stream="gaps", gap=gap))
        self.sync()

    def sync(self) -> None:
        with self._lock:
            spools = list(self._spools.values())  # One that was just left has its end to sync.
        with self._syncing:
            for spool in spools:
                spool.sync()

    def _stamp(self, record: Record, keep: bool) -> bytes:
        now_ns = self._clock.now_ns()
        time_ns = record.time_ns or now_ns
        if time_ns > now_ns + _MAX_AHEAD_NS:  # the logger would hold back all that follows it
            raise ValueError("a record's time lies in the future; take it from service.now_ns()")
        record.source, record.incarnation, record.time_ns = self._source, self._incarnation, time_ns
        if keep:
            record.sequence = self._sequence + 1
        if self._clock.estimate.local_ns:
            record.clock_offset_ns = self._clock.estimate.offset_at(time_ns)
        frame = record.SerializeToString()
        if len(frame) > MAX_RECORD_BYTES:
            raise ValueError(f"a record may have {MAX_RECORD_BYTES} bytes, not {len(frame)}")
        self._sequence += keep
        return frame

    def _store(self, spool: Spool, position: Position, frame: bytes) -> None:
        if not self._backlog:
            try:
                spool.append(position, frame)
                return
            except OSError as error:
                self._note_unwritten(error)
                self._stuck_since_ns = self._clock.rig_now_ns()
        self._backlog.append((spool, position, frame))
        self._backlog_bytes += len(frame)

    def _drain_backlog(self) -> None:
        while self._backlog:
            spool, position, frame = self._backlog[0]
            try:
                spool.append(position, frame)
            except OSError as error:
                self._note_unwritten(error)
                return
            self._backlog_bytes -= len(self._backlog.popleft()[2])

    def _note_unwritten(self, error: OSError) -> None:
        full = isinstance(error, SpoolFullError)
        self._disk_error = str(error) if full else write_problem(self._folder, error)

    def _count_dropped(self) -> None:
        now_ns = self._clock.rig_now_ns()
        self._dropped = self._dropped or Gap(start_ns=now_ns, reason=self._disk_error)
        self._dropped.end_ns = now_ns
        self._dropped.missed += 1

    def _announce(self, last: Position, away_since_ns: int) -> None:
        presence = self._presence(leaving=False)
        presence.previous_incarnation, presence.previous_sequence = last
        self.publish(Record(stream="presence", presence=presence))
        self.publish_clock()
        if away_since_ns:
            reason = f"'{self._source}' was not running"
            gap = Gap(start_ns=away_since_ns, end_ns=self._clock.rig_now_ns(), reason=reason)
            self.publish(Record(stream="gaps", gap=gap))

    def _presence(self, *, leaving: bool) -> Presence:
        return Presence(leaving=leaving, host=self._host, pid=os.getpid())

    def _spool_folder(self, run: str) -> Path:
        if not re.fullmatch(r"[\w-]{1,80}", run):
            raise InputError(f"'{run[:80]}' is not a run's id")
        return self._folder / "spools" / run

    def _open_spool(self, run: str) -> Spool:
        if run not in self._spools:
            self._spools[run] = Spool(self._spool_folder(run))
        return self._spools[run]

    def _delete_spool(self, run: str) -> None:
        with self._lock:
            spool = self._spools.pop(run)
            spool.close()
            shutil.rmtree(spool.folder, ignore_errors=True)
