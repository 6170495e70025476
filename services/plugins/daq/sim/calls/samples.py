"""The calls that read and write samples, and how their arrays are laid out."""

from typing import Any

import numpy as np
from nidaqmx import constants
from nidaqmx.error_codes import DAQmxErrors as Code

from .. import transfers
from ..refusal import DaqmxRefusal
from ..span import HIGH_VOLTS, Volts
from ..task import BoardTask
from .base import CallGroup, Fields, enum_field, not_simulated


class SampleCalls(CallGroup):
    """Reads and writes."""

    def ReadAnalogF64(self, request: Any) -> Fields:
        block, fields = self._read(request, "ai", request.array_size_in_samps)
        return fields | {"read_array": _flat(request, block, request.array_size_in_samps)}

    def ReadDigitalU32(self, request: Any) -> Fields:
        block, fields = self._read(request, "di", request.array_size_in_samps)
        words = transfers.to_words(self._task(request).setup, block)
        return fields | {"read_array": _flat(request, words, request.array_size_in_samps).tolist()}

    def ReadDigitalLines(self, request: Any) -> Fields:
        if any(len(channel.lines) > 1 for channel in self._task(request).setup.channels):
            raise not_simulated("reading a channel of several lines as booleans")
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
            raise not_simulated("streaming booleans to a channel of several lines")
        high = np.frombuffer(request.write_array, np.uint8) > 0
        return self._write(request, task, _rows(request, high, len(task.setup.lines)) * HIGH_VOLTS)

    def _task_for(self, request: Any, kind: str, code: int) -> BoardTask:
        task = self._task(request)
        if task.setup.kind != kind:
            raise DaqmxRefusal(code, f"the task has no {kind} channels")
        return task

    def _read(self, request: Any, kind: str, room: int) -> tuple[Volts, Fields]:
        task, count = (
            self._task_for(request, kind, Code.READ_CHAN_TYPE_MISMATCH),
            request.num_samps_per_chan,
        )
        most = room // len(task.setup.channels)
        if count > most:
            raise DaqmxRefusal(Code.READ_BUFFER_TOO_SMALL, f"the array has room for {most} samples")
        setup = task.setup
        if setup.timed and not setup.continuous:
            if not (left := setup.samples - task.unread.taken):
                raise DaqmxRefusal(Code.SAMPLES_WILL_NEVER_BE_AVAILABLE, "all have been read")
            count = min(left, most if count < 0 else count)
        elif count < 0:
            count = min(most, len(task.unread) if setup.timed else 1)
        block = transfers.read(self._board, task, count, request.timeout, self._pause)
        # The server returns what came before a time-out, where it drops all else that failed.
        status = Code.SAMPLES_NOT_YET_AVAILABLE.value if block.shape[1] < count else 0
        return block, {"status": status, "samps_per_chan_read": block.shape[1]}

    def _write(self, request: Any, task: BoardTask, block: Volts) -> Fields:
        transfers.write(self._board, task, block, request.auto_start, request.timeout, self._pause)
        return {"samps_per_chan_written": block.shape[1]}


def _rows(request: Any, values: Any, rows: int) -> Any:
    if len(values) != rows * request.num_samps_per_chan:
        raise DaqmxRefusal(Code.WRITE_NUM_CHANS_MISMATCH, f"the task takes {rows} values a sample")
    by_sample = enum_field(request, "data_layout") == constants.FillMode.GROUP_BY_SCAN_NUMBER.value
    return values.reshape(-1, rows).T if by_sample else values.reshape(rows, -1)


def _flat(request: Any, block: Any, size: int) -> Any:
    """The whole array that was asked for. A short read's channels lie end to end at its start."""
    by_sample = enum_field(request, "fill_mode") == constants.FillMode.GROUP_BY_SCAN_NUMBER.value
    flat = np.zeros(size, block.dtype)
    flat[: block.size] = (block.T if by_sample else block).ravel()
    return flat
