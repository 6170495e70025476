"""Averages across animals, on made-up runs whose right answers are known."""

import json
import re
import shutil
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest

from rigbus import InputError, open_runs
from rigbus.files import key_of
from rigbus.recording.amendments import amend
from rigbus.recording.binning import Windows, trial_extremes, trial_means
from rigbus.recording.group.mirrors import mirror_pairs
from rigbus.recording.group.settings import curves
from rigbus.recording.manifest import Manifest
from rigbus.recording.report.group_charts import AnimalGroup
from rigbus.recording.series import Series
from rigbus.v1 import record_pb2 as pb
from rigbus.v1.value_pb2 import OUTCOME_OK
from support.recordings import Session, new_writer, ns, two_repetitions, write_host_log
from support.rigs import rigbus

RATES = {"a": 10, "b": -10, "c": 20, "d": -20, "e": 40, "f": -40}
BIAS, LATE_S = 0.5, 0.05
CHANNELS = ["ADC0", "ADC1", "ADC2", "ADC3"]


def record(
    folder, gain=1.0, *, rates=RATES, bad=(), resting=(), pattern=(1, "a"), code=None, **metadata
):
    """Two repetitions. ADC0 is BIAS, plus gain × rate / 10 while a display is up, which is late.

    bad, resting: the turns, from 0, that were judged bad and in which the animal did not fly.
    code: makes it a Python protocol's run, whose file's hash is this letter throughout.
    """
    session, volts = Session(), np.tile([BIAS, 4, 3, 2], (1900, 1))
    session.block("all")
    for turn, name in enumerate([*rates, *rates]):
        session.play(session.planned("rest", 0, 0.5, phase="intertrial"))
        start_s = session.now_s
        step = session.planned(name, turn // len(rates) + 1)
        parameters = {"speed": rates[name]} if code else {}
        session.play(step, "bad" if turn in bad else "good", **parameters)
        show = pb.Record().command
        show.name, show.outcome, show.trial = "show", OUTCOME_OK, session.number
        show.planned_ns = ns(start_s)
        session.arena.add("commands", start_s, command=show)
        session.arena.event("display", start_s + LATE_S, event="shown")
        rows = slice(first := round((start_s + LATE_S) * 100), first + 100)
        volts[rows, 0] += 99 if turn in (*bad, *resting) else gain * rates[name] / 10
        volts[rows, 3] = 0 if turn in resting else 2
    session.arena.samples("analog", 0, volts, CHANNELS, 100)
    session.leave()

    def display(rate):
        params = {"pattern": pattern[0], "frame_rate": rate}
        return {"device": "arena", "command": "show", "params": params, "line": id(folder)}

    library = {name: {"commands": [display(rate)]} for name, rate in rates.items()}
    patterns = [{"id": pattern[0], "file": f"{pattern[1] * 64}/bars.pat"}]
    folder.mkdir(parents=True)
    file = folder.with_name(f"{folder.name}.json")
    experiment = {"library": library, "setups": {"arena": {"patterns": patterns}}}
    file.write_text(json.dumps(experiment | {"program": code and {"code": f"{code * 64}/p.py"}}))
    key = key_of("experiment.json", file)
    writer = new_writer(folder, {key: file}, plan=session.plan, conditions=list(rates))
    writer.manifest.inputs[0]["role"] = "experiment"
    session.deliver(writer)
    writer.close("completed")
    replace(Manifest.read(folder), id=str(folder), metadata=metadata).write(folder)
    return folder


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """fly1 has two runs. fly3 was mistyped, and had a bad trial of `a`."""
    data = tmp_path_factory.mktemp("data")
    record(data / "day/1a", 0.5, fly_name="fly1", fly_genotype="wt")
    record(data / "day/1b", 1.5, fly_name="fly1", fly_genotype="wt", comments="again")
    record(data / "day/2", 3.0, fly_name="fly2", fly_genotype="wt")
    record(data / "3", 0.25, bad=[0], fly_name="fly3", fly_genotype="tw")
    amend(data / "3", {"fly_genotype": "mutant"})
    return data


def after_onset(responses):
    return responses.sel(time=slice(0, None)).mean("time")


def test_animals_by_conditions_by_time_from_the_true_onset(data):
    turning = open_runs(data).responses("left_minus_right", baseline_s=0.2)
    assert dict(turning.sizes) == {"animal": 3, "condition": 6, "time": 120}
    turning = turning.swap_dims(animal="fly_name")
    expected = [BIAS] * 20 + [BIAS + 3 * 2] * 100
    np.testing.assert_allclose(turning.sel(fly_name="fly2", condition="c"), expected)
    assert turning.frame_rate.values.tolist() == list(RATES.values())
    assert turning.trials.sel(condition="a", fly_name=["fly1", "fly3"]).values.tolist() == [4, 1]
    assert turning.attrs["excluded"].endswith("trial 2 (a): bad: not flying")
    assert turning.attrs["units"] == "V"


def test_an_animal_counts_once_however_many_runs_it_has(data):
    turning = open_runs(data).responses("left_minus_right", subtract_baseline=True, rate_hz=20)
    means = after_onset(turning).groupby("fly_genotype").mean().sel(condition="a")
    assert means.to_pandas().to_dict() == pytest.approx({"wt": (1 + 3) / 2, "mutant": 0.25})


def test_folding_cancels_a_bias_even_with_unequal_sides_and_knows_each_signal(data):
    runs = open_runs(data).select(fly_genotype="Mutant")
    folded = after_onset(runs.responses("left_minus_right", fold=True))
    assert folded.condition.values.tolist() == ["a / b", "c / d", "e / f"]
    np.testing.assert_allclose(folded, [[0.25, 0.5, 1]])
    np.testing.assert_allclose(after_onset(runs.responses("wing_beat_frequency", fold=True)), 200)
    np.testing.assert_allclose(after_onset(runs.responses("left_wing", fold=True)), 3.5)
    named = after_onset(runs.responses("arena/analog/ADC0", fold={"d": "c"}, flip=True))
    assert named.sel(condition="d / c").item() == pytest.approx(-0.5)


def test_folding_two_speeds_together_is_not_done_in_silence(tmp_path):
    runs = open_runs(record(tmp_path / "run", rates={"cw": 10, "ccw": -20}))
    with pytest.warns(
        UserWarning, match="folded together, though their show frame_rate is 10 and -20"
    ):
        runs.responses("left_minus_right", fold=True)


def test_trials_without_flight_and_sides_without_a_mirror_are_excluded_by_name(tmp_path):
    runs = open_runs(record(tmp_path / "run", bad=[1], resting=[7]))
    folded = runs.responses("left_minus_right", fold=True, wing_beat_hz=(160, 260))
    assert folded.trials.values.tolist() == [[0, 4, 4]]
    assert np.isnan(folded.sel(condition="a / b")).all()
    assert "trial 16 (b): its wing beat was outside 160 to 260 Hz for 100%" in folded.excluded
    assert folded.excluded.count("its mirror image has no usable") == 2
    with pytest.warns(UserWarning, match="include 1 trial in which the animal stopped flying"):
        runs.responses("wing_beat_frequency")


def test_conditions_that_differ_are_kept_apart_unless_pooled(tmp_path):
    record(tmp_path / "1", rates={"a": 10, "b": 5})
    record(tmp_path / "2", rates={"b": 5, "a": 30}, pattern=(7, "a"))
    with pytest.warns(UserWarning, match=r"'a' is not the same.*frame_rate 10.*frame_rate 30"):
        apart = open_runs(tmp_path).responses("left_minus_right")
    assert apart.condition.values.tolist() == ["a [1]", "a [2]", "b"]
    assert apart.trials.values.tolist() == [[2, 0, 2], [0, 2, 2]]
    record(tmp_path / "3", rates={"b": 5}, pattern=(1, "f"))
    with pytest.warns(UserWarning, match="averaged together, as asked"):
        pooled = open_runs(tmp_path).responses("left_minus_right", pool=True)
    assert pooled.condition.values.tolist() == ["a", "b"]
    assert "show pattern ffffffffffff" in pooled.notes


def test_a_python_protocols_trials_fold_and_are_kept_apart_after_an_edit(tmp_path):
    record(tmp_path / "1", rates={"a": 10, "b": -10}, code="c")
    record(tmp_path / "2", rates={"a": 10, "b": -10}, code="c")
    folded = open_runs(tmp_path).responses("left_minus_right", fold={"a": "b"})
    np.testing.assert_allclose(after_onset(folded), [[1], [1]])
    record(tmp_path / "3", rates={"a": 10, "b": -10}, code="d")
    with pytest.warns(UserWarning, match="is not the same.*code cccc.*code dddd"):
        apart = open_runs(tmp_path).responses("left_minus_right")
    assert apart.condition.values.tolist() == ["a [1]", "a [2]", "b [1]", "b [2]"]
    assert apart.speed.values.tolist() == [10, 10, -10, -10]
    for run, origin in (("1", "bars.pat"), ("2", '{"shape": "bar"}')):
        manifest = Manifest.read(tmp_path / run)
        manifest.inputs.append({"key": f"{'e' * 64}/a.pat", "role": "pattern", "origin": origin})
        manifest.write(tmp_path / run)
    with pytest.warns(UserWarning, match=r"files eeee.*\[2\] has [^(]*files 0"):
        open_runs(tmp_path).responses("left_minus_right")


def test_the_hosts_log_is_preferred_and_a_trial_outside_it_is_excluded(tmp_path):
    session = two_repetitions()
    write_host_log(session, tmp_path, block=2, trials=[2, 3], zero_s=500)
    runs = open_runs(session.save(tmp_path))
    ramp = runs.responses("left_minus_right", baseline_s=0)
    assert ramp.trials.values.tolist() == [[1, 0]]
    assert ramp.sel(condition="left").mean().item() == pytest.approx(1.5, abs=0.002)
    assert "interrupted; a repeat stands in" in ramp.excluded
    assert "trial 6 (left): it has no samples" in ramp.excluded


def test_copies_tests_and_damaged_runs_are_left_out_aloud(tmp_path):
    shutil.copytree(real := record(tmp_path / "a"), tmp_path / "copy")
    test = record(tmp_path / "a_test")
    replace(Manifest.read(test), name="the rig's test").write(test)
    from_console = record(tmp_path / "101500_test_stripe")
    replace(Manifest.read(from_console), name="stripe").write(from_console)
    (record(tmp_path / "b") / "manifest.json").write_text("{")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert [run.folder for run in open_runs(tmp_path)] == [real]
    said = "\n".join(str(each.message) for each in caught)
    assert all(words in said for words in ("is damaged", "as a copy", "as the test"))


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda runs: runs.select(genotype="wt"), "did you mean 'fly_genotype'"),
        (lambda runs: runs.select(fly_genotype="mutan"), "did you mean 'mutant'"),
        (lambda runs: runs.select(fly_genotype="wt", fly_name="fly3"), "ask for fewer"),
        (lambda runs: runs.responses("left_minus_rite"), "did you mean 'left_minus_right'"),
        (lambda runs: runs.responses("arena/analog/ADC9"), "did you mean 'ADC"),
        (lambda runs: runs.responses("arena/analog/ADC0", fold=True), "flip=True or"),
        (lambda runs: runs.responses("left_wing", fold={"a": "z"}), "no condition 'z'"),
        (lambda runs: runs.responses("left_wing", fold={"a": "b", "c": "b"}), "named twice"),
        (lambda runs: runs.responses("left_wing", baseline_s=-1), "baseline cannot"),
        (lambda runs: runs.responses("left_wing", rate_hz=0), "above 0"),
        (lambda runs: runs.responses("left_wing", rate_hz=1e9), "lower rate_hz"),
        (lambda runs: open_runs(runs[0].folder / "blocks"), "holds no run"),
    ],
)
def test_bad_input_gets_a_remedy(data, ask, words):
    with pytest.raises(InputError, match=words):
        ask(open_runs(data))


