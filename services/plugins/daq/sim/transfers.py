"""Reads and writes: how samples pass between a program's arrays and a task."""

import time
from collections.abc import Callable, Iterator

import numpy as np
from nidaqmx.error_codes import DAQmxErrors as Code
from numpy.typing import NDArray

from .board import SimulatedBoard
from .buffers import OutputRing
from .models import port_and_bit
from .refusal import DaqmxRefusal
from .span import SignalSpan, Volts
from .task import BoardTask
from .task_setup import TaskSetup

_SHORTEST_PAUSE_S = 0.001

Pause = Callable[[float], None]
"""Lets up to so many seconds of the board's time pass."""


def attempts(
    timeout_s: float, pause: Pause, task: BoardTask, lacking: Callable[[], int]
) -> Iterator[None]:
    """Yields at once, then whenever the samples that are lacking are due, until the time is up."""
    deadline = time.perf_counter() + (timeout_s if timeout_s >= 0 else float("inf"))
    yield
    while (left_s := deadline - time.perf_counter()) > 0:
        pause(min(left_s, max(_SHORTEST_PAUSE_S, lacking() * task.period_s)))
        yield


def word_bits(setup: TaskSetup) -> Iterator[tuple[int, int]]:
    """For each digital line, its channel and its bit: its place in the port, port after port."""
    for number, channel in enumerate(setup.channels):
        places = [port_and_bit(line) for line in channel.lines]
        ports = list(dict.fromkeys(port for port, _ in places))
        for port, bit in places:
            before = sum(setup.model.port_widths[one] for one in ports[: ports.index(port)])
            yield number, before + bit


def to_words(setup: TaskSetup, block: Volts) -> NDArray[np.uint32]:
    words = np.zeros((len(setup.channels), block.shape[1]), np.uint64)
    for row, (channel, bit) in zip(block, word_bits(setup), strict=True):
        words[channel] |= row.astype(np.uint64) << np.uint64(bit)
    return words.astype(np.uint32)


def read(
    board: SimulatedBoard, task: BoardTask, count: int, timeout_s: float, pause: Pause
) -> Volts:
    """The next samples, or as many as came in time."""
    setup = task.setup
    if not setup.timed:
        board.reserve(task)
        task.reserved = task.started or task.committed
        now = SignalSpan(board.now_ns, board.now_ns, board.volts)
        return task.measure(now, board.wiring, np.full(max(count, 1), board.now_ns))
    if not task.started:
        board.start(task)
    unread = task.unread
    parts, stop = [], unread.taken + count
    for _ in attempts(timeout_s, pause, task, lambda: stop - unread.taken):
        task.raise_error()
        if task.unread is not unread:
            raise DaqmxRefusal(Code.SAMPLES_WILL_NEVER_BE_AVAILABLE, "the task was stopped")
        parts.append(unread.take(stop - unread.taken))
        if unread.taken == stop:
            break
    return np.concatenate(parts, axis=1)


def write(
    board: SimulatedBoard,
    task: BoardTask,
    block: Volts,
    auto_start: bool,
    timeout_s: float,
    pause: Pause,
) -> None:
    setup = task.setup
    setup.verify()
    if setup.kind == "ao":
        for channel, volts in zip(setup.channels, block, strict=True):
            if not ((volts >= channel.lowest) & (volts <= channel.highest)).all():
                reason = f"{channel.name} takes {channel.lowest} to {channel.highest} V"
                raise DaqmxRefusal(Code.INVALID_AO_DATA_WRITE, reason)
    task.raise_error()
    board.check_unlocked(task)
    if setup.timed:
        _buffer(board, task, block, timeout_s, pause)
        if auto_start and not task.started:
            board.start(task)
        return
    if not task.started and not auto_start:
        code = Code.CANNOT_WRITE_WHEN_AUTO_START_FALSE_AND_TASK_NOT_RUNNING
        raise DaqmxRefusal(code, "start an unclocked task before writing, or set auto start")
    board.reserve(task)
    task.reserved = task.started or task.committed
    for levels in block.T.tolist():
        task.tell("write", board.now_ns + 1, volts=dict(zip(setup.lines, levels, strict=True)))
        board.set_levels(zip(setup.lines, levels, strict=True), "write")
        board.catch_up()


def _buffer(
    board: SimulatedBoard, task: BoardTask, block: Volts, timeout_s: float, pause: Pause
) -> None:
    setup, count, moved = task.setup, block.shape[1], 0
    board.reserve(task)
    size = setup.buffer_size or max(count, 1)
    ring = task.ring = task.ring or OutputRing(len(setup.lines), size, task.fifo_size)
    if not task.started and count > task.space():
        raise DaqmxRefusal(
            Code.NO_MORE_SPACE
            if setup.buffer_size
            else Code.WRITE_FAILS_BUFFER_SIZE_AUTO_CONFIGURED,
            f"the task has not started, and its buffer has room for {task.space()} samples",
        )
    if task.started and not setup.continuous and ring.written + count > setup.samples:
        raise DaqmxRefusal(Code.SAMPLES_WILL_NEVER_BE_GENERATED, "the generation ends before that")

    def unwritten() -> int:
        return int(count - moved)

    for _ in attempts(timeout_s, pause, task, unwritten):
        task.raise_error(moved)
        if task.ring is not ring:
            raise DaqmxRefusal(Code.SAMPLES_WILL_NEVER_BE_GENERATED, "the task was stopped", moved)
        while moved < count and (space := task.space()):
            ring.add(part := block[:, moved : moved + space])
            moved += part.shape[1]
        if moved == count:
            return
    reason = "some or all of the samples could not be written to the buffer yet"
    raise DaqmxRefusal(Code.SAMPLES_CAN_NOT_YET_BE_WRITTEN, reason, moved)
