"""The console's last response, running means and own figure, and a protocol's saved defaults."""

import json
import shutil

import numpy as np
import pytest
from scipy.io import savemat

from rigbus import InputError
from rigbus.protocol.python.defaults import SavedDefaults
from support.console import Api
from support.rigs import EXAMPLES, rig_up, rigbus, rigbus_json, until

TYPED = """
from rigbus import Protocol

class Flash(Protocol):
    pre_time: float = 1
    count: int = 1
    shuffled: bool = False
    device_name: str = "led"
    levels: list = [0]
"""


def test_responses_a_figure_and_defaults_follow_a_python_protocol(tmp_path):
    folder = shutil.copytree(EXAMPLES / "daq", tmp_path / "daq")
    steps = folder / "current_steps.py"
    steps.write_text(steps.read_text().replace("+= self.step_pa", "*= -1"))
    text = (folder / "patch_rig.yaml").read_text().replace("rate_hz: 20000", "rate_hz: 1000")
    with rig_up(folder, text.replace("board:", "buffer_s: 1\n    board:")) as rig:
        api = Api(rig.remote.console)

        def responses_of(run):
            shown = api.get("live").get("responses")
            return shown and shown["run"] == run and shown["whole"] and shown

        api.post("load", protocol=steps.name, options={"parameters": {"steps": 3}})
        choice = api.post("defaults")
        assert choice["options"]["parameters"] == {}
        assert rigbus_json("defaults", steps)["saved"] == ["steps"]
        run = api.post("start")["id"]
        shown = until(lambda: responses_of(run))
        assert (shown["choices"], shown["unit"]) == ([["daq/inputs", "voltage"]], "mV")
        means = {mean["name"]: mean for mean in shown["means"]}
        assert {name: mean["trials"] for name, mean in means.items()} == {
            "amplitude_pa -40": 2,
            "amplitude_pa 40": 1,
        }
        time_s, levels, _ = np.array(means["amplitude_pa -40"]["points"]).T
        assert levels == pytest.approx(np.where((time_s > 0.1) & (time_s < 0.4), -10, 0), abs=1e-3)
        assert shown["last"]["condition"] == "trial_3"
        assert shown["figure"]["url"].startswith("data:image/png")

        steps.write_text(steps.read_text().replace("figure.subplots()", "1 / 0"))
        api.post("load", protocol=steps.name, options={"parameters": {"steps": 1}})
        run = api.post("start")["id"]
        assert (
            "in draw_figure: ZeroDivisionError"
            in until(lambda: responses_of(run))["figure"]["trouble"]
        )
        assert rig.status()["last_run"]["status"] == "completed"
    rigbus("defaults", steps, "--reset")


def test_symphonys_default_parameters_are_imported(tmp_path):
    (protocol := tmp_path / "flash.py").write_text(TYPED)
    file = tmp_path / "DefaultParameters.mat"
    values = {"preTime": 50.5, "count": np.uint16(7), "shuffled": True, "deviceName": "amp"}
    savemat(file, values | {"levels": np.array([1.0, 2, 4]), "sampleRate": 1e4})
    done = rigbus("defaults", protocol, "--from", file, "--json")
    assert "'sampleRate' is no parameter" in done.stderr
    expected = {"pre_time": 50.5, "count": 7, "shuffled": True, "device_name": "amp"}
    assert json.loads(done.stdout)["parameters"] == expected | {"levels": [1, 2, 4]}

    savemat(file, {"count": 2.5, "preTime": 9.0})
    assert "must be a whole number" in rigbus("defaults", protocol, "--from", file, exits=2).said
    file.write_bytes(file.read_bytes()[:-9])
    assert "damaged" in rigbus("defaults", protocol, "--from", file, exits=2).said
    assert rigbus_json("defaults", protocol)["parameters"]["pre_time"] == 50.5


def test_a_character_matrix_gives_its_rows_and_complex_numbers_are_left_out(tmp_path):
    (protocol := tmp_path / "flash.py").write_text(TYPED)
    file, own = tmp_path / "DefaultParameters.mat", SavedDefaults(protocol, forget=True)
    savemat(file, {"levels": np.array(["red  ", "green"]), "preTime": 1 + 2j})
    values, (note,) = own.from_matlab(file)
    assert values == {"levels": ["red", "green"]}
    assert note.startswith("'preTime' holds") and "complex number" in note

    for unusable in (np.array([1, 2j]), np.array([1.0, 2j], object), np.ones((2, 2, 2))):
        savemat(file, {"levels": unusable, "count": 3.0})
        values, (note,) = own.from_matlab(file)
        assert values == {"count": 3} and note.startswith("'levels' holds")

    savemat(file, {"deviceName": np.array(["ab", "cd"])})
    with pytest.raises(InputError, match=r"DefaultParameters\.mat: .*device_name"):
        own.from_matlab(file)
