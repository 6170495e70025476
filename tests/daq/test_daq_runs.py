"""Runs on a rig with a simulated board and no arena. The board is the witness."""

import itertools
import shutil

import numpy as np
import pytest
from pynwb import NWBHDF5IO

from rigbus import CommandError, InputError, open_run
from rigbus.client import runs
from rigbus.recording.coverage import may_be_missing
from rigbus.recording.verify import verify
from rigbus.waveforms.waveform import as_written
from support.daq import (
    LOOPED,
    levels,
    protocol,
    rig_text,
    together,
    unexplained_holes,
    wait,
    waveform,
)
from support.rigs import EXAMPLES, rig_up, rigbus, until
from support.waveform_vectors import VECTORS

WAIT_FOR_EDGE = {"type": "plugin", "plugin_name": "daq", "command_name": "wait_for_trigger"}
SLOW_RATES = (100, 200)
TRAIN = waveform("gate", "train", count=3, width=0.01, frequency_hz=20)


def _slow_board(rate_hz):
    channels = {kind: {f"{name}{rate_hz}": LOOPED[kind][name]} for kind, name in _LOOP.items()}
    wires = {f"voltage{rate_hz}": f"cell{rate_hz}"}
    return {"device": "daq", "rate_hz": rate_hz, "buffer_s": 2, **channels, "sim": {"wires": wires}}


_LOOP = {"outputs": "cell", "inputs": "voltage"}


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    daq = LOOPED | {"sim": LOOPED["sim"] | {"drift_ppm": 200}}
    text = rig_text(daq, trigger={"stream": "daq/start", "duration": 0.2})
    with rig_up(tmp_path_factory.mktemp("daq"), text) as rig:
        yield rig


def as_command(params):
    parts = {"parts": [*map(as_command, params["parts"])]} if "parts" in params else {}
    return {as_written(key): value for key, value in params.items()} | parts


def test_every_vector_comes_back_through_a_wire(tmp_path):
    boards = {f"daq{rate_hz}": _slow_board(rate_hz) for rate_hz in SLOW_RATES}
    text = rig_text(_slow_board(1000), plugins=boards).replace('"rest": 10', '"rest": 0')
    conditions = {
        name: [waveform(f"cell{rate_hz}", **as_command(params))]
        for name, (rate_hz, params, _) in VECTORS.items()
    }
    with rig_up(tmp_path, text) as rig:
        # Any faster, and a busy computer's simulator cannot keep up with the edges of the PWM.
        run = open_run(rig.run(protocol(tmp_path, conditions), speed=8))
    assert [(t.condition, t.outcome) for t in run.trials] == [(name, "good") for name in VECTORS]
    for trial, (rate_hz, _, expected) in zip(run.trials, VECTORS.values(), strict=True):
        device = "daq" if rate_hz == 1000 else f"daq{rate_hz}"
        seen = run.read(f"{device}/inputs", trial.number)[f"voltage{rate_hz}"]
        np.testing.assert_allclose(seen, expected, atol=1e-4, err_msg=trial.condition)
        rendered = run.stimulus(f"cell{rate_hz}", trial.number).values[:, 0]
        np.testing.assert_allclose(rendered, expected, atol=1e-9, err_msg=trial.condition)


