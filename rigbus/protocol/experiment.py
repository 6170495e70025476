"""A protocol that is ready to run: a value that needs no file, and travels as JSON.

`check`, the time estimate, the plot and the run all take their trials from here.
"""

import functools
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rigbus.errors import InputError, Problem
from rigbus.protocol import draws
from rigbus.protocol.controls import with_values
from rigbus.protocol.model import BadTrials, Block, Call, Condition, Control, Step, walk
from rigbus.protocol.options import RunOptions
from rigbus.protocol.order import Slot, has_flow_control, lay_out
from rigbus.protocol.timeline import (
    Stimulus,
    Timeline,
    compile_commands,
    cues_of,
    device_sequences,
    play,
)
from rigbus.protocol.trial import Cue, Trial
from rigbus.rig.model import DeviceSpec, Rig
from rigbus.timing import TimingLimits

if TYPE_CHECKING:
    from pydantic import TypeAdapter

FORMAT = 1


@dataclass(frozen=True)
class Input:
    """A file that the run depends on."""

    key: str
    role: str
    """protocol, rig, arena, pattern, function or script."""
    origin: str
    device: str | None = None
    """Whose host needs a copy."""


@dataclass(frozen=True)
class Experiment:
    """A checked protocol with its seed, options and devices, from which trials are made."""

    name: str
    dialect: str
    seed: int
    options: RunOptions
    library: Mapping[str, Condition]
    """Every condition by name, made of waits, calls and groups alone."""
    order: tuple[Step | Block, ...]
    devices: tuple[DeviceSpec, ...] = ()
    """The processes that it adds to the rig's."""
    setups: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    inputs: tuple[Input, ...] = ()
    stand_ins: tuple[str, ...] = ()
    runtime_controls: tuple[Control, ...] = ()
    bad_trials: BadTrials | None = None
    """None unless the animal's behaviour is judged."""
    timing: TimingLimits = field(default_factory=TimingLimits)
    program: Mapping[str, Any] | None = None
    parameters: tuple[Mapping[str, Any], ...] = ()
    stamp: Mapping[str, Any] = field(default_factory=dict)
    """Stored with every trial."""
    format: int = FORMAT

    @property
    def conditions(self) -> tuple[str, ...]:
        return tuple(self.library)

    @property
    def controls(self) -> dict[str, dict[str, Any]]:
        return {control.name: asdict(control) for control in self.runtime_controls}

    @property
    def plan_is_fixed(self) -> bool:
        """Whether the plan is certain. If a program or flow control chooses, it is a forecast."""
        return self.program is None and not has_flow_control(self.order)

    @cached_property
    def slots(self) -> list[Slot]:
        """The planned trials. An index into this is a trial's `step`."""
        return lay_out(self.order, self.seed)

    @cached_property
    def durations(self) -> list[float]:
        return self.durations_with({})

    @property
    def duration_s(self) -> float:
        return round(sum(self.durations), 6)

    def durations_with(self, controls: Mapping[str, Any]) -> list[float]:
        """The length of each planned trial, with runtime controls at these values."""
        lengths = {name: self.timeline(name, None, controls).duration_s for name in self.library}
        return [lengths[slot.condition] for slot in self.slots]

    def plan(self) -> list[dict[str, Any]]:
        return [
            {
                "phase": slot.phase,
                "condition": slot.condition,
                "repetition": slot.repetition,
                "duration_s": duration_s,
            }
            for slot, duration_s in zip(self.slots, self.durations, strict=True)
        ]

    def timeline(
        self, condition: str, step: object, controls: Mapping[str, Any] | None = None
    ) -> Timeline:
        """A condition's cues. Its random choices depend on the seed and `step` alone."""
        commands = self.library[condition].commands
        if controls:
            commands = with_values(commands, controls)
        return compile_commands(commands, draws.stream(self.seed, "trial", step))

    def sequences(self, step: int) -> dict[str, dict[str, Any]]:
        """Each device's `params`, `sequence` and `delay` in one planned trial."""
        commands = self.library[self.slots[step].condition].commands
        return device_sequences(commands, draws.stream(self.seed, "trial", step))

    def stimuli(self, step: int) -> list[Stimulus]:
        """Each playing of a call in one planned trial."""
        commands = self.library[self.slots[step].condition].commands
        return play(commands, draws.stream(self.seed, "trial", step))[0]

    def trial(self, step: int) -> Trial:
        return self.trial_at(self.slots[step], step)

    def trial_at(self, slot: Slot, step: int | None = None) -> Trial:
        """The trial for a slot, which need not be in the plan."""
        cues, duration_s = self.timeline(slot.condition, step)
        return Trial(
            slot.phase,
            slot.condition,
            slot.repetition,
            slot.block,
            cues,
            duration_s,
            step=step,
            awaits_operator=self.library[slot.condition].awaits_operator,
            parameters={**self.stamp, **self.library[slot.condition].parameters},
        )

    def calls(self) -> list[Cue]:
        """Each different call once, to be checked against the live devices."""
        random = draws.stream(self.seed, "calls")
        distinct: dict[str, Cue] = {}
        for condition in self.library.values():
            for call in walk(condition.commands):
                for cue in cues_of(call, 0.0, random) if isinstance(call, Call) else ():
                    distinct.setdefault(repr((cue.device, cue.command, cue.params)), cue)
        return list(distinct.values())

    def to_json(self) -> bytes:
        return _adapter().dump_json(self)

    @staticmethod
    def from_json(data: bytes) -> "Experiment":
        try:
            stored = json.loads(data)
            if (found := stored["format"]) > FORMAT:
                raise InputError(f"this experiment is in format {found}; upgrade rigbus to open it")
            return _adapter().validate_python(stored)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"this is not a whole experiment: {error}") from error


@dataclass(frozen=True)
class Loaded:
    """What came of loading a protocol. It may be run only if no problem is an error."""

    rig: Rig | None
    experiment: Experiment | None
    problems: tuple[Problem, ...] = ()
    contents: Mapping[str, Path | bytes] = field(default_factory=dict)
    """Where the file behind each input's key is, or what it holds."""

    @property
    def errors(self) -> list[Problem]:
        return [problem for problem in self.problems if problem.level == "error"]


@functools.cache
def _adapter() -> "TypeAdapter[Experiment]":
    from pydantic import TypeAdapter

    return TypeAdapter(Experiment)
