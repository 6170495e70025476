"""The calls of NI's gRPC service that are simulated. Each returns the fields of its response."""

import itertools
from typing import Any

import grpc
import numpy as np
from nidaqmx import constants
from nidaqmx.constants import TaskMode
from nidaqmx.error_codes import DAQmxErrors as Code

from . import attributes, transfers
from .board import SimulatedBoard
from .names import check_device, lines_named, terminal_named
from .refusal import DaqmxRefusal, ServerRefusal
from .span import HIGH_VOLTS, Volts
from .task import BoardTask
from .task_setup import PulseSetup, TaskChannel, TaskSetup
from .watchdog import BoardWatchdog

Fields = dict[str, Any]

_LONGEST_WATCHDOG_S = 2**32 / 125e6
_NEW_SESSION, _OLD_SESSION = 1, 2


def _not_simulated(what: str) -> ServerRefusal:
    return ServerRefusal(grpc.StatusCode.UNIMPLEMENTED, f"{what} is not simulated")


def _enum(request: Any, field: str) -> int:
    """An enumeration, which a client may send in either of two fields."""
    return int(getattr(request, f"{field}_raw") or getattr(request, field))


class DaqmxCalls:
    """A method for each call, under the service's own name for it."""

    def __init__(self, board: SimulatedBoard, pause: transfers.Pause) -> None:
        self._board, self._pause = board, pause
        self._unnamed = itertools.count()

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
        self._control(request, TaskMode(_enum(request, "action")))

    def IsTaskDone(self, request: Any) -> Fields:
        task = self._task(request)
        task.raise_error()
        return {"is_task_done": task.is_done}

    def WaitUntilTaskDone(self, request: Any) -> None:
        for _ in transfers.attempts(request.time_to_wait, self._pause):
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

    def CreateAIVoltageChan(self, request: Any) -> None:
        self._add_analog(request, "ai")

    def CreateAOVoltageChan(self, request: Any) -> None:
        self._add_analog(request, "ao")

    def CreateDIChan(self, request: Any) -> None:
        self._add_digital(request, "di")

    def CreateDOChan(self, request: Any) -> None:
        self._add_digital(request, "do")

    def CreateCOPulseChanFreq(self, request: Any) -> None:
        lines = lines_named(self._board, request.counter, "co")
        setup = self._setup(request)
        if len(lines) > 1 or setup.pulses:
            raise _not_simulated("a task with several counters")
        self._add(setup, "co", self._channels(lines, request.name_to_assign_to_channel))
        idles_high = _enum(request, "idle_state") == constants.Level.HIGH.value
        setup.pulses = PulseSetup(
            request.freq, request.duty_cycle, request.initial_delay, idles_high
        )

    def CfgSampClkTiming(self, request: Any) -> None:
        setup = self._time(request, counter=False)
        setup.asked_hz, setup.clock = request.rate, terminal_named(self._board, request.source)

    def CfgImplicitTiming(self, request: Any) -> None:
        self._time(request, counter=True)

    def CfgDigEdgeStartTrig(self, request: Any) -> None:
        setup = self._setup(request)
        setup.trigger = terminal_named(self._board, request.trigger_source) or "nothing"
        setup.rising = _enum(request, "trigger_edge") == constants.Edge.RISING.value

    def DisableStartTrig(self, request: Any) -> None:
        self._setup(request).trigger = ""

    def ReadAnalogF64(self, request: Any) -> Fields:
        block, fields = self._read(request, "ai", request.array_size_in_samps)
        return fields | {"read_array": _flat(request, block, request.array_size_in_samps)}

    def ReadDigitalU32(self, request: Any) -> Fields:
        block, fields = self._read(request, "di", request.array_size_in_samps)
        words = transfers.to_words(self._task(request).setup, block)
        return fields | {"read_array": _flat(request, words, request.array_size_in_samps).tolist()}

    def ReadDigitalLines(self, request: Any) -> Fields:
        if any(len(channel.lines) > 1 for channel in self._task(request).setup.channels):
            raise _not_simulated("reading a channel of several lines as booleans")
        block, fields = self._read(request, "di", request.array_size_in_bytes)
        flat = _flat(request, block.astype(np.uint8), request.array_size_in_bytes)
        return fields | {"read_array": flat.tobytes(), "num_bytes_per_samp": 1}

    def WriteAnalogF64(self, request: Any) -> Fields:
        task = self._task_for(request, "ao", Code.WRITE_CHAN_TYPE_MISMATCH)
        values = np.array(request.write_array, np.float64)
        return self._write(request, task, _rows(request, values, len(task.setup.channels)))

    def WriteDigitalU32(self, request: Any) -> Fields:
        task = self._task_for(request, "do", Code.WRITE_CHAN_TYPE_MISMATCH)
        words = _rows(request, np.array(request.write_array, np.int64), len(task.setup.channels))
        bits = [words[channel] >> bit & 1 for channel, bit in transfers.word_bits(task.setup)]
        return self._write(request, task, np.array(bits) * HIGH_VOLTS)

    def WriteDigitalLines(self, request: Any) -> Fields:
        task = self._task_for(request, "do", Code.WRITE_CHAN_TYPE_MISMATCH)
        if request.num_samps_per_chan > 1 and len(task.setup.lines) > len(task.setup.channels):
            raise _not_simulated("streaming booleans to a channel of several lines")
        high = np.frombuffer(request.write_array, np.uint8) > 0
        return self._write(request, task, _rows(request, high, len(task.setup.lines)) * HIGH_VOLTS)

    def CreateWatchdogTimerTaskEx(self, request: Any) -> Fields:
        name, new = self._session(request)
        if new:
            check_device(self._board, request.device_name)
            if not self._board.model.watchdog:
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
        if _enum(request, "action") == constants.WDTTaskAction.CLEAR_EXPIRATION.value:
            if board.expired:
                board.account.tell("watchdog_cleared", board.now_ns, task=watchdog.name)
            board.expired = False
        elif board.expired:
            raise DaqmxRefusal(Code.CANT_RESET_EXPIRED_WATCHDOG, "the watchdog has expired")
        elif not watchdog.started:
            raise DaqmxRefusal(Code.CANNOT_PERFORM_OP_WHEN_TASK_NOT_RUNNING, "start it first")
        watchdog.reset(board.now_ns)

    def get_attribute(self, group: str, name: str, request: Any) -> Any:
        answers = self._answers(group, name, request)
        if name not in answers:
            raise _not_simulated(f"the attribute {name}")
        if (answer := answers[name]) is None:
            raise DaqmxRefusal(Code.ATTR_NOT_SUPPORTED, f"this device has no attribute {name}")
        return answer() if callable(answer) else answer

    def set_attribute(self, name: str, value: Any, request: Any) -> None:
        setup, is_input = self._setup(request), self._task(request).is_input
        keeps_unread = constants.OverwriteMode.DO_NOT_OVERWRITE_UNREAD_SAMPLES.value
        if name not in ("INPUT_BUF_SIZE", "OUTPUT_BUF_SIZE", "REGEN_MODE", "OVERWRITE"):
            raise _not_simulated(f"setting {name}")
        if is_input != (name in ("INPUT_BUF_SIZE", "OVERWRITE")) or setup.kind in ("", "co"):
            reason = f"{name} does not apply to this task"
            raise DaqmxRefusal(Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT, reason)
        if name == "REGEN_MODE":
            setup.regenerates = value == constants.RegenerationMode.ALLOW_REGENERATION.value
        elif name.endswith("BUF_SIZE"):
            setup.buffer_size = value
        elif value != keeps_unread:
            raise _not_simulated("overwriting unread samples")

    def _answers(self, group: str, name: str, request: Any) -> Fields:
        board = self._board
        if group == "SystemInfo":
            return attributes.of_system(board)
        if group == "Device":
            check_device(board, request.device_name)
            return attributes.of_device(board)
        if group == "PhysicalChan":
            return attributes.of_digital_line(
                board, lines_named(board, request.physical_channel, "do")[0]
            )
        if request.task.name in board.watchdogs:
            watchdog = self._watchdog(request, even_lost=name == "NAME")
            return {
                "NAME": watchdog.name,
                "TIMEOUT": watchdog.timeout_s,
                "HAS_EXPIRED": board.expired,
            }
        task = self._task(request, even_lost=group == "Task")
        if group != "Chan":
            return attributes.of_task(board, task, group)
        first = request.channel.split(",")[0].strip().lower()
        for channel in task.setup.channels:
            if not first or channel.name.lower() in _spellings(first):
                return attributes.of_channel(board, task, channel)
        raise DaqmxRefusal(Code.CHAN_NOT_IN_TASK, f"the task has no channel '{request.channel}'")

    def _session(self, request: Any) -> tuple[str, bool]:
        """The session's name, and whether it is new."""
        name = request.session_name or f"_unnamedTask<{next(self._unnamed)}>"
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

    def _task_for(self, request: Any, kind: str, code: int) -> BoardTask:
        task = self._task(request)
        if task.setup.kind != kind:
            raise DaqmxRefusal(code, f"the task has no {kind} channels")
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

    def _time(self, request: Any, counter: bool) -> TaskSetup:
        setup, mode = self._setup(request), constants.AcquisitionType(_enum(request, "sample_mode"))
        if not setup.channels:
            raise DaqmxRefusal(Code.CAN_NOT_PERFORM_OP_WHEN_NO_DEV_IN_TASK, "add channels first")
        if counter != (setup.kind == "co"):
            raise DaqmxRefusal(Code.INVALID_TIMING_TYPE, "the task cannot be timed in that way")
        if mode is constants.AcquisitionType.HW_TIMED_SINGLE_POINT:
            raise _not_simulated("single-point timing")
        setup.timed, setup.samples = True, request.samps_per_chan
        setup.continuous = mode is constants.AcquisitionType.CONTINUOUS
        return setup

    def _channels(self, lines: list[str], name: str) -> list[TaskChannel]:
        """A channel for each line."""
        names = [f"{name}{n}" for n in range(len(lines))] if len(lines) > 1 else [name]
        return [
            TaskChannel(given if name else f"{self._board.name}/{line}", [line])
            for given, line in zip(names, lines, strict=True)
        ]

    def _add_analog(self, request: Any, kind: str) -> None:
        if _enum(request, "units") != constants.VoltageUnits.VOLTS.value:
            raise _not_simulated("a custom scale")
        lines = lines_named(self._board, request.physical_channel, kind)
        channels = self._channels(lines, request.name_to_assign_to_channel)
        for channel in channels:
            channel.lowest, channel.highest = request.min_val, request.max_val
            if kind == "ai":
                channel.wiring_mode = _enum(request, "terminal_config")
        self._add(self._setup(request), kind, channels)

    def _add_digital(self, request: Any, kind: str) -> None:
        lines, name = lines_named(self._board, request.lines, kind), request.name_to_assign_to_lines
        channels = self._channels(lines, name)
        grouped = _enum(request, "line_grouping") == constants.LineGrouping.CHAN_FOR_ALL_LINES.value
        if grouped and len(lines) > 1:
            several = "," in request.lines or ":" in request.lines
            unnamed = f"{self._board.name}/{lines[0]}..." if several else request.lines
            channels = [TaskChannel(name or unnamed, lines)]
        self._add(self._setup(request), kind, channels)

    def _add(self, setup: TaskSetup, kind: str, channels: list[TaskChannel]) -> None:
        if setup.kind not in ("", kind):
            raise DaqmxRefusal(Code.MULTI_CHAN_TYPES_IN_TASK, "a task has one kind of channel")
        every = [*setup.channels, *channels]
        if len({channel.name.lower() for channel in every}) < len(every):
            raise DaqmxRefusal(Code.CHAN_ALREADY_IN_TASK, "a channel of that name is in the task")
        lines = [line for channel in every for line in channel.lines]
        if kind != "ai" and len(set(lines)) < len(lines):
            raise DaqmxRefusal(Code.REPEATED_PHYSICAL_CHAN, "a line is in the task twice")
        setup.kind, setup.channels = kind, every

    def _outputs(self) -> list[str]:
        return self._board.model.lines["ao"] + self._board.model.lines["do"]

    def _read(self, request: Any, kind: str, room: int) -> tuple[Volts, Fields]:
        task, count = (
            self._task_for(request, kind, Code.READ_CHAN_TYPE_MISMATCH),
            request.num_samps_per_chan,
        )
        most = room // len(task.setup.channels)
        if count > most:
            raise DaqmxRefusal(Code.READ_BUFFER_TOO_SMALL, f"the array has room for {most} samples")
        if count < 0:
            rest = (
                len(task.unread)
                if task.setup.continuous
                else task.setup.samples - task.unread.taken
            )
            count = min(rest, most)
        block = transfers.read(self._board, task, count, request.timeout, self._pause)
        # The server returns what came before a time-out, where it drops all else that failed.
        status = Code.SAMPLES_NOT_YET_AVAILABLE.value if block.shape[1] < count else 0
        return block, {"status": status, "samps_per_chan_read": block.shape[1]}

    def _write(self, request: Any, task: BoardTask, block: Volts) -> Fields:
        transfers.write(self._board, task, block, request.auto_start, request.timeout, self._pause)
        return {"samps_per_chan_written": block.shape[1]}


def _spellings(name: str) -> tuple[str, str]:
    """A channel's name, and that of the first channel if the name is a range such as `ai0:3`."""
    return name, name.partition(":")[0]


def _rows(request: Any, values: Any, rows: int) -> Any:
    if len(values) != rows * request.num_samps_per_chan:
        raise DaqmxRefusal(Code.WRITE_NUM_CHANS_MISMATCH, f"the task takes {rows} values a sample")
    by_sample = _enum(request, "data_layout") == constants.FillMode.GROUP_BY_SCAN_NUMBER.value
    return values.reshape(-1, rows).T if by_sample else values.reshape(rows, -1)


def _flat(request: Any, block: Any, size: int) -> Any:
    """The whole array that was asked for. A short read's channels lie end to end at its start."""
    by_sample = _enum(request, "fill_mode") == constants.FillMode.GROUP_BY_SCAN_NUMBER.value
    flat = np.zeros(size, block.dtype)
    flat[: block.size] = (block.T if by_sample else block).ravel()
    return flat
