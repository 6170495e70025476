"""The contract of a device that plays its cues by a sample clock of its own.

Such a device is shown a segment's cues whole when it is armed, and is told the segment's start at
least its lead ahead. Its clock then times them. The run's schedule follows that clock, so trials
join without a gap and other devices' cues stay in step with it.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from inspect import getattr_static
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from rigbus.bus.description import command
from rigbus.device import Device
from rigbus.errors import InputError
from rigbus.v1.description_pb2 import Description
from rigbus.waveforms.output import Output
from rigbus.waveforms.waveform import WAVEFORM, with_time_units

if TYPE_CHECKING:
    from rigbus.waveforms.render import Floats

WAIT_FOR_TRIGGER = "wait_for_trigger"


@dataclass(frozen=True)
class Clocking:
    """A device's sample rate, its lead, and the outputs on which it plays waveforms."""

    rate_hz: float
    lead_s: float
    """How long before its first clocked cue it must be told a segment's start."""
    outputs: tuple[Output, ...] = ()


class ClockedCue(NamedTuple):
    """One command, at its onset from the segment's start. `waveform` has an `output`."""

    onset_s: float
    command: str
    params: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class ClockedSegment:
    """A device's cues for a trial, or for a stretch of one between barriers.

    Times are the experiment's seconds. A rehearsal runs the clock `RunInfo.speed` times as fast.
    """

    trial: int
    """The trial's number in the recording, or 0 for a call by hand."""
    cues: tuple[ClockedCue, ...]
    length_s: float
    ends_trial: bool = True

    def samples(
        self, output: str, clocking: Clocking, file: Callable[[str], Path] | None = None
    ) -> "Floats":
        """Render one output for the whole segment. `file` is the device's `service.file`."""
        from rigbus.waveforms.whole_output import render_output

        rest = next(each.rest for each in clocking.outputs if each.name == output)
        cues = ((cue.onset_s, cue.params) for cue in self.cues if cue.command == WAVEFORM)
        return render_output(output, cues, self.length_s, clocking.rate_hz, rest, file)


class ClockedDevice(Device):
    """The base of a driver with a sample clock.

    It must define `planned_clocking`, `start_segment` and `make_safe`, which drops all that it was
    given to play. To wait for edges, it adds a command `wait_for_trigger`, which plays what
    `arm_trigger` gave it from the edge on, and returns the time of the first sample.
    """

    clocked_commands: ClassVar[tuple[str, ...]] = (WAVEFORM,)
    """Those whose cues come in segments. Their methods serve only calls by hand."""

    clocking: Clocking
    """As it really is. The constructor sets it, and it is recorded with each segment."""

    pace: float = 1.0
    """How many of this computer's seconds pass in one of the sample clock's."""

    @classmethod
    def planned_clocking(cls, settings: Mapping[str, Any]) -> Clocking:
        """The clocking that these settings ask for. Touches no hardware."""
        raise NotImplementedError

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        needed = ["planned_clocking", "start_segment", "make_safe"]
        needed += ["arm_trigger"] if hasattr(cls, WAIT_FOR_TRIGGER) else []
        for name in needed:
            if getattr_static(cls, name) is getattr_static(ClockedDevice, name):
                raise InputError(f"{cls.__name__} is a clocked device with no `{name}`; define it")
        description, clocking = super().describe(settings), cls.planned_clocking(settings)
        description.clock.rate_hz, description.clock.lead_s = clocking.rate_hz, clocking.lead_s
        for output in clocking.outputs:
            description.clock.outputs.add(**asdict(output))
        for info in description.commands:
            info.clocked = info.name in cls.clocked_commands
            info.trigger = info.name == WAIT_FOR_TRIGGER
        return description

    def start_clock(self) -> None:
        """Start the clock unless it runs: before a run's trials, and again after `make_safe`."""

    def arm_segment(self, segment: ClockedSegment) -> None:
        """Check a segment and get ready for it. It may never be started, or its cues may move."""

    def start_segment(self, segment: ClockedSegment, start_ns: int, *, follows: bool) -> int:
        """Have the clock play a segment, and return at once with when it will really start.

        follows: it should begin with the sample after the last one of the segment before.
        """
        raise NotImplementedError

    def latest_end_ns(self) -> int:
        """When the clock will reach the end of the latest segment that was started, or 0."""
        return 0

    def arm_trigger(self, segment: ClockedSegment) -> None:
        """Take the segment that the coming `wait_for_trigger` is to start."""

    @command(barrier=False)
    def waveform(self, output: str, shape: str, **params: Any) -> None:
        """Play a waveform on one output."""
        params = with_time_units({"output": output, "shape": shape, **params})
        segment = ClockedSegment(0, (ClockedCue(0.0, WAVEFORM, params),), 0.0)
        self.arm_segment(segment)
        self.start_clock()
        start_ns = self.service.now_ns() + round(self.clocking.lead_s * 1e9)
        self.start_segment(segment, start_ns, follows=False)
