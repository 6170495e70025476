"""Each animal's mean response to each condition, and the trials that were left out of it."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rigbus.errors import InputError
from rigbus.recording.binning import Windows
from rigbus.recording.caveats import caveats
from rigbus.recording.group import signals as named
from rigbus.recording.group.animals import Animal
from rigbus.recording.group.conditions import SharedCondition, length_s, shared_conditions
from rigbus.recording.reader import Run
from rigbus.recording.series import Floats
from rigbus.recording.trials import CONDITION_PHASES, TrialRow
from rigbus.service_names import ARENA
from rigbus.words import counted

_BINS = 150
_MOST_VALUES = 200_000_000
_MOST_NOT_FLYING = 0.2
_SURELY_NOT_FLYING_HZ = 100


@dataclass(frozen=True)
class Method:
    """How responses are averaged. The manual's page on groups explains each choice."""

    baseline_s: float = 0.25
    subtract_baseline: bool = False
    rate_hz: float | None = None
    """None gives each condition the same number of bins, as suits a chart."""
    fold: bool | Mapping[str, str] = False
    flip: bool | None = None
    pool: bool = False
    wing_beat_hz: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.baseline_s < math.inf or (self.subtract_baseline and not self.baseline_s):
            raise InputError(f"the baseline cannot last {self.baseline_s} s; give a time above 0")
        if self.rate_hz is not None and not 0 < self.rate_hz < math.inf:
            raise InputError(f"rate_hz must be above 0, not {self.rate_hz}")
        if self.wing_beat_hz and not self.wing_beat_hz[0] < self.wing_beat_hz[1]:
            raise InputError("give the lowest wing beat and then the highest, such as 160 260")

    def edges_s(self, duration_s: float) -> Floats:
        """The edges of a condition's bins, one of which is its onset."""
        rate_hz = self.rate_hz or _BINS / max(duration_s, self.baseline_s)
        before, after = (math.ceil(round(s * rate_hz, 6)) for s in (self.baseline_s, duration_s))
        return np.arange(-before, max(after, 1) + 1, dtype=np.float64) / rate_hz


@dataclass(frozen=True)
class Exclusion:
    """A trial that is in no average, or not in that of one signal."""

    animal: str
    run: str
    trial: int | None
    """None if it was planned and never played."""
    condition: str
    reason: str


@dataclass(frozen=True)
class Average:
    """One signal in one condition."""

    time_s: Floats
    """The middle of each bin, from the onset."""
    values: Floats
    """Animals × bins. NaN for an animal that has no usable trial."""
    trials: NDArray[np.int64]
    """How many went into each animal's mean."""


@dataclass
class Averages:
    """All that comes of averaging a group of animals."""

    animals: Sequence[Animal]
    conditions: list[SharedCondition]
    notes: list[str]
    """What a reader must know before comparing the animals."""
    signals: dict[str, dict[str, Average]] = field(default_factory=dict)
    """By signal, and then by the condition's name."""
    units: dict[str, str] = field(default_factory=dict)
    excluded: list[Exclusion] = field(default_factory=list)


def average(animals: Sequence[Animal], signals: Sequence[str], method: Method) -> Averages:
    """Average each animal's good trials. Raises InputError if there are none."""
    runs = [run for animal in animals for run in animal.runs]
    for signal in (*signals, *([named.WING_BEAT] if method.wing_beat_hz else [])):
        named.check_signal(signal, runs)
    result = Averages(animals, *shared_conditions(runs, method.fold, method.pool))
    if not result.conditions:
        raise InputError("these runs have no good trial of any condition; `rigbus show` says why")
    longest_s = max(condition.duration_s for condition in result.conditions) + method.baseline_s
    if len(animals) * len(result.conditions) * longest_s * (method.rate_hz or 0) > _MOST_VALUES:
        raise InputError("that array would take gigabytes; lower rate_hz, or select fewer runs")
    averager = _Averager(result, signals, method)
    for row, animal in enumerate(animals):
        averager.take(row, animal)
    if any(averager.flying) and (resting := averager.flying.count(False)):
        result.notes.append(
            f"The averages include {counted(resting, 'trial')} in which the animal stopped flying. "
            "--wing-beat 160 260 (in Python, wing_beat_hz) excludes such trials."
        )
    if len({run.manifest.simulated for run in runs}) > 1:
        result.notes.append("Some runs are simulated and some are not; select by `simulated`.")
    result.notes += [f"{run.folder}: {caveat}." for run in runs for caveat in caveats(run)]
    return result


