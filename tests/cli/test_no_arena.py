"""A rig that has no arena, from `check` to the exports."""

import pytest

from rigbus import InputError, connect, open_run
from rigbus.protocol.load import load
from rigbus.recording.export import export
from rigbus.recording.export_formats import FORMATS
from support.rigs import EXAMPLES, rig_up, rigbus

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
SWEEP = """\
from rigbus import Protocol
from rigbus.commands import call, show, wait

class Sweep(Protocol):
    def should_continue(self):
        return self.number <= 2

    def trial(self):
        return [%s, wait(0.1)]
"""


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with rig_up(tmp_path_factory.mktemp("bench"), RIG) as live:
        yield live


@pytest.fixture(scope="module")
def rig_file(rig):
    return rig.file


@pytest.fixture(scope="module")
def protocol(rig):
    (path := rig.folder / "flashes.yaml").write_text(PROTOCOL % "")
    return path


@pytest.fixture(scope="module")
def folder(rig, protocol):
    return rig.run(protocol)


def test_a_protocol_that_names_neither_rig_nor_arena_is_checked_and_drawn(rig_file, protocol):
    loaded = load(protocol, rig_file)
    assert (loaded.problems, loaded.experiment.duration_s) == ((), 0.4)
    picture = protocol.with_suffix(".svg")
    rigbus("plot", protocol, "--rig", rig_file, "--out", picture)
    assert "light: bright" in picture.read_text()


def test_it_runs(folder):
    run = open_run(folder)
    assert [trial.outcome for trial in run.trials] == ["good", "good"]
    assert not [stream for stream in run.streams if stream.startswith("arena")]


@pytest.mark.parametrize("to", FORMATS)
def test_it_is_exported(tmp_path, folder, to):
    export(folder, to, tmp_path / "out")
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert any(b"flash" in path.read_bytes() for path in files)


def test_a_python_protocol_runs_unless_it_has_a_display(rig):
    (path := rig.folder / "sweep.py").write_text(SWEEP % 'call("light", "dark")')
    assert [trial.outcome for trial in open_run(rig.run(path)).trials] == ["good", "good"]
    (path := rig.folder / "shows.py").write_text(SWEEP % 'show("a.pat", 1)')
    assert [(p.line, "the rig has none" in p.message) for p in load(path, rig.file).errors] == [
        (9, True)
    ]


def test_a_client_cannot_show_a_pattern(rig_file):
    with connect(rig_file) as client, pytest.raises(InputError, match="no arena"):
        client.show(EXAMPLES / "patterns" / "stripe.pat", pattern_id=1)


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
