"""Building one trial of a tree file from its brackets."""

import itertools
from dataclasses import replace
from random import Random
from typing import NamedTuple

from rigbus.errors import InputError
from rigbus.protocol.model import Command, Group, Wait
from rigbus.protocol.oddball import turns
from rigbus.protocol.stim.brackets import BRACKET_KEYS, IN_ORDER, ODDBALL, TOGETHER, Bracket
from rigbus.protocol.stim.definitions import HEAT, NamedStimulus
from rigbus.protocol.stim.keys import plain, seconds
from rigbus.protocol.stim.lines import StimFile, quoted
from rigbus.protocol.stim.oddballs import oddball_of
from rigbus.protocol.stim.plan import TrialLine
from rigbus.protocol.stim.shapes import Shapes
from rigbus.protocol.stim.targets import TargetOutput, Targets, played_on
from rigbus.protocol.timeline import play

_LEAST_GAP_MS = 5
"""A thermode's settings take about as long to cross the wire."""
_STIMULI_SAMPLED = 2000
_MOST_DRAWS = 20


class _Branch(NamedTuple):
    """A part of the tree. One that is open lasts to the trial's end, and its span is the least."""

    command: Command
    span_ms: float
    is_open: bool = False


class TreeLine:
    """Adds a line's acquisition triggers and stimuli to its trial."""

    def __init__(self, trial: TrialLine, file: StimFile, targets: Targets, shapes: Shapes) -> None:
        self._trial, self._file, self._targets, self._shapes = trial, file, targets, shapes
        self._number = trial.line.number
        self._acquisition: dict[str, NamedStimulus] = {}
        self._heat: dict[int, NamedStimulus] = {}
        """By the id of each call that triggers a thermode."""
        self._has_warned_of_gap = False

    def build(self, bracket: Bracket) -> None:
        """Raises InputError. A fault of a definition is reported at that definition."""
        trial, span_ms = self._trial, 0.0
        branches: list[tuple[Command, float]] = []
        if stimuli := self._without_acquisition(bracket, is_timed=False, has_keys=False):
            command, span_ms, _ = self._branch(stimuli, trial.post_ms)
            branches.append((command, trial.pre_ms))
        for definition in self._acquisition.values():
            command, length_ms, _ = self._leaf(definition, trial.length_ms)
            span_ms = max(span_ms, length_ms - trial.pre_ms)
            branches.append((command, 0.0))
        trial.check_fit("the stimulus", span_ms)
        for command, start_ms in branches:
            trial.add(command, start_ms)

    def check_heat_gaps(self) -> None:
        """Look at the time between a thermode's stimuli, over several draws of any oddball."""
        draws = stimuli = 0
        while self._heat and draws < _MOST_DRAWS and stimuli < _STIMULI_SAMPLED:
            played = play([self._trial.tree], Random(draws))[0]
            draws, stimuli = draws + 1, stimuli + len(played)
            heated = [each for each in played if id(each.call) in self._heat]
            heated.sort(key=lambda each: str(each.call.params["output"]))
            for (start_s, call), (next_s, following) in itertools.pairwise(heated):
                if call.params["output"] == following.params["output"]:
                    apart_ms = round(1000 * (next_s - start_s), 3)
                    self._check_gap(self._heat[id(call)], self._heat[id(following)], apart_ms)

    def _check_gap(self, first: NamedStimulus, second: NamedStimulus, apart_ms: float) -> None:
        gap_ms = apart_ms - first.heat.length_ms
        if self._targets.known and gap_ms < _LEAST_GAP_MS and first.heat != second.heat:
            raise InputError(
                f"the thermode cannot be given {quoted(second.name)} in the {plain(gap_ms)} ms "
                f"after {quoted(first.name)}; leave at least {_LEAST_GAP_MS} ms, with `StartDel` "
                "or `RepDel`"
            )
        if apart_ms < first.heat.neutral_again_ms and not self._has_warned_of_gap:
            self._has_warned_of_gap = True
            self._file.warn(
                f"a stimulus comes {plain(gap_ms)} ms after {quoted(first.name)}, which takes "
                f"{first.heat.neutral_again_ms - first.heat.length_ms:.0f} ms to return to "
                "neutral, and the thermode may not take it; raise `StartDel` or `RepDel`",
                self._number,
            )

    def _without_acquisition(
        self, bracket: Bracket, *, is_timed: bool, has_keys: bool
    ) -> Bracket | None:
        """The bracket less its acquisition triggers, which always start with the trial."""
        is_timed |= bracket.operator != TOGETHER
        has_keys |= bool(bracket.given)
        members: list[NamedStimulus | Bracket] = []
        for member in bracket.members:
            if isinstance(member, Bracket):
                if not member.members:
                    raise InputError("a pair of brackets, or a group, is empty; remove it")
                if kept := self._without_acquisition(member, is_timed=is_timed, has_keys=has_keys):
                    members.append(kept)
            elif member.is_acquisition:
                why = f"{quoted(member.name)} is an acquisition trigger, and starts with the trial"
                if is_timed:
                    raise InputError(f"{why}; join it to the rest with `&` and brackets")
                if has_keys:
                    self._file.warn(f"{why}, once; move it out of this bracket", self._number)
                self._acquisition[member.name] = member
            else:
                members.append(member)
        return replace(bracket, members=members) if members else None

    def _branch(self, node: NamedStimulus | Bracket, left_ms: float | None) -> _Branch:
        """left_ms: the time from here to the trial's end, unless that differs between playings."""
        if isinstance(node, NamedStimulus):
            return self._leaf(node, left_ms)
        values, members, rule = BRACKET_KEYS.defaults | node.given, node.members, None
        count, is_oddball = int(values["nStims"]), node.operator == ODDBALL
        if is_oddball:
            rule, members = oddball_of(node, self._file, self._number)
        elif node.operator not in (TOGETHER, IN_ORDER):
            raise InputError(f"`{node.operator}` lists deviants; use it as in `A ^.2 (B |> C)`")
        elif node.given.keys() & {"OddDistr", "OddMinDist"}:
            raise InputError("`OddDistr` and `OddMinDist` belong in a bracket with `^.`; move them")
        left_ms = None if left_ms is None or count > 1 or rule else left_ms - values["StartDel"]
        branches: list[_Branch] = []
        for member in members:
            if node.operator == IN_ORDER and branches:
                if branches[-1].is_open:
                    raise InputError("nothing can follow `Dur-1` or `FromEnd1`; make it the last")
                left_ms = None if left_ms is None else left_ms - branches[-1].span_ms
            branches.append(self._branch(member, left_ms))
        spans_ms = [branch.span_ms for branch in branches]
        if rule:
            plays = zip(turns(rule, count, len(members) - 1), spans_ms, strict=True)
            busy_ms = sum(turn * span_ms for turn, span_ms in plays)
        else:
            busy_ms = count * (sum(spans_ms) if node.operator == IN_ORDER else max(spans_ms))
        group = Group(
            tuple(branch.command for branch in branches),
            "oddball" if rule else "sequential" if node.operator == IN_ORDER else "simultaneous",
            count,
            seconds(values["StartDel"]),
            seconds(values["RepDel"]),
            rule,
            line=self._number,
        )
        span_ms = values["StartDel"] + busy_ms + (count - 1) * values["RepDel"]
        return _Branch(group, span_ms, any(branch.is_open for branch in branches))

    def _leaf(self, definition: NamedStimulus, left_ms: float | None) -> _Branch:
        outputs: list[TargetOutput] = []
        with self._file.catching(definition.line):
            outputs = self._targets.outputs(*definition.targets)
        rate_hz = (outputs or [TargetOutput("")])[0].rate_hz
        stated_ms: float | None = 0.0
        with self._file.catching(definition.line):
            stated_ms = self._shapes.length_ms(definition, rate_hz)
        least_ms = 1000 / rate_hz if stated_ms is None else stated_ms
        length_ms, delay_ms = least_ms, 0.0
        if is_open := stated_ms is None or bool(definition.values.get("FromEnd")):
            if left_ms is None:
                raise InputError(
                    f"{quoted(definition.name)} lasts to the trial's end, so it cannot be "
                    "repeated; move it out of the bracket with `nStims`"
                )
            spare_ms = max(left_ms - least_ms, 0.0)
            length_ms, delay_ms = (
                (least_ms + spare_ms, 0) if stated_ms is None else (least_ms, spare_ms)
            )
        command: Command = Wait(seconds(length_ms), definition.line)
        if outputs and length_ms and definition.type != "Omission":
            with self._file.catching(definition.line):
                command = self._stimulus(definition, outputs, length_ms)
        delayed = Group((command,), start_delay_s=seconds(delay_ms), name=definition.name)
        return _Branch(delayed, least_ms, is_open)

    def _stimulus(
        self, definition: NamedStimulus, outputs: list[TargetOutput], length_ms: float
    ) -> Group:
        params = self._shapes.waveform(definition, length_ms, outputs[0].rate_hz)
        played = played_on(outputs, params, length_ms, definition.line)
        if definition.type != HEAT:
            return played
        heat, trial = definition.heat, self._trial
        self._heat |= dict.fromkeys(map(id, played.commands), definition)
        trial.baselines = trial.baselines or [(heat.neutral, heat.areas)]
        stimuli = [(thermode, heat) for thermode in self._targets.needed_thermodes(outputs)]
        return Group((*trial.loading(stimuli, definition.line), played))
