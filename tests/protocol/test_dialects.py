import pytest

from rigbus.protocol.experiment import Experiment
from rigbus.protocol.load import load
from support.protocols import (
    LAMP,
    YAML_EXAMPLES,
    call,
    cues,
    messages,
    one_trial,
    show,
    wait,
    whole_plan,
)

SPECIFIED = """\
version: 1
arena_info: {num_rows: 2, num_cols: 12, generation: G4}
plugins:
  - {id: lamp, type: serial_device, port_posix: /dev/null, terminator: "", commands: {off: "OFF"}}
  - {id: iris, type: class, python: {module: iris_of_1a, class: Iris}, config: {size: 3}}
  - {id: tidy, type: script, script: ./scripts/tidy}
experiment_structure: {repetitions: 1, randomization: {enabled: false}}
block:
  conditions:
    - id: only
      commands:
        - {plugin: iris, method: open, width: "100"}
        - {type: wait, duration: 50}
        - {type: combined_command, pattern: ./bars, duration: 1500, mode: 4, frame_index: 1,
           frame_rate: 0, gain: 7, offset: -2}
        - {plugin: lamp, command: "off"}
        - {plugin: iris, method: open, params: {width: "50"}}
        - {plugin: tidy}
"""
IRIS = """\
class Iris:
    def __init__(self, config): ...
    def open(self, width): ...
"""


def offsets(experiment):
    return [cue[0] for cue in cues(experiment)]


def test_dialect_1a_counts_milliseconds_and_has_three_kinds_of_plugin(desk):
    desk.write("iris_of_1a.py", IRIS)
    desk.write("scripts/tidy.py", "")
    experiment = desk.experiment(SPECIFIED)
    shown = {"mode": 4, "frame_index": 1, "frame_rate": 0, "gain": 7, "offset": -2}
    assert (experiment.dialect, experiment.duration_s) == ("1a", 1.55)
    assert [spec.driver for spec in experiment.devices] == ["serial_device", "class", "script"]
    assert cues(experiment) == [
        (0, "iris", "open", {"width": "100"}),
        (0.05, "arena", "show", {"pattern": 1, "duration_s": 1.5, **shown}),
        (1.55, "lamp", "off", {}),
        (1.55, "iris", "open", {"width": "50"}),
        (1.55, "tidy", "run", {}),
    ]


def test_dialect_0_has_one_display_a_trial(desk):
    experiment = desk.experiment("""\
        template_version: 1
        arena_info: {num_rows: 2, num_cols: 12}
        experiment_structure: {repetitions: 2, randomize: false}
        intertrial:
          include: true
          command: combined_command
          command_inputs: {pattern: dots, duration: 250, mode: 3}
        posttrial: {include: false, command: combined_command, command_inputs: {pattern: absent}}
        block:
          conditions:
            - {id: 1, command: combined_command, command_inputs: {pattern: bars, duration: 2000}}
        """)
    assert experiment.dialect == "0"
    assert [(t["condition"], t["duration_s"]) for t in experiment.plan()] == [
        ("1", 2),
        ("intertrial", 0.25),
        ("1", 2),
    ]


@pytest.mark.parametrize(
    ("version", "head", "option", "expected", "length"),
    [
        (1, "", None, [0, 2.5], 2.5),
        (2, "", None, [0, 0.5], 2),
        (3, "", None, [0, 0.5], 2),
        (2, "blocking: true\n", None, [0, 2.5], 2.5),
        (1, "blocking: false\n", None, [0, 0.5], 2),
        (3, "", True, [0, 2.5], 2.5),
        (2, "blocking: true\n", False, [0, 0.5], 2),
    ],
)
def test_whether_a_display_blocks(desk, version, head, option, expected, length):
    text = one_trial(show(duration=2), wait(0.5), call("off"), version=version, head=LAMP + head)
    experiment = desk.experiment(text, blocking=option)
    assert (offsets(experiment), experiment.duration_s) == (expected, length)


def test_a_condition_lasts_its_longest_display_or_its_waits(desk):
    displays = show(duration=2), wait(1), show(duration=3)
    assert desk.experiment(one_trial(*displays)).duration_s == 3
    assert desk.experiment(one_trial(*displays, wait(4))).duration_s == 5


def test_version_2_that_looks_written_for_blocking_is_warned_of(desk):
    def warnings(*commands, head=""):
        return messages(desk.load(one_trial(*commands, version=2, head=LAMP + head)), "warning")

    (warning,) = warnings(show(), call("off"))
    assert "--blocking" in warning
    assert "blocking: true" in warning
    assert warnings(show(), wait(1), call("off")) == []
    assert warnings(show(), call("off"), head="blocking: false\n") == []


