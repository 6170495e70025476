import json
import sys
from importlib import metadata

import pytest

import rigbus
from rigbus.recording.manifest import Manifest
from rigbus.rig.device_code import read_code
from rigbus.rig.leftovers import processes_of
from rigbus.rig.model import DeviceSpec
from support.rigs import RIG, rig_up

PUMP = """\
import importlib
from rigbus import Device, command

class Pump(Device):
    def __init__(self, unit: str = "ul") -> None:
        self.unit = unit
        importlib.import_module("pump_" + "tubing")

    @command
    def deliver(self) -> str:
        from pump_dose import DOSE
        return f"{DOSE} {self.unit}"
"""
PLUGINS = "plugins:\n  pump: {device: 'dosing_pump:Pump', unit: ul}\n"


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    (folder / "dosing_pump.py").write_text(PUMP)
    (folder / "pump_tubing.py").write_text("BORE = 1\n")
    set_dose(folder, 1)
    with rig_up(folder, RIG + PLUGINS) as rig:
        yield rig


def set_dose(folder, dose):
    (folder / "pump_dose.py").write_text(f"DOSE = {dose}\n")


def protocol(rig, command="deliver", seconds=0.05):
    call = {"type": "plugin", "plugin_name": "pump", "command_name": command}
    conditions = [{"name": "a", "commands": [call, {"type": "wait", "duration": seconds}]}]
    body = {"version": 3, "rig": "rig.yaml", "conditions": conditions, "experiment": ["a"]}
    (file := rig.folder / "protocol.yaml").write_text(json.dumps(body))
    return file


def kept(folder):
    inputs = Manifest.read(folder).inputs
    return {i["module"]: (folder / i["path"]).read_text() for i in inputs if i["role"] == "device"}


def delivered(folder):
    return [event["result"] for event in rigbus.open_run(folder).events("pump/commands")]


def test_every_run_has_the_latest_code_and_holds_it(rig):
    set_dose(rig.folder, 2)
    rig.cli("up", "--sim")
    assert rig.call("pump", "deliver") == "2 ul"

    with rigbus.connect(rig.file) as client:
        set_dose(rig.folder, 3)
        folder = client.run(protocol(rig), rig.new_folder()).folder
        assert delivered(folder) == ["3 ul"]
        expected = {"dosing_pump": PUMP, "pump_dose": "DOSE = 3\n", "pump_tubing": "BORE = 1\n"}
        assert kept(folder) == expected

        (rig.folder / "dosing_pump.py").write_text(PUMP.replace("deliver", "give"))
        assert delivered(client.run(protocol(rig, "give"), rig.new_folder()).folder) == ["3 ul"]

        (rig.folder / "dosing_pump.py").write_text(PUMP)
        folder = client.start_log(rig.new_folder())
        assert client.call("pump", "deliver") == "3 ul"
        client.stop_log()
        assert kept(folder) == expected


def test_no_edit_reaches_a_run(rig):
    set_dose(rig.folder, 4)
    ticket = rig.start(protocol(rig, seconds=100))
    rig.wait_for_trial(1)
    pid = rig.pid("pump")
    set_dose(rig.folder, 5)
    rig.file.write_text(RIG + PLUGINS.replace("ul", "ml"))
    assert "A run is under way, so pump will change" in rig.cli("up", "--sim").said
    assert rig.pid("pump") == pid

    rig.wait_until_replaced("keeper", rig.kill("keeper"))
    rig.wait_until_replaced("pump", rig.kill("pump"))
    rig.wait_for_trial(2)
    rig.remote.stop()
    folder = rig.finish(ticket, "stopped")
    assert set(delivered(folder)) <= {"4 ul"} and rig.call("pump", "deliver") == "4 ul"
    assert kept(folder)["pump_dose"] == "DOSE = 4\n"
    assert delivered(rig.run(protocol(rig))) == ["5 ml"]


def test_a_run_is_not_resumed_with_other_code(rig):
    set_dose(rig.folder, 6)
    ticket = rig.start(protocol(rig, seconds=100))
    rig.wait_for_trial(1)
    for process in processes_of(rig.remote.bus.site):
        process.kill()
    set_dose(rig.folder, 7)
    said = rig.cli("run", "--resume", ticket.folder, exits=2).said
    assert "pump_dose.py has changed" in said and "inputs/pump_dose.py" in said


def test_packages_and_relative_imports_are_followed(tmp_path):
    files = {
        "kit/__init__.py": "",
        "kit/pump.py": "import json, yaml\nfrom . import valve\nfrom .parts.seal import RING",
        "kit/valve.py": "from .pump import *\nimport beside",
        "kit/parts/seal.py": "def broken(",
        "kit/unused.py": "",
        "beside.py": "",
        "yaml.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    spec = DeviceSpec("pump", "kit.pump:Pump", imports=("kit.pump",), folders=(str(tmp_path),))
    code, _ = read_code(spec)
    assert list(code.modules) == ["beside", "kit", "kit.parts.seal", "kit.pump", "kit.valve"]
    assert "kit" not in sys.modules


def test_an_installed_package_is_known_by_its_version():
    code, _ = read_code(DeviceSpec("port", "serial.tools:Port", imports=("serial.tools",)))
    assert (code.modules, code.packages) == ({}, {"pyserial": metadata.version("pyserial")})
