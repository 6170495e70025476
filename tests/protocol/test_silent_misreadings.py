"""Files that could pass `check`, yet play something other than what they say or fail in mid-run."""

import pytest

from rigbus.arena.functions import encode_function
from rigbus.errors import InputError
from rigbus.protocol.controls import allowed_value
from support.protocols import call, cues, line_of, one_trial, show, wait

PRINTER = """\
plugins:
  - name: lamp
    type: serial_device
    safe: ""
    port: COM4
    commands: {say: "SAY %s\\n", move: "XY %d %s\\n"}
"""
ALL_OFF = "{type: controller, command_name: allOff}"
OLD = "controller: {firmware: old}"


def frame(index):
    return f"{{type: controller, command_name: setPositionX, posX: {index}}}"


def found(loaded):
    return [(problem.level, problem.line) for problem in loaded.problems]


@pytest.mark.parametrize("typed", ["1.50", "no", "TRUE", "0x10", "1e3", "+5", "12"])
def test_text_is_sent_as_it_was_typed(desk, typed):
    commands = (
        call("say", more=f"params: {{Text: {typed}}}"),
        call("move", more=f"params: {{values: [0x10, {typed}]}}"),
        f"{{plugin: lamp, command: say, text: {typed}}}",
        call("log", "log", f"params: {{message: {typed}}}"),
    )
    sent = [params for *_, params in cues(desk.experiment(one_trial(*commands, head=PRINTER)))]
    assert sent[:3] == [{"text": typed}, {"values": [16, typed]}, {"text": typed}]
    assert sent[3]["message"] == typed


def test_an_escape_in_single_quotes_is_named_as_the_cause(desk):
    head = PRINTER.replace('"SAY %s\\n"', "'SAY\\r\\n'")
    (problem,) = desk.load(one_trial(wait(1), head=head)).problems
    assert "use double quotes" in problem.message


@pytest.mark.parametrize(
    ("arena", "rig", "commands", "level", "words"),
    [
        ("G4_2x12", "", [show(mode=1, position_function="a.afn")], "error", "name a .pfn"),
        ("G4_2x12", "", [show(ao_functions="{ao2: a.pfn}")], "error", "name a .afn"),
        ("G4_2x12", "", [show(ao_functions="{ao6: a.afn}")], "error", "only ao2 to ao5"),
        ("G4_2x12", "", [show(mode=4)], "warning", "keeps the last"),
        ("G4_2x12", "", [show(mode=3), frame(9999)], "warning", "posX 9999 is past the end"),
        ("G4_2x12", "", ["{type: wait, duration: 5, unit: ms}"], "error", "`time_unit`"),
        ("G41_2x12", "", [show()], "warning", "no pattern_ID"),
        ("G6_2x10", OLD, [show(duty=9)], "error", "old G6 firmware"),
        (
            "G6_2x10",
            OLD.replace("}", ", gain_scale: 1}"),
            [show(mode=4, gain=128)],
            "error",
            "old G6",
        ),
        ("G6_2x10", "", [show(mode=4, gain=10)], "warning", "but 100 on some"),
        ("G6_2x10", "", [show(mode=4, gain=10)], "warning", "turns 1 frame a second"),
        ("G6_2x10", "", [show(mode=4, gain=-15)], "warning", "turns -1.5 frames a second"),
        ("G41_2x12", "", [show(mode=4, gain=1, pattern_ID=1)], "warning", "reads no input"),
        ("G6_2x10", "", [show(mode=3), ALL_OFF, frame(1)], "error", "no pattern is showing"),
        (
            "G6_2x10",
            "",
            [show(mode=3, led_activation="{level: 5, on_ranges: [[9000, 9001]]}")],
            "warning",
            "never lights",
        ),
    ],
)
def test_it_is_told_at_the_last_command(desk, arena, rig, commands, level, words):
    desk.use(arena, rig)
    for name in ("a.pfn", "a.afn"):
        desk.write(name, encode_function([0, 1], "a"))
    text = one_trial(*commands)
    loaded = desk.load(text)
    assert found(loaded) == [(level, line_of(text, commands[-1]))]
    assert words in loaded.problems[0].message


@pytest.mark.parametrize(
    ("version", "head", "pause", "is_up"),
    [
        (1, "", 0, False),
        (2, "blocking: false\n", 0.5, True),
        (2, "blocking: false\n", 1.5, False),
        (3, "", 1.5, True),
    ],
)
def test_a_g6_frame_needs_a_display_that_is_still_up(desk, version, head, pause, is_up):
    desk.use("G6_2x10")
    loaded = desk.load(one_trial(show(mode=3), wait(pause), frame(1), version=version, head=head))
    assert [level for level, _ in found(loaded)] == ([] if is_up else ["error"])


@pytest.mark.parametrize(
    ("arena", "key", "level"),
    [
        ("G4_2x12", "serial: COM3", "error"),
        ("G4_2x12", "ip: 192.0.2.7", "error"),
        ("G6_2x10", "firmware: qp", "error"),
        ("G41_2x12", "firmware: old", "error"),
        ("G6_2x10", "min_gap_ms: 5", "warning"),
    ],
)
def test_a_controller_key_that_would_do_nothing_is_told(desk, arena, key, level):
    desk.use(arena, f"controller: {{{key}}}")
    assert found(desk.load(one_trial(wait(1)))) == [(level, 4)]


def test_an_arena_that_cannot_be_driven_is_told_at_its_line(desk):
    arena = "arena_info: {generation: G3, num_rows: 4, num_cols: 12}"
    assert found(desk.load(one_trial(wait(1)).replace("rig: rig.yaml", arena))) == [("error", 2)]


def test_a_controller_key_outside_its_section_is_refused(desk):
    desk.use("G4_2x12", "subtract_one: true")
    assert found(desk.load(one_trial(wait(1)))) == [("error", 4)]


def test_a_serial_plugin_cannot_be_switched_off_in_silence(desk):
    text = one_trial(wait(1), head=PRINTER + "    enabled: false\n")
    assert found(desk.load(text)) == [("error", line_of(text, "enabled"))]


@pytest.mark.parametrize(("mode", "warnings"), [(None, 1), (3, 0)])
def test_a_closed_loop_that_would_steer_nothing_is_told(desk, mode, warnings):
    head = "plugins: [{name: ball, type: class, matlab: {class: FicTracPlugin}}]\n"
    text = one_trial(show(mode=mode), call("startClosedLoop", "ball"), head=head)
    assert found(desk.load(text)) == [("warning", line_of(text, "startClosedLoop"))] * warnings


def test_a_runtime_control_takes_only_what_its_calls_can(desk):
    head = "variables: {rate: &rate 4}\nruntime_controls: {rate: {type: number}}\n"
    note = call("log", "log", "params: {message: *rate}")
    experiment = desk.experiment(one_trial(show(frame_rate="*rate"), note, head=head))
    (control,) = experiment.runtime_controls
    for refused in (2.5, 40000, -40000):
        with pytest.raises(InputError, match="'rate' must be"):
            allowed_value(control, refused)
    shown, logged = experiment.timeline("only", 0, {"rate": allowed_value(control, 7.0)}).cues
    assert (shown.params["frame_rate"], logged.params["message"]) == (7, "7")


def test_a_pattern_given_as_a_protocol_is_said_not_to_be_text(desk):
    (problem,) = desk.load((desk.folder / "bars.pat").read_bytes()).problems
    assert "check the file's name" in problem.message
