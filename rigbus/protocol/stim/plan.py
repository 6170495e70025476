"""From the trial lines of either dialect to the model: conditions, pauses and their order."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rigbus.errors import InputError
from rigbus.parsing.problems import refusal
from rigbus.protocol.checking.tree_checks import check_group, count_leaves
from rigbus.protocol.model import Block, Call, Command, Condition, Group, ProtocolModel, Wait
from rigbus.protocol.order import MAX_TRIALS
from rigbus.protocol.stim.keys import plain, seconds
from rigbus.protocol.stim.lines import StimFile, StimLine
from rigbus.protocol.stim.targets import TargetThermode
from rigbus.protocol.stim.thermode_tokens import HeatStimulus

_PAUSE = "pause"
_FIXED_SEED = 0
_VALUES_A_TRIAL = 100
_LEAST_LOADING_MS = 50
_USUAL_LOADING_MS = 200


class RunOrderKeys(NamedTuple):
    """What a general line says of the run. `shuffle` is 0, 1, or 2 for a fixed seed."""

    passes: int
    shuffle: int
    pause_s: float
    pause_first: bool
    line: int | None


@dataclass
class TrialLine:
    """One line of trials, as it is built.

    branches: they all start with the trial.
    loads: each thermode's first stimulus, which is loaded when the trial starts.
    baselines: the neutral temperatures and areas that it asks for, whatever the rig.
    """

    line: StimLine
    pre_ms: float
    post_ms: float
    repeats: int
    branches: list[Command] = field(default_factory=list)
    loads: dict[str, Call] = field(default_factory=dict)
    baselines: list[tuple[int, str]] = field(default_factory=list)

    @property
    def length_ms(self) -> float:
        return self.pre_ms + self.post_ms

    @property
    def tree(self) -> Group:
        whole = Wait(seconds(self.length_ms))
        return Group((whole, *self.branches), "simultaneous", line=self.line.number)

    def add(self, command: Command, start_ms: float) -> None:
        self.branches.append(Group((command,), start_delay_s=seconds(start_ms)))

    def check_fit(self, what: str, span_ms: float) -> None:
        """Raise InputError if something lasts longer after the onset than the trial does."""
        if span_ms > self.post_ms + 1e-6:
            raise InputError(
                f"{what} lasts past the trial's end, {plain(self.post_ms)} ms after onset; "
                f"it needs `tPost{plain(span_ms)}`"
            )

    def loading(
        self, stimuli: Iterable[tuple[TargetThermode, HeatStimulus]], line: int
    ) -> list[Command]:
        """The commands that go before a thermode's trigger. Together they take no time.

        They step back, so that each thermode hears of the trigger ahead of it.
        """
        lead_ms, calls = min(self.pre_ms, _USUAL_LOADING_MS), []
        for thermode, stimulus in stimuli:
            self.loads.setdefault(thermode.name, thermode.load(stimulus, line))
            calls.append(thermode.load(stimulus, line, trigger_in_ms=lead_ms))
        if calls and lead_ms < _LEAST_LOADING_MS:
            raise InputError(
                "a thermode is loaded and read back before its onset, which needs at least "
                f"`tPre{_LEAST_LOADING_MS}`"
            )
        return [Wait(-seconds(lead_ms)), *calls, Wait(seconds(lead_ms))] if calls else []

    def check_tree(self, file: StimFile) -> None:
        """Report what cannot be played, such as an overlap, and then keep only the length."""
        number, tree = self.line.number, self.tree
        file.grow(_VALUES_A_TRIAL + count_leaves(tree), number)
        for fault in check_group(tree, lambda _: False):
            file.error(fault.message, number)
            self.branches = []


def to_model(
    file: StimFile, dialect: str, order: RunOrderKeys, trials: Sequence[TrialLine]
) -> ProtocolModel:
    named = {f"stim{number}": trial for number, trial in enumerate(trials, 1)}
    if not 0 < (count := sum(trial.repeats for trial in trials) * order.passes) <= MAX_TRIALS:
        remedy = "lower the repeats" if count else "add a line for each kind of trial"
        raise refusal(
            f"it has {count:,} trials, not 1 to {MAX_TRIALS:,}; {remedy}", order.line or 1
        )
    conditions = {name: _condition(name, trial) for name, trial in named.items()}
    pauses = _pauses(named, order) if order.pause_s else {}
    block = Block(
        tuple(name for name, trial in named.items() for _ in range(trial.repeats)),
        order.passes,
        shuffle="block" if order.shuffle else None,
        intertrial=_PAUSE if pauses else None,
        intertrial_before={name: pause.name for name, pause in pauses.items() if name in named},
        intertrial_first=order.pause_first and bool(pauses),
        line=order.line,
    )
    return ProtocolModel(
        name=file.path.stem,
        dialect=dialect,
        path=file.path,
        conditions=conditions | {pause.name: pause for pause in pauses.values()},
        order=(block,),
        seed=_FIXED_SEED if order.shuffle == 2 else None,
        needs_given_rig=True,
    )


def _condition(name: str, trial: TrialLine) -> Condition:
    told = {"tPre_ms": trial.pre_ms, "tPost_ms": trial.post_ms, "comment": trial.line.comment[:200]}
    return Condition(name, (*trial.loads.values(), trial.tree), trial.line.number, parameters=told)


def _pauses(trials: Mapping[str, TrialLine], order: RunOrderKeys) -> dict[str, Condition]:
    """The plain pause, and the pause before each trial if their baselines differ.

    As in the lab's programs, the skin then adapts to the coming trial's baseline in the pause.
    """
    wait = Wait(order.pause_s, order.line)
    pauses = {_PAUSE: Condition(_PAUSE, (wait,), order.line)}
    heated = {name: trial for name, trial in trials.items() if trial.baselines}
    if len({tuple(trial.baselines) for trial in heated.values()}) > 1:
        for name, trial in heated.items():
            commands: tuple[Command, ...] = (*trial.loads.values(), wait)
            pauses[name] = Condition(f"{_PAUSE}_before_{name}", commands, order.line)
    return pauses
