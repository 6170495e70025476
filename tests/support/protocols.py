"""Writing small protocols beside their rigs and patterns, and loading them."""

import json
from pathlib import Path
from textwrap import dedent

from typer.testing import CliRunner

from rigbus.arena.patterns import stand_in_pattern
from rigbus.cli.check import app
from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions
from rigbus.rig.reader_arena import parse_arena_name

EXAMPLES = Path(__file__).parents[2] / "examples"
YAML_EXAMPLES = [EXAMPLES / f"{name}.yaml" for name in ("optomotor_v1", "flash_v2", "tuning_v3")]

LAMP = """\
plugins:
  - name: lamp
    type: serial_device
    port: COM4
    terminator: "\\n"
    commands: {on: "ON", off: "OFF", dim: "DIM %d"}
"""


class Desk:
    """A folder with `rig.yaml` and the patterns `bars.pat` and `dots.pat`."""

    def __init__(self, folder, arena="G4_2x12"):
        self.folder = folder
        self.use(arena)

    def use(self, arena, more=""):
        self.write("rig.yaml", f'format_version: "1.0"\nname: desk\narena: {arena}\n{more}')
        self.arena = parse_arena_name(arena)
        for name in ("bars.pat", "dots.pat"):
            self.pattern(name)

    def pattern(self, name, arena=None):
        """Patterns of different names differ."""
        arena = parse_arena_name(arena) if arena else self.arena
        return self.write(name, stand_in_pattern(arena, name))

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else dedent(content).encode())
        return path

    def load(self, content, name="protocol.yaml", rig=None, **options):
        return load(self.write(name, content), rig, RunOptions(**{"seed": 1, **options}))

    def experiment(self, content, **options):
        loaded = self.load(content, **options)
        assert loaded.errors == []
        return loaded.experiment


def show(pattern="bars.pat", **keys):
    keys = {"pattern": pattern, "duration": 1, "mode": 2, "frame_rate": 10} | keys
    given = ", ".join(f"{key}: {value}" for key, value in keys.items() if value is not None)
    return f"{{type: controller, command_name: trialParams, {given}}}"


def wait(duration):
    return f"{{type: wait, duration: {duration}}}"


def call(command, plugin="lamp", more=""):
    return f"{{type: plugin, plugin_name: {plugin}, command_name: {command}, {more}}}"


def one_trial(*commands, version=3, head=""):
    """A protocol whose last lines are these commands, one a line."""
    listed = "".join(f"        - {command}\n" for command in commands)
    if version == 3:
        frame = "experiment: [only]\nconditions:\n    - name: only\n"
    else:
        frame = "experiment_structure: {repetitions: 1}\nblock:\n  conditions:\n    - id: only\n"
    return f"version: {version}\nrig: rig.yaml\n{head}{frame}      commands:\n{listed}"


def cues(experiment, step=0):
    return [(c.offset_s, c.device, c.command, dict(c.params)) for c in experiment.trial(step).cues]


def whole_plan(experiment):
    """Everything that a run would do."""
    trials = [cues(experiment, step) for step in range(len(experiment.slots))]
    return experiment.plan(), trials, experiment.devices, experiment.setups


def line_of(text, part):
    (number,) = (n for n, line in enumerate(text.splitlines(), 1) if part in line)
    return number


def messages(loaded, level):
    return [problem.message for problem in loaded.problems if problem.level == level]


def check_json(*arguments):
    """The exit status and the output of `rigbus check --json`, without a new process."""
    result = CliRunner().invoke(
        app, ["check", "--json", *map(str, arguments)], catch_exceptions=False
    )
    return result.exit_code, json.loads(result.stdout)
