"""The base of every process on the bus.

The main thread owns the driver: it serves commands and fires timers. A control thread serves
what must never wait for a driver (leases, Stop, the logger), writes the liveness file, and ends
the process if a thread overruns the time it was given.
"""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import zmq

from rigbus.bus.bus import Bus
from rigbus.bus.card_file import save_card
from rigbus.bus.clock import Estimate
from rigbus.bus.description import describe_class
from rigbus.bus.dispatcher import Dispatcher, Perform
from rigbus.bus.endpoint import Endpoint
from rigbus.bus.liveness_file import Liveness, LivenessWriter, read_liveness
from rigbus.bus.recorder import Recorder
from rigbus.bus.reply_journal import ReplyJournal
from rigbus.bus.site import Site
from rigbus.bus.supervision import watch_supervisord
from rigbus.bus.timers import Timers
from rigbus.errors import RigbusError
from rigbus.v1.bus_pb2 import Reply
from rigbus.v1.description_pb2 import Description
from rigbus.v1.directory_pb2 import Card

FROZEN_S = 2.5
"""A process that leaves its liveness file unwritten for this long is killed."""

STARTING_S = 30.0
"""The same, while it starts or loads a driver: a large import can block every thread."""

LONGEST_START_S = 300.0
"""How long a start may take on a busy computer, if the process keeps using the processor."""

TICK_S = 0.1
_IDLE_MS = 500
_TEND_S = 1.0
# A process that is frozen when supervisord dies is woken with SIGHUP.
_ENDINGS = [s for s in signal.Signals if s.name in ("SIGTERM", "SIGINT", "SIGHUP", "SIGBREAK")]


@dataclass(frozen=True)
class Identity:
    """A service's name, kind and launch."""

    name: str
    kind: str
    launch: str = ""
    problem: str = ""
    """What it says of itself until it has started, if the starts before have crashed."""
    resting: bool = False
    """Whether this process only waits out the delay before the next try."""


