"""The simulated DAQ, and the faults that it can be given."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from nidaqmx.error_codes import DAQmxErrors as Code

from rigbus.bus.description import Range
from rigbus.device import RunInfo
from rigbus.errors import InputError
from rigbus.sim.base import Simulator, read_options
from rigbus.words import nearest

from .account import OutputAccount
from .board import SimulatedBoard
from .models import MODELS
from .server import DeviceServer
from .wiring import BoardWiring, DaqSimOptions


class DaqSimulator(Simulator):
    """One NI board behind a gRPC device server, for the real `nidaqmx` package to talk to."""

    faults = (
        "edge",
        "underflow",
        "overflow",
        "unplug",
        "plug_in",
        "reserve",
        "unreserve",
        "expire_watchdog",
        "refuse",
        "hang",
        "stop_server",
        "start_server",
    )

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__()
        options = read_options(DaqSimOptions, settings)
        model = MODELS[options.model]
        wiring = BoardWiring(settings, options, model, time.perf_counter_ns())
        account = OutputAccount(self.observe, wiring.outputs)
        name = str(settings.get("board", "Dev1"))
        self._server = DeviceServer(SimulatedBoard(name, model, wiring, account, options.drift_ppm))
        self._listening = True

    def settings(self) -> dict[str, Any]:
        return {"server": f"127.0.0.1:{self._server.port}"}

    def begin_run(self, run: RunInfo, file: Callable[[str], Path]) -> None:
        with self._server.board_now() as board:
            board.wiring.restart(board.now_ns, run.speed, run.seed)

    def end_run(self) -> None:
        with self._server.board_now() as board:
            board.wiring.restart(board.now_ns, 1.0, 0)

    def close(self) -> None:
        self._server.close()

    def edge(self, line: str) -> None:
        """Send a pulse of 10 ms to a trigger or an input, given by its name or its line."""
        with self._server.board_now() as board:
            inputs = board.wiring.inputs
            pin = inputs.get(line, board.model.pin(line))
            if pin not in (*board.model.lines["di"], *board.model.lines["ai"], *inputs.values()):
                raise InputError(f"there is no input or trigger '{line}'; {nearest(line, inputs)}")
            board.send_edge(pin)

    def underflow(self, code: Literal[-200290, -200621, -200016, -200018] = -200621) -> None:
        """Make the clocked outputs run dry. They hold their last values."""
        self._fail("underflow", ("ao", "do"), code, "the output ran out of samples")

    def overflow(self, code: Literal[-200279, -200361, -200010] = -200361) -> None:
        """Make the clocked inputs lose samples."""
        self._fail("overflow", ("ai", "di"), code, "input was not fetched in time")

    def unplug(self, code: Literal[-200220, -201003, -88705, -88709] = -88705) -> None:
        """Cut the board off until `plug_in`. Its tasks are lost, and its outputs hold."""
        with self._server.board_now() as board:
            board.account.tell("unplugged", board.now_ns)
            board.absent_code = code
            board.abort_tasks(Code.RUNTIME_ABORTED_ROUTING, "the device was removed")

    def plug_in(self) -> None:
        with self._server.board_now() as board:
            board.account.tell("plugged_in", board.now_ns)
            board.absent_code = 0

    def reserve(self, code: Literal[-50103, -200022, -89137] = -50103) -> None:
        """Have another program take each part of the board that is or becomes free."""
        with self._server.board_now() as board:
            board.held_code = code

    def unreserve(self) -> None:
        with self._server.board_now() as board:
            board.held_code = 0

    def expire_watchdog(self) -> None:
        with self._server.board_now() as board:
            if not (started := [one for one in board.watchdogs.values() if one.started]):
                raise InputError("no watchdog is running")
            board.expire(started[0])

    def refuse(self, call: str, code: int, count: Annotated[int, Range(0, 10_000)] = 1) -> None:
        """Fail the next calls of one name, such as `StartTask`, with an NI-DAQmx error code."""
        self._server.refusals[call] = [code] * count

    def hang(self, seconds: Annotated[float, Range(0, 86_400)]) -> None:
        """Answer nothing for a while, as the board runs on. 0 ends it."""
        self._server.hung_until = time.perf_counter() + seconds

    def stop_server(self) -> None:
        """End the server's program, and with it every task. The outputs hold."""
        if self._listening:
            self._listening = False
            self._server.stop_listening()
            with self._server.board_now() as board:
                for task in board.tasks.values():
                    board.stop(task)
                board.tasks.clear()
                board.watchdogs.clear()

    def start_server(self) -> None:
        if not self._listening:
            self._server.listen()
            self._listening = True

    def _fail(self, event: str, kinds: tuple[str, ...], code: int, reason: str) -> None:
        with self._server.board_now() as board:
            tasks = [
                one for one in board.tasks.values() if one.is_ticking and one.setup.kind in kinds
            ]
            if not tasks:
                raise InputError(f"no clocked {' or '.join(kinds)} task is running")
            for task in tasks:
                task.fail(event, code, reason, board.now_ns)
