"""Repeats and flow control, under a stand-in for the scheduler that restarts at every step."""

import json
import shutil
from dataclasses import replace

import pytest

from rigbus.errors import RigbusError
from rigbus.protocol.experiment import Experiment
from rigbus.protocol.load import load
from rigbus.protocol.model import Criterion
from rigbus.protocol.options import RunOptions
from rigbus.protocol.sources.compose import compose
from rigbus.protocol.sources.flow import fires, measure_name, samples_name
from rigbus.protocol.trial import AwaitResults, Result
from support.g4p import row, write_experiment
from support.rigs import EXAMPLES


class Scheduler:
    """results: for the number of each judged trial, counted from 1, True if bad or else a value."""

    def __init__(self, loaded, results):
        assert not loaded.errors
        self.experiment = Experiment.from_json(loaded.experiment.to_json())
        self.results, self.judged = results, 0
        self.played, self.decisions, self.outlooks = [], [], []
        self.state = compose(self.experiment, None).state()

    def ask(self, method, *args):
        source = compose(self.experiment, None)
        source.restore(json.loads(json.dumps(self.state)))
        answer = getattr(source, method)(*args)
        self.state = source.state()
        self.decisions += source.take_decisions()
        self.outlooks.append(source.outlook())
        return answer

    def run(self):
        """As late as the real one may: a result is told only when two more trials are out."""
        untold = []
        while (trial := self.ask("next_trial")) is not None:
            if trial is not AwaitResults.RESULTS:
                self.played.append(self.ask("present", trial))
                untold.append((trial, len(self.played)))
            if trial is AwaitResults.RESULTS or len(untold) > 2:
                self.tell(*untold.pop(0))
        for each in untold:
            self.tell(*each)
        return " ".join(trial.condition.removeprefix("condition_") for trial in self.played)

    def tell(self, trial, number):
        result = Result(number)
        if trial.judge is not None:
            self.judged += 1
            value = self.results.get(self.judged, 1.0)
            result = replace(result, bad=value is True)
            for criterion in (Criterion(**fields) for fields in trial.judge.get("measure", ())):
                if type(value) is float:
                    measures = {measure_name(criterion): value, samples_name(criterion): 10}
                    result = replace(result, measures=result.measures | measures)
            if (check := trial.judge.get("check")) and value is not True:
                fired = fires(Criterion(**check["criterion"]), value, check["limit"])
                result = replace(result, bad=fired)
        self.ask("tell", trial, result)

    @property
    def actions(self):
        return [decision["action"] for decision in self.decisions]


def conductor(folder, bad, retries=1, **fields):
    phases = dict.fromkeys(("pretrial", "intertrial", "posttrial"), row(duration=2))
    write_experiment(folder, [row()] * 3, **phases | fields)
    options = RunOptions(seed=3, streaming=True, retries=retries)
    return Scheduler(load(folder, None, options), dict.fromkeys(bad, True))


@pytest.mark.parametrize(
    ("bad", "retries", "repeats"),
    [
        ([], 1, ""),
        ([1, 3], 1, "1 3"),
        ([1, 3], 0, ""),
        ([3, 4], 1, "3"),
        ([1, 3, 4], 2, "1 3 1"),
        ([1, 3, 5, 6, 7], 3, "1 3 3 3"),
    ],
)
def test_bad_trials_are_repeated_before_the_posttrial(tmp_path, bad, retries, repeats):
    trials = " intertrial ".join(["1", "2", "3", *repeats.split()])
    assert conductor(tmp_path, bad, retries).run() == f"pretrial {trials} posttrial"


def test_a_shuffled_run_repeats_the_condition_and_not_the_position(tmp_path):
    scheduler = conductor(tmp_path, [2, 4, 9], is_randomized=1, repetitions=3)
    scheduler.run()
    trials = [trial for trial in scheduler.played if trial.phase == "block"]
    assert [trial.condition[-1] for trial in trials[:9]] != list("123" * 3)
    assert trials[9:] == [replace(trials[n - 1], attempt=2, block="repeats 1") for n in (2, 4, 9)]
    assert scheduler.actions == ["repeat"] * 3


def test_repeats_need_no_intertrial_or_posttrial_and_join_the_outlook(tmp_path):
    absent = [None] * 13
    assert conductor(tmp_path, [3], intertrial=absent, posttrial=absent).run() == "pretrial 1 2 3 3"
    scheduler = conductor(tmp_path, [3])
    scheduler.run()
    outlook = next(outlook for outlook in scheduler.outlooks if outlook.repeats)
    assert (outlook.trials, outlook.duration_s, outlook.repeats) == (3, 5, 1)


@pytest.mark.parametrize(
    ("code", "line", "words"),
    [
        ("x = 1\nimport no_such_module", 2, "ModuleNotFoundError"),
        ("def bad(:", 1, "SyntaxError"),
        ("bad = 1", None, "has no function 'bad'"),
    ],
)
def test_a_faulty_judge_is_named_before_the_run(tmp_path, code, line, words):
    (judge := write_experiment(tmp_path) / "judge.py").write_text(code)
    (error,) = load(tmp_path, None, RunOptions(judge=f"{judge}:bad")).errors
    assert (error.line, words in error.message) == (line, True)
    assert str(judge) in str(error)


