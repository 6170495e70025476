"""The scheduler's commands. Each checks the state table, notes the request, and returns at once."""

import contextlib
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from rigbus.bus import values
from rigbus.bus.description import command, query
from rigbus.bus.service import Identity, Service
from rigbus.bus.site import Site
from rigbus.errors import CommandError, InputError, StoppedError
from rigbus.files import safe_name
from rigbus.protocol.controls import allowed_value
from rigbus.rig.stop import halt_devices
from rigbus.rig.stop_note import BY_THE_OPERATOR, new_stop_id, read_stop_note, write_stop_note
from rigbus.rig.supervisor import Supervisor
from rigbus.service_names import LOGGER
from rigbus.status import Status
from rigbus.v1.bus_pb2 import Halt, Request
from rigbus.v1.description_pb2 import CommandInfo
from rigbus.words import nearest

from . import loading
from .progress import Progress
from .run_loop import RunLoop
from .session import Session
from .states import TABLE, State, require, row_of
from .status import status_of

_ANSWER_S = 5.0
_STARTS = ("start", "single_trial", "start_passive", "resume_run")
_OPERATOR = "the operator asked for it"


def serve(site: Site, identity: Identity) -> Service:
    service = Service(site, identity)
    session = Session(service)
    scheduler = Scheduler(service, session)
    service.join(ready=False, wait_s=1.0)
    session.wake()
    service.offer_methods(scheduler).admit = partial(_refuse_stopped_start, service)
    service.announce(ready=True)
    service.start_thread("notices", lambda: session.notices.watch(lambda: session.state))
    service.serve()
    # A run outlasts a restart of the scheduler, but not the end of the rig.
    if session.run and Supervisor(site.state).condition() == "SHUTDOWN":
        scheduler.stop("the rig was shut down")
        while session.run:
            time.sleep(0.05)
    return service


def _refuse_stopped_start(service: Service, request: Request, info: CommandInfo) -> None:
    if info.name in _STARTS:
        note = read_stop_note(site := service.bus.site)
        if note.up_id == site.up_id and 0 < request.begun_ns < service.clock.to_rig(note.time_ns):
            raise StoppedError("Stop came after this run was asked for, so it has not begun")


