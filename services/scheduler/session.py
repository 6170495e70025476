"""What the scheduler is doing, between runs and during them: its state and its one job."""

import contextlib
import json
import logging
import threading
from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from rigbus.bus.liveness_file import Liveness
from rigbus.bus.replies import explain
from rigbus.bus.service import Service
from rigbus.errors import InputError, RigbusError
from rigbus.files import replace_file, safe_name, write_problem
from rigbus.protocol.experiment import Experiment
from rigbus.recording.manifest import Manifest
from rigbus.rig.programs import Layout
from rigbus.rig.stop_note import read_stop_note
from rigbus.service_names import ARENA, LOGGER
from rigbus.status import LastRun, LoadFailure
from rigbus.v1.directory_pb2 import Card

from . import loading
from .breaks import LONG_OUTAGE_S
from .journal import Journal, finished_lately, read_journal
from .lost_records import trials_with_lost_records
from .notices import Notices
from .progress import Progress
from .recorded_code import refuse_other_code
from .run_loop import RIG_WENT_DOWN, RunLoop
from .run_setup import RunSetup
from .states import State
from .transitions import Transitions


@dataclass
class Memory:
    """What outlasts a restart of the scheduler, while the rig stays up."""

    loaded: str | None = None
    """The key of the loaded experiment."""
    active: dict[str, Any] | None = None
    """The id, folder and devices of the run under way: enough to close it without its journal."""
    last: LastRun | None = None
    """The id, folder, status and reason of the run before."""
    error: str = ""


