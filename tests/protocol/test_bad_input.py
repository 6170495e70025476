import json
import subprocess
import sys

import pytest

from rigbus.protocol.load import load
from support.protocols import LAMP, call, check_json, line_of, messages, one_trial, show, wait

BAD_COMMANDS = {
    "a mistyped key": (show(frame_rate=None, frame_rat=5), "did you mean 'frame_rate'?"),
    "a missing key": ("{type: wait}", "has no 'duration'"),
    "a misplaced key": (show(repetitions=3), "'repetitions' is refused"),
    "text for a number": (wait("soon"), "must be a number, not 'soon'"),
    "a number with a unit": (wait("5 s"), "must be a number"),
    "a list for a number": (wait("[1]"), "not a list"),
    "a negative duration": (wait(-1), "at least 0"),
    "an endless duration": (wait(".inf"), "must be a number"),
    "a fraction for a count": (show(frame_rate=1.5), "whole number"),
    "a gain beyond the wire": (show(mode=4, gain=40000), "gain"),
    "a word for a command": ("allOn", "must be a map"),
    "an unknown type": ("{type: wiat, duration: 1}", "did you mean 'wait'?"),
    "an unknown mode": (show(mode=9), "there is no mode 9"),
    "a mode with no function": (show(mode=1), "position function"),
    "a missing pattern": (show("absent.pat"), "'absent.pat' was not found"),
    "a pattern of another size": (show("tall.pat"), "tall.pat"),
    "a damaged pattern": (show("torn.pat"), "torn.pat"),
    "a missing function": (show(mode=1, position_function="sweep"), "'sweep' was not found"),
    "an undeclared plugin": (call("on", "lamb"), "did you mean 'lamp'?"),
    "an unknown plugin command": (call("dimm"), "did you mean 'dim'?"),
    "a missing parameter": (call("dim"), "plugin 'lamp'"),
    "an unknown parameter": (call("on", more="params: {power: 3}"), "power"),
    "an unknown arena command": ("{type: controller, command_name: alOn}", "'allOn'?"),
    "another arena's command": (
        "{type: controller, command_name: ledDrive, percent: 5}",
        "a G4 arena has no command ledDrive",
    ),
    "another arena's key": (show(duty=9), "needs a G6 arena"),
}
EVERY_FAULT = one_trial(*(command for command, _ in BAD_COMMANDS.values()), head=LAMP)

PHASED = """\
version: 2
rig: rig.yaml
experiment_structure:
  repetitions: 2
  randomization:
    enabled: true
    method: block
pretrial:
  include: true
  commands: [{type: wait, duration: 1}]
block:
  conditions:
    - id: a
      commands: [{type: wait, duration: 2}]
    - id: b
      commands: [{type: wait, duration: 3}]
"""
SEQUENCED = """\
version: 3
rig: rig.yaml
experiment:
  - a
  - trials: [a]
    repetitions: 2
conditions:
  - name: a
    commands: [{type: wait, duration: 1}]
"""


@pytest.fixture
def desk(desk):
    desk.pattern("tall.pat", "G4_4x12")
    desk.write("torn.pat", (desk.folder / "bars.pat").read_bytes()[:-5])
    return desk


@pytest.mark.parametrize(("command", "words"), BAD_COMMANDS.values(), ids=BAD_COMMANDS)
def test_a_bad_command_gets_one_error_at_its_line(desk, command, words):
    text = one_trial(show(), command, head=LAMP)
    (problem,) = desk.load(text).problems
    assert (problem.level, problem.file) == ("error", str(desk.folder / "protocol.yaml"))
    assert problem.line == len(text.splitlines())
    assert words in problem.message


@pytest.mark.parametrize(
    ("clean", "old", "new", "words"),
    [
        (PHASED, "version: 2", "version: 4", "upgrade rigbus"),
        (PHASED, "rig: rig.yaml", "rig: gone.yaml", "'gone.yaml' was not found"),
        (PHASED, "repetitions: 2", "repetitions: 0", "at least 1"),
        (PHASED, "enabled: true", "enabled: maybe", "true or false"),
        (PHASED, "method: block", "method: latin", "block, trial"),
        (PHASED, "pretrial:", "pretrail:", "did you mean 'pretrial'?"),
        (PHASED, "id: b", "id: 'a'", "used twice"),
        (PHASED, "  conditions:", "  randomize: true\n  conditions:", "'randomize' is refused"),
        (PHASED, "block:", "seed: 1\nblock:", "under `experiment_structure.randomization`"),
        (PHASED, "block:", "experiment: [a]\nblock:", "needs `version: 3`"),
        (PHASED, "    method: block", "\tmethod: block", "not tabs"),
        (PHASED, "id: b", 'id: "b', "quote"),
        (PHASED, "id: b", "id: *b", "alias"),
        (PHASED, "id: b", "id: !!python/name:os.system b", "tag"),
        (SEQUENCED, "  - a\n", "  - aa\n", "did you mean 'a'?"),
        (SEQUENCED, "trials: [a]", "trials: []", "at least one"),
        (SEQUENCED, "repetitions: 2", "intertrial: z", "no condition 'z'"),
        (SEQUENCED, "repetitions: 2", "abort_if: tired", "'abort_if' is refused"),
        (SEQUENCED, "repetitions: 2", "randomization: true", "'randomization' is refused"),
        (SEQUENCED, "conditions:", "pretrial: {include: true}\nconditions:", "version 3 has none"),
        (SEQUENCED, "conditions:", "requires: [magic]\nconditions:", "magic"),
    ],
    ids=lambda value: value[:24] if len(value) < 80 else "",
)
def test_a_fault_in_the_outline_gets_one_error_at_its_line(desk, clean, old, new, words):
    text = clean.replace(old, new)
    (problem,) = desk.load(text).problems
    assert (problem.level, problem.line) == ("error", line_of(text, new.splitlines()[0]))
    assert words in problem.message


