"""The calls that only a watchdog task takes."""

from typing import Any

from nidaqmx import constants
from nidaqmx.error_codes import DAQmxErrors as Code

from ..names import check_device, lines_named
from ..refusal import DaqmxRefusal
from ..span import HIGH_VOLTS
from ..watchdog import BoardWatchdog
from .base import CallGroup, Fields, enum_field

_LONGEST_WATCHDOG_S = 2**32 / 125e6


class WatchdogCalls(CallGroup):
    """Making, setting and resetting a watchdog."""

    def CreateWatchdogTimerTaskEx(self, request: Any) -> Fields:
        name, new = self._session(request)
        if new:
            model = self._board.model
            is_chassis = bool(model.chassis) and request.device_name == model.chassis
            check_device(self._board, self._board.name if is_chassis else request.device_name)
            if not model.watchdog or (model.chassis and not is_chassis):
                raise DaqmxRefusal(Code.WATCHDOG_TIMER_NOT_SUPPORTED, "this board has no watchdog")
            if request.timeout != -1 and not 0 <= request.timeout <= _LONGEST_WATCHDOG_S:
                code = Code.WATCHDOG_TIMEOUT_OUT_OF_RANGE_AND_NOT_SPECIAL_VAL
                raise DaqmxRefusal(code, f"the time limit is at most {_LONGEST_WATCHDOG_S:.1f} s")
            self._board.watchdogs[name] = BoardWatchdog(name, request.timeout)
        return {"task": {"name": name}, "new_session_initialized": new}

    def CfgWatchdogDOExpirStates(self, request: Any) -> None:
        watchdog = self._watchdog(request)
        if watchdog.started:
            raise DaqmxRefusal(Code.CANNOT_SET_PROPERTY_WHEN_TASK_RUNNING, "the task is running")
        lines = lines_named(self._board, request.channel_names, "do")
        if len(lines) != len(request.expir_state_array):
            code = Code.WATCHDOG_CHANNEL_EXPIRATION_STATE_NOT_SPECIFIED
            raise DaqmxRefusal(code, "give one state for each line")
        for line, state in zip(lines, request.expir_state_array, strict=True):
            if state != constants.Level.NO_CHANGE.value:
                watchdog.volts[line] = HIGH_VOLTS * (state == constants.Level.HIGH.value)

    def ControlWatchdogTask(self, request: Any) -> None:
        board, watchdog = self._board, self._watchdog(request)
        if enum_field(request, "action") == constants.WDTTaskAction.CLEAR_EXPIRATION.value:
            if board.expired:
                board.account.tell("watchdog_cleared", board.now_ns, task=watchdog.name)
            board.expired = False
        elif board.expired:
            raise DaqmxRefusal(Code.CANT_RESET_EXPIRED_WATCHDOG, "the watchdog has expired")
        elif not watchdog.started:
            raise DaqmxRefusal(Code.CANNOT_PERFORM_OP_WHEN_TASK_NOT_RUNNING, "start it first")
        watchdog.reset(board.now_ns)
