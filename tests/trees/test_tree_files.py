"""Trees in protocol files: what `check`, `plot` and the API say of them."""

import shutil

import pytest
from PIL import Image

import rigbus as api
from rigbus.protocol.load import load
from support.rigs import EXAMPLES, rigbus, rigbus_json

ODDBALL = EXAMPLES / "oddball.yaml"

HEAD = """\
version: 3
experiment_info: {name: tree}
rig: rig.yaml
variables: {length: &length 1}
plugins:
  - {name: led, type: serial_device, port: COM1, terminator: "", commands: {a: A, b: B}}
  - {name: mine, type: class, python: {module: tree_plugin, class: Mine}}
experiment: [only]
conditions:
  - name: only
    commands:
      - type: group
"""
GROUP_LINE = 12
A = "{type: plugin, plugin_name: led, command_name: a, duration: 1}"
B = "{type: plugin, plugin_name: led, command_name: b, duration: 1}"
MINE = "{type: plugin, plugin_name: mine, command_name: think}"


def errors(folder, keys, *children, tail=""):
    shutil.copy(EXAMPLES / "rig.yaml", folder)
    (folder / "tree_plugin.py").write_text("class Mine:\n    def think(self): pass\n")
    lines = [*keys, "commands:", *(f"  - {child}" for child in children)]
    path = folder / "tree.yaml"
    path.write_text(HEAD + "".join(f"        {line}\n" for line in lines) + tail)
    return [(error.line - GROUP_LINE, error.message) for error in load(path).errors]


def oddball(count, rule):
    return ["play: oddball", f"count: {count}", f"oddball: {{{rule}}}"]


@pytest.mark.parametrize(
    ("keys", "children", "line", "words"),
    [
        (["play: simultaneous"], [A, B], 4, "overlap on 'led': 'a' (line 15, 0 to 1 s) and 'b'"),
        (["play: simultaneous"], [A, MINE], 4, "the length of 'think' on 'mine' cannot be known"),
        (
            [
                "name: beeps",
                *oddball(10, "fraction: 0.5, distribution: semirandom, min_distance: 2"),
            ],
            [A, B],
            0,
            "oddball group 'beeps': 5 deviants, each after 2 standards, do not fit in 10 slots",
        ),
        (oddball(4, "fraction: 0.2"), [A, B], 0, "leaves 0 for deviants"),
        (oddball(4, "fraction: 0.5"), [A], 0, "it has no deviant"),
        (oddball(4, "fraction: 0.5, min_distance: 1"), [A, B], 0, "needs `distribution: semi"),
        (
            ["count: 10000"],
            [f"{{type: group, count: 10000, commands: [{A}]}}"],
            0,
            "100,000,000 leaves, more than 1,000,000",
        ),
    ],
)
def test_a_faulty_tree_is_named_with_its_line(tmp_path, keys, children, line, words):
    ((found_line, message),) = errors(tmp_path, keys, *children)
    assert words in message
    assert found_line == line


def test_a_barrier_may_stand_in_a_sequence(tmp_path):
    assert errors(tmp_path, ["count: 2"], A, MINE) == []


def test_a_control_may_not_stretch_branches_that_share_a_device(tmp_path):
    later = f"{{type: group, start_delay: 1, commands: [{B}]}}"
    branches = (["play: simultaneous"], A.replace("1", "*length"), later)
    assert errors(tmp_path, *branches) == []
    control = "runtime_controls: {length: {type: number}}\n"
    ((_, message),) = errors(tmp_path, *branches, tail=control)
    assert "the control 'length' could make them overlap" in message


def test_check_and_the_api_give_each_devices_sequence():
    trials = api.stimulus_sequences(ODDBALL, seed=5)
    light, valve = trials[0]["devices"]["light"], trials[0]["devices"]["valve"]
    assert [stimulus["command"] for stimulus in light["params"]] == ["dim", "bright"]
    assert sorted(light["sequence"]) == [1] * 8 + [2] * 2
    assert light["delay"] == [0.1] + [0.2] * 9
    assert (valve["sequence"], valve["delay"]) == ([1, 1, 1], [0.25, 0.9, 0.9])
    checked = rigbus_json("check", ODDBALL, "--seed", 5)
    assert checked["conditions"]["flashes"]["devices"] == trials[0]["devices"]


def test_plot_writes_a_picture(tmp_path):
    assert rigbus("plot", ODDBALL, cwd=tmp_path).stdout.strip() == "oddball.png"
    with Image.open(tmp_path / "oddball.png") as picture:
        assert picture.width > 1000
    assert "'flashes'" in rigbus("plot", ODDBALL, "--trial", "flash", exits=2, cwd=tmp_path).said


def test_the_picture_has_a_lane_for_each_device_with_its_onsets():
    from rigbus.protocol.plot import draw

    order, timeline, tree = draw(load(ODDBALL).experiment, 0).axes
    assert [label.get_text() for label in order.get_yticklabels()] == ["rest", "flashes"]
    assert [label.get_text() for label in timeline.get_yticklabels()] == ["arena", "light", "valve"]
    corners = [path.vertices[0] for drawn in timeline.collections for path in drawn.get_paths()]
    assert {x for x, y in corners if round(y) == 2} == {0.25, 1.2, 2.15}
    assert "valve: open for 0.05 s, then close" in [text.get_text() for text in tree.texts]
