"""A rig and a protocol in which each stimulus is unique, so a repeat shows at the far end."""

import json
import shutil
from pathlib import Path

from support.rigs import EXAMPLES, RIG, rig_up

RIG_TEXT = f"""{RIG}
plugins:
  ticker: {{device: "ticker:Ticker"}}
  light:
    type: serial_device
    port: COM3
    terminator: "\\n"
    commands: {{power: "POWER 7", mark: "MARK %d", dark: "DARK"}}
    safe: dark
"""


def chaos_rig(folder):
    shutil.copy(Path(__file__).with_name("ticker.py"), folder)
    return rig_up(folder, RIG_TEXT)


def light(command, **params):
    return {"type": "plugin", "plugin_name": "light", "command_name": command, "params": params}


def condition(mark, duration_s):
    display = {
        "type": "controller",
        "command_name": "trialParams",
        "pattern": str(EXAMPLES / "patterns" / "grating.pat"),
        "mode": 2,
        "frame_rate": mark,
        "duration": duration_s,
    }
    return {"id": f"mark{mark}", "commands": [light("mark", value=mark), display]}


def write_protocol(folder, conditions, duration_s=0.4, **changes):
    """Condition `markN` sends MARK N to the light and shows a grating at N frames a second."""
    protocol = {
        "version": 1,
        "experiment_info": {"name": "chaos"},
        "arena_info": {"num_rows": 4, "num_cols": 12, "generation": "G4"},
        "experiment_structure": {"repetitions": 1, "randomization": {"enabled": True}},
        "pretrial": {"include": True, "commands": [light("power")]},
        "block": {"conditions": [condition(n + 1, duration_s) for n in range(conditions)]},
        "posttrial": {"include": True, "commands": [{"type": "wait", "duration": 0.1}]},
        **changes,
    }
    (path := Path(folder) / "protocol.yaml").write_text(json.dumps(protocol, indent=1))
    return path
