"""The one model that every kind of protocol file is read into.

Times are seconds. `line` is where a thing stands in the protocol's file, if it has lines.
Readers give `Display`s and the file's own names for plugins. `assemble` turns each display into
a `Call` to the arena and each name into one on the bus, so nothing after it meets either.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from rigbus.arena.geometry import Arena
from rigbus.protocol.trial import Phase
from rigbus.waveforms.waveform import WAVEFORM

STIM_SUFFIXES = (".stim", ".qst", ".protocol")
"""Those of StimControl's protocol files."""

SHOW = "show"
"""The arena's command for a display."""


@dataclass(frozen=True)
class Binding:
    """A place in a command whose value a runtime control replaces."""

    control: str
    path: tuple[str | int, ...] = ()
    """Into the command's parameters. Empty for its duration."""
    as_text: bool = False


@dataclass(frozen=True)
class Wait:
    """A command that lets time pass."""

    duration_s: float
    line: int | None = None
    bindings: tuple[Binding, ...] = ()
    kind: Literal["wait"] = "wait"


@dataclass(frozen=True)
class Call:
    """A command to a device."""

    device: str
    command: str
    params: Mapping[str, Any] = field(default_factory=dict)
    duration_s: float = 0.0
    then: str | None = None
    """The command sent, without parameters, when the duration is up."""
    line: int | None = None
    blocks: bool = True
    """Whether the next command waits for the duration. Inside a group it always does."""
    random_frames: int = 0
    """If not 0, each trial draws its `frame_index` from this many frames."""
    first_frame: int = 0
    """The lowest index that such a draw may give."""
    bindings: tuple[Binding, ...] = ()
    texts: Mapping[str, Any] = field(default_factory=dict)
    """Until it is checked: parameters as they were typed, since `1.50` and `no` may be text."""
    kind: Literal["call"] = "call"


@dataclass(frozen=True)
class Display:
    """A command to show a pattern, before it is turned into a call to the arena.

    Files are named as the protocol writes them; an absolute path that exists is taken as is.
    A pattern or function that is described has its description's text in place of a name.
    """

    pattern: str | None
    duration_s: float | None
    """None means the length of the position function."""
    params: Mapping[str, Any] = field(default_factory=dict)
    """The other parameters of `show`, such as mode, frame_index and gain."""
    pattern_id: int | None = None
    """The pattern's place on a controller's card."""
    random_frame: bool = False
    function: str | None = None
    ao_functions: tuple[str | None, ...] = ()
    """Empty, or one for each of AO2 to AO5."""
    line: int | None = None
    bindings: tuple[Binding, ...] = ()
    lines: Mapping[str, int] = field(default_factory=dict)
    """Where each of its keys stands, to place a problem exactly."""
    degrees_per_s: float | None = None
    """In place of a frame rate, for a pattern that is described."""
    kind: Literal["display"] = "display"


@dataclass(frozen=True)
class Oddball:
    """The rule for how many deviants an oddball group plays, and where."""

    fraction: float
    distribution: Literal["even", "random", "semirandom"] = "random"
    min_distance: int = 0
    deviants: Literal["in_turn", "shuffled"] = "in_turn"


@dataclass(frozen=True)
class Group:
    """A stimulus tree. In an oddball the first command is the standard."""

    commands: "tuple[Command, ...]"
    play: Literal["sequential", "simultaneous", "oddball"] = "sequential"
    count: int = 1
    start_delay_s: float = 0.0
    repeat_delay_s: float = 0.0
    oddball: Oddball | None = None
    name: str = ""
    line: int | None = None
    kind: Literal["group"] = "group"


Leaf = Wait | Call | Display
Command = Leaf | Group


@dataclass(frozen=True)
class Condition:
    """A named list of commands, which a trial plays."""

    name: str
    commands: tuple[Command, ...]
    line: int | None = None
    awaits_operator: bool = False
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """Shown to the operator, and stored with each of its trials."""


@dataclass(frozen=True)
class Criterion:
    """A test that fires when a statistic of a metric is strictly below or above a threshold."""

    metric: str
    statistic: Literal["mean", "fraction_below", "fraction_above"]
    stop_when: Literal["below", "above"]
    threshold: float | None = None
    level: float | None = None
    baseline: str | None = None
    """With `fraction`, in place of the threshold: the condition that measures the baseline."""
    fraction: float | None = None
    line: int | None = None


@dataclass(frozen=True)
class TrialCheck:
    """A check after a trial: if its criterion fires, run the recovery condition and try again."""

    criterion: Criterion
    max_attempts: int
    recovery: str | None = None
    on_exhausted: Literal["advance", "abort"] = "advance"
    line: int | None = None


