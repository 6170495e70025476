"""The calls that make, start, stop and clear tasks, and reset the board."""

from typing import Any

from nidaqmx.constants import TaskMode
from nidaqmx.error_codes import DAQmxErrors as Code

from .. import transfers
from ..names import check_device
from ..refusal import DaqmxRefusal
from ..task import BoardTask
from ..task_setup import TaskSetup
from ..watchdog import BoardWatchdog
from .base import CallGroup, Fields, enum_field


class TaskCalls(CallGroup):
    """The states of tasks."""

    def CreateTask(self, request: Any) -> Fields:
        name, new = self._session(request)
        if new:
            self._board.tasks[name] = BoardTask(
                name, TaskSetup(self._board.model), self._board.account
            )
        return {"task": {"name": name}, "new_session_initialized": new}

    def ClearTask(self, request: Any) -> None:
        if not self._board.watchdogs.pop(request.task.name, None):
            self._board.stop(self._task(request, even_lost=True))
            del self._board.tasks[request.task.name]

    def StartTask(self, request: Any) -> None:
        self._control(request, TaskMode.TASK_START)

    def StopTask(self, request: Any) -> None:
        self._control(request, TaskMode.TASK_STOP)

    def TaskControl(self, request: Any) -> None:
        self._control(request, TaskMode(enum_field(request, "action")))

    def IsTaskDone(self, request: Any) -> Fields:
        task = self._task(request)
        task.raise_error()
        return {"is_task_done": task.is_done}

    def WaitUntilTaskDone(self, request: Any) -> None:
        task = self._task(request)
        for _ in transfers.attempts(
            request.time_to_wait, self._pause, task, lambda: task.setup.samples - task.count
        ):
            if self.IsTaskDone(request)["is_task_done"]:
                return
        raise DaqmxRefusal(Code.WAIT_UNTIL_DONE_DOES_NOT_INDICATE_DONE, "the task is not done yet")

    def SelfTestDevice(self, request: Any) -> None:
        check_device(self._board, request.device_name)

    def ResetDevice(self, request: Any) -> None:
        board = self._board
        check_device(board, request.device_name)
        board.account.tell("reset", board.now_ns)
        board.abort_tasks(Code.RUNTIME_ABORTED_ROUTING, "the device was reset")
        board.set_levels([(line, 0.0) for line in board.volts if line in self._outputs()], "reset")

    def GetErrorString(self, request: Any) -> Fields:
        known = {code.value: code.name for code in Code}
        return {"error_string": known.get(request.error_code, "").replace("_", " ").lower()}

    def _control(self, request: Any, action: TaskMode) -> None:
        board = self._board
        if request.task.name in board.watchdogs:
            self._control_watchdog(self._watchdog(request), action)
            return
        task = self._task(request)
        if action is TaskMode.TASK_START:
            board.start(task)
        elif action is TaskMode.TASK_VERIFY:
            task.setup.verify()
        elif action in (TaskMode.TASK_RESERVE, TaskMode.TASK_COMMIT):
            board.reserve(task)
            task.committed = True
        else:
            error = None if task.error_told else task.error
            task.committed &= action is TaskMode.TASK_STOP
            board.stop(task)
            if error and action is TaskMode.TASK_STOP:
                raise error

    def _control_watchdog(self, watchdog: BoardWatchdog, action: TaskMode) -> None:
        board = self._board
        if action is TaskMode.TASK_START:
            if board.held_code or any(other.started for other in board.watchdogs.values()):
                code = board.held_code or Code.PAL_RESOURCE_RESERVED
                raise DaqmxRefusal(code, "the specified resource is reserved: the watchdog")
            watchdog.started = True
            board.account.tell("watchdog_started", board.now_ns, timeout_s=watchdog.timeout_s)
        elif action in (TaskMode.TASK_STOP, TaskMode.TASK_ABORT):
            watchdog.started = False
        else:
            return
        watchdog.reset(board.now_ns)

    def _outputs(self) -> list[str]:
        return self._board.model.lines["ao"] + self._board.model.lines["do"]
