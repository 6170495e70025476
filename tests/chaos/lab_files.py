"""The rig file and the protocol of the chaos run. Each stimulus bears its condition's mark."""

import json
import shutil
from pathlib import Path

from chaos.daq_board import CHANNELS, VOLTS_A_MARK
from chaos.hardware import BASE_FRAME_RATE
from support.rigs import EXAMPLES

ADDRESSES = {"near": "192.0.2.1", "far": "192.0.2.2"}
DEVICES = {"near": ("arena", "daq", "lamp", "pump", "sensor", "reward"), "far": ("valve", "puffer")}
TIMING = {"late_ms": 50, "length_ms": 10, "length_percent": 10}
MARKS = range(1, 9)
PULSE_S = 0.15
DISPLAY_S = 0.2


def rig_text(hardware):
    def board(name, **settings):
        commands = {"lit": "ON %d", "off": "OFF"}
        port = str(hardware.cables[name].path)
        line = {"port": port, "terminator": "\n", "commands": commands, "baudrate": 115200}
        return {"type": "serial_device", **line, **settings}

    answers = {"lit": "lit", "off": "dark"}
    hosts = {
        name: {"address": address, "ports": "7700-7759", "accept_code": True}
        for name, address in ADDRESSES.items()
    }
    hosts["far"]["services"] = DEVICES["far"]
    plugins = {
        "daq": {"device": "daq", **CHANNELS, **hardware.daq.simulator.settings()},
        "lamp": board("lamp", expect=answers),
        "valve": board("valve", expect=answers),
        "puffer": board("puffer", critical=False),
        "sensor": {"device": "lab_devices:Sensor", "port": str(hardware.cables["sensor"].path)},
        "reward": {"device": "lab_devices:Reward", "port": str(hardware.cables["beam"].path)},
    }
    rig = {
        "name": "chaos",
        "arena": "G41_4x12",
        "controller": {"host": "127.0.0.1", "port": hardware.arena.port},
        "keys": "keys",
        "timing": TIMING,
        "hosts": hosts,
        "plugins": plugins,
    }
    return json.dumps(rig, indent=1)


def barrier_output(mark):
    """The output that a condition works last, through code that times itself."""
    return "pump" if mark % 2 else "valve"


def write_files(folder, hardware):
    """Write the protocol and the devices' code, and return the protocol's path."""
    shutil.copy(Path(__file__).with_name("lab_devices.py"), folder)
    pump = {
        "name": "pump",
        "type": "class",
        "python": {"module": "lab_devices", "class": "Pump"},
        "config": {"port": str(hardware.cables["pump"].path)},
    }
    names = [str(mark) for mark in MARKS]
    protocol = {
        "version": 3,
        "rig": "rig.yaml",
        "plugins": [pump],
        "conditions": [{"name": str(mark), "commands": _commands(mark)} for mark in MARKS],
        "experiment": [
            {"name": "odd", "trials": names[::2]},
            {"name": "even", "trials": names[1::2]},
        ],
    }
    (path := folder / "protocol.yaml").write_text(json.dumps(protocol, indent=1))
    return path


def _commands(mark):
    display = {
        "type": "controller",
        "command_name": "trialParams",
        "pattern": str(EXAMPLES / "patterns" / "grating.pat"),
        "pattern_ID": 1,
        "mode": 2,
        "frame_rate": BASE_FRAME_RATE + mark,
        "duration": DISPLAY_S,
    }
    last = ("pump", "deliver") if barrier_output(mark) == "pump" else ("reward", "give")
    pulses = [
        {
            "type": "waveform",
            "output": name,
            "shape": "pulse",
            "duration": PULSE_S,
            "amplitude": top,
        }
        for name, top in (("led", mark * VOLTS_A_MARK), ("gate", 1))
    ]
    return [
        _call("lamp", "lit", value=mark),
        _call("puffer", "lit", value=mark),
        _call("reward", "promise", value=mark),
        display,
        {"type": "group", "play": "simultaneous", "commands": pulses},
        _call("lamp", "off"),
        _call("puffer", "off"),
        {"type": "wait", "duration": 0.1},
        _call(*last, value=mark),
        {"type": "wait", "duration": 0.05},
    ]


def _call(device, command, **params):
    return {"type": "plugin", "plugin_name": device, "command_name": command, "params": params}