def test_without_xarray_the_extra_is_named(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match=r"rigbus\[analysis\]"):
        open_runs(data).responses("left_wing")


def test_the_report_states_n_and_what_was_excluded(data, tmp_path):
    rigbus("report", data, "--out", out := tmp_path / "groups.html", "--fold")
    text = " ".join(
        re.sub(r"<style>.*</style>|<[^>]*>", " ", out.read_text("utf-8"), flags=re.S).split()
    )
    for words in (
        "3 animals in 4 runs",
        "mutant 1 1 11 1 wt 2 3 36 0",
        "a / b n = 1 2",
        "From “a / b” to “e / f”",
        "10 20 40 frame rate",
        "fly3: 1 trial of 3 Trial Condition Reason 2 a bad: not flying",
        "fly_genotype from &#x27;tw&#x27; to &#x27;mutant&#x27;",
    ):
        assert words in text
    assert "nan" not in out.read_text("utf-8")
    inside = data / "3/blocks/page.html"
    assert "part of the recording" in rigbus("report", data, "--out", inside, exits=2).said


def test_the_standard_error_is_over_the_animals_that_have_a_value():
    values = np.array([[1, 1], [3, np.nan], [8, np.nan], [99, 99]])
    mean, error = AnimalGroup("g", [0, 1, 2], "").summary(values)
    np.testing.assert_allclose(mean, [4, 1])
    np.testing.assert_allclose(error, [np.std([1, 3, 8], ddof=1) / 3**0.5, np.nan])


