"""Conditions that differ in a described pattern can be told apart, and joined in a curve."""

from dataclasses import asdict
from types import SimpleNamespace

from rigbus.protocol.load import load
from rigbus.recording.group.settings import ConditionSettings, curves, differing
from support.daq import protocol
from support.rigs import RIG


def test_a_descriptions_period_makes_a_tuning_curve(tmp_path):
    def grating(**keys):
        pattern = {"shape": "grating", "period": 30, **keys}
        display = {"type": "controller", "command_name": "trialParams", "duration": 1}
        return [display | {"pattern": pattern, "frame_rate": 8}]

    (tmp_path / "rig.yaml").write_text(RIG)
    conditions = {f"p{period}": grating(period=period) for period in (60, 15, 30)}
    conditions["dark"] = grating(foreground=0, background=5)
    conditions["dim"] = grating(background=5)
    experiment = load(protocol(tmp_path, conditions)).experiment
    (tmp_path / "experiment.json").write_bytes(experiment.to_json())
    inputs = [{"role": "experiment", "key": "", "path": "experiment.json"}]
    manifest = SimpleNamespace(inputs=[*inputs, *map(asdict, experiment.inputs)])
    written = ConditionSettings(SimpleNamespace(folder=tmp_path, manifest=manifest)).written
    assert curves(written) == [("show period", {"p15": 15, "p30": 30, "p60": 60})]
    assert differing([written["dark"], written["dim"]])
