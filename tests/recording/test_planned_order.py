"""The shape that the labs' `process_data` needs of a MAT folder.

It counts starts to tell the trials apart, and cuts each from its start to the next. In these runs
ADC0 is the run's time, so a sample shows where it came from.
"""

import itertools
import random

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import loadmat

from rigbus import open_run
from rigbus.recording.export import export
from rigbus.recording.export.planned_order import Place, arrange_frames
from support.recordings import Session

MODES = {"pre": 4, "a": 1, "b": 2, "still": 3, "rest": 4, "post": 4}
ORDER = [["a", "b", "still"], ["still", "a", "b"]]
DELAY_S = 0.0035
COMBINED = "Set control mode, pattern id, pattern function id, ao function id, frame rate"


def plan(intertrials=True):
    session = Session()
    session.planned("pre", 0, 0.3, "pretrial")
    for repetition, names in enumerate(ORDER, 1):
        for name in names:
            if intertrials and len(session.plan) > 1:
                session.planned("rest", repetition, 0.2, "intertrial")
            session.planned(name, repetition, 0.5)
    session.planned("post", 0, 0.3, "posttrial")
    session.block("all")
    session.starts_s, session.shown = [], []
    return session


def play(session, step, outcome="good", attempt=1):
    start_s, name = session.now_s, session.plan[step]["condition"]
    session.play(step, outcome, attempt)
    pattern = list(MODES).index(name) + 1
    session.arena.event("sync", start_s, trial=session.number)
    session.arena.event(
        "display", start_s + DELAY_S, event="shown", mode=MODES[name], pattern=pattern
    )
    session.starts_s.append(start_s)
    if name != "still":  # The Host is sent no start for a still frame, and logs no frames.
        session.shown.append((start_s + DELAY_S, session.now_s))


def exported(session, folder, status="completed", first_command_s=0, **options):
    """The run, the variables of its export, and the export's caveats."""
    rows = [(at_s, "Sync Log", str(n)) for n, at_s in enumerate(session.starts_s, 1)]
    rows += [(start_s, "Start-Display", "") for start_s, _ in session.shown]
    rows += [(end_s, "Stop-Display", "") for _, end_s in session.shown]
    times_s, names, data = zip(*sorted(r for r in rows if r[0] >= first_command_s), strict=True)
    sampled_s = np.arange(0, session.now_s, 0.001)
    frames_s = np.concatenate([np.arange(*span, 0.002) for span in session.shown])
    files = {
        "": {"Time": np.array(times_s) * 1e6, "Name": list(names), "Data": list(data)},
        "_ADC0_Time": {"Time": sampled_s * 1e6},
        "_ADC0_Volts": {"Volts": sampled_s},
        "_Frame_Time": {"Time": frames_s * 1e6},
        "_Frame_Position": {"Position": np.floor(frames_s * 50)},
    }
    (log := folder / "run/files/arena/tdms/001_log").mkdir(parents=True)
    for name, channels in files.items():
        with TdmsWriter(log / f"log{name}.tdms") as file:
            file.write_segment([ChannelObject("g", *item) for item in channels.items()])
    session.save(folder / "run", status, conditions=ORDER[0], options=options, dialect="g4p")
    caveats = export(folder / "run", "mat", folder / "out")
    mat = {
        "recorded": loadmat(folder / "out/G4_TDMS_Logs_Recorded.mat", simplify_cells=True)["Log"]
    }
    for name in ("G4_TDMS_Logs_Final", "exp_order", "metadata"):
        mat |= loadmat(folder / f"out/{name}.mat", simplify_cells=True)
    return open_run(folder / "run"), mat, caveats


def rows_named(log, name, column):
    return log["Commands"][column][log["Commands"]["Name"] == name]


def cut(log, signal, column):
    """Each step's length and values, with both ends included."""
    [stop_us] = rows_named(log, "Stop-Display", "Time")
    edges_us = [*rows_named(log, "Start-Display", "Time"), stop_us]
    times_us, values = log[signal]["Time"], log[signal][column]
    assert (np.diff(times_us) > 0).all()
    return [
        ((end - start) / 1e6, values[(start <= times_us) & (times_us <= end)])
        for start, end in itertools.pairwise(edges_us)
    ]


