"""The board itself: its lines' levels, who holds them, and the passing of its time."""

import time
from collections.abc import Iterable

import numpy as np
from nidaqmx.error_codes import DAQmxErrors as Code

from rigbus.sim.edges import announce_edges

from .account import OutputAccount
from .models import BoardModel
from .refusal import DaqmxRefusal
from .span import HIGH_VOLTS, SignalSpan, Times
from .task import BoardTask
from .watchdog import BoardWatchdog
from .wiring import BoardWiring

_LONGEST_SPAN_NS = 500_000_000


class SimulatedBoard:
    """Nothing happens until `catch_up` works out all that has happened since it was last called."""

    def __init__(
        self,
        name: str,
        model: BoardModel,
        wiring: BoardWiring,
        account: OutputAccount,
        drift_ppm: float,
    ) -> None:
        self.name, self.model, self.wiring, self.account = name, model, wiring, account
        self.timing_name = model.chassis or name
        self._drift_ppm = drift_ppm
        self.now_ns = time.perf_counter_ns()
        self.tasks: dict[str, BoardTask] = {}
        self.watchdogs: dict[str, BoardWatchdog] = {}
        self.expired = False
        """A board stays so until it is told otherwise, even if the watchdog's task is gone."""
        self.absent_code = 0
        self.held_code = 0
        self.volts: dict[str, float] = {}
        self._set_volts: dict[str, float] = {}

    def full_name(self, terminal: str) -> str:
        """A terminal under its device's name. A module owns only the pins that it has itself."""
        is_own = self.model.pin(terminal).startswith("port")
        return f"/{self.name if is_own else self.timing_name}/{terminal}"

    def is_idle(self) -> bool:
        ticking = any(task.is_ticking for task in self.tasks.values())
        counting = any(watchdog.deadline_ns for watchdog in self.watchdogs.values())
        quiet = self.wiring.is_idle() and self.account.is_idle() and not self._set_volts
        return quiet and not ticking and not counting

    def catch_up(self) -> None:
        now_ns = time.perf_counter_ns()
        if self.is_idle():
            self.now_ns = max(self.now_ns, now_ns - 1)
        while self.now_ns < now_ns:
            limits = [now_ns, self.now_ns + max(1000, int(_LONGEST_SPAN_NS / self.wiring.speed))]
            limits += [dog.deadline_ns for dog in self.watchdogs.values() if dog.deadline_ns]
            limits += [task.auto_trigger_ns for task in self.tasks.values() if task.auto_trigger_ns]
            self._pass(self.now_ns + 1 if self._set_volts else min(limits))
            self._meet_deadlines()
        self.account.publish(self.now_ns)

    def check_present(self) -> None:
        if self.absent_code:
            raise DaqmxRefusal(self.absent_code, f"{self.name} is not present")

    def set_levels(self, levels: Iterable[tuple[str, float]], cause: str) -> None:
        """Change lines at once, with no clock."""
        for line, volts in levels:
            if volts != self._set_volts.get(line, self.volts.get(line, 0.0)):
                self._set_volts[line] = volts
                self.account.set(line, volts, self.now_ns + 1, cause)

    def reserve(self, task: BoardTask) -> None:
        task.setup.verify()
        if task.reserved:
            return
        if self.held_code:
            raise DaqmxRefusal(self.held_code, f"another program has reserved {self.name}")
        wanted = self._resources(task)
        for other in self.tasks.values():
            if other.reserved and (shared := sorted(wanted & self._resources(other))):
                routed = (task.setup.kind == "co") != (other.setup.kind == "co")
                raise DaqmxRefusal(
                    Code.RESOURCES_IN_USE_FOR_ROUTE_ROUTING
                    if routed
                    else Code.PAL_RESOURCE_RESERVED,
                    f"the specified resource is reserved: task '{other.name}' has {shared[0]}",
                )
        task.reserved = True

    def start(self, task: BoardTask) -> None:
        setup = task.setup
        if task.started:
            raise DaqmxRefusal(Code.CAN_NOT_PERFORM_OP_WHILE_TASK_RUNNING, "it is running already")
        setup.verify()
        if setup.timed and setup.kind in ("ao", "do"):
            if not task.ring or not task.ring.written:
                raise DaqmxRefusal(Code.OUTPUT_BUFFER_EMPTY, "write data before starting")
            if min(task.ring.size, task.ring.written) < 2:
                code = Code.OUTPUT_BUF_SIZE_TOO_SMALL_TO_START_GEN
                raise DaqmxRefusal(code, "write at least 2 samples before starting")
        self.check_unlocked(task)
        self.reserve(task)
        lender = self._clock_owner(setup.clock or setup.trigger)
        missed = lender.count if lender else 0
        task.start(self.now_ns, self.wiring.speed, self._drift_ppm)
        if setup.trigger in self.model.pfi_pins:
            task.auto_trigger_ns = self.wiring.armed(self.model.pin(setup.trigger), self.now_ns)
        if setup.timed or setup.pulses:
            task.tell(
                "start",
                self.now_ns,
                lines=setup.lines,
                rate_hz=setup.rate_hz,
                clock=setup.clock,
                trigger=setup.trigger,
                missed=missed,
            )
        self._idle_counter(task)

    def stop(self, task: BoardTask) -> None:
        """Stop a task. Its outputs keep their last values, but a counter goes idle."""
        if task.started and (task.setup.timed or task.setup.pulses):
            task.tell("stop", self.now_ns, sample=task.count)
            self._idle_counter(task)
        task.stop()

    def check_unlocked(self, task: BoardTask) -> None:
        if self.expired and task.setup.kind == "do":
            code = Code.WRITE_FAILED_BECAUSE_WATCHDOG_EXPIRED
            raise DaqmxRefusal(code, "the watchdog has expired; clear its expiration")
        if self.expired and task.setup.kind == "co":
            code = Code.ROUTE_FAILED_BECAUSE_WATCHDOG_EXPIRED
            raise DaqmxRefusal(code, "the watchdog has expired; clear its expiration")

    def expire(self, watchdog: BoardWatchdog) -> None:
        self.expired, watchdog.deadline_ns = True, None
        self.account.tell("watchdog_expired", self.now_ns, task=watchdog.name)
        for task in self.tasks.values():
            if task.is_ticking and task.setup.kind == "do":
                code = Code.WRITE_FAILED_BECAUSE_WATCHDOG_EXPIRED
                task.fail("failed", code, "the watchdog has expired", self.now_ns)
            elif task.is_ticking and (pin := self._counter_pin(task)) in watchdog.volts:
                code = Code.ROUTE_FAILED_BECAUSE_WATCHDOG_EXPIRED
                task.fail("failed", code, "the watchdog has taken the counter's pin", self.now_ns)
                self.set_levels([(task.setup.lines[0], watchdog.volts[pin])], "watchdog")
        self.set_levels(watchdog.volts.items(), "watchdog")

    def abort_tasks(self, code: int, reason: str) -> None:
        """End all that the board was doing. The tasks fail until they are cleared."""
        for task in self.tasks.values():
            if task.reserved:
                task.error, task.auto_trigger_ns = None, None
                task.fail("failed", code, reason, self.now_ns)
                self._idle_counter(task)
                task.lost, task.reserved, task.committed = True, False, False
        for watchdog in self.watchdogs.values():
            watchdog.lost, watchdog.started, watchdog.deadline_ns = True, False, None
        self.expired = False

    def _pass(self, end_ns: int) -> None:
        span = SignalSpan(self.now_ns, end_ns, self.volts)
        for line, volts in self._set_volts.items():
            span.drive(line, np.array([end_ns]), np.array([volts]))
        self._set_volts = {}
        self.wiring.drive(span)
        # A task can go once those whose signals it takes have gone, which may take a few rounds.
        waiting = [task for task in self.tasks.values() if task.is_ticking]
        inputs: list[tuple[BoardTask, Times]] = []
        while ready := [task for task in waiting if self._can_go(task, span)]:
            for task in ready:
                waiting.remove(task)
                if task.setup.pulses:
                    lender = self._clock_owner(task.setup.trigger)
                    task.pulse(span, task.setup.pulses, lender.clock if lender else None)
                    continue
                times = task.sample_times(span, self.wiring)
                if task.is_input:
                    inputs.append((task, times))
                else:
                    times = task.generate(span, times)
                span.signals[f"{task.setup.kind}/sampleclock"] = times
        for task, times in inputs:
            task.acquire(span, self.wiring, times)
        for line in span.changes:
            if line in self.account.names and len(edges := span.edges(line)):
                announce_edges(self.account.names[line], edges.tolist())
        self.volts |= {line: float(volts[-1]) for line, (_, volts) in span.changes.items()}
        self.now_ns = end_ns

    def _can_go(self, task: BoardTask, span: SignalSpan) -> bool:
        clock = task.setup.clock
        if clock in self.model.pfi_pins:
            clocked = self.wiring.source(self.model.pin(clock)) in span.changes
        else:
            clocked = not clock or clock in span.signals
        return task.begin(span, self.wiring) and clocked

    def _meet_deadlines(self) -> None:
        for watchdog in self.watchdogs.values():
            if watchdog.deadline_ns and watchdog.deadline_ns <= self.now_ns:
                self.expire(watchdog)
        for task in self.tasks.values():
            if task.auto_trigger_ns and task.auto_trigger_ns <= self.now_ns:
                task.auto_trigger_ns = None
                self.send_edge(self.model.pin(task.setup.trigger))

    def send_edge(self, line: str) -> None:
        self.wiring.pulse(line, self.now_ns + 1)
        self.account.tell("edge", self.now_ns + 1, line=line)

    def _clock_owner(self, terminal: str) -> BoardTask | None:
        kind = terminal.partition("/")[0]
        running = (task for task in self.tasks.values() if task.is_ticking)
        return next((task for task in running if task.setup.kind == kind), None)

    def _idle_counter(self, task: BoardTask) -> None:
        if pulses := task.setup.pulses:
            self.set_levels([(task.setup.lines[0], HIGH_VOLTS * pulses.idles_high)], "idle")

    def _counter_pin(self, task: BoardTask) -> str:
        counts = task.setup.kind == "co"
        return self.model.pin(self.model.counter_pin(task.setup.lines[0])) if counts else ""

    def _resources(self, task: BoardTask) -> set[str]:
        """Its lines, a counter's pin, and the one timing engine of its kind."""
        setup = task.setup
        held = set(setup.lines)
        if setup.kind == "co":
            held |= {self._counter_pin(task)} - {""}
        elif setup.timed or setup.kind == "ai":
            held.add(f"the {setup.kind} timing engine")
        return held
