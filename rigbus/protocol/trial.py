"""What the scheduler knows of any protocol: a source of trials, each a list of cues.

Everything here is plain data. Times are the experiment's seconds, whatever the run's speed.
"""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

Phase = Literal["pretrial", "block", "intertrial", "posttrial", "single"]


@dataclass(frozen=True, slots=True)
class Cue:
    """One command for one device, at an offset from the trial's start.

    A cue for the scheduler itself is `log`, with the params `message`, `level` and `label`.
    """

    device: str
    command: str
    params: Mapping[str, Any]
    offset_s: float
    """From the trial's start, counting barriers as taking no time."""
    duration_s: float = 0.0
    """How long what it starts lasts. A device that ends it by itself takes a parameter of the
    same name, which is shortened when the cue is taken up again after a pause."""
    line: int | None = None
    ends_s: float = field(default=0.0, compare=False)
    """If it is the `then` of a call: the length of the stimulus that it ends."""


@dataclass(frozen=True, slots=True)
class Trial:
    """One trial for the scheduler to play: its cues, its length and its place in the run."""

    phase: Phase
    condition: str
    repetition: int
    """From 1. It is 0 where repetitions do not apply, as in the pretrial."""
    block: str
    """With block logging, a change of this name begins a new block."""
    cues: tuple[Cue, ...]
    """By offset, then as written. Each device's description says which are barriers."""
    duration_s: float
    step: int | None = None
    """Its index in the plan's list of trials. A repeat keeps it."""
    attempt: int = 1
    awaits_operator: bool = False
    """After its duration it lasts until the operator goes on."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """Shown to the operator and stored with the trial."""
    judge: Mapping[str, Any] | None = None
    """If given, the analyst's `judge` command gets this, and its answer is the result."""
    began_ns: int = 0
    """For a trial with no cues: the rig time at which it has begun already."""


@dataclass(frozen=True)
class Result:
    """How a trial that ran to its end turned out. Interrupted attempts have none."""

    number: int
    """The trial's number in the recording."""
    bad: bool = False
    reason: str = ""
    measures: Mapping[str, Any] = field(default_factory=dict)
    worth_repeating: bool = True
    """False if another attempt would be bad for the same reason."""
    only_undelivered: bool = False
    """It is bad for its timing or a gap, and not for what the animal did."""


@dataclass(frozen=True)
class Outlook:
    """What a source has yet to give, as far as it can tell."""

    trials: int | None = None
    duration_s: float | None = None
    repeats: int = 0
    """How many of those trials repeat bad ones."""


class AwaitResults(enum.Enum):
    """What a source gives in place of a trial while it waits for results."""

    RESULTS = enum.auto()
    """The next trial depends on results that have not been told yet."""


class TrialSource(Protocol):
    """Gives trials in order and is told their results.

    The scheduler calls it from one thread, off the timing path, so it may block. It asks for one
    trial ahead of the one playing, and repeats interrupted trials itself. A `RigbusError` from
    any method fails the run with that text.
    """

    def next_trial(self) -> Trial | AwaitResults | None:
        """Give the next trial, or None when the run is complete."""

    def present(self, trial: Trial) -> Trial:
        """Make the last change to a trial, just before its first attempt starts."""

    def tell(self, trial: Trial, result: Result) -> None:
        """Take a trial's result.

        It is called once for every trial given, in order, with the attempt that finished.
        """

    def control(self, name: str, value: Any) -> None:
        """Set a runtime control. Raises InputError if that is not allowed."""

    def outlook(self) -> Outlook: ...

    def take_decisions(self) -> list[dict[str, Any]]:
        """What the source has decided or changed since the last call, for the recording."""

    def state(self) -> Any:
        """A small copy, fit for JSON, of all that `restore` needs. Journalled after each call."""

    def restore(self, state: Any) -> None: ...