class Service:
    """One process on the bus, with its sockets, threads, timers and recorder.

    card: what it announces. Change it through `announce`.
    previous: the last liveness of the process before this one, if the rig has stayed up since.
    limits: for each job under way, the `time.monotonic` by which it must be over.
    ticks: called on the control thread, every `tick_s` or more often.
    heard_ns: gives the local time up to which its steady streams have records, given the time.
    """

    def __init__(self, site: Site, identity: Identity, address: str | None = None) -> None:
        self.name = name = identity.name
        self.folder = site.folder_of(name)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.bus = bus = Bus(site)
        self.clock = bus.clock
        last = read_liveness(self.folder)
        self.previous = last if last.up_id == site.up_id else Liveness()
        if offset_ns := self.previous.clock_offset_ns:
            self.clock.estimate = Estimate(self.previous.time_ns, offset_ns)
        self.commands = Endpoint(bus, name, address)
        self.control = Endpoint(bus, name)
        stream, stream_address = bus.sockets.listen(zmq.PUB)
        self.card = Card(
            name=name,
            kind=identity.kind,
            launch=identity.launch,
            host=site.host,
            pid=os.getpid(),
            incarnation=max(self.clock.now_ns() // 1_000_000, last.incarnation + 1),
            owner=site.owner,
            commands_endpoint=self.commands.address,
            control_endpoint=self.control.address,
            stream_endpoint=stream_address,
        )
        self.recorder = Recorder(
            name, site.host, self.card.incarnation, self.folder, self.clock, stream.send
        )
        self.timers = Timers(self.clock.now_ns, self.commands.wake)
        self.limits: dict[str, float] = {}
        self.ticks: list[Callable[[], None]] = []
        self.heard_ns: Callable[[int], int] = lambda now_ns: now_ns
        self.tick_s = TICK_S
        self.patience_s = FROZEN_S
        self.stopping = threading.Event()
        self._problem = identity.problem
        self._started = False
        self._liveness = LivenessWriter(self.folder)
        self._has_lost_supervisord = watch_supervisord(name, self.stop)
        self.commands.handlers["ping"] = self.control.handlers["ping"] = lambda *_: Reply()
        self.control.handlers["fetch"] = lambda r, _: Reply(batch=self.recorder.fetch(r.fetch))

    def offer(self, description: Description, perform: Perform) -> Dispatcher:
        """Serve the described commands."""
        self.card.description.CopyFrom(description)
        answers = ReplyJournal(self.folder)
        commands = Dispatcher(self.name, description, perform, answers, self.recorder, self.clock)
        self.commands.handlers["call"] = commands.handle
        return commands

    def offer_methods(self, handler: object) -> Dispatcher:
        """Serve an object's marked methods."""
        description = describe_class(type(handler))
        return self.offer(description, lambda info, params: getattr(handler, info.name)(**params))

    def announce(self, *, ready: bool, problem: str = "") -> None:
        if not self._started:
            self._started = True
            self.write_liveness()
        if (ready, problem) != (self.card.ready, self._problem):
            self.card.ready, self._problem = ready, problem
            self.bus.heartbeats.hurry()

    def join(self, *, ready: bool = True, wait_s: float = 0.0) -> None:
        """Appear on the bus. Waits that long, at most, for the directory to accept the name."""
        self.card.ready = self._started = ready
        self._problem = "" if ready else self._problem
        for ending in _ENDINGS:
            signal.signal(ending, lambda *_: self.stop())
        save_card(self.folder, self.card)
        self.bus.join(self._current_card)
        self.start_thread("control", self._control)
        self.start_thread("tending", self._tend)
        self.bus.heartbeats.answered.wait(wait_s)
        if refusal := self.bus.heartbeats.refusal:
            raise RigbusError(refusal)

    def serve(self, between: Callable[[], None] | None = None) -> None:
        """Serve on this thread until `stop`. `between` runs before each request and timer."""
        while not self.stopping.is_set():
            if between:
                between()
            wait_ms = self.timers.run_due()
            self.commands.serve_one(_IDLE_MS if wait_ms is None else min(wait_ms, _IDLE_MS))

    def stop(self) -> None:
        self.stopping.set()
        self.commands.wake()

    def start_thread(self, name: str, work: Callable[[], None]) -> threading.Thread:
        """Run `work` beside the main thread. If it raises, the process ends and is restarted."""

        def guarded() -> None:
            try:
                work()
            except BaseException:
                logging.exception("the %s thread failed", name)
                self.exit(1)

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread

    def exit(self, status: int = 0) -> NoReturn:
        """End the process, without waiting for threads that may be stuck in a driver."""
        if status == 0:
            self.bus.heartbeats.close()
        logging.shutdown()
        os._exit(status)

    def _current_card(self) -> Card:
        card = Card()
        card.CopyFrom(self.card)
        card.problem = self._problem or self.recorder.problem
        estimate = self.clock.estimate
        card.health.refused = self.commands.refused + self.control.refused
        card.health.clock_offset_ns = estimate.offset_at(now_ns := self.clock.now_ns())
        card.health.clock_uncertainty_ns = estimate.uncertainty_at(now_ns)
        return card

    def _control(self) -> None:
        next_check = 0.0
        while True:
            if (now := time.monotonic()) >= next_check:
                next_check = now + TICK_S
                self.write_liveness()
                self._check_health(now)
            self.control.serve_one(round(self.tick_s * 1000))
            for tick in self.ticks:
                tick()

    def write_liveness(self) -> None:
        now_ns = self.clock.now_ns()
        self._liveness.write(
            Liveness(
                pid=self.card.pid,
                epoch_ns=self.clock.epoch_ns,
                incarnation=self.card.incarnation,
                time_ns=now_ns,
                due_ns=now_ns + int(self.patience_s * 1e9),
                clock_offset_ns=self.clock.estimate.offset_at(now_ns),
                run=self.recorder.run,
                up_id=self.bus.site.up_id,
                started=self._started,
                spooled_ns=min(self.recorder.spooled_ns, self.clock.to_rig(self.heard_ns(now_ns))),
            )
        )

    def _check_health(self, now: float) -> None:
        for job, limit in list(self.limits.items()):
            if now > limit:
                text = f"stuck in {job}; restarting"
                logging.error(text)
                self.recorder.log("ERROR", text)
                self.exit(1)
        orphaned = self._has_lost_supervisord()
        if (orphaned or self.bus.heartbeats.refusal) and not self.stopping.is_set():
            logging.error(self.bus.heartbeats.refusal or "supervisord has gone")
            self.limits["shutting down"] = now + FROZEN_S
            self.stop()

    def _tend(self) -> None:
        while not self.stopping.wait(_TEND_S):
            if self.recorder.run and self.clock.estimate.local_ns:
                self.recorder.publish_clock()
            self.recorder.tend()