class _Averager:
    """Fills in `Averages`, an animal at a time."""

    def __init__(self, result: Averages, signals: Sequence[str], method: Method) -> None:
        self._result, self._method = result, method
        self._edges_s = {each: method.edges_s(each.duration_s) for each in result.conditions}
        self._sources = {
            signal: [(signal, 1), *([named.mirror_of(signal, method.flip)] if method.fold else [])]
            for signal in signals
        }
        """For each side of a condition, what is read in a signal's place, and its sign."""
        self.flying: list[bool] = []
        """For each trial that is used and whose wing beat was read, whether there was one."""
        count = len(result.animals)
        for signal in signals:
            result.signals[signal] = {
                each.name: Average(
                    (edges[:-1] + edges[1:]) / 2,
                    np.full((count, len(edges) - 1), np.nan),
                    np.zeros(count, np.int64),
                )
                for each, edges in self._edges_s.items()
            }

    def take(self, row: int, animal: Animal) -> None:
        taken: dict[tuple[str, SharedCondition], list[tuple[Run, TrialRow, Floats]]]
        taken = defaultdict(list)
        for run in animal.runs:
            self._result.excluded += _never_good(animal, run)
            for signal, condition, trial, values in self._usable(animal, run):
                taken[signal, condition].append((run, trial, values))
        for (signal, condition), trials in taken.items():
            sides = [[v for _, t, v in trials if t.condition == side] for side in condition.sides]
            if all(sides):  # Each side weighs the same, so that a bias to one side cancels.
                filled = self._result.signals[signal][condition.name]
                filled.values[row] = np.mean([mean_of(np.array(side)) for side in sides], axis=0)
                filled.trials[row] = len(trials)
                continue
            for run, trial, _ in trials:
                self._exclude(animal, run, trial, f"its mirror image has no usable {signal}")

    def _usable(
        self, animal: Animal, run: Run
    ) -> Iterator[tuple[str, SharedCondition, TrialRow, Floats]]:
        method, conditions = self._method, self._result.conditions
        played = [(each, trial) for each in conditions for trial in each.trials.get(run, ())]
        onsets_s = _onsets_s(run)
        edges_s = [
            onsets_s[trial.number]
            + np.clip(self._edges_s[each], -method.baseline_s, length_s(trial))
            for each, trial in played
        ]
        wanted = [source for sources in self._sources.values() for source, _ in sources]
        wanted += [named.WING_BEAT] if method.wing_beat_hz else []
        read = named.read_signals(run, wanted, Windows(edges_s))
        self._result.units |= {signal: unit for signal, (_, unit) in read.items() if unit}
        for place, (condition, trial) in enumerate(played):
            binned = {signal: means[place] for signal, (means, _) in read.items()}
            onset = int(np.searchsorted(self._edges_s[condition], 0))
            beats_hz = binned.get(named.WING_BEAT, np.empty(0))[onset:]
            beats_hz = beats_hz[np.isfinite(beats_hz)]
            if reason := self._not_flying(beats_hz):
                self._exclude(animal, run, trial, reason)
                continue
            if len(beats_hz):
                self.flying.append(
                    bool(np.mean(beats_hz < _SURELY_NOT_FLYING_HZ) <= _MOST_NOT_FLYING)
                )
            for signal, sources in self._sources.items():
                source, sign = sources[condition.sides.index(trial.condition)]
                values = binned.get(source, np.empty(0))
                baseline = mean_of(values[:onset]) if method.subtract_baseline else 0.0
                if not np.isfinite(values[onset:]).any():
                    self._exclude(animal, run, trial, f"it has no samples of {source}")
                elif np.isnan(baseline):
                    self._exclude(animal, run, trial, f"it has no baseline of {source}")
                else:
                    yield signal, condition, trial, sign * (values - baseline)

    def _not_flying(self, beats_hz: Floats) -> str | None:
        if not self._method.wing_beat_hz:
            return None
        low, high = self._method.wing_beat_hz
        if not len(beats_hz):
            return "its wing beat was not recorded"
        share = np.mean((beats_hz < low) | (beats_hz > high))
        reason = f"its wing beat was outside {low:g} to {high:g} Hz for {share:.0%} of it"
        return reason if share > _MOST_NOT_FLYING else None

    def _exclude(self, animal: Animal, run: Run, trial: TrialRow, reason: str) -> None:
        left_out = Exclusion(animal.name, str(run.folder), trial.number, trial.condition, reason)
        self._result.excluded.append(left_out)


def _onsets_s(run: Run) -> dict[int, float]:
    """Each trial's start, moved by as much as its first display came after its planned time."""
    onsets_s = {trial.number: trial.start_s for trial in run.trials}
    shown_s = [e["time_s"] for e in run.events(f"{ARENA}/display") if e.get("event") == "shown"]
    shows = [c for c in run.events(f"{ARENA}/commands") if c["name"] == "show" and c["planned_ns"]]
    for number, show in {command["trial"]: command for command in reversed(shows)}.items():
        place = bisect.bisect_left(shown_s, show["time_s"])
        if number in onsets_s and show["outcome"] == "ok" and place < len(shown_s):
            onsets_s[number] += shown_s[place] - show["planned_s"]
    return onsets_s


def _never_good(animal: Animal, run: Run) -> Iterator[Exclusion]:
    """The attempts that the run itself did not count, and the trials that it never reached."""
    trials = [trial for trial in run.trials if trial.phase in CONDITION_PHASES]
    mended = {trial.step for trial in trials if trial.outcome == "good"} - {None}
    for trial in trials:
        if trial.outcome != "good":
            reason = trial.outcome + (f": {trial.reason}" if trial.reason else "")
            reason += "; a repeat stands in for it" if trial.step in mended else ""
            yield Exclusion(animal.name, str(run.folder), trial.number, trial.condition, reason)
    begun = {trial.step for trial in trials}
    for step, planned in enumerate(run.manifest.plan or () if run.manifest.plan_is_fixed else ()):
        if planned["phase"] in CONDITION_PHASES and step not in begun:
            yield Exclusion(animal.name, str(run.folder), None, planned["condition"], "not played")


def mean_of(values: Floats) -> Floats:
    """The mean along the first axis of what is not NaN, with no warning where nothing is."""
    counts = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(counts, counts, np.nan))