@dataclass(frozen=True)
class RepeatUntil:
    """A rule that ends a block once its criterion fires. The block's `repetitions` is the most."""

    criterion: Criterion
    min_repeats: int = 1
    line: int | None = None


@dataclass(frozen=True)
class Step:
    """One condition, run once."""

    condition: str
    phase: Phase = "single"
    check: TrialCheck | None = None
    line: int | None = None
    repetition: int = 0
    block: str | None = None
    """The name of the block that it is logged in. By default, that follows from its phase."""
    kind: Literal["step"] = "step"


@dataclass(frozen=True)
class Block:
    """Conditions run in repetitions, with the intertrial between any two."""

    trials: tuple[str, ...]
    repetitions: int = 1
    shuffle: Literal["block", "trial"] | None = None
    """Each repetition afresh, or all trials at once."""
    intertrial: str | None = None
    name: str = ""
    check: TrialCheck | None = None
    until: RepeatUntil | None = None
    line: int | None = None
    intertrial_before: Mapping[str, str] = field(default_factory=dict)
    """For some trials, the condition that comes before them in place of the intertrial."""
    intertrial_first: bool = False
    """An intertrial also comes before the first trial."""
    kind: Literal["block"] = "block"

    def intertrial_for(self, trial: str) -> str | None:
        return self.intertrial_before.get(trial, self.intertrial)


@dataclass(frozen=True)
class Control:
    """A variable that the operator may change during a run."""

    name: str
    type: Literal["number", "integer", "boolean", "enum"]
    value: Any
    units: str = ""
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[Any, ...] = ()
    line: int | None = None


@dataclass(frozen=True)
class BadTrials:
    """How trials are judged when streaming. A user's function takes the place of the rules."""

    min_frequency_hz: float = 150.0
    max_low_share: float = 0.25
    reject_flat: bool = True
    judge: str | None = None
    """'file.py:function'. In an experiment the file is named by its key."""
    line: int | None = None


@dataclass(frozen=True)
class Plugin:
    """A device as a protocol declares it."""

    name: str
    type: Literal["serial_device", "class", "script", "device"]
    settings: Mapping[str, Any] = field(default_factory=dict)
    """A serial device's own keys, or the `config` of any other."""
    critical: bool | None = None
    matlab_class: str | None = None
    python_class: str | None = None
    """'module:Class', or for type `device` an entry point's name too."""
    script: str | None = None
    provides_metric: Any = None
    line: int | None = None


@dataclass(frozen=True)
class ProtocolModel:
    """A protocol as its file states it, before it is checked against a rig."""

    name: str
    dialect: str
    path: Path
    conditions: Mapping[str, Condition]
    """The pretrial, intertrial and posttrial are among them."""
    order: tuple[Step | Block, ...]
    blocking: bool = True
    """Whether the command after a display waits for it to end."""
    seed: int | None = None
    arena: Arena | None = None
    arena_line: int | None = None
    rig: str | None = None
    rig_line: int | None = None
    pattern_library: str | None = None
    plugins: tuple[Plugin, ...] = ()
    controls: tuple[Control, ...] = ()
    bad_trials: BadTrials = BadTrials()
    timing: Mapping[str, float] = field(default_factory=dict)
    """The limits that it sets, in place of the rig's."""
    arena_setup: Mapping[str, Any] = field(default_factory=dict)
    """Laid over the arena's `run.setup`: `ai_rates`, for example."""
    companions: tuple[tuple[str, Path], ...] = ()
    """Further files to keep with the recording, each with its role."""
    file_ids: Mapping[str, int] = field(default_factory=dict)
    """The id that a G4 Host's log must show for a pattern or function, as displays name it."""
    program: Mapping[str, Any] | None = None
    """For a Python protocol: the plain data from which its source is made."""
    spare_displays: tuple[Display, ...] = ()
    """Those of a Python protocol's `files`, which no trial of its forecast need show."""
    parameters: tuple[Mapping[str, Any], ...] = ()
    """A Python protocol's, each with its value and all that a form needs."""
    stamp: Mapping[str, Any] = field(default_factory=dict)
    """Stored with every trial."""
    streaming: bool = False
    """It runs as with --streaming."""
    needs_given_rig: bool = False
    """Its format cannot name a rig, and it has a plan without one."""


def waveform_call(params: Mapping[str, Any], line: int | None, device: str = "") -> Call:
    """A waveform on `params["output"]`. Checking it finds its device and its length."""
    return Call(device, WAVEFORM, params, line=line)


def is_waveform(call: Call) -> bool:
    return call.command == WAVEFORM and "shape" in call.params and "output" in call.params


def walk(commands: Iterable[Command]) -> Iterator[Command]:
    """Every command as written, each group before what it holds."""
    for command in commands:
        yield command
        if isinstance(command, Group):
            yield from walk(command.commands)