def test_trials_join_to_the_sample_and_come_back_from_the_reader_and_nwb(rig):
    (rig.folder / "shape.csv").write_text("0\n4\n2\n")
    noise = waveform("cell", "noise", duration=0.2, amplitude=30)
    shape = waveform("led", "file", file="shape.csv", duration=0.005)
    conditions = {"a": [together(TRAIN, noise, shape), wait(0.05)], "b": [wait(0.15)]}
    before = len(rig.seen("daq"))
    folder = rig.run(protocol(rig.folder, conditions, repetitions=4))
    run, seen = open_run(folder), rig.seen("daq")[before:]
    assert verify(folder).problems == []
    assert [trial.outcome for trial in run.trials] == ["good"] * 8

    # A trial is noted as over only after its last samples, so no outage can take them from it.
    ended_s = {t["number"]: t["time_s"] for t in run.events("scheduler/trials") if t["outcome"]}
    assert all(ended_s[trial.number] > trial.end_s + 0.05 for trial in run.trials)

    rises = [each["sample"] for each in levels(seen, "gate") if each["value"]]
    assert list(np.diff(rises)) == ([50, 50, 300] * 4)[:-1]
    assert all(one.end_ns == two.start_ns for one, two in itertools.pairwise(run.trials))
    for trial in run.trials:
        inputs = run.read("daq/inputs", trial.number)
        assert len(inputs) == {"a": 250, "b": 150}[trial.condition]
        assert inputs.time_s - trial.start_s == pytest.approx(np.arange(len(inputs)) / 1000)
        for output, wired in (("led", "diode"), ("cell", "voltage"), ("gate", "opened")):
            assert inputs[wired] == pytest.approx(run.stimulus(output, trial.number)[output])
    assert list(run.read("daq/inputs", 1)["diode"][:6]) == [0, 2, 4, 3, 2, 0]
    assert run.read("daq/inputs").units == {
        "diode": "V",
        "voltage": "mV",
        "opened": "",
        "start": "",
    }
    noises = run.responses("daq/inputs", "voltage").values[0, :, :200]
    assert len({*noises[:, 0]}) == 4 and np.abs(noises - 10).max() <= 30

    edges_s = [trial.start_s + n / 20 for trial in run.trials[::2] for n in range(3)]
    assert run.read("daq/gate").time_s == pytest.approx(edges_s, abs=0.02)
    frames = run.read("daq/frames")
    assert list(frames["pulse"]) == list(range(len(frames)))
    assert np.median(np.diff(frames.time_s)) == pytest.approx(1 / 60, rel=0.01)

    rigbus("export", folder, "--to", "nwb", "--out", folder.with_suffix(".nwb"))
    with NWBHDF5IO(folder.with_suffix(".nwb")) as io:
        nwb = io.read()
        played = np.concatenate([run.stimulus("cell", t.number)["cell"] for t in run.trials])
        assert nwb.stimulus["daq_cell"].data[:] == pytest.approx(played)
        assert nwb.stimulus["daq_cell"].unit == nwb.acquisition["daq_inputs_mV"].unit == "mV"


@pytest.mark.parametrize(
    ("head", "duration"), [("version: 1\ntime_unit: ms", 20), ("version: 2", 0.02)]
)
def test_the_older_dialects_play_waveforms_in_their_own_unit(rig, head, duration):
    commands = [waveform("led", duration=duration, amplitude=level) for level in (2, 3)]
    (file := rig.folder / "older.yaml").write_text(
        f"{head}\nexperiment_info: {{name: older}}\nexperiment_structure: {{repetitions: 1}}\n"
        f"block: {{conditions: [{{id: a, commands: {[*commands, wait(duration)]}}}]}}"
    )
    run = open_run(rig.run(file))
    assert [trial.outcome for trial in run.trials] == ["good"]
    assert list(run.read("daq/inputs", 1)["diode"]) == [2] * 20 + [3] * 20 + [0] * 20


def test_a_run_that_is_recovered_has_every_sample_of_its_good_trials(tmp_path):
    conditions = {"a": [waveform("led", "ramp", duration=0.2, amplitude=4)]}
    with rig_up(tmp_path, rig_text()) as rig:
        ticket = rig.start(protocol(tmp_path, conditions, 200))
        rig.wait(lambda now: now["run"] and now["run"]["finished"] >= 3)
        rig.kill_everything()
        killed_ns = rig.remote.bus.clock.rig_now_ns()
        rigbus("recover", ticket.folder)
    run = open_run(ticket.folder)
    good = [trial for trial in run.trials if trial.outcome == "good"]
    assert good and {trial.outcome for trial in run.trials[len(good) :]} == {"interrupted"}
    for trial in good:
        seen = run.read("daq/inputs", trial.number)["diode"]
        assert seen == pytest.approx(np.linspace(0, 4, 200))
    played = np.concatenate([run.stimulus("led", trial.number).time_s for trial in run.trials])
    (cut,) = (span for span in may_be_missing(run) if span.source == "daq")
    cut_s = run.timebase.seconds(cut.start_ns)
    assert played.max() < cut_s
    assert run.read("daq/inputs").time_s[-1] == pytest.approx(cut_s, abs=0.5)
    assert all(span.start_ns <= killed_ns for span in may_be_missing(run))
    assert all(trial.end_ns <= max(killed_ns, trial.start_ns) for trial in run.trials)


