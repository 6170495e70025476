"""A new generation of arena needs one row and its own folders, and no other edit."""

import subprocess
import sys

import pytest

# The row is added in a process of its own, before any reader builds its grammar from the table.
_RIGBUS_WITH_G9 = """
import runpy
import rigbus.arena
import rigbus.services.panel_host
from rigbus.arena.generations import GENERATIONS, GenerationFacts

GENERATIONS["G9.1"] = GenerationFacts(
    "G9.1", 16, folder="g91", pattern_format="quadrants", modes=(2, 3), firmwares=("beta",)
)
rigbus.arena.__path__.append("arena")
rigbus.services.panel_host.__path__.append("panel_host")
rigbus.write_pattern("dark.pat", [[False] * 48] * 32, "G9.1")
runpy.run_module("rigbus", run_name="__main__")
"""

_FILES = {
    "arena/g91/rules.py": """
from rigbus.arena.rules import ArenaRules

class G91Rules(ArenaRules):
    def display_refusals(self, display):
        yield from super().display_refusals(display)
        if display.frame_rate > 50:
            yield "a G9.1 arena plays at most 50 frames a second"
""",
    "panel_host/g91/driver.py": """
from rigbus.services.panel_host.driver import ArenaDriver

class G91Driver(ArenaDriver):
    pass
""",
    "rig.yaml": "arena: G91_2x3\ncontroller: {firmware: beta}\n",
}

_PROTOCOL = """
version: 3
experiment_info: {{name: new}}
rig: rig.yaml
conditions:
  - name: dark
    commands:
      - {{type: controller, command_name: trialParams, pattern: dark.pat, duration: 1, {display}}}
      - {{type: wait, duration: 1}}
experiment: [dark]
"""


def check(folder, display):
    for name, text in {**_FILES, "protocol.yaml": _PROTOCOL.format(display=display)}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    command = [sys.executable, "-c", _RIGBUS_WITH_G9, "check", "protocol.yaml"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_check_accepts_a_rig_and_protocol_for_a_new_generation(tmp_path):
    done = check(tmp_path, "mode: 2, frame_rate: 10")
    assert (done.returncode, done.stderr) == (0, "")
    assert "G91_2x3" in done.stdout


@pytest.mark.parametrize(
    ("display", "reason"),
    [
        ("mode: 2, frame_rate: 60", "a G9.1 arena plays at most 50 frames a second"),
        ("mode: 3, duty: 9", "'duty' needs a G6 arena, and this one is G9.1"),
    ],
)
def test_check_applies_the_row_and_the_rules_of_a_new_generation(tmp_path, display, reason):
    done = check(tmp_path, display)
    assert done.returncode != 0
    assert reason in done.stdout + done.stderr