class Scheduler:
    """Runs protocols, one at a time."""

    def __init__(self, service: Service, session: Session) -> None:
        self._service, self._session = service, session

    @query
    def status(self, notices_after: int = 0) -> Status:
        """The session's state, what is allowed in it, and the run's progress."""
        self._look_again()
        return status_of(self._session, self._service.bus, notices_after)

    @query
    def states(self) -> dict[str, Any]:
        """The state table."""
        return {str(state): row._asdict() for state, row in TABLE.items()}

    @command
    def load(self, experiment: str) -> None:
        """Begin to load an experiment whose files have been sent. `status` tells how it went."""
        self._require("load")
        self._session.load(experiment)

    @command
    def start(
        self,
        run: str,
        folder: str,
        experiment: str | None = None,
        metadata: dict[str, Any] | None = None,
        unattended: bool = False,
    ) -> None:
        """Run the loaded protocol. With `experiment`, only if that is the one loaded."""
        self._require("start")
        loaded = self._session.memory.loaded
        if experiment not in (None, loaded):
            raise CommandError("another protocol has been loaded meanwhile; load this one again")
        self._start(run, folder, metadata, experiment=loaded, unattended=unattended)

    @command
    def single_trial(
        self, run: str, folder: str, condition: str, metadata: dict[str, Any] | None = None
    ) -> None:
        """Run one condition of the loaded protocol once, and record it."""
        self._require("single_trial")
        assert self._session.experiment
        planned = {slot.condition for slot in self._session.experiment.slots}
        if condition not in planned:
            raise InputError(f"there is no condition '{condition}'; {nearest(condition, planned)}")
        self._start(run, folder, metadata, experiment=self._session.memory.loaded, single=condition)

    @command
    def start_passive(
        self, run: str, folder: str, metadata: dict[str, Any] | None = None, streaming: bool = False
    ) -> None:
        """Record with no protocol, counting a trial for each of the rig's triggers."""
        self._require("start_passive")
        self._start(run, folder, metadata, experiment=None, streaming=streaming)

    @command
    def resume_run(self, run: str) -> None:
        """Begin to go on with a run that was cut short. `status` tells how it went."""
        self._require("load")
        self._session.resume(run)

    @command
    def stop(self, reason: str = BY_THE_OPERATOR, stop_id: str = "") -> dict[str, str] | None:
        """Make every output safe at once, and close the run if there is one.

        Returns the outputs that are not known to be safe, if there are any. A client that tells
        the devices itself gives `stop_id`, and has their answers already.
        """
        self._session.abandon_load()
        bus, run = self._service.bus, self._session.run
        halt = Halt(by_operator=True, stop_id=stop_id or new_stop_id(), reason=reason)
        write_stop_note(bus.site, halt.stop_id, reason, run.progress.id if run else None)
        if run:
            run.transitions.end("stopped", reason)
        if stop_id:
            return None
        return halt_devices(bus, [bus.site], halt, here_only=False).unsafe or None

    @command
    def pause(self) -> None:
        """Pause between trials, with the countdown frozen."""
        with self._steering("pause") as run:
            run.transitions.pause(_OPERATOR, now=True)

    @command
    def pause_after(self) -> None:
        """Pause once the present trial is over."""
        with self._steering("pause_after") as run:
            run.transitions.pause(_OPERATOR)

    @command
    def resume(self) -> None:
        """Go on after a pause, in a new block."""
        self._service.bus.heartbeats.catch_up()  # or a problem just mended would pause it again
        with self._steering("resume") as run:
            run.transitions.resume()

    @command
    def end_after(self) -> None:
        """End the run in good order once the present trial is over."""
        with self._steering("end_after") as run:
            run.transitions.end_after()

    @command
    def proceed(self) -> None:
        """End the trial that is waiting for the operator."""
        run = self._running()
        with run.journal.lock:
            if not any(attempt.awaits_operator for attempt in run.playing):
                raise CommandError("no trial is waiting for the operator")
            run.transitions.proceed()

    @command
    def reset(self) -> None:
        """Leave the error state."""
        self._require("reset")
        self._session.memory.error = ""
        self._session.remember()

    @command
    def control(self, name: str, value: Any) -> None:
        """Change one of the protocol's runtime controls, from the next trial on."""
        run = self._running()
        experiment = run.setup.experiment if run.progress.single is None else None
        controls = {c.name: c for c in experiment.runtime_controls} if experiment else {}
        if name not in controls:
            raise InputError(f"there is no runtime control '{name}'; {nearest(name, controls)}")
        run.transitions.control(name, allowed_value(controls[name], value))

    @command
    def comment(self, text: str) -> None:
        """Add a comment to the recording."""
        self._running()
        self._service.recorder.publish(values.event("comments", {"text": text}))

    def _require(self, action: str) -> None:
        if self._session.loading:
            raise CommandError(f"'{action}' is not allowed now, because a protocol is being loaded")
        self._look_again()
        state, reason = self._session.state
        require(row_of(state, is_passive=self._session.is_passive), action, reason)

    def _look_again(self) -> None:
        """Refresh the roster if the rig seems not ready, since the caller's may be newer."""
        if self._session.state[0] is State.NOT_INITIALISED:
            self._service.bus.heartbeats.catch_up()

    @contextlib.contextmanager
    def _steering(self, action: str) -> Iterator[RunLoop]:
        """The run, held in the state that allowed the action."""
        run = self._session.run
        with run.journal.lock if run else contextlib.nullcontext():
            self._require(action)
            assert run
            yield run

    def _running(self) -> RunLoop:
        if (run := self._session.run) is None or run.progress.ending:
            raise CommandError("no run is under way")
        return run

    def _start(self, run: str, folder: str, metadata: dict[str, Any] | None, **how: Any) -> None:
        bus = self._service.bus
        if run != safe_name(run) or "." in run or not Path(folder).parts:
            raise InputError("a run needs a folder, and an id of letters, digits and dashes")
        bus.call(LOGGER, "check_folder", {"folder": folder}, _ANSWER_S)
        expected = loading.expected_devices(bus, _ANSWER_S)
        if loading.not_ready(expected, bus.cards):  # the caller's roster may be newer
            bus.heartbeats.catch_up()
        if reasons := loading.not_ready(expected, bus.cards):
            raise CommandError(reasons)
        devices = sorted(expected)
        self._session.start(Progress(run, folder, devices=devices, metadata=metadata or {}, **how))
