"""Calls a device's run and block hooks.

The scheduler says where the device should be, not what to call. So the same request serves a new
block, a repeat after a lost reply, and a device or a scheduler that has just restarted.
"""

from pathlib import Path

from rigbus.bus import values
from rigbus.bus.endpoint import Respond
from rigbus.bus.replies import explain
from rigbus.bus.service import Service
from rigbus.device import BlockInfo, RunInfo
from rigbus.errors import UnavailableError
from rigbus.files import write_problem
from rigbus.hosting.device_lifecycle import DeviceLifecycle
from rigbus.v1.bus_pb2 import Reply, Request, Stage


class RunHooks:
    """Brings a device to the run and the block that a Stage message names.

    clock_stopped_ns: since when a sample clock has stood still in this run, or 0.
    """

    def __init__(self, service: Service, lifecycle: DeviceLifecycle, *, is_clocked: bool) -> None:
        self._service, self._lifecycle = service, lifecycle
        self._opening = ""
        self._run: RunInfo | None = None
        self._block: BlockInfo | None = None
        self._is_clocked = is_clocked
        self.clock_stopped_ns, self._stopped_opening = 0, ""
        self.note_clock_stopped()  # a process before this one may have been in a run

    def note_clock_stopped(self) -> None:
        """Note the start of a gap, which the driver forgets if it is opened again meanwhile."""
        if self._is_clocked and self._service.recorder.run and not self.clock_stopped_ns:
            self.clock_stopped_ns = self._service.clock.now_ns()
            self._stopped_opening = self._lifecycle.opening if self._run else ""

    def handle(self, request: Request, _: Respond) -> Reply:
        stage, recorder = request.stage, self._service.recorder
        if self._opening != self._lifecycle.opening:
            self._opening, self._run, self._block = self._lifecycle.opening, None, None
        if self._run and self._run.id != stage.run:
            self.leave_run()
        if stage.over:
            self.leave_run()
            self._lifecycle.record_gaps()
            recorder.leave()
            self.clock_stopped_ns = 0
            return Reply()
        if recorder.run != stage.run:
            recorder.join(stage.run, present_ns=stage.present_ns)
            self.clock_stopped_ns = 0
            if stage.present_ns:
                self.note_clock_stopped()
        self._lifecycle.link.speed = stage.speed
        if self._run is None:
            run = self._run_info(stage)
            self._lifecycle.hook("begin_run", run)
            self._run = run
        block = BlockInfo(stage.block.number, stage.block.name) if stage.block.number else None
        if block != self._block:
            self._leave_block()
            if block:
                self._lifecycle.hook("begin_block", block)
                self._block = block
        if block and self._is_clocked:
            self._start_clock()
        return Reply()

    def leave_run(self) -> None:
        self._leave_block()
        if run := self._run:
            self._run = None
            self._end("end_run", run)
        self._lifecycle.link.speed = 1.0

    def _start_clock(self) -> None:
        self._lifecycle.use_clock(lambda device: device.start_clock())
        if self.clock_stopped_ns and self._stopped_opening != self._opening:
            link, reason = self._lifecycle.link, "its sample clock had not started again"
            link.publish_gap("", self.clock_stopped_ns, link.now_ns(), reason)
        self.clock_stopped_ns = 0

    def _leave_block(self) -> None:
        if block := self._block:
            self._block = None
            self._end("end_block", block)

    def _end(self, hook: str, info: object) -> None:
        """Call a closing hook. Its failure is logged, because the recording must still close."""
        try:
            if self._opening == self._lifecycle.opening:
                self._lifecycle.hook(hook, info)
        except Exception as error:
            self._service.recorder.log("ERROR", f"{hook} failed: {explain(error)}")

    def _run_info(self, stage: Stage) -> RunInfo:
        site = self._service.bus.site
        local = stage.folder_host == site.host
        folder = Path(stage.folder, "files") if local else site.outbox(stage.run)
        run = RunInfo(
            id=stage.run,
            folder=folder / self._service.name,
            seed=stage.seed,
            speed=stage.speed,
            options=values.read_map(stage.options),
            setup=values.read_map(stage.setup),
        )
        if not local or Path(stage.folder).is_dir():  # A folder that was moved must not reappear.
            try:
                run.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:  # the run waits for the device, and then pauses
                raise UnavailableError(write_problem(run.folder, error)) from error
        return run
