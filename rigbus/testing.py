"""A test bench for device authors: one device and its simulator, in the test's own process."""

import contextlib
import queue
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any, Self

from rigbus import drivers
from rigbus.bus import values
from rigbus.bus.description import check_params, find_command
from rigbus.bus.timers import DueAction, Timers
from rigbus.device import Device, EventListener, RunInfo
from rigbus.errors import NoAnswerError
from rigbus.hosting.link import DeviceLink
from rigbus.sim.base import Simulator
from rigbus.v1.record_pb2 import Record
from rigbus.v1.value_pb2 import Value


class Bench:
    """Hosts a device as a rig would: checked calls, one thread, timers and safe states.

    records: all that it published.
    failures: what it reported through `service.fail`, and what its timers raised.
    peers: stand-ins for other services, as name to `function(command, params)`.
    listeners: by stream, what it gave to `service.listen`.
    """

    def __init__(
        self,
        cls: type[Device],
        settings: Mapping[str, Any] | None = None,
        *,
        simulated: bool = True,
        name: str = "device",
        files: Mapping[str, Path] | None = None,
        peers: Mapping[str, Callable[[str, Mapping[str, Any]], Any]] | None = None,
    ) -> None:
        settings = drivers.check_settings(cls, settings or {})
        self.description = cls.describe(settings)
        self.records: list[Record] = []
        self.failures: list[str] = []
        self.peers = dict(peers or {})
        self.listeners: dict[str, EventListener] = {}
        self.files = dict(files or {})
        self.simulator: Simulator | None = None
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._timers = Timers(time.perf_counter_ns, lambda: self._jobs.put(lambda: None))
        with contextlib.ExitStack() as opened:
            folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
            self.folder = Path(opened.enter_context(folder))
            self._link = self._make_link(name, simulated)
            if simulated and (path := drivers.simulator_path(cls, settings)):
                self.simulator = opened.enter_context(drivers.import_named(path)(settings))
                settings |= self.simulator.settings()
            worker = threading.Thread(target=self._work, daemon=True)
            worker.start()
            opened.callback(worker.join)
            opened.callback(self._jobs.put, None)
            self.device = self._run(lambda: drivers.construct(cls, settings, self._link))
            opened.callback(self._run, self.device.release)
            self.make_safe()
            self._opened = opened.pop_all()

    def call(self, command: str, /, **params: Any) -> Any:
        """Check a command as the bus would, run it, and return its result as a caller gets it."""
        checked = check_params(find_command(self.description, command), params)
        result = Value()
        values.fill(result, self._run(lambda: self.device.perform(command, checked)))
        return values.read(result)

    def begin_run(
        self,
        *,
        setup: Mapping[str, Any] | None = None,
        options: Mapping[str, Any] | None = None,
        speed: float = 1.0,
        seed: int = 0,
        files: Mapping[str, Path] | None = None,
    ) -> RunInfo:
        self.files.update(files or {})
        folder = self.folder / "run" / "files" / self._link.name
        folder.mkdir(parents=True, exist_ok=True)
        run = RunInfo("bench", folder, seed, speed, options or {}, setup or {})
        self._link.speed = speed
        if self.simulator:
            self.simulator.begin_run(run, self.files.__getitem__)
        self.hook("begin_run", run)
        return run

    def hook(self, name: str, info: object) -> None:
        self._run(lambda: getattr(self.device, name)(info))

    def make_safe(self) -> None:
        self._timers.clear()
        self._run(self.device.make_safe)

    def events(self, stream: str) -> list[dict[str, Any]]:
        """The fields of each event that it published on a stream."""
        return [values.read_map(r.event.fields) for r in self.records if r.stream == stream]

    def wait_for(self, condition: Callable[[], object], timeout_s: float = 20.0) -> None:
        deadline = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"still not so after {timeout_s:g} s; failures: {self.failures}")
            time.sleep(0.005)

    def close(self) -> None:
        with self._opened, contextlib.suppress(Exception):  # its hardware may be gone by now
            self.make_safe()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _make_link(self, name: str, simulated: bool) -> DeviceLink:
        return DeviceLink(
            name=name,
            simulated=simulated,
            folder=self.folder,
            now_ns=time.perf_counter_ns,
            file=self.files.__getitem__,
            publisher=self._publish,
            caller=self._call_peer,
            listen=self._listen,
            on_failure=self.failures.append,
            fail_trial=self.failures.append,
            schedule=self._schedule,
        )

    def _publish(self, record: Record, *, keep: bool = True) -> None:
        record.source = self._link.name
        record.time_ns = record.time_ns or time.perf_counter_ns()
        self.records.append(record)

    def _call_peer(self, service: str, command: str, params: Mapping[str, Any], _: float) -> Any:
        if service not in self.peers:
            raise NoAnswerError(f"'{service}' is not on this bench; add it to `peers`")
        return self.peers[service](command, params)

    def _listen(self, stream: str, listener: EventListener) -> Callable[[], None]:
        self.listeners[stream] = listener
        return partial(self.listeners.__delitem__, stream)

    def _schedule(self, time_ns: int, action: Callable[[], None]) -> DueAction:
        def fire() -> None:
            self._link.planned_ns = time_ns
            try:
                action()
            except Exception as error:
                self.failures.append(str(error))

        return self._timers.add(time_ns, fire)

    def _run(self, action: Callable[[], Any]) -> Any:
        outcome: Future[Any] = Future()

        def job() -> None:
            self._link.planned_ns = time.perf_counter_ns()
            try:
                outcome.set_result(action())
            except BaseException as error:
                outcome.set_exception(error)

        self._jobs.put(job)
        return outcome.result()

    def _work(self) -> None:
        while True:
            wait_ms = self._timers.run_due()
            try:
                job = self._jobs.get(timeout=None if wait_ms is None else wait_ms / 1000)
            except queue.Empty:
                continue
            if job is None:
                return
            job()
