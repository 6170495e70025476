import json
import shutil
from pathlib import Path

import pytest

from support.rigs import EXAMPLES, RIG, rig_up

RIG_TEXT = f"""{RIG}
plugins:
  prop: {{device: "prop:Prop"}}
trigger: {{stream: prop/pulses, duration: 0.1}}
"""


@pytest.fixture(scope="module")
def shared_rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    shutil.copy(Path(__file__).with_name("prop.py"), folder)
    with rig_up(folder, RIG_TEXT) as rig:
        yield rig


@pytest.fixture
def rig(shared_rig):
    yield shared_rig
    shared_rig.remote.stop()
    shared_rig.wait(lambda now: not now["run"] and not now["loading"])


@pytest.fixture
def protocol(tmp_path):
    """Writes one. A number is a wait, a word a command of the prop, and ('show', s) a display."""

    def command(given):
        if isinstance(given, dict):
            return given
        if isinstance(given, str):
            return {"type": "plugin", "plugin_name": "prop", "command_name": given}
        if isinstance(given, tuple):
            pattern = str(EXAMPLES / "patterns" / "grating.pat")
            display = {"pattern": pattern, "mode": 2, "frame_rate": 10, "duration": given[1]}
            return {"type": "controller", "command_name": "trialParams", **display}
        return {"type": "wait", "duration": given}

    def write(*conditions, repetitions=1, **phases):
        block = [{"id": f"c{n}", "commands": [*map(command, c)]} for n, c in enumerate(conditions)]
        document = {
            "version": 1,
            "time_unit": "s",
            "experiment_info": {"name": "session"},
            "arena_info": {"num_rows": 4, "num_cols": 12, "generation": "G4"},
            "experiment_structure": {"repetitions": repetitions},
            "block": {"conditions": block},
            **{
                name: {"include": True, "commands": [*map(command, c)]}
                for name, c in phases.items()
            },
        }
        (path := tmp_path / "protocol.yaml").write_text(json.dumps(document, indent=1))
        return path

    return write
