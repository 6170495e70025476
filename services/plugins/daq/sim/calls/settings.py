"""The calls that give a task its channels, its timing and its trigger."""

from typing import Any

from nidaqmx import constants
from nidaqmx.error_codes import DAQmxErrors as Code

from ..names import lines_named, terminal_named
from ..refusal import DaqmxRefusal
from ..task_setup import PulseSetup, TaskChannel, TaskSetup
from .base import CallGroup, enum_field, not_simulated


class SettingCalls(CallGroup):
    """The settings of tasks."""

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
            raise not_simulated("a task with several counters")
        self._add(setup, "co", self._channels(lines, request.name_to_assign_to_channel))
        idles_high = enum_field(request, "idle_state") == constants.Level.HIGH.value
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
        setup.rising = enum_field(request, "trigger_edge") == constants.Edge.RISING.value

    def DisableStartTrig(self, request: Any) -> None:
        self._setup(request).trigger = ""

    def _time(self, request: Any, counter: bool) -> TaskSetup:
        setup = self._setup(request)
        mode = constants.AcquisitionType(enum_field(request, "sample_mode"))
        if not setup.channels:
            raise DaqmxRefusal(Code.CAN_NOT_PERFORM_OP_WHEN_NO_DEV_IN_TASK, "add channels first")
        if counter != (setup.kind == "co"):
            raise DaqmxRefusal(Code.INVALID_TIMING_TYPE, "the task cannot be timed in that way")
        if mode is constants.AcquisitionType.HW_TIMED_SINGLE_POINT:
            raise not_simulated("single-point timing")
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
        if enum_field(request, "units") != constants.VoltageUnits.VOLTS.value:
            raise not_simulated("a custom scale")
        lines = lines_named(self._board, request.physical_channel, kind)
        channels = self._channels(lines, request.name_to_assign_to_channel)
        for channel in channels:
            channel.lowest, channel.highest = request.min_val, request.max_val
            if kind == "ai":
                channel.wiring_mode = enum_field(request, "terminal_config")
        self._add(self._setup(request), kind, channels)

    def _add_digital(self, request: Any, kind: str) -> None:
        lines, name = lines_named(self._board, request.lines, kind), request.name_to_assign_to_lines
        channels = self._channels(lines, name)
        grouping = constants.LineGrouping(enum_field(request, "line_grouping"))
        if grouping is constants.LineGrouping.CHAN_FOR_ALL_LINES and len(lines) > 1:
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