@pytest.mark.parametrize(
    ("arena", "ends"), [("G4_2x12", True), ("G41_2x12", True), ("G6_2x10", False)]
)
def test_a_version_3_display_plays_on_only_on_g6(desk, arena, ends):
    desk.use(arena)
    assert ("duration_s" in cues(desk.experiment(one_trial(show())))[0][3]) == ends
    assert "duration_s" in cues(desk.experiment(one_trial(show(), version=2)))[0][3]


def test_the_unit_is_never_guessed_in_silence(desk):
    looks_like_ms = one_trial(show(duration=2000), version=1)
    (error,) = messages(desk.load(looks_like_ms), "error")
    assert "--time-unit" in error
    assert desk.experiment(looks_like_ms, time_unit="ms").duration_s == 2
    assert desk.experiment(looks_like_ms, time_unit="s").duration_s == 2000
    assert desk.experiment(looks_like_ms + "time_unit: ms\n").duration_s == 2

    (error,) = messages(desk.load(one_trial(wait(500), version=1)), "error")
    assert "no mark of either" in error
    mixed = one_trial(show(), "{type: combined_command, pattern: bars, duration: 5}", version=1)
    assert "mixes" in messages(desk.load(mixed), "error")[0]
    (warning,) = messages(desk.load(one_trial(show(), wait(2000), version=1)), "warning")
    assert "may mean milliseconds" in warning


@pytest.mark.parametrize(("written", "seconds"), [(0.05, 0.05), (2, 2), (90.5, 90.5), (2000, 2)])
def test_version_1_with_only_waits_is_read_by_their_size_with_a_warning(desk, written, seconds):
    loaded = desk.load(one_trial(wait(written), version=1))
    (problem,) = loaded.problems
    assert (problem.level, "--time-unit" in problem.message) == ("warning", True)
    assert loaded.experiment.duration_s == seconds


def test_a_frame_index_is_sent_as_written_and_warned_of_past_the_end(desk):
    loaded = desk.load(one_trial(show(frame_index=1), wait(1), show(frame_index=60000), wait(1)))
    assert [cue[3]["frame_index"] for cue in cues(loaded.experiment)] == [1, 60000]
    (problem,) = loaded.problems
    assert (problem.level, "wraps" in problem.message) == ("warning", True)


def test_the_labs_controller_commands_become_the_arenas(desk):
    desk.use("G6_2x10")
    names = {
        "setPositionX, posX: 3": ("set_frame", {"index": 3}),
        "allOn": ("all_on", {}),
        "setAnalogOut, mv: 2500": ("set_analog_out", {"mv": 2500}),
        "setDigitalOut, channel: 1, state: 1": ("set_digital_out", {"channel": 1, "state": 1}),
        "ledDrive, percent: 40": ("led_drive", {"percent": 40}),
        "stopDisplay": ("stop_display", {}),
    }
    text = one_trial(*(f"{{type: controller, command_name: {name}}}" for name in names))
    assert [cue[2:] for cue in cues(desk.experiment(text))] == list(names.values())


def test_the_rig_fills_in_a_plugin_and_the_protocol_wins(desk):
    desk.use("G4_2x12", "plugins:\n  lamp: {port: COM9, baudrate: 300}\n  unused: {port: COM1}\n")
    (lamp,) = desk.experiment(one_trial(call("on"), head=LAMP)).devices
    assert (lamp.settings["port"], lamp.settings["baudrate"]) == ("COM4", 300)


def test_a_serial_string_with_no_line_ending_is_warned_of(desk):
    unended = LAMP.replace('    terminator: "\\n"\n', "")
    (warning,) = messages(desk.load(one_trial(call("on"), head=unended)), "warning")
    assert "terminator" in warning
    assert desk.load(one_trial(call("on"), head=LAMP)).problems == ()


def test_stand_ins_are_listed(desk):
    head = "plugins: [{name: tidy, type: script, script_path: tidy.m}]\n"
    text = one_trial(show("absent"), call("go", "ghost"), call("run", "tidy"), head=head)
    assert len(desk.load(text, sim=True).errors) == 3
    assert set(desk.experiment(text, sim=True, stand_ins=True).stand_ins) == {
        "pattern absent",
        "script tidy.m (plugin tidy)",
        "undeclared plugin ghost",
    }


@pytest.mark.parametrize("path", YAML_EXAMPLES, ids=lambda path: path.name)
def test_an_example_is_clean_and_travels_as_json(path):
    loaded = load(path)
    assert loaded.problems == ()
    assert loaded.experiment.plan_is_fixed
    stored = Experiment.from_json(loaded.experiment.to_json())
    assert whole_plan(stored) == whole_plan(loaded.experiment)
