"""A trial, cut at its barriers into stretches whose cues have known times. No I/O."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from rigbus.bus import values
from rigbus.bus.description import find_command
from rigbus.device import TrialInfo
from rigbus.protocol.trial import Cue, Trial
from rigbus.service_names import SCHEDULER
from rigbus.v1.bus_pb2 import Arm
from rigbus.v1.description_pb2 import Description

OPERATOR = "the operator"

_END = "end"
"""A hook that no device has, and so does nothing."""


class CueRole(NamedTuple):
    """What a cue does to its device's stimulus, which decides how it moves if time is put in."""

    lasts_ns: int | None = None
    """How long the stimulus that it starts lasts, if the device ends that by itself."""
    ends_ns: int = 0
    """The length of the stimulus whose `then` it is."""
    resets: bool = False


@dataclass
class Segment:
    """A stretch of a trial that ends at a barrier, or at the trial's end."""

    arms: dict[str, Arm] = field(default_factory=lambda: defaultdict(Arm))
    """Each device's cues."""
    roles: dict[str, list[CueRole]] = field(default_factory=lambda: defaultdict(list))
    """For each device, the role of each of its cues."""
    logs: list[tuple[int, Mapping[str, Any]]] = field(default_factory=list)
    length_ns: int = 0
    barrier: str | None = None
    """The device, or OPERATOR, whose reply begins the next segment. None on the last."""
    patience_s: float = 0.0
    """How long its commands may take, at worst."""
    awaits_trigger: bool = False
    """Its barrier's device starts the next segment by itself, at an edge."""
    leads_ns: dict[str, int] = field(default_factory=dict)
    """For each device with clocked cues here: how long before the start it must be told that."""

    @property
    def is_only_a_trigger(self) -> bool:
        commands = sum(not cue.hook for arm in self.arms.values() for cue in arm.cues)
        return self.awaits_trigger and commands == 1 and not self.length_ns

    def add(
        self, device: str, offset_ns: int, command: str, params: Mapping[str, Any], role: CueRole
    ) -> Any:
        self.roles[device].append(role)
        cue = self.arms[device].cues.add(offset_ns=offset_ns)
        cue.call.command = command
        values.fill_map(cue.call.params, params)
        return cue


def split(
    trial: Trial, info: TrialInfo, devices: Mapping[str, Description], speed: float
) -> list[Segment]:
    """Cut a trial into segments, leaving out the cues of devices that are not given.

    Raises InputError if a device lacks a command.
    """
    segments, origin_s = [Segment()], 0.0

    def offset_ns(offset_s: float) -> int:
        return max(round((offset_s - origin_s) * 1e9 / speed), 0)

    def mark_end(offset_s: float, *, ends_trial: bool) -> None:
        """Tell each clocked device where the segment ends, whether it has cues in it or not."""
        segment = segments[-1]
        for name in (name for name in devices if devices[name].HasField("clock")):
            end = segment.add(name, segment.length_ns, _END, asdict(info), CueRole())
            end.hook, end.onset_s = True, max(offset_s - origin_s, 0.0)
            segment.arms[name].ends_trial = ends_trial

    def close(offset_s: float, barrier: str) -> None:
        nonlocal origin_s
        segments[-1].length_ns, segments[-1].barrier = offset_ns(offset_s), barrier
        mark_end(offset_s, ends_trial=False)
        origin_s = offset_s
        segments.append(Segment())

    _add_hooks(segments[0], "begin_trial", info, devices)
    for cue in trial.cues:
        segment = segments[-1]
        if cue.device == SCHEDULER:
            segment.logs.append((offset_ns(cue.offset_s), cue.params))
        elif cue.device in devices:
            command = find_command(devices[cue.device], cue.command)
            lasts_ns = round(cue.duration_s * 1e9 / speed) if cue.params.get("duration_s") else None
            role = CueRole(lasts_ns, round(cue.ends_s * 1e9 / speed), command.resets)
            added = segment.add(cue.device, offset_ns(cue.offset_s), cue.command, cue.params, role)
            if command.clocked:
                added.onset_s = max(cue.offset_s - origin_s, 0.0)
                lead_ns = round(devices[cue.device].clock.lead_s * 1e9)
                segment.leads_ns.setdefault(cue.device, max(lead_ns - added.offset_ns, 0))
            segment.patience_s += command.timeout_s
            if command.barrier:
                segment.awaits_trigger = command.trigger
                close(cue.offset_s, cue.device)
    if trial.awaits_operator:
        close(trial.duration_s, OPERATOR)
    segments[-1].length_ns = offset_ns(trial.duration_s)
    _add_hooks(segments[-1], "end_trial", info, devices)
    mark_end(trial.duration_s, ends_trial=True)
    # A device's own timers may act after its last cue, so it answers only at the trial's end.
    for name in {name for segment in segments for name in segment.arms}:
        if "end_trial" not in devices[name].hooks and not devices[name].HasField("clock"):
            segments[-1].add(
                name, segments[-1].length_ns, _END, asdict(info), CueRole()
            ).hook = True
    return segments


def _add_hooks(
    segment: Segment, hook: str, info: TrialInfo, devices: Mapping[str, Description]
) -> None:
    for name, description in devices.items():
        if hook in description.hooks:
            segment.add(name, segment.length_ns, hook, asdict(info), CueRole()).hook = True


def remainder(trial: Trial, played_s: float) -> Trial:
    """What is left of a trial that was paused. A stimulus that was under way is taken up again."""

    def rest(cues: Iterable[Cue]) -> Iterator[Cue]:
        for cue in cues:
            if cue.offset_s > played_s:
                yield replace(cue, offset_s=cue.offset_s - played_s)
            elif (left_s := cue.offset_s + cue.duration_s - played_s) > 0:
                timed = {"duration_s": left_s} if cue.params.get("duration_s") else {}
                yield replace(cue, offset_s=0.0, duration_s=left_s, params={**cue.params, **timed})

    return replace(trial, cues=tuple(rest(trial.cues)), duration_s=trial.duration_s - played_s)
