"""A rig that has no arena, from `check` to the exports."""

import pytest

from rigbus.protocol.load import load
from support.rigs import patient, rigbus, rigbus_json

RIG = """\
name: bench
plugins:
  light:
    type: serial_device
    port: /dev/no-such-port
    commands: {bright: "ON;", dark: "OFF;"}
    safe: dark
"""
PROTOCOL = """\
version: 3
experiment_info: {name: flashes}
conditions:
  - name: flash
    commands:
      - {type: plugin, plugin_name: light, command_name: bright, duration: 0.1, then: dark}
      - {type: wait, duration: 0.1}
%s
experiment:
  - {name: main, trials: [flash], repetitions: 2}
"""


@pytest.fixture(scope="module")
def rig_file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("bench") / "rig.yaml").write_text(patient(RIG))
    return path


@pytest.fixture(scope="module")
def protocol(rig_file):
    (path := rig_file.with_name("flashes.yaml")).write_text(PROTOCOL % "")
    return path


@pytest.fixture(scope="module")
def folder(rig_file, protocol):
    out = rig_file.with_name("run")
    rigbus("run", protocol, "--rig", rig_file, "--out", out, "--sim", "--yes")
    return out


def test_a_protocol_that_names_neither_rig_nor_arena_is_checked(rig_file, protocol):
    plan = rigbus_json("check", protocol, "--rig", rig_file)
    assert (plan["problems"], plan["duration_s"]) == ([], 0.4)


def test_it_runs(folder):
    shown = rigbus_json("show", folder)
    assert (shown["status"], shown["lost"]) == ("completed", 0)
    assert [trial["outcome"] for trial in shown["trials"]] == ["good", "good"]


@pytest.mark.parametrize(
    "command",
    [
        "{type: controller, command_name: allOn}",
        "{type: controller, command_name: trialParams, pattern: a.pat, mode: 2, duration: 1}",
    ],
)
def test_an_arena_s_command_is_refused_with_its_line(tmp_path, rig_file, command):
    (path := tmp_path / "display.yaml").write_text(PROTOCOL % f"      - {command}")
    (problem,) = load(path, rig_file).problems
    assert (problem.level, problem.line) == ("error", 8)
    assert "the rig has none" in problem.message
