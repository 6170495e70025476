"""A device's life in its process: opened, made safe, lost, and opened again."""

import contextlib
import json
import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from rigbus import drivers
from rigbus.bus import values
from rigbus.bus.bus import call_request
from rigbus.bus.replies import explain
from rigbus.bus.service import FROZEN_S, STARTING_S, Service
from rigbus.bus.timers import DueAction
from rigbus.clocked import ClockedDevice
from rigbus.device import Device
from rigbus.errors import HardwareError, InputError, UnavailableError
from rigbus.files import replace_file
from rigbus.hosting.causes import Causes
from rigbus.hosting.lease import MADE_SAFE
from rigbus.hosting.link import DeviceLink
from rigbus.hosting.listening import listen
from rigbus.hosting.long_calls import CutShort, LongCalls
from rigbus.hosting.output_safety import OutputSafety
from rigbus.hosting.setting_lines import with_its_line
from rigbus.rig.model import DeviceSpec
from rigbus.rig.programs import SIMULATOR_RECIPE
from rigbus.service_names import ANALYST, simulators_name
from rigbus.v1.description_pb2 import CommandInfo, Description

if TYPE_CHECKING:
    from rigbus.hosting.child_processes import ChildProcesses

T = TypeVar("T")

HOOK_TIMEOUT_S = 120.0
_SIMULATOR_S = 100.0  # the simulators may still be starting
_REOPEN_S = 0.5
# After a halt: when a call that is still running is ended, and when it is no longer waited for.
_CUT_S = 0.02
_BUSY_S = 0.1
_STUCK_AFTER_HALT_S = 2.0