def assert_each_step_holds_its_good_attempt(run, mat):
    log, good = mat["Log"], {t.step: t for t in run.trials if t.outcome == "good"}
    steps = zip(
        run.manifest.plan, cut(log, "ADC", "Volts"), cut(log, "Frames", "Position"), strict=True
    )
    for number, (step, (length_s, volts), (_, positions)) in enumerate(steps):
        assert np.ptp(positions[5:]) > 0, "every step must move after its first 10 ms"
        if step["phase"] != "block":
            continue
        assert length_s == pytest.approx(step["duration_s"], rel=0.06)
        if trial := good.get(number):
            assert log["Trials"]["Number"][number] == trial.number
            assert volts[0] == pytest.approx(trial.start_s + DELAY_S, abs=0.001)
            assert volts[-1] == pytest.approx(trial.end_s, abs=0.03)
            np.testing.assert_allclose(np.diff(volts), 0.001, atol=1e-9)
            if step["condition"] != "still":
                assert positions[0] == np.floor((trial.start_s + DELAY_S) * 50)
        else:
            assert len(volts) and np.isnan(volts).all() and (positions < 0).all()
    assert mat["exp_order"].tolist() == [[1, 2, 3], [3, 1, 2]]
    assert len(mat["metadata"]["trials_rerun"]) == 0


@pytest.mark.parametrize("combined", [False, True])
def test_a_run_that_went_to_plan_keeps_its_times_and_has_a_mode_for_each_start(tmp_path, combined):
    session = plan()
    for step in range(len(session.plan)):
        play(session, step)
    run, mat, caveats = exported(session, tmp_path, combined=combined)
    assert_each_step_holds_its_good_attempt(run, mat)
    log, modes = mat["Log"], [str(MODES[step["condition"]]) for step in session.plan]
    for column in ("Time", "Volts"):
        np.testing.assert_allclose(log["ADC"][column], mat["recorded"]["ADC"][column], atol=1e-6)
    assert rows_named(log, "Set Control Mode", "Data").tolist() == modes
    assert rows_named(log, "Set Pattern ID", "Data")[:2].tolist() == ["01/00", "02/00"]
    assert [data[0] for data in rows_named(log, COMBINED, "Data")] == modes * combined
    assert caveats == []


@pytest.mark.parametrize("intertrials", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_repeats_interruptions_pauses_and_an_early_end_move_no_data(tmp_path, seed, intertrials):
    chance, session, bad = random.Random(seed), plan(intertrials), []
    last = len(session.plan) - 1
    played = chance.randrange(2, last) if seed % 2 else last
    for step in range(played):
        attempt, is_judged = 1, session.plan[step]["phase"] == "block"
        if chance.random() < 0.2:
            play(session, step, "interrupted")
            attempt, session.now_s = 2, session.now_s + 1.3
        bad += [(step, attempt + 1)] * (is_bad := is_judged and chance.random() < 0.4)
        play(session, step, "bad" if is_bad else "good", attempt)
        session.now_s += chance.choice([0, 0, 0, 0.01, 0.2, 8])
    if played == last:
        for step, attempt in bad:
            play(session, step, chance.choice(["good", "good", "bad"]), attempt)
        play(session, last)
    run, mat, caveats = exported(session, tmp_path, "completed" if played == last else "ended")
    assert_each_step_holds_its_good_attempt(run, mat)
    missing = 6 - sum(trial.phase == "block" and trial.outcome == "good" for trial in run.trials)
    assert any(f"NaN for {missing} of 6 trials" in caveat for caveat in caveats) == bool(missing)
    assert len(mat["metadata"]["trials_repeated"].reshape(-1, 2)) == len(bad) * (played == last)
    np.testing.assert_array_equal(mat["recorded"]["ADC"]["Volts"], run.read("tdms/ADC0")["ADC0"])


def test_a_trial_before_the_logs_first_command_keeps_its_samples(tmp_path):
    session = plan()
    for step in range(len(session.plan)):
        play(session, step)
    run, mat, caveats = exported(session, tmp_path, first_command_s=0.7)
    assert_each_step_holds_its_good_attempt(run, mat)
    assert caveats == []


def test_a_still_frame_that_ends_with_the_next_steps_frame_moves_at_its_start():
    still = Place(True, 1, 3, 1, start_s=0, end_s=1, shift_s=0, data_s=(0, 1))
    logged = np.array([7.0] * 499 + [3.0])
    _, positions = arrange_frames([still], np.arange(500) * 0.002, logged)
    assert positions.tolist() == [-1] * 6 + logged[6:].tolist()
