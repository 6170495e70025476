"""A rig with the devices of `lab_devices.py`, and protocols for it."""

import json
import shutil
from pathlib import Path

from rigbus import open_run
from support.rigs import RIG, rig_up


def valve_rig(folder, more=""):
    shutil.copy(Path(__file__).with_name("lab_devices.py"), folder)
    return rig_up(folder, f'{RIG}plugins:\n  valve: {{device: "lab_devices:Valve"}}\n{more}')


def call(device, command, **params):
    return {"type": "plugin", "plugin_name": device, "command_name": command, "params": params}


def wait(seconds):
    return {"type": "wait", "duration": seconds}


def pulse(mark, seconds=0.1):
    return [call("valve", "open", mark=mark), wait(seconds), call("valve", "close"), wait(0.05)]


def protocol(rig, *trials, **keys):
    """Version 3, with one block of the conditions c1, c2 and so on."""
    conditions = [{"name": f"c{n}", "commands": each} for n, each in enumerate(trials, 1)]
    block = {"name": "all", "trials": [condition["name"] for condition in conditions]}
    document = {"version": 3, "rig": "rig.yaml", "conditions": conditions, "experiment": [block]}
    (path := rig.folder / "protocol.yaml").write_text(json.dumps(document | keys))
    return path


def file_of(rig, device, name):
    return rig.remote.bus.site.folder_of(device) / name


def timed_pins(rig, device="valve"):
    file = file_of(rig, device, "pin")
    lines = file.read_text().split("\n")[:-1] if file.exists() else []
    return [(level, int(time_ns)) for level, time_ns in map(str.split, lines)]


def pins(rig, device="valve"):
    return [level for level, _ in timed_pins(rig, device)]


def outcomes(folder):
    return [(trial.condition, trial.outcome) for trial in open_run(folder).trials]


def make_idle(rig):
    """Undo whatever a test has done to the devices."""
    services = rig.remote.bus.site.folder_of("")
    for name in ("unplugged", "held", "frozen", "stalls"):
        for file in services.glob(f"*/{name}"):
            file.unlink()
    rig.remote.stop()
    rig.wait(lambda now: not now["run"] and now["state"] != "not_initialised")
    for file in services.glob("*/pin"):
        file.write_text("")
