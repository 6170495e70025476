"""A board's continuous tasks, all on the sample clock of the first."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from nidaqmx import stream_readers, stream_writers
from nidaqmx.constants import AcquisitionType, Edge, RegenerationMode, TaskMode

from rigbus.waveforms.render import Floats

from .board import Board
from .channels import TriggerLine
from .errors import reporting

_MASTER_FIRST = ("ai", "ao", "di", "do")
_MOVE_TIMEOUT_S = 1.0
_INPUT_BUFFERS = 10
"""The input buffer holds this many times what is written ahead."""
_NO_OWN_CLOCK = "if its digital lines have no clock of their own, add an analog input"
_NO_SHARED_CLOCK = "if it cannot share a sample clock, keep only its inputs or only its outputs"


class ClockedTasks:
    """One start of the sample clock. Samples go in and out in each channel's own unit.

    Use it within `reporting`. Nothing is regenerated, so a late writer is an error, never a replay.

    rate_hz: what the board really gives. counter_rates_hz: the same, by counter.
    """

    def __init__(self, board: Board, ahead_s: float, trigger: TriggerLine | None = None) -> None:
        self._board, self._channels = board, board.channels
        self._tasks: dict[str, Any] = {}
        self.counter_rates_hz: dict[str, float] = {}
        self._kinds = [kind for kind in _MASTER_FIRST if board.channels.of_kind(kind)]
        self._signals = f"/{board.timing_name}/{self._kinds[0]}"
        try:
            self._set_up(math.ceil(ahead_s * board.wanted_hz), trigger)
        except BaseException:
            with contextlib.suppress(Exception):  # the first error is the one that explains
                self.close()
            raise

    def arm(self) -> None:
        """Start all but the master, after the first write, so that they await its clock."""
        for task in self._tasks.values():
            task.control(TaskMode.TASK_COMMIT)
        for task in self._tasks.values():
            if task is not self._master:
                task.start()

    def start(self) -> None:
        self._master.start()

    def counter_pins(self) -> dict[str, str]:
        """Where each counter's pulses come out."""
        return {
            counter.name: self._tasks[counter.line].co_channels[0].co_pulse_term
            for counter in self._channels.counters
        }

    def count(self) -> int:
        """How many times the clock has ticked."""
        if self._kinds[0] in ("ai", "di"):
            return int(self._master.in_stream.total_samp_per_chan_acquired)
        return int(self._master.out_stream.total_samp_per_chan_generated)

    def write(self, levels: Mapping[str, Floats]) -> None:
        if self._channels.of_kind("ao"):
            self._analog_writer.write_many_sample(self._board.to_volts(levels), _MOVE_TIMEOUT_S)
        if digital := self._channels.of_kind("do"):
            words = sum(
                levels[each.name].astype(np.uint32) << np.uint32(each.bit) for each in digital
            )
            self._digital_writer.write_many_sample_port_uint32(words, _MOVE_TIMEOUT_S)

    def read(self, count: int) -> dict[str, Floats]:
        levels: dict[str, Floats] = {}
        if analog := self._channels.of_kind("ai"):
            volts = np.empty((len(analog), count))
            self._analog_reader.read_many_sample(volts, count, _MOVE_TIMEOUT_S)
            levels |= {
                c.name: c.scale.from_volts(row) for c, row in zip(analog, volts, strict=True)
            }
        if digital := self._channels.of_kind("di"):
            words = np.empty(count, np.uint32)
            self._digital_reader.read_many_sample_port_uint32(words, count, _MOVE_TIMEOUT_S)
            levels |= {each.name: (words >> each.bit & 1).astype(np.float64) for each in digital}
        return levels

    def close(self, *, inputs_too: bool = True) -> None:
        """End the tasks, outputs first. Each is closed even if another fails."""
        with contextlib.ExitStack() as in_reverse:
            for name in sorted(self._tasks, key=lambda name: name not in ("ai", "di")):
                if inputs_too or name not in ("ai", "di"):
                    in_reverse.callback(self._tasks.pop(name).close)

    def _set_up(self, ahead: int, trigger: TriggerLine | None) -> None:
        board = self._board
        for kind in self._kinds:
            self._tasks[kind] = board.task(kind)
        self._master = self._tasks[self._kinds[0]]
        first = self._channels.of_kind(self._kinds[0])[0]
        with reporting(
            board.name, *((first.path, _NO_OWN_CLOCK) if first.digital else ("rate_hz",))
        ):
            self._clock(self._kinds[0], board.wanted_hz, "", ahead)
            self.rate_hz = float(self._master.timing.samp_clk_rate)
        if trigger:
            with reporting(board.name, trigger.path):
                source, edge = board.trigger_pins[trigger.line], Edge[trigger.edge.upper()]
                self._master.triggers.start_trigger.cfg_dig_edge_start_trig(source, edge)
        # A borrowed clock is enough to start in step, and older boards have no digital triggers.
        for kind in self._kinds[1:]:
            with reporting(board.name, self._channels.of_kind(kind)[0].path, _NO_SHARED_CLOCK):
                self._clock(kind, self.rate_hz, f"{self._signals}/SampleClock", ahead)
        for counter in self._channels.counters:
            task = self._tasks[counter.line] = board.task(counter.line)
            with reporting(board.name, counter.path):
                line = f"{board.name}/{counter.line}"
                channel = task.co_channels.add_co_pulse_chan_freq(
                    line, freq=counter.rate_hz, duty_cycle=counter.duty
                )
                task.timing.cfg_implicit_timing(AcquisitionType.CONTINUOUS)
                task.triggers.start_trigger.cfg_dig_edge_start_trig(f"{self._signals}/StartTrigger")
                task.control(TaskMode.TASK_VERIFY)
                self.counter_rates_hz[counter.name] = float(channel.co_pulse_freq)

    def _clock(self, kind: str, rate_hz: float, source: str, ahead: int) -> None:
        task = self._tasks[kind]
        size = 2 * ahead if kind[1] == "o" else _INPUT_BUFFERS * ahead
        task.timing.cfg_samp_clk_timing(
            rate_hz, source, Edge.RISING, AcquisitionType.CONTINUOUS, size
        )
        if kind[1] == "o":
            task.out_stream.regen_mode = RegenerationMode.DONT_ALLOW_REGENERATION
            task.out_stream.output_buf_size = size
        # The shapes are right by construction, and checking one costs two calls to the board.
        if kind == "ao":
            self._analog_writer = stream_writers.AnalogMultiChannelWriter(task.out_stream, False)
            self._analog_writer.verify_array_shape = False
        elif kind == "do":
            self._digital_writer = stream_writers.DigitalSingleChannelWriter(task.out_stream, False)
            self._digital_writer.verify_array_shape = False
        elif kind == "ai":
            self._analog_reader = stream_readers.AnalogMultiChannelReader(task.in_stream)
            self._analog_reader.verify_array_shape = False
        else:
            self._digital_reader = stream_readers.DigitalSingleChannelReader(task.in_stream)
            self._digital_reader.verify_array_shape = False
        task.control(TaskMode.TASK_VERIFY)