def trigger_the_first_trial(rig, before):
    """Returns once the second trial awaits its own edge."""
    rig.wait("awaiting_trigger")

    def has_played():
        rig.inject("daq", "edge", line="scope")
        return any(each["value"] for each in levels(rig.seen("daq")[before:], "gate"))

    until(has_played)
    rig.wait(lambda now: now["run"]["finished"] == 1 and now["state"] == "awaiting_trigger")


def test_a_trial_starts_at_its_trigger_and_stop_ends_the_wait(rig):
    file = protocol(rig.folder, {"a": [WAIT_FOR_EDGE, TRAIN, wait(0.1)]}, repetitions=2)
    before, ticket = len(rig.seen("daq")), rig.start(file)
    trigger_the_first_trial(rig, before)
    assert "Stopped" in rig.cli("stop").said
    run = open_run(rig.finish(ticket, "stopped"))
    assert [trial.outcome for trial in run.trials] == ["good", "interrupted"]
    rises = [each["sample"] for each in levels(rig.seen("daq")[before:], "gate") if each["value"]]
    assert rises == [0, 50, 100]
    (edge,) = run.events("daq/triggers")
    assert edge["time_s"] == pytest.approx(run.trials[0].start_s, abs=1e-4)
    inputs = run.read("daq/inputs", 1)
    assert len(inputs) == 210 and list(inputs["opened"]) == list(run.stimulus("gate", 1)["gate"])


def test_a_pause_that_is_asked_for_while_a_trial_awaits_its_trigger_comes_after_it(rig):
    ticket = rig.start(protocol(rig.folder, {"a": [WAIT_FOR_EDGE, TRAIN]}, repetitions=2))
    rig.wait("awaiting_trigger")
    rig.remote.steer("pause")

    def has_paused():
        rig.inject("daq", "edge", line="scope")
        return rig.status()["state"] == "paused"

    until(has_paused)
    rig.remote.steer("end")
    assert [trial.outcome for trial in open_run(rig.finish(ticket, "ended")).trials] == ["good"]


def test_samples_after_a_later_trigger_keep_their_time_and_a_wait_that_is_stopped_is_a_gap(rig):
    ask = {"type": "plugin", "plugin_name": "daq", "command_name": "backgrounds"}
    before = len(rig.seen("daq"))
    ticket = rig.start(protocol(rig.folder, {"a": [ask, WAIT_FOR_EDGE, TRAIN]}, repetitions=2))
    trigger_the_first_trial(rig, before)
    until(lambda: [each.get("trigger") for each in rig.seen("daq")[before:]].count("pfi0") == 2)
    rig.call("scheduler", "stop")
    run = open_run(rig.finish(ticket, "stopped"))
    (edge,), inputs = run.events("daq/triggers"), run.read("daq/inputs", 1)
    assert edge["time_s"] > run.trials[0].start_s + 0.002
    assert inputs.time_s == pytest.approx(edge["time_s"] + np.arange(110) / 1000, abs=1e-6)
    assert inputs.time_s == pytest.approx(run.stimulus("gate", 1).time_s, abs=1e-6)
    (gap,) = run.events("daq/gaps")
    assert gap["start_s"] == pytest.approx(run.read("daq/inputs").time_s[-1], abs=0.01)
    assert gap["end_s"] >= run.trials[1].end_s


def test_trials_that_stop_cuts_off_before_their_start_leave_no_hole_and_no_stimulus(rig):
    ticket = rig.start(protocol(rig.folder, {"a": [waveform("led", duration=0.2)]}, 200))
    rig.wait(lambda now: now["run"] and now["run"]["finished"] >= 1)
    rig.call("scheduler", "stop")
    folder = rig.finish(ticket, "stopped")
    run = open_run(folder)
    assert verify(folder).problems == []
    played = np.concatenate([run.stimulus("led", trial.number).time_s for trial in run.trials])
    (dropped,) = run.events("daq/dropped_segments")
    assert len(dropped["ids"]) > 1 and played.max() < dropped["time_s"]


def test_a_passive_trial_starts_at_its_edge(rig):
    ticket = runs.Ticket.new(rig.new_folder())
    runs.start(rig.remote, ticket, "start_passive")
    rig.wait(lambda now: now["run"] and now["run"]["recording"])

    def has_begun():
        rig.inject("daq", "edge", line="start")
        return rig.status()["run"]["trial"]

    until(has_begun)
    rig.cli("end")
    run = open_run(rig.finish(ticket, "ended"))
    assert run.trials[0].start_s in run.read("daq/start").time_s
    assert run.read("daq/inputs", 1)["start"][0] == 1


