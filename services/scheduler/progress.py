"""All that it takes to go on with a run after a restart. Plain data, journalled as JSON."""

import dataclasses
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from rigbus.protocol.trial import Cue, Trial


@dataclass
class QueuedTrial:
    """A trial that the source has given, and has not yet been told the result of."""

    packed: str
    """The trial, as JSON: it may be large, and is journalled often."""
    presented: bool = False
    number: int = 0
    """Of the attempt under way. 0 until it starts."""
    block: int = 0
    start_ns: int = 0
    end_ns: int = 0
    interruptions: int = 0
    frozen_at_s: float | None = None
    """How far it had got when it was paused."""
    fault: str = ""
    """Why the finished attempt is bad, by its delivery."""
    worth_repeating: bool = True
    recorded: dict[str, list[int]] = field(default_factory=dict)
    """Each source's latest record when it finished, which shows whether a power cut took any."""
    told: bool = False
    """The source has had a result for it, from an attempt whose records were then lost."""

    @classmethod
    def of(cls, trial: Trial) -> Self:
        return cls(pack(trial))

    @cached_property
    def trial(self) -> Trial:
        fields = json.loads(self.packed)
        return Trial(**fields | {"cues": tuple(Cue(*cue) for cue in fields["cues"])})

    @property
    def attempt(self) -> int:
        return self.trial.attempt + self.interruptions


def pack(trial: Trial) -> str:
    cues = [
        (c.device, c.command, c.params, c.offset_s, c.duration_s, c.line, c.ends_s)
        for c in trial.cues
    ]
    fields = {each.name: getattr(trial, each.name) for each in dataclasses.fields(trial)}
    return json.dumps(fields | {"cues": cues})


@dataclass
class Progress:
    """How far a run has got, and what the operator has asked of it."""

    id: str
    folder: str
    experiment: str | None
    """The key of its file. None for a passive recording."""
    devices: list[str]
    single: str | None = None
    """The condition, if the run is one trial of it."""
    unattended: bool = False
    """Nobody is waited for."""
    streaming: bool = False
    """Of a passive recording. Any other run has it among its experiment's options."""
    metadata: dict[str, Any] = field(default_factory=dict)

    created: bool = False
    """Its folder has been made."""
    source_state: Any = None
    queue: list[QueuedTrial] = field(default_factory=list)
    """In order: those that are playing, then those still to play."""
    untold: list[QueuedTrial] = field(default_factory=list)
    trials: int = 0
    """The last number given to an attempt."""
    finished: int = 0
    checked: int = 0
    """The last attempt whose records have been looked for after the whole rig went down."""
    repeated: list[int] = field(default_factory=list)
    """The latest attempts that their source has decided to repeat."""
    bad_steps: list[int] = field(default_factory=list)
    started_ns: int = 0

    block: int = 0
    block_name: str = ""
    block_ns: int = 0
    """No block may begin before this, since one has been named ahead of time."""
    block_used: bool = False
    """A trial has begun in the present block."""
    settings: dict[str, list[tuple[str, str, dict[str, Any]]]] = field(default_factory=dict)
    """For each device, the calls to make again after a restart: key, command and params."""
    pretrial_calls: dict[str, list[str]] = field(default_factory=dict)
    """The commands that each device which may forget them has had in the pretrial."""
    openings: dict[str, str] = field(default_factory=dict)

    controls: dict[str, Any] = field(default_factory=dict)
    """Changes that the source has yet to hear of."""
    proceed: bool = False
    pause: str = ""
    """Why the run is to pause, or is paused."""
    pause_now: bool = False
    """Without waiting for the end of the intertrial."""
    end: bool = False
    ending: tuple[str, str] | None = None
    """Its final status and the reason, once it is being closed."""
    sealed: bool = False
    """Its last record has been published."""

    def to_dict(self) -> dict[str, Any]:
        lists = {"queue": self.queue, "untold": self.untold}
        return vars(self) | {name: [*map(_stored, trials)] for name, trials in lists.items()}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        for name in ("queue", "untold"):
            fields[name] = [QueuedTrial(**queued) for queued in fields[name]]
        return cls(**fields)


def _stored(queued: QueuedTrial) -> dict[str, Any]:
    return {name: value for name, value in vars(queued).items() if name != "trial"}
