"""A recording of format 2, with made-up records. It must open in every release: never remake it."""

import shutil
from pathlib import Path

import pytest

from rigbus import open_run
from rigbus.protocol.experiment import Experiment
from rigbus.recording.verify import verify


def test_it_is_read_and_its_manifest_is_checked(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "formats/recording-2.zip", tmp_path)
    assert verify(tmp_path).whole
    run = open_run(tmp_path)
    assert [trial.outcome for trial in run.trials[:3]] == ["bad", "good", "bad"]
    assert (run.trial(2).late_ms, run.trial(2).length_error_ms) == (1.5, -0.25)
    assert run.read("arena/analog", trial=2)["ADC0"][0] == 1
    manifest = tmp_path / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"seed": 7', '"seed": 8'))
    assert "manifest.json has changed" in verify(tmp_path).problems[0]


def test_waveforms_are_rendered_again_as_the_simulated_board_played_them(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "formats/recording-2-daq.zip", tmp_path)
    assert verify(tmp_path).whole
    run = open_run(tmp_path)
    inputs = run.read("daq/inputs", trial=1)
    assert (len(inputs), inputs.units) == (118, {"diode": "V", "voltage": "mV"})
    for output, wired in (("led", "diode"), ("cell", "voltage")):
        assert run.stimulus(output, 1)[output] == pytest.approx(inputs[wired], abs=1e-4)


def test_an_experiment_with_waveforms_still_gives_its_cues(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "formats/recording-2-daq.zip", tmp_path)
    cues = Experiment.from_json((tmp_path / "inputs/experiment.json").read_bytes()).calls()
    assert {(cue.device, cue.params["output"]) for cue in cues} == {("daq", "led"), ("daq", "cell")}


def test_a_stopped_run_has_its_trigger_and_no_stimulus_from_a_segment_that_was_dropped(tmp_path):
    sample = Path(__file__).parents[1] / "formats/recording-2-daq-stopped.zip"
    shutil.unpack_archive(sample, tmp_path)
    assert verify(tmp_path).problems == []
    run = open_run(tmp_path)
    (edge,) = run.events("daq/triggers")
    assert (edge["trigger"], edge["time_s"]) == ("scope", run.trial(1).start_s)
    assert list(run.stimulus("led", 1)["led"]) == [2] * 50
    assert (run.trial(2).outcome, len(run.stimulus("led", 2))) == ("interrupted", 0)