def version_3(folder, *entries, **options):
    shutil.copy(EXAMPLES / "rig.yaml", folder)
    names = ("a", "b", "rest", "wake", "base", "end")
    conditions = [{"name": name, "commands": [{"type": "wait", "duration": 1}]} for name in names]
    protocol = {"version": 3, "experiment_info": {"name": "flow"}, "rig": "rig.yaml"}
    protocol |= {"requires": ["flow_control"], "experiment": entries, "conditions": conditions}
    (folder / "flow.yaml").write_text(json.dumps(protocol, indent=1))
    return load(folder / "flow.yaml", None, RunOptions(**{"streaming": True} | options))


LOW = {"metric": "left_wing", "statistic": "mean", "stop_when": "below", "threshold": 0.5}
CHECK = {"criterion": LOW, "on_fail": {"run": "wake"}, "max_attempts": 3}
CHECKED = {"condition": "a", "flow_control": "trial_check", **CHECK}
UNTIL = {"trials": ["a", "b"], "flow_control": "repeat_until", "max_repeats": 3, "criterion": LOW}


@pytest.mark.parametrize(
    ("results", "played", "actions"),
    [
        ({1: 0.5}, "a end", ["pass"]),
        ({1: 0.0}, "a wake a end", ["retry", "pass"]),
        ({1: True}, "a wake a end", ["retry", "pass"]),
        ({1: None}, "a end", ["pass"]),
        ({1: 0.0, 2: 0.0, 3: 0.0}, "a wake a wake a end", ["retry", "retry", "advance"]),
    ],
)
def test_a_trial_check(tmp_path, results, played, actions):
    scheduler = Scheduler(version_3(tmp_path, CHECKED, "end"), results)
    assert (scheduler.run(), scheduler.actions) == (played, actions)
    attempts = [trial.attempt for trial in scheduler.played if trial.condition == "a"]
    assert attempts == list(range(1, len(actions) + 1))


def test_an_exhausted_check_can_abort_and_says_so_first(tmp_path):
    entry = CHECKED | {"max_attempts": 1, "on_exhausted": "abort"}
    scheduler = Scheduler(version_3(tmp_path, entry, "end"), {1: 0.0})
    with pytest.raises(RigbusError, match="'a' failed its check"):
        scheduler.run()
    assert (len(scheduler.played), scheduler.actions) == (1, ["abort"])


def test_each_trial_of_a_block_has_its_own_attempts(tmp_path):
    block = {"trials": ["a", "b"], "intertrial": "rest", "trial_check": CHECK | {"max_attempts": 2}}
    scheduler = Scheduler(version_3(tmp_path, block), {1: 0.0, 2: 0.0, 3: 0.0})
    assert scheduler.run() == "a wake a rest b wake b"


@pytest.mark.parametrize(
    ("keys", "results", "played", "actions"),
    [
        ({}, {}, "a b a b a b end", ["repeat", "repeat", "exhausted"]),
        ({}, {1: 0.0, 3: 0.0, 4: 0.9}, "a b a b end", ["repeat", "stop"]),
        ({"intertrial": "rest"}, {1: 0.0, 2: 0.0}, "a rest b end", ["stop"]),
        ({"min_repeats": 2}, dict.fromkeys(range(7), 0.0), "a b a b end", ["repeat", "stop"]),
        ({}, {1: True, 2: 0.0}, "a b a end", ["stop", "repeat"]),
    ],
)
def test_repeat_until_pools_each_repetition(tmp_path, keys, results, played, actions):
    scheduler = Scheduler(version_3(tmp_path, UNTIL | keys, "end"), results)
    assert scheduler.run() == played
    assert sorted(scheduler.actions) == sorted(actions)


def test_a_baseline_sets_the_limit(tmp_path):
    relative = {**LOW, "baseline": "base", "fraction": 0.5}
    del relative["threshold"]
    entry = CHECKED | {"criterion": relative}
    scheduler = Scheduler(version_3(tmp_path, "base", entry), {1: 8.0, 2: 3.9, 3: 4.0})
    assert scheduler.run() == "base a wake a"
    assert [decision["limit"] for decision in scheduler.decisions] == [4, 4]
    (error,) = version_3(tmp_path, entry, "base").errors
    assert "the baseline 'base' has not run by then" in error.message


@pytest.mark.parametrize(
    ("metric", "streaming", "words"),
    [
        ("left_wing", False, "give --streaming"),
        ("wingbeat_frequency", True, "did you mean 'wing_beat_frequency'?"),
        ("camera/frames/n", True, "there is no device 'camera'"),
    ],
)
def test_a_metric_that_nothing_records_is_refused(tmp_path, metric, streaming, words):
    entry = CHECKED | {"criterion": LOW | {"metric": metric}}
    (error,) = version_3(tmp_path, entry, streaming=streaming).errors
    assert words in error.message
    assert error.line
