"""What `check` says of waveforms and of a DAQ's channels. No rig is started."""

import pytest

from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions
from support.daq import protocol, rig_text, together, wait, waveform
from support.rigs import EXAMPLES

GRATING = {"pattern": str(EXAMPLES / "patterns" / "grating.pat"), "duration": 1, "frame_rate": 10}
RIG = """\
format_version: "1.0"
plugins:
  daq:
    device: daq
    outputs:
      gate: {line: port0/line0}
      led: %s
"""


def checked(folder, *commands, rig=None, seed=1, **more):
    (folder / "rig.yaml").write_text(rig or rig_text())
    return load(protocol(folder, {"a": commands}, 2, **more), None, RunOptions(seed=seed))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (waveform("led", duration=1, amplitude=5.5), "reaches 5.5 V, but 'led' takes 0 to 5 V"),
        (waveform("cell", duration=1, amplitude=495), "reaches 505 mV"),
        (waveform("gate", duration=1, amplitude=2), "'gate' is digital"),
        (waveform("led", duration=0.0004), "may round to nothing"),
        (waveform("lde", duration=1), "'led'"),
        (waveform("led", "sine", duration=1), "needs `frequency_hz`"),
        (waveform("led", duration=1, duty=0.5), "a pulse has no `duty`"),
        (waveform("led", "file", file="absent.csv"), "'absent.csv' was not found"),
        (together(*[waveform("led", duration=1)] * 2), "overlap on 'daq/led'"),
        (
            {"plugin": "daq", "command": "waveform", "output": "led", "shape": "ramp"},
            "needs `duration`",
        ),
        (
            {"plugin": "daq", "command": "waveform", "output": "led", "shape": "ramp", "pre": 1},
            "gives `pre` as `pre_s`",
        ),
        ({"plugin": "daq", "command": "set_background", "output": "cell"}, "only between runs"),
        (
            {"plugin": "daq", "command": "wait_for_trigger", "trigger": "lamp"},
            "must be one of scope",
        ),
    ],
)
def test_a_waveform_that_cannot_be_played_is_named_with_its_line(tmp_path, command, words):
    (error,) = checked(tmp_path, wait(1), command).errors
    assert words in error.message
    assert (error.file, error.line) == (str(tmp_path / "protocol.yaml"), 9)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("{line: ai0}", "like ao0"),
        ("{line: port0/line0}", "outputs.gate is on port0/line0 too"),
        ("{line: port1/line1}", "move it to port0"),
        ("{line: ao0, range: [1, 5]}", "cannot rest at 0"),
        ("{line: ao0, range: 5}", "'range' must be a list"),
        ("{line: ao0, rnage: [0, 5]}", "range"),
        ("{line: ao0, calibration: [[0, 0], [1, 3], [2, 2]]}", "turns back"),
        ("{line: ao0, calibration: [[0, 0], [1, 3]], range: [0, 2]}", "past its `calibration`"),
        ("{line: ao0, sync: true}", "only a digital line"),
        ("ao0", "write it as a map"),
    ],
)
def test_a_faulty_channel_is_named_with_its_line_in_the_rig_file(tmp_path, entry, words):
    (error,) = checked(tmp_path, waveform("led", duration=1), rig=RIG % entry).errors
    assert words in error.message
    assert (error.file, error.line) == (str(tmp_path / "rig.yaml"), 7)


def test_a_level_past_the_calibration_is_refused(tmp_path):
    rig = RIG % "{line: ao0, unit: mW, calibration: [[0, 0], [1, 2], [2, 8]]}"
    (error,) = checked(tmp_path, waveform("led", duration=1, amplitude=2.1), rig=rig).errors
    assert "takes 0 to 2 mW" in error.message


def test_waveforms_on_two_outputs_play_together_in_the_files_unit_of_time(tmp_path):
    train = waveform("gate", "train", pre=100, count=3, width=10, interval=40)
    loaded = checked(tmp_path, together(waveform("led", duration=50), train), time_unit="ms")
    assert loaded.problems == ()
    assert loaded.experiment.durations == [0.21, 0.21]


@pytest.mark.parametrize(
    ("command", "needed_s"),
    [
        (waveform("laser", duration=1), 0.55),
        ({"type": "controller", "command_name": "trialParams", **GRATING}, 0.1),
    ],
)
def test_a_cue_that_cannot_be_ready_so_soon_after_a_trigger_gets_a_warning(
    tmp_path, command, needed_s
):
    second = {"device": "daq", "board": "Dev2", "outputs": {"laser": {"line": "ao0"}}}
    rig = rig_text(plugins={"second": second}, arena="G4_4x12")
    edge = {"plugin": "daq", "command": "wait_for_trigger"}
    own = waveform("led", duration=0.05)
    (warning,) = checked(tmp_path, edge, own, command, rig=rig).problems
    assert (warning.level, warning.line) == ("warning", 10)
    assert f"let {needed_s} s pass" in warning.message
    assert checked(tmp_path, edge, wait(needed_s), command, rig=rig).problems == ()


def test_displays_that_follow_each_other_closely_after_a_trigger_get_a_warning(tmp_path):
    rig, edge = rig_text(arena="G4_4x12"), {"plugin": "daq", "command": "wait_for_trigger"}
    show = {"type": "controller", "command_name": "trialParams", **GRATING}
    first = edge, wait(0.1), show
    (warning,) = checked(tmp_path, *first, wait(1), show, wait(1), rig=rig).problems
    assert "let 0.1 s pass after the last display ends" in warning.message
    assert checked(tmp_path, *first, wait(1.1), show, wait(1), rig=rig).problems == ()


def test_noise_differs_between_trials_and_follows_the_runs_seed(tmp_path):
    def seeds(seed):
        experiment = checked(tmp_path, waveform("cell", "noise", duration=1), seed=seed).experiment
        return [experiment.trial(step).cues[0].params["seed"] for step in (0, 1)]

    assert seeds(1) == seeds(1) and len({*seeds(1), *seeds(2)}) == 4


def test_a_runtime_control_is_checked_at_its_extremes_and_keeps_the_length_true(tmp_path):
    def with_control(key, limits):
        (tmp_path / "rig.yaml").write_text(rig_text())
        keys = {"duration": 1, "amplitude": 1, key: "*knob"}
        (file := tmp_path / "protocol.yaml").write_text(
            "version: 3\nexperiment_info: {name: x}\nrig: rig.yaml\nvariables: {knob: &knob 1}\n"
            f"runtime_controls: {{knob: {{type: number, {limits}}}}}\nexperiment: [a]\n"
            "conditions:\n- name: a\n  commands:\n  - {type: waveform, output: led, shape: pulse, "
            f"pre: 2, duration: {keys['duration']}, amplitude: {keys['amplitude']}}}"
        )
        return load(file, None, RunOptions())

    (error,) = with_control("amplitude", "minimum: 0, maximum: 6").errors
    assert "with runtime control 'knob' at 6" in error.message
    experiment = with_control("duration", "minimum: 0.5, maximum: 4").experiment
    (cue,), length_s = experiment.timeline("a", 0, {"knob": 3})
    assert (cue.params["duration_s"], length_s) == (3, 5)