class DeviceLifecycle:
    """Opens a device, calls into it, makes it safe, and reopens it after a failure.

    Only `halt`, `fail`, `vouch` and `tick` may be called from other threads than the main one.

    opening: names the present construction of the device. Empty while it is not open.
    lost_ns: since when its hardware has been lost, or 0.
    safe: set once the main thread has acted on the latest halt. `vouch` tells with what result.
    on_open: called on the main thread each time that the device has been opened.
    on_halt: called on the main thread each time that the device is halted.
    on_failure: called on any thread when the hardware is lost.
    on_timer_fault: called when one of the driver's timers raises.
    """

    def __init__(
        self, service: Service, spec: DeviceSpec, cls: type[Device], description: Description
    ) -> None:
        self.opening = ""
        self.problem = "it is starting"
        self.safe = threading.Event()
        self.safe.set()
        self.outputs = OutputSafety(description, service.folder, service.bus.site.up_id)
        self.causes = Causes()
        self.on_timer_fault: Callable[[str], None] = lambda _: None
        self.on_open: Callable[[], None] = lambda: None
        self.on_halt: Callable[[], None] = lambda: None
        self.on_failure: Callable[[str], None] = lambda _: None
        self._service, self._spec, self._cls = service, spec, cls
        self._device: Device | None = None
        self._failure = ""
        self._halted_at: float | None = None
        self._rescuing = self._is_opening = False
        self._reopen_at = 0.0
        self._due_ns = 0
        self.lost_ns = 0
        self._stop_error: UnavailableError | None = None
        self._job = ""
        self._ended_safe = self._was_cut_short = self._is_timing_stimulus = False
        self._making_safe = threading.local()
        self._long_calls = LongCalls()
        self._children: ChildProcesses | None = None
        if spec.imports or not cls.__module__.startswith("rigbus."):  # it runs a user's code
            from rigbus.hosting import child_processes

            child_processes.end_orphans(service.previous.pid)
            self._children = child_processes.ChildProcesses()
        self.link = DeviceLink(
            name=spec.name,
            simulated=service.bus.site.simulated,
            folder=service.folder,
            now_ns=service.clock.now_ns,
            file=self._file,
            to_rig=service.clock.to_rig,
            publisher=service.recorder.publish,
            caller=self._call_peer,
            listen=partial(listen, service),
            on_failure=self.fail,
            schedule=self._schedule,
            critical=spec.critical,
        )

    @property
    def is_in_long_call(self) -> bool:
        """Whether a call is running that no halt has asked to end."""
        return bool(self._long_calls.present) and self._halted_at is None

    @property
    def is_lost(self) -> bool:
        """Whether it has outputs to make safe, and cannot reach them."""
        return not self.opening and self.outputs.problem(self.problem) == self.problem

    def perform(self, info: CommandInfo, params: Mapping[str, Any]) -> Any:
        if not info.query:
            self.link.watch.note_use(self.link.now_ns(), by_command=True)
            self.outputs.note_command()
            if self._service.card.unsafe:
                self.vouch()
        with self._long_calls.running(info.name), self.causes.running(info.name):
            return self._use(info.name, info.timeout_s, lambda d: d.perform(info.name, params))

    def hook(self, name: str, info: object, timeout_s: float = HOOK_TIMEOUT_S) -> None:
        with contextlib.ExitStack() as around:
            if name in self._service.card.description.hooks:
                self.link.watch.note_use(self.link.now_ns(), by_command=name == "begin_trial")
                begins, is_cue = name.startswith("begin"), name.endswith("_trial")
                self.outputs.may_be_on |= begins
                if not is_cue:
                    around.enter_context(self._sparing_children())
                if is_cue or (begins and self._children):
                    around.enter_context(self._long_calls.running(name))
            self._use(name, timeout_s, lambda device: getattr(device, name)(info))

    def prepare_call(self) -> None:
        if self._cls.prepare_call is not Device.prepare_call:
            self.outputs.may_be_on = True
            with self._sparing_children(), self._long_calls.running("setting up"):
                self._use("setting up", HOOK_TIMEOUT_S, lambda device: device.prepare_call())
            if self._halted_at is not None:
                raise self._stop_error or UnavailableError(MADE_SAFE)

    def preparation_s(self, command: str, params: Mapping[str, Any]) -> float:
        return self._use(command, STARTING_S, lambda d: d.preparation_s(command, params))

    def prepare_cue(self, info: CommandInfo, params: Mapping[str, Any]) -> None:
        self._use(info.name, info.timeout_s, lambda d: d.prepare_cue(info.name, params))

    def use_clock(self, action: Callable[[ClockedDevice], T]) -> T:
        """Call into a clocked device, whose clock may drive outputs with no cue."""
        self.outputs.may_be_on = True
        return self._use("its clock", STARTING_S, lambda d: action(cast(ClockedDevice, d)))

    @contextlib.contextmanager
    def due_at(self, due_ns: int, *, is_stimulus: bool = True) -> Iterator[None]:
        """Have the driver see this local time as `planned_ns`, while a cue or timer is fired."""
        self._due_ns, self._is_timing_stimulus = due_ns, is_stimulus
        try:
            yield
        finally:
            self._due_ns, self._is_timing_stimulus = 0, False

    def halt(self, stop: UnavailableError | None = None) -> None:
        """Drop all timers, and have the outputs made safe as soon as may be.

        stop: for an operator's Stop, the error that the call which it ends is answered with.
        """
        self.safe.clear()
        self._stop_error = stop or self._stop_error
        self._halted_at = self._halted_at or time.monotonic()
        self._service.timers.clear()
        self._service.commands.wake()

    def vouch(self) -> str:
        """Why the outputs are not known to be safe after the latest halt. Empty if they are.

        The card tells the same from now on, until their safe state has gone out.
        """
        hindrance = "" if self.opening or self._ended_safe else self.problem
        if self.opening and not self.safe.is_set():
            hindrance = f"it is still busy with {self._job or 'its safe state'}"
        if (problem := self.outputs.problem(hindrance)) != self._service.card.unsafe:
            self._service.card.unsafe = problem
            self._service.bus.heartbeats.hurry()
        return problem

    def fail(self, reason: str) -> None:
        if self._is_opening:
            self._failure = reason
        elif self.opening:
            self.lost_ns = self.link.watch.heard_ns(self.link.now_ns())
            self.opening, self.problem, self._failure = "", reason, reason
            self.on_failure(reason)
            self.halt()

    def attend(self) -> None:
        """Act on a halt, a failure or a closed device. Runs on the main thread."""
        if self._halted_at is not None:
            self._make_safe()
        if self._failure:
            self._service.recorder.log("ERROR", self._failure)
            self._service.announce(ready=False, problem=self._failure)
            self._failure = ""
            self._release()
        if self._device is None and time.monotonic() >= self._reopen_at:
            self._open()

    def tick(self) -> None:
        """Make a halted device safe from the control thread if a command holds the main one."""
        if self._halted_at is None:
            return
        waited_s = time.monotonic() - self._halted_at
        if waited_s > _CUT_S:
            self._long_calls.cut()
        if waited_s > _BUSY_S and not self._rescuing and "make_safe" not in self._service.limits:
            self._rescuing = True
            self._service.start_thread("rescue", self._rescue)
        if waited_s > _STUCK_AFTER_HALT_S and self._long_calls.present:
            self._service.limits["a command that outlasted Stop"] = 0.0

    def record_gaps(self) -> None:
        """Give the silences and the outage that are still going on their gaps so far."""
        now_ns = self.link.now_ns()
        self.link.watch.record_silences(now_ns)
        if self.lost_ns:
            self.link.publish_gap("", self.lost_ns, now_ns, "its hardware was lost")

    def shut_down(self, before_release: Callable[[], None]) -> None:
        self._make_safe()
        self._ended_safe = bool(self.opening)
        before_release()
        self._release()

    def _release(self) -> None:
        if device := self._device:
            self._device, self.opening = None, ""
            self._service.limits["release"] = time.monotonic() + STARTING_S
            try:
                device.release()
            except Exception:
                logging.exception("releasing the device failed")
            del self._service.limits["release"]
        self.link.watch.forget()

    def _use(self, job: str, timeout_s: float, action: Callable[[Device], T]) -> T:
        if self._device is None or not self.opening:
            raise UnavailableError(self.problem)
        limits, self._job = self._service.limits, job
        limits[job] = time.monotonic() + timeout_s
        self.link.planned_ns = self._due_ns or self.link.now_ns()
        try:
            return action(self._device)
        except CutShort:
            self._was_cut_short = True
            if self._cls.has_outputs is not False:
                self.outputs.note_cut_short(job)
            raise self._stop_error or UnavailableError(MADE_SAFE) from None
        except (OSError, HardwareError) as error:
            self.fail(str(error) or explain(error))
            raise self._stop_error or UnavailableError(self.problem) from error
        except Exception as error:
            if self._halted_at is None:
                raise
            raise self._stop_error or UnavailableError(self.problem or MADE_SAFE) from error
        finally:
            del limits[job]
            self._job = ""

    def _open(self) -> None:
        service = self._service
        service.patience_s = STARTING_S
        service.limits["opening"] = time.monotonic() + HOOK_TIMEOUT_S
        self._is_opening = True
        try:
            self.causes.latest_ns = service.clock.rig_now_ns()
            with self._sparing_children():
                self._device = drivers.construct(self._cls, self._settings(), self.link)
            self._apply_safe_state(self._device)
        except Exception as error:
            problem = str(error) if isinstance(error, OSError) else explain(error)
            if isinstance(error, InputError) and (rig_file := service.bus.site.rig_file):
                problem = with_its_line(rig_file, self._spec.name, problem)
            if problem != self.problem:
                logging.error("cannot open the device: %s", problem)
            self.problem = problem
            self._release()
            service.timers.clear()
            self._is_opening, self._failure = False, ""
        else:
            self.record_gaps()
            self.opening, self.problem, self.lost_ns = secrets.token_hex(8), "", 0
            self._is_opening = False
            if self._failure:  # one of its threads lost the hardware before it was fully open
                self.fail(self._failure)
            else:
                self.on_open()
        del service.limits["opening"]
        service.patience_s = FROZEN_S
        self._reopen_at = time.monotonic() + _REOPEN_S
        self.vouch()
        service.announce(ready=bool(self.opening), problem=self.problem)

    def _file(self, key: str) -> Path:
        """The path of a travelling file. The analyst may have only the code that was admitted."""
        if self._spec.driver == ANALYST and key not in self._spec.files:
            raise InputError(f"{key} is not among the loaded protocol's code; load it again")
        return self._service.bus.site.file(key)

    def _settings(self) -> Mapping[str, Any]:
        bus, settings = self._service.bus, self._spec.settings
        if bus.site.simulated and (path := drivers.simulator_path(self._cls, settings)):
            # It names code to run, so it goes by this user's disk and never by the bus.
            recipe = json.dumps([path, self._spec.folders, settings], default=str)
            replace_file(self._service.folder / SIMULATOR_RECIPE, recipe.encode())
            params, simulators = {"device": self._spec.name}, simulators_name(bus.site.host)
            ending = self._service.stopping.is_set
            return {**settings, **bus.call(simulators, "provide", params, _SIMULATOR_S, ending)}
        return settings

    def _sparing_children(self) -> AbstractContextManager[None]:
        return self._children.sparing() if self._children else contextlib.nullcontext()

    def _call_peer(self, peer: str, command: str, params: Mapping[str, Any], wait_s: float) -> Any:
        """Call another service in the name of the latest request, so that Stop fences it."""
        request = call_request(command, params)
        if not getattr(self._making_safe, "now", False):
            request.begun_ns, request.caller = self.causes.present_ns, self._spec.name
        result = values.read(self._service.bus.caller.ask(peer, request, wait_s).result)
        self._long_calls.raise_if_due()
        return result

    def _make_safe(self) -> None:
        by_stop, self._halted_at, self._stop_error = bool(self._stop_error), None, None
        self._service.timers.clear()
        self.on_halt()
        self._service.limits["make_safe"] = time.monotonic() + STARTING_S
        try:
            if self._device:
                self.link.watch.note_use(self.link.now_ns(), by_command=False)
                self._apply_safe_state(self._device)
                if self._children and (by_stop or self._was_cut_short) and self._children.end():
                    self._apply_safe_state(self._device)
        except Exception as error:
            self.fail(f"it could not be made safe: {explain(error)}")
        del self._service.limits["make_safe"]
        self.outputs.note_halt(by_stop=by_stop)
        self._rescuing = self._was_cut_short = False
        if self._halted_at is None:
            self.safe.set()
            self.vouch()
            self._service.control.wake()

    def _apply_safe_state(self, device: Device) -> None:
        self._making_safe.now = True
        try:
            device.make_safe()
        finally:
            self._making_safe.now = False

    def _rescue(self) -> None:
        with contextlib.suppress(Exception):  # the main thread tries again, and reports
            if device := self._device:
                self._apply_safe_state(device)
                if self._children and self._long_calls.present:
                    self._children.end()
        self._service.bus.caller.close()

    def _schedule(self, time_ns: int, action: Callable[[], None]) -> DueAction:
        # A timer that a cue of a user's output sets, or that such a timer sets, times a stimulus.
        # The built-in drivers report their own lengths.
        set_ns, is_output = self.link.now_ns(), self._service.card.description.has_outputs
        in_cue = self._is_timing_stimulus and threading.current_thread() is threading.main_thread()
        is_judged = in_cue and is_output and self._children is not None and time_ns > set_ns

        def fire() -> None:
            if is_judged:
                lengths_s = (time_ns - set_ns) / 1e9, (self.link.now_ns() - set_ns) / 1e9
                self.link.report_length("the wait for one of its timers", *lengths_s)
            try:
                with (
                    self.due_at(time_ns, is_stimulus=is_judged),
                    self._long_calls.running("a timer"),
                ):
                    self._use("a timer", STARTING_S, lambda _: action())
            except UnavailableError:
                pass
            except Exception as error:
                self.link.log("ERROR", fault := f"a timer failed: {explain(error)}")
                self.on_timer_fault(fault)

        return self._service.timers.add(time_ns, fire)
