"""Rigs and protocols set the limits of a good trial."""

import pytest

from rigbus.protocol.load import load
from rigbus.timing import TimingLimits
from support.rigs import RIG

YAML = """\
version: 3
timing: {limits}
conditions: [{{name: a, commands: [{{type: wait, duration: 1}}]}}]
experiment: [a]
"""
PYTHON = """\
import rigbus
from rigbus.commands import wait

class Once(rigbus.Protocol):
    timing_limits = {limits}
    def should_continue(self): return self.number < 2
    def trial(self): return [wait(1)]
"""
BOTH = pytest.mark.parametrize(
    ("name", "text"), [("a.yaml", YAML), ("a.py", PYTHON)], ids=["yaml", "python"]
)


def loaded(folder, name, text):
    (folder / "rig.yaml").write_text(RIG + "timing: {late_ms: 5, length_ms: 3}\n")
    (folder / name).write_text(text)
    return load(folder / name, folder / "rig.yaml")


@BOTH
def test_a_protocols_limits_are_laid_over_the_rigs(tmp_path, name, text):
    experiment = loaded(tmp_path, name, text.format(limits='{"late_ms": 20}')).experiment
    assert experiment.timing == TimingLimits(late_ms=20, length_ms=3, length_percent=10)


@BOTH
def test_a_wrong_limit_is_named(tmp_path, name, text):
    misspelt = loaded(tmp_path, name, text.format(limits='{"lates_ms": 20}'))
    assert "did you mean 'late_ms'" in misspelt.problems[0].message
    assert (
        "late_ms" in loaded(tmp_path, name, text.format(limits='{"late_ms": -1}')).errors[0].message
    )
