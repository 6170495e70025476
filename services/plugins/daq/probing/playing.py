"""Playing steps on the driver's own tasks, and reading a line with no clock."""

import contextlib
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from nidaqmx.stream_readers import AnalogMultiChannelReader, DigitalSingleChannelReader

from rigbus.errors import HardwareError
from rigbus.waveforms.render import Floats

from ..board import Board
from ..channels import Channel
from ..tasks import ClockedTasks
from .wire import LoopWire, irregular_steps

_POLL_S = 0.005
_STEPPING_SAMPLES = (60, 20_000)
_READINGS = 9
_SILENCE_S = 2.0


@dataclass(frozen=True)
class PlayedSteps:
    """One start of the clock.

    polls: for each question about the clock's count, when it was asked, when it was answered, and
        the answer, all in seconds.
    """

    rate_hz: float
    polls: Floats
    sent: Floats
    seen: Floats

    @property
    def drift_ppm(self) -> tuple[float, float]:
        """How much faster the board's clock is than the computer's, and the most it may be off."""
        asked, answered, counted = self.polls.T
        # A count is true at some moment within its question, and within one sample.
        quarter = max(len(counted) // 4, 1)
        late = answered - counted
        first, last = np.argmin(late[:quarter]), len(late) - quarter + np.argmin(late[-quarter:])
        span_s = counted[last] - counted[first]
        slack_s = max(answered[n] - asked[n] for n in (first, last)) + 1 / self.rate_hz
        return (late[first] - late[last]) / span_s * 1e6, slack_s / span_s * 1e6

    @property
    def stalest_s(self) -> float:
        """How far the count fell behind the clock, as it may where samples travel in packets."""
        asked, answered, counted = self.polls.T
        return max(
            0.0, float((asked - counted).max() - (answered - counted).min() - 1 / self.rate_hz)
        )


def play_steps(
    board: Board,
    wire: LoopWire | None,
    rests: Mapping[str, float],
    buffer_s: float,
    length_s: float,
) -> PlayedSteps:
    """Step the wire's output, then hold it away from rest, and end the tasks there."""
    with contextlib.closing(ClockedTasks(board, buffer_s)) as tasks:
        fewest, most = _STEPPING_SAMPLES
        sent = irregular_steps(max(fewest, min(most, int(length_s * tasks.rate_hz / 2))))
        end = max(length_s * tasks.rate_hz, 1.5 * len(sent))
        ahead, written, count = max(math.ceil(buffer_s * tasks.rate_hz), 2), 0, 0
        polls, seen = [], [np.empty(0)]

        def write(stop: int) -> int:
            levels = {name: np.full(stop - written, rest, float) for name, rest in rests.items()}
            if wire:
                resting = np.flatnonzero(sent[written:stop] == 0)
                levels[wire.output.name][:] = wire.level
                levels[wire.output.name][resting] = wire.output.rest
            tasks.write(levels)
            return stop

        written = write(ahead)
        tasks.arm()
        tasks.start()
        ticked_at = time.perf_counter()
        while count < end:
            time.sleep(_POLL_S)
            read, asked, count = count, time.perf_counter(), tasks.count()
            if count:
                polls.append((asked, time.perf_counter(), count / tasks.rate_hz))
            if count > read:
                ticked_at = time.perf_counter()
                written = write(min(count, written) + ahead)
                inputs = tasks.read(count - read)
                if wire and read < len(sent):
                    seen.append(wire.share(inputs[wire.input.name]))
            elif asked - ticked_at > _SILENCE_S:
                raise HardwareError(f"{board.name} counted no sample for {_SILENCE_S:g} s")
    return PlayedSteps(tasks.rate_hz, np.array(polls), sent, np.concatenate(seen)[: len(sent)])


def read_now(board: Board, channel: Channel) -> Floats:
    """A few readings of one input, in its own unit."""
    kind = "di" if channel.digital else "ai"
    with contextlib.closing(board.task(kind)) as task:
        if channel.digital:
            words = np.zeros(_READINGS, np.uint32)
            DigitalSingleChannelReader(task.in_stream).read_many_sample_port_uint32(
                words, _READINGS
            )
            return (words >> channel.bit & 1).astype(np.float64)
        listed = board.channels.of_kind(kind)
        volts = np.zeros((len(listed), _READINGS))
        AnalogMultiChannelReader(task.in_stream).read_many_sample(volts, _READINGS)
        return channel.scale.from_volts(volts[listed.index(channel)])
