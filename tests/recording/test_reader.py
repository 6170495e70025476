import json

import numpy as np
import pytest

from rigbus.errors import InputError
from rigbus.recording.blockfile import OpenFile
from rigbus.recording.reader import open_run
from rigbus.recording.tally import Tally
from rigbus.v1 import record_pb2 as pb
from support.recordings import Session, two_repetitions


def ramp(start_ms, end_ms):
    return np.arange(start_ms, end_ms) * 0.001


@pytest.fixture(params=["closed", "abandoned", "ten times as fast"])
def run(request, tmp_path):
    session = two_repetitions(speed=10 if request.param == "ten times as fast" else 1)
    if request.param == "abandoned":
        session.begin(tmp_path, conditions=["right", "left"]).release()
    else:
        session.save(tmp_path, conditions=["right", "left"])
    return open_run(tmp_path)


def test_the_table_merges_starts_ends_and_verdicts(run):
    assert [(t.condition, t.attempt, t.outcome, t.start_s) for t in run.trials] == [
        ("warm up", 1, "good", 0),
        ("left", 1, "good", 1),
        ("right", 1, "bad", 2),
        ("right", 1, "interrupted", 3),
        ("right", 2, "good", 4),
        ("left", 1, "good", 5),
        ("right", 2, "good", 6),
    ]
    assert (run.trial(3).reason, run.trial(3).measures) == ("not flying", {"wing_beat_hz": 90})
    assert run.trial(2).parameters == {"gain": 2}


def test_a_trial_gets_exactly_its_samples_even_from_the_block_before(run):
    for trial in run.trials:
        series = run.read("arena/analog", trial.number)
        expected = ramp(1000 * trial.number - 1000, 1000 * trial.number)
        np.testing.assert_array_equal(series["ADC0"], expected)
        np.testing.assert_array_equal(series["ADC1"], -expected)
        np.testing.assert_allclose(series.time_s, expected, atol=1e-9)
    whole = run.read("arena/analog")
    assert (len(whole), whole.rate_hz, whole.unit) == (7000, 1000, "V")


def test_responses_use_the_repeat_of_a_bad_trial(run):
    responses = run.responses("arena/analog", "ADC0")
    assert responses.conditions == ("right", "left")
    assert responses.trials.tolist() == [[7, 5], [2, 6]]
    np.testing.assert_array_equal(responses.values[0, 0], ramp(6000, 7000))
    coarse = run.responses("arena/analog", "ADC0", rate_hz=10)
    np.testing.assert_array_equal(coarse.values[1, 1], ramp(5000, 6000)[::100])


def test_responses_are_nan_where_a_trial_or_samples_are_missing(tmp_path):
    session = Session()
    steps = [session.planned("a", 1), session.planned("b", 1, 0.5), session.planned("a", 2)]
    session.block("all")
    session.play(steps[0])
    session.play(steps[1])
    session.stream_ramp(0, 200)
    session.stream_ramp(300, 2000)
    values = open_run(session.save(tmp_path, "stopped")).responses("arena/analog", "ADC0").values
    assert values.shape == (2, 2, 1000)
    assert np.flatnonzero(np.isnan(values[0, 0])).tolist() == list(range(200, 300))
    assert np.flatnonzero(np.isnan(values[1, 0])).tolist() == list(range(500, 1000))
    assert np.isnan(values[:, 1]).all()


def test_events_give_their_numeric_fields_as_channels(tmp_path):
    session = two_repetitions()
    session.arena.event("tracking", 1.5, heading=2.5, frame=2, note="late")
    session.arena.event("tracking", 1.25, frame=1, lost=True)
    session.arena.event("tracking", 2.0, frame=3)
    run = open_run(session.save(tmp_path))
    series = run.read("arena/tracking", trial=2)
    assert series.channels == ("frame", "heading", "lost")
    assert series.time_s.tolist() == [1.25, 1.5]
    np.testing.assert_array_equal(series.values, [[1, np.nan, 1], [2, 2.5, np.nan]])
    assert run.events("*/tracking", 3) == [{"time_s": 2.0, "source": "arena", "frame": 3}]
    assert len(run.read("arena/tracking", trial=1)["frame"]) == 0


def test_channels_may_change_in_mid_run(tmp_path):
    session = two_repetitions()
    session.arena.samples("analog", 7, [[1.0, 2.0]], ["ADC1", "ADC3"], 1000)
    series = open_run(session.save(tmp_path)).read("arena/analog")
    assert series.channels == ("ADC0", "ADC1", "ADC3")
    np.testing.assert_array_equal(series.values[-1], [np.nan, 1, 2])


def test_a_trial_without_an_end_runs_only_while_a_writer_lives(tmp_path):
    session = two_repetitions()
    session.play(1, outcome=None)
    session.play(1, outcome=None)
    writer = session.begin(tmp_path)
    run = open_run(tmp_path)
    assert [trial.outcome for trial in run.trials[-2:]] == ["interrupted", "running"]
    writer.release()
    run.refresh()
    assert run.trial(9).outcome == "interrupted"


