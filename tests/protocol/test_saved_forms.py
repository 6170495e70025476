"""Files as people save them give the plan of a clean one, or an error that names the cause."""

import codecs
import re

import pytest

from support.protocols import LAMP, Desk, call, cues, line_of, one_trial, whole_plan

CLEAN = """\
version: 2
experiment_info:
  name: "Café"
  date_created: "2026-07-10"
rig: "rig.yaml"
plugins:
  - name: "lamp"
    type: "serial_device"
    port: "COM4"
    commands:
      "on": "ON\\n"
      "off": "OFF\\n"
  - name: "backlight"
    type: "class"
    matlab:
      class: "LEDControllerPlugin"
    config:
      port: "COM5"
experiment_structure:
  repetitions: 2
  randomization:
    enabled: true
    method: "block"
block:
  conditions:
    - id: "très vite"
      commands:
        - type: "plugin"
          plugin_name: "lamp"
          command_name: "on"
        - type: "plugin"
          plugin_name: "backlight"
          command_name: "setRedLEDPower"
          params:
            power: 5
            panel_num: 0
            pattern: "0011"
        - type: "controller"
          command_name: "trialParams"
          pattern: "mes motifs/été.pat"
          duration: 0.5
          mode: 2
          frame_rate: -10
        - type: "wait"
          duration: 0.5
    - id: "dark"
      commands:
        - type: "plugin"
          plugin_name: "lamp"
          command_name: "off"
"""


def swapped(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def each_key(change):
    return re.sub(r"(?m)^([ -]*)(\w+):", lambda m: f"{m[1]}{change(m[2])}:", CLEAN)


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": swapped("\n", "\r\n").encode(),
    "CR": swapped("\n", "\r").encode(),
    "Ctrl-Z": CLEAN + "\x1a",
    "tabs after values": swapped("\n", "\t\n"),
    "tabs before comments": swapped("\n", "\t# note\n\t\n"),
    "tabs after colons": swapped(": ", ":\t"),
    "no-break spaces": swapped(" ", "\xa0"),
    "document marks": f"---\n{CLEAN}...\n",
    "capital keys": each_key(str.upper),
    "title keys": each_key(str.title),
    "capital commands": re.sub(r'(type|_name|method): "\w+"', lambda m: m[0].upper(), CLEAN),
    "quoted numbers": re.sub(r"(?m): (-?[\d.]+|true)$", r': "\1"', CLEAN),
    "no quotes, so off, on and 0011 are bare": re.sub(r'"([^"\\\n]*)"', r"\1", CLEAN),
    "short fraction": swapped("0.5", ".5"),
    "exponent": swapped("0.5", "5e-1"),
    "whole number with a point": swapped("repetitions: 2", "repetitions: 2.0"),
    "leading zero": swapped("-10", "-010"),
    "yes": swapped("true", "Yes"),
    "bare date": swapped('"2026-07-10"', "2026-07-10"),
    "American date": swapped('"2026-07-10"', "12-15-2025"),
    "impossible date": swapped('"2026-07-10"', "2026-13-45"),
    "date in words": swapped('"2026-07-10"', "10 July 2026"),
    "null lists": CLEAN + "pretrial:\nintertrial: {include: false}\nposttrial:\n  include: no\n"
    "  commands:\n",
    "backslashes": swapped('"mes motifs/été.pat"', r"'.\mes motifs\été.pat'"),
    "no suffix": swapped("été.pat", "été"),
    "capital path": swapped("mes motifs/été.pat", "MES MOTIFS/ÉTÉ.PAT"),
    "decomposed accents": swapped("é", "e\u0301").replace("è", "e\u0300"),
}
AMBIGUOUS = {
    "Windows path that is no YAML": ('"rig.yaml"', r'"C:\Users\rig.yaml"', "single quotes"),
    "Windows path that is YAML": ('"rig.yaml"', r'"C:\temp\new.yaml"', "single quotes"),
    "Windows path in a setting": ('"COM5"', r'"C:\temp\new"', "single quotes"),
    "decimal comma": ("frame_rate: -10", "frame_rate: 1,5", "decimal comma"),
    "decimal comma in a parameter": ("power: 5", "power: 2,5", "decimal comma"),
    "decimal comma in braces": (
        'type: "wait"\n          duration: 0.5',
        "{type: wait, duration: 0,5}",
        "decimal comma",
    ),
    "key given twice": ("frame_rate: -10", "mode: 3", "given twice"),
    "key given twice in another case": ("frame_rate: -10", "Mode: 3", "given twice"),
    "curly quotes": ('"dark"', "“dark”", "curly quotes"),
    "minutes and seconds": ("repetitions: 2", "repetitions: 1:30", "whole number"),
}


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("saved") / "José's expériences (2)")
    desk.pattern("mes motifs/été.pat")
    return desk


@pytest.mark.parametrize("form", SAME)
def test_it_gives_the_plan_of_the_clean_file(desk, form):
    saved, clean = desk.load(SAME[form]), desk.load(CLEAN)
    assert clean.problems == ()
    assert [problem for problem in saved.problems if "1252" not in problem.message] == []
    assert saved.experiment.name == "Café"
    assert whole_plan(saved.experiment) == whole_plan(clean.experiment)


@pytest.mark.parametrize(("old", "new", "cause"), AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_an_ambiguous_form_is_refused_with_its_cause(desk, old, new, cause):
    text = swapped(old, new)
    lines = [error.line for error in desk.load(text).errors if cause in error.message]
    assert lines == [line_of(text, new)]


@pytest.mark.parametrize("mask", ["0011", "1010", "0000", "0089"])
def test_a_bare_mask_keeps_its_digits(desk, mask):
    head = LAMP.replace("DIM %d", "MASK %s")
    experiment = desk.experiment(
        one_trial(call("dim", more=f"params: {{text: {mask}}}"), head=head)
    )
    assert str(cues(experiment)[0][3]["text"]) == mask


def test_a_guess_at_the_encoding_is_told_and_a_mixture_is_refused(desk):
    (warning,) = desk.load(CLEAN.encode("cp1252")).problems
    assert (warning.line, "Windows-1252" in warning.message) == (3, True)
    (error,) = desk.load(CLEAN.encode() + b"# caf\xe9\n").errors
    assert (error.line, "UTF-8" in error.message) == (len(CLEAN.splitlines()) + 1, True)


def test_a_value_shared_by_aliases_is_the_same_in_each_use(desk):
    first = call("dim", more="params: &level {value: 3}")
    second = call("dim", more="params: {<<: *level, value: 4}")
    text = one_trial(first, second, call("dim", more="params: *level"), head=LAMP)
    assert [cue[3]["value"] for cue in cues(desk.experiment(text))] == [3, 4, 3]


def test_a_name_from_a_file_never_becomes_a_path(desk):
    name = "'../a b/CON: it''s'"
    text = one_trial(call("on", name), head=LAMP.replace("lamp", name))
    experiment = desk.experiment(text)
    (device,) = experiment.devices
    assert re.fullmatch(r"\w[\w.-]*", device.name)
    assert cues(experiment)[0][1] == device.name
