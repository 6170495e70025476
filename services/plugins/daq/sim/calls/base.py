"""What all calls share: finding the task that a request names."""

import itertools
from typing import Any

import grpc
from nidaqmx.error_codes import DAQmxErrors as Code

from .. import transfers
from ..board import SimulatedBoard
from ..refusal import DaqmxRefusal, ServerRefusal
from ..task import BoardTask
from ..task_setup import TaskSetup
from ..watchdog import BoardWatchdog

Fields = dict[str, Any]

_NEW_SESSION, _OLD_SESSION = 1, 2
_unnamed = itertools.count()


class CallGroup:
    """Some of the calls, on one board."""

    def __init__(self, board: SimulatedBoard, pause: transfers.Pause) -> None:
        self._board, self._pause = board, pause

    def _session(self, request: Any) -> tuple[str, bool]:
        """The session's name, and whether it is new."""
        name = request.session_name or f"_unnamedTask<{next(_unnamed)}>"
        exists = name in self._board.tasks or name in self._board.watchdogs
        if exists and request.initialization_behavior == _NEW_SESSION:
            raise ServerRefusal(grpc.StatusCode.ALREADY_EXISTS, f"'{name}' exists already")
        if not exists and request.initialization_behavior == _OLD_SESSION:
            raise ServerRefusal(grpc.StatusCode.FAILED_PRECONDITION, f"'{name}' does not exist")
        return name, not exists

    def _task(self, request: Any, even_lost: bool = False) -> BoardTask:
        if not (task := self._board.tasks.get(request.task.name)):
            raise DaqmxRefusal(Code.INVALID_TASK, "the task is invalid or does not exist")
        if not even_lost:
            if task.lost:
                task.raise_error()
            if task.setup.channels:
                self._board.check_present()
        return task

    def _watchdog(self, request: Any, even_lost: bool = False) -> BoardWatchdog:
        if not (watchdog := self._board.watchdogs.get(request.task.name)):
            self._task(request)
            raise DaqmxRefusal(Code.ACTION_NOT_SUPPORTED_TASK_NOT_WATCHDOG, "it is no watchdog")
        if watchdog.lost and not even_lost:
            raise DaqmxRefusal(Code.RUNTIME_ABORTED_ROUTING, "the device was removed or reset")
        return watchdog

    def _setup(self, request: Any) -> TaskSetup:
        """A task's settings, to be changed. That gives up its lines and its buffer."""
        task = self._task(request)
        if task.started:
            raise DaqmxRefusal(Code.CANNOT_SET_PROPERTY_WHEN_TASK_RUNNING, "the task is running")
        task.committed = False
        task.stop()
        return task.setup


def not_simulated(what: str) -> ServerRefusal:
    return ServerRefusal(grpc.StatusCode.UNIMPLEMENTED, f"{what} is not simulated")


def enum_field(request: Any, field: str) -> int:
    """An enumeration, which a client may send in either of two fields."""
    return int(getattr(request, f"{field}_raw") or getattr(request, field))