def test_following_a_run_indexes_each_record_once(tmp_path, monkeypatch):
    session = Session()
    session.block("all")
    writer = session.begin(tmp_path)
    run = open_run(tmp_path)
    indexed, loaded = [], []
    add, load = Tally.add, OpenFile._load
    monkeypatch.setattr(Tally, "add", lambda self, r: (indexed.append(r), add(self, r)))
    monkeypatch.setattr(OpenFile, "_load", lambda *args: (loaded.append(1), load(*args))[1])
    before = sum(len(source.records) for source in session.sources)
    for number in range(1, 21):
        session.play(session.planned("a", number))
        session.stream_ramp(1000 * number - 1000)
        session.deliver(writer)
        loaded.clear()
        run.refresh()
        values = run.read("arena/analog", number)["ADC0"]
        np.testing.assert_array_equal(values, ramp(1000 * number - 1000, 1000 * number))
        assert len(loaded) <= 4
    assert len(indexed) == sum(len(source.records) for source in session.sources) - before
    writer.release()


def test_a_reader_is_not_disturbed_by_sealing(tmp_path):
    session = two_repetitions()
    writer = session.begin(tmp_path)
    run = open_run(tmp_path)
    records = run.records("arena/analog")
    first = next(records)
    writer.close("completed")
    assert [r.sequence for r in (first, *records)] == list(range(2, 102))
    run.refresh()
    assert (run.manifest.status, len(run.trials)) == ("completed", 7)


def test_clock_uncertainty_is_the_worst_estimate_in_force(tmp_path):
    session = two_repetitions()
    for at_s, uncertainty_ns in [(0, 9000), (0.5, 2000), (1.5, 1000), (2.5, 5000)]:
        session.arena.add("clock", at_s, clock=pb.ClockEstimate(uncertainty_ns=uncertainty_ns))
    run = open_run(session.save(tmp_path))
    assert run.clock_uncertainty_s("arena") == 9e-6
    assert run.clock_uncertainty_s("arena", trial=2) == 2e-6
    assert run.clock_uncertainty_s("scheduler") is None


def test_wrong_names_get_the_nearest_spelling(run):
    with pytest.raises(InputError, match="did you mean 'arena/analog'"):
        run.read("arena/analogue")
    with pytest.raises(InputError, match="did you mean 'ADC0'"):
        run.read("arena/analog")["adc0"]
    with pytest.raises(InputError, match="no trial 8"):
        run.trial(8)
    with pytest.raises(InputError, match="named source/stream"):
        run.events("arena")
    with pytest.raises(InputError, match="index `values`"):
        run.read("arena/analog")[0]


def test_missing_wing_signals_name_the_option_that_records_them(tmp_path):
    with pytest.raises(InputError, match="--streaming"):
        open_run(Session().save(tmp_path)).read("arena/analog")


def test_a_folder_that_cannot_be_opened_gets_a_remedy(tmp_path):
    folder = two_repetitions().save(tmp_path / "fly")
    with pytest.raises(InputError, match=r"is not a run.*such as .*fly"):
        open_run(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        open_run(tmp_path / "moth")
    manifest = json.loads((folder / "manifest.json").read_bytes())
    for content, remedy in [
        (json.dumps({**manifest, "format": 99}), "Upgrade rigbus"),
        ("[]", "not a rigbus manifest"),
        ("{", "Restore it"),
        (json.dumps({**manifest, "blocks": ["a"]}), "'blocks' is missing or has the wrong form"),
        (json.dumps({**manifest, "speed": 0}), "'speed'"),
        (json.dumps({**manifest, "id": None}), "'id'"),
    ]:
        (folder / "manifest.json").write_text(content, encoding="utf-8")
        with pytest.raises(InputError, match=remedy):
            open_run(folder)


def test_batches_that_overlap_keep_their_order_and_belong_to_one_trial(tmp_path):
    session = Session()
    session.block("all")
    session.play(session.planned("a", 1))
    session.play(session.planned("a", 2))
    for number, at_s in enumerate([0.98, 0.99, 1.0, 0.975, 0.985, 1.02]):
        session.arena.samples("analog", at_s, np.arange(10)[:, None] + 10 * number, ["x"], 1000)
    run = open_run(session.save(tmp_path))
    by_trial = [*run.read("arena/analog", 1)["x"], *run.read("arena/analog", 2)["x"]]
    assert by_trial == run.read("arena/analog")["x"].tolist() == list(range(60))
    assert np.diff(run.read("arena/analog").time_s).min() >= 0


def test_pieces_add_up_to_the_whole(run, monkeypatch):
    monkeypatch.setattr("rigbus.recording.reader._PIECE_S", 0.5)
    pieces = list(run.pieces("arena/analog"))
    assert len(pieces) > 2
    np.testing.assert_array_equal(np.concatenate([p["ADC0"] for p in pieces]), ramp(0, 7000))


def test_an_event_cannot_hide_its_time_or_source(tmp_path):
    session = two_repetitions()
    session.arena.event("odd", 1.5, time_s=99, source="lamp")
    [event] = open_run(session.save(tmp_path)).events("arena/odd")
    assert event == {"time_s": 1.5, "source": "arena", "own_time_s": 99, "own_source": "lamp"}