@pytest.mark.parametrize(
    ("plugin", "words"),
    [
        ("{name: x, type: laser}", "cannot be 'laser'"),
        ("{name: x, type: script, script_path: gone}", "'gone' was not found"),
        ("{name: x, type: class, python: {module: no_such_module, class: X}}", "no_such_module"),
        ("{name: x, type: class, matlab: {class: Laser}}", "no driver for 'Laser'"),
        ("{name: x, type: serial_device, port: COM1}", "commands"),
        ("{name: x, type: device, device: backlihgt}", "did you mean 'backlight'?"),
        ("{name: arena, type: script, script_path: gone}", "rename the plugin"),
        ("{name: lamp, type: script, script_path: gone}", "also declared on line"),
    ],
)
def test_a_bad_plugin_gets_one_error_at_its_line(desk, plugin, words):
    text = one_trial(wait(1), head=f"{LAMP}  - {plugin}\n")
    (error,) = desk.load(text).errors
    assert (error.line, words in error.message) == (line_of(text, plugin), True)


@pytest.mark.parametrize(
    ("arena", "command", "words"),
    [
        ("G41_2x12", show(mode=7), "needs a G4 Host"),
        ("G41_2x12", show(frame_rate=0), "use mode 3"),
        ("G41_2x12", show("absent.pat", pattern_ID=2), "was not found"),
        ("G41_2x12", show("dots.pat", pattern_ID=1), "renumber"),
        ("G6_2x10", show("absent.pat"), "was not found"),
        ("G6_2x10", show(offset=3), "needs a G4 arena"),
        ("G6_2x10", "{type: controller, command_name: setColorDepth, gs_val: 2}", "setColorDepth"),
        ("G6_2x10", "{type: controller, command_name: setAnalogOut, mv: 5001}", "5000"),
    ],
)
def test_what_the_rigs_arena_lacks_is_refused(desk, arena, command, words):
    desk.use(arena)
    (error,) = messages(desk.load(one_trial(show(pattern_ID=1), command)), "error")
    assert words in error


@pytest.mark.parametrize(
    ("arena", "command"), [("G6_2x10", show("spiral")), ("G41_2x12", show(None, pattern_ID=4))]
)
def test_a_pattern_that_is_only_on_the_card_is_warned_of(desk, arena, command):
    desk.use(arena)
    (problem,) = desk.load(one_trial(command)).problems
    assert (problem.level, "card" in problem.message) == ("warning", True)


def test_a_protocol_for_another_arena_is_refused(desk):
    head = "arena_info: {num_rows: 4, num_cols: 12, generation: G4}\n"
    (error,) = desk.load(one_trial(wait(1), head=head)).errors
    assert (error.line, "G4_4x12" in error.message) == (3, True)


def test_a_harmless_unknown_key_is_a_warning_with_the_nearest_spelling(desk):
    (problem,) = desk.load(one_trial(wait(1), head="experiment_info: {autor: me}\n")).problems
    assert (problem.level, problem.line) == ("warning", 3)
    assert "did you mean 'author'?" in problem.message


def test_faults_in_the_rig_and_the_protocol_are_told_together(desk):
    desk.use("G4_2x12", "controller: {port: high}\n")
    errors = desk.load(one_trial(wait("soon"))).errors
    assert [(e.file, e.line) for e in errors] == [
        (str(desk.folder / "protocol.yaml"), 7),
        (str(desk.folder / "rig.yaml"), 4),
    ]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("gone.yaml", None, "check its path"),
        ("empty.yaml", "# nothing\n", "empty"),
        ("list.yaml", "- a\n", "not a protocol"),
        ("rig.yaml", None, "a rig goes after --rig"),
        ("bars.pat", None, "text"),
        ("two.yaml", SEQUENCED + "---\n" + SEQUENCED, "second document"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_is_no_protocol_is_named(desk, name, content, words):
    if content:
        desk.write(name, content)
    loaded = load(desk.folder / name)
    (error,) = loaded.errors
    assert (loaded.experiment, error.file) == (None, str(desk.folder / name))
    assert words in error.message


@pytest.mark.parametrize(
    "flags", [["--speed", "2"], ["--stand-ins"], ["--seed", "-1"], ["--only", "z"], ["--set", "z"]]
)
def test_a_bad_flag_still_gives_one_json_object(desk, flags):
    status, output = check_json(desk.write("p.yaml", SEQUENCED), *flags)
    assert (status, len(output["problems"])) == (2, 1)


def rigbus_check(*arguments):
    command = [sys.executable, "-m", "rigbus", "check", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_the_command_lists_every_fault_at_once_and_still_gives_the_plan(desk):
    path = desk.write("protocol.yaml", EVERY_FAULT)
    last = len(EVERY_FAULT.splitlines())
    lines = range(last - len(BAD_COMMANDS) + 1, last + 1)

    for_programs = rigbus_check(path, "--json", "--seed", 3)
    output = json.loads(for_programs.stdout)
    assert (for_programs.returncode, for_programs.stderr) == (2, "")
    assert (output["dialect"], output["seed"], len(output["trials"])) == ("3", 3, 1)
    assert [(p["level"], p["file"], p["line"]) for p in output["problems"]] == [
        ("error", str(path), line) for line in lines
    ]

    for_people = rigbus_check(path)
    assert (for_people.returncode, for_people.stderr) == (2, "")
    assert all(f"{path}:{line}: error: " in for_people.stdout for line in lines)