def test_a_killed_service_ends_in_rest_levels_and_a_marked_repeat(rig):
    lit = together(waveform("led", duration=2, amplitude=3), waveform("gate", duration=2))
    ticket = rig.start(protocol(rig.folder, {"a": [lit]}))
    until(lambda: [each["value"] for each in levels(rig.seen("daq"), "led")][-1:] == [3])
    before = len(rig.seen("daq"))
    rig.kill("daq")
    folder = rig.finish(ticket)
    run, seen = open_run(folder), rig.seen("daq")[before:]
    assert [(t.attempt, t.outcome) for t in run.trials] == [(1, "interrupted"), (2, "good")]
    assert "'daq'" in run.trials[0].reason
    assert [each["value"] for each in levels(seen, "led")] == [0, 3, 0]
    assert [each["value"] for each in levels(seen, "gate")] == [0, 1, 0]
    assert list(run.read("daq/inputs", 2)["diode"]) == [3] * 2000
    gap, reopening = (gap for gap in run.events("daq/gaps") if not gap["stream"])
    assert all(run.stimulus("led", 1).time_s < gap["start_s"])
    assert reopening["reason"] == "its sample clock had not started again"
    assert not list(unexplained_holes(run))


def test_stop_cuts_a_waveform_short_and_leaves_the_background_that_was_set(rig):
    def latest(output):
        return levels(rig.seen("daq"), output)[-1]["value"]

    with pytest.raises(InputError, match="background: true"):
        rig.call("daq", "set_background", output="led", level=1)
    rig.cli("call", "daq", "set_background", "output=cell", "level=-50")
    ticket = rig.start(protocol(rig.folder, {"a": [waveform("cell", duration=60, amplitude=25)]}))
    until(lambda: latest("cell") == -0.5)
    with pytest.raises(CommandError, match="during a run"):
        rig.call("daq", "waveform", output="led", shape="pulse", duration=1)
    rig.cli("stop")
    run = open_run(rig.finish(ticket, "stopped"))
    until(lambda: latest("cell") == -1)
    assert set(run.stimulus("cell", 1)["cell"]) == {-25}

    rig.cli("call", "daq", "set_background", "output=cell")
    rig.cli("call", "daq", "waveform", "output=led", "shape=pulse", "duration=60", "amplitude=4")
    until(lambda: latest("led") == 4)
    rig.cli("stop")
    until(lambda: (latest("led"), latest("cell")) == (0, 0.2))


def test_the_example_sweeps_a_current_step_with_no_arena(tmp_path):
    folder = shutil.copytree(EXAMPLES / "daq", tmp_path / "daq")
    rig_file = (
        (folder / "patch_rig.yaml").read_text().replace("rate_hz:", "buffer_s: 1\n    rate_hz:")
    )
    with rig_up(folder, rig_file) as rig:
        run = open_run(rig.run(folder / "current_steps.py"))
    steps = [trial for trial in run.trials if trial.phase == "block"]
    assert [trial.parameters["amplitude_pa"] for trial in steps] == [-40, -20, 0, 20, 40]
    for trial in steps:
        expected = np.repeat([0, trial.parameters["amplitude_pa"] / 4, 0], [2000, 6000, 2000])
        np.testing.assert_allclose(
            run.read("daq/inputs", trial.number)["voltage"], expected, atol=1e-4
        )


def test_the_example_pairs_a_display_with_a_train_and_a_frame_clock(tmp_path):
    folder = shutil.copytree(EXAMPLES, tmp_path / "examples") / "daq"
    rig_file = (folder / "arena_rig.yaml").read_text().replace("board:", "buffer_s: 1\n    board:")
    with rig_up(folder, rig_file) as rig:
        run = open_run(rig.run(folder / "optogenetics.yaml", speed=3))
        shown = [each for each in rig.seen("arena") if each["event"] == "display_start"]
    assert len(shown) == 4 and len(run.read("daq/frames")) > 950
    for trial in (trial for trial in run.trials if trial.condition == "motion_and_light"):
        volts = run.read("daq/inputs", trial.number)["photodiode"]
        assert list(np.flatnonzero(np.diff(volts) == 2.5) + 1) == list(range(5000, 15000, 500))