def test_bins_span_pieces_and_sparse_values_hold_but_not_over_a_gap():
    time_s = np.array([0, 1, 2, 3, 4, 9.0])
    pieces = [Series(part, part[:, None], ("x",)) for part in (time_s[:3], time_s[3:5], time_s[5:])]
    means, _ = Windows([np.array([1, 5.0]), np.arange(3, 7.5, 0.5)]).means(pieces, ["x"])
    assert means["x"][0].tolist() == [2.5]
    np.testing.assert_array_equal(means["x"][1], [3, 3, 4, 4, 4, 4, np.nan, np.nan])


def test_one_trial_is_binned_by_the_same_rule_with_its_extremes():
    values = np.array([[9], [1], [5], [np.inf], [2], [9.0]])
    series = Series(np.array([-1, 0, 0.5, 0.75, 2, 9]), values, ("x",))
    edges_s, nan = np.arange(7.0), np.nan
    np.testing.assert_array_equal(trial_means(series, "x", edges_s), [3, 3, 2, 2, nan, nan])
    np.testing.assert_array_equal(
        trial_extremes(series, "x", edges_s),
        [[1, nan, 2, nan, nan, nan], [5, nan, 2, nan, nan, nan]],
    )


def test_an_infinite_setting_is_no_point_on_a_curve():
    grid = {f"r{rate}": {"rate": rate} for rate in (1, 2, 4, np.inf)}
    assert curves(grid) == [("rate", {"r1": 1, "r2": 2, "r4": 4})]


def test_mirror_images_are_found_by_name_and_curves_by_one_number():
    names = ["CCW_slow", "cw_slow", "bar left", "bar right", "bright", "bleft", "loom"]
    pairs = mirror_pairs({name: {} for name in names}, True)
    assert pairs == {"cw_slow": "CCW_slow", "bar right": "bar left"}
    grid = {
        f"{p}{r}": {"pattern": p, "rate": r, "duration_s": 8 / r} for p in "xy" for r in (4, 1, 2)
    }
    assert curves(grid | {"other": {"pattern": "z"}}) == [
        ("rate", {"x1": 1, "x2": 2, "x4": 4}),
        ("rate", {"y1": 1, "y2": 2, "y4": 4}),
    ]