class Session:
    """The scheduler's state, and the load or run that it is busy with.

    The main thread asks for things. One job at a time, a load or a run, has a thread of its own.

    failure: why the latest load or resumption failed, and whether that was bad input.
    """

    def __init__(self, service: Service) -> None:
        self.run: RunLoop | None = None
        self.experiment: Experiment | None = None
        self.loading = False
        self.failure: LoadFailure | None = None
        self.notices = Notices(service)
        self.memory = Memory()
        self._service, self._bus = service, service.bus
        self._file = service.folder / "session.json"
        self._abandoned = threading.Event()
        self._required = {ARENA} & {spec.name for spec in Layout.load(self._bus.site.state).devices}

    @property
    def state(self) -> tuple[State, str]:
        """The session's state, and its reason (empty if none)."""
        if run := self.run:
            state = run.state
            return state, run.progress.pause if state is State.PAUSED else ""
        if self.memory.error:
            return State.ERROR, self.memory.error
        if self.loading:
            return State.NO_PROTOCOL, "one is being loaded"
        cards = self._bus.cards
        names = self._required | {
            n for n, card in cards.items() if card.device and self._counts(card)
        }
        expected = {name: cards[name].launch if name in cards else "" for name in sorted(names)}
        if reasons := loading.not_ready(expected, cards):
            return State.NOT_INITIALISED, reasons
        if LOGGER not in cards:
            return State.NOT_INITIALISED, f"'{LOGGER}' is not running"
        return (State.READY if self.experiment else State.NO_PROTOCOL), ""

    @property
    def is_passive(self) -> bool:
        return (run := self.run) is not None and run.setup.experiment is None

    def wake(self) -> None:
        """Take up what the process before this one was doing, if the rig has stayed up."""
        if (previous := self._service.previous).pid:
            with contextlib.suppress(OSError, ValueError, TypeError):
                self.memory = Memory(**json.loads(self._file.read_bytes()))
        memory = self.memory
        try:
            if memory.loaded:
                self.experiment = loading.read_experiment(self._bus, memory.loaded)
            if memory.active:
                self._take_over(memory.active["id"], previous)
        except InputError as error:
            if memory.active:
                ending = ("failed", str(error))
                self.start(Progress(**memory.active, experiment=None, created=True, ending=ending))
        self.remember()

    def load(self, key: str) -> None:
        self._begin_loading(lambda: self._load(key))

    def resume(self, run_id: str) -> None:
        """Go on with a run that the whole rig's end cut short."""
        path = self._journal_path(run_id)
        try:
            progress = read_journal(path)[0]
        except InputError as error:
            raise InputError(f"{error}; close the run with `rigbus recover`") from None

        def job() -> None:
            manifest = self._bus.call(LOGGER, "manifest", {"folder": progress.folder})
            if manifest["closed"]:
                raise InputError(f"{progress.folder} has been closed; start a new run")
            self._load(progress.experiment)
            refuse_other_code(self._bus, Manifest.from_dict(manifest))
            finished = finished_lately(path)
            lost = trials_with_lost_records(self._bus, progress, finished)
            # All is there up to the end of the last finished trial that has lost nothing.
            kept = [q.end_ns for q in finished if not lost or q.number < lost[0].number]
            opened_ns = round(datetime.fromisoformat(manifest["started"]).timestamp() * 1e9)
            since_ns = max([opened_ns, *kept])
            journal = Journal.resume(path, self._service.recorder, 0, since_ns)
            transitions = Transitions(journal, self._service.clock)
            transitions.interrupt(RIG_WENT_DOWN)
            transitions.go_on_after_outage(lost, since_ns)
            self._begin(journal, outage=RIG_WENT_DOWN)

        self._begin_loading(job)

    def start(self, progress: Progress) -> None:
        path = self._journal_path(progress.id)
        try:
            journal = Journal(path, progress, self._service.recorder)
        except OSError as error:
            raise RigbusError(write_problem(path, error)) from None
        with journal.change():
            self._service.recorder.join(progress.id)
        self._begin(journal)

    def abandon_load(self) -> None:
        self._abandoned.set()

    def remember(self) -> None:
        with contextlib.suppress(OSError):  # a full disk is reported by the journal
            replace_file(self._file, json.dumps(asdict(self.memory)).encode())

    def _counts(self, card: Card) -> bool:
        """Whether a device is still wanted, since an earlier protocol's may have died unheard."""
        if card.alive:
            return True
        devices = Layout.load(self._bus.site.state).devices
        devices += self.experiment.devices if self.experiment else ()
        return any(spec.name == card.name for spec in devices)

    def _take_over(self, run_id: str, previous: Liveness) -> None:
        clock, recorder = self._service.clock, self._service.recorder
        journal = Journal.resume(self._journal_path(run_id), recorder, previous.spooled_ns)
        if (away_s := (clock.now_ns() - previous.time_ns) / 1e9) > LONG_OUTAGE_S:
            Transitions(journal, clock).pause(f"the scheduler was away for {away_s:.0f} s")
        self.notices.restarted(self._service.name)
        self._begin(journal, outage="the scheduler restarted")

    def _begin_loading(self, job: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                job()
            except Exception as error:
                if not isinstance(error, RigbusError):
                    logging.exception("loading failed")
                self.failure = {"text": explain(error), "bad_input": isinstance(error, InputError)}
                with contextlib.suppress(RigbusError):  # so that its devices block no other
                    self._load(None)
            self.loading = False
            self._bus.caller.close()

        self.loading, self.failure, self.memory.error = True, None, ""
        self._abandoned.clear()
        self._service.start_thread("loading", guarded)

    def _load(self, key: str | None) -> None:
        self.experiment, self.memory.loaded = None, None
        self.remember()
        experiment = loading.read_experiment(self._bus, key) if key else None
        loading.prepare(self._bus, experiment, self._abandoned.is_set)
        if key and self._abandoned.is_set():
            raise RigbusError("the operator stopped the loading")
        self.experiment, self.memory.loaded = experiment, key
        self.remember()

    def _begin(self, journal: Journal, outage: str = "") -> None:
        progress = journal.progress
        self._service.write_liveness()  # so that a Stop from now on knows which run it stops
        if progress.id in (note := read_stop_note(self._bus.site)).runs:
            Transitions(journal, self._service.clock).end("stopped", note.reason)
        setup = RunSetup(self._bus, progress, self.experiment if progress.experiment else None)
        run = self.run = RunLoop(self._service, journal, setup, self.notices.notify)
        self.memory.active = {
            "id": progress.id,
            "folder": progress.folder,
            "devices": progress.devices,
        }
        self.remember()

        def play() -> None:
            status, reason = run.play(outage)
            memory = self.memory
            memory.last = {
                "id": progress.id,
                "folder": progress.folder,
                "status": status,
                "reason": reason,
            }
            memory.active, memory.error = None, reason if status == "failed" else ""
            self.remember()
            journal.delete()
            self.run = None

        self._service.start_thread("run", play)

    def _journal_path(self, run_id: str) -> Path:
        return self._service.folder / "journals" / f"{safe_name(run_id)}.journal"
