"""Rigs with a simulated DAQ, and protocols for them."""

import json

LOOPED = {
    "device": "daq",
    "rate_hz": 1000,
    "buffer_s": 1,
    "outputs": {
        "led": {"line": "ao0", "range": [0, 5]},
        "cell": {"line": "ao1", "unit": "mV", "scale": 50, "rest": 10, "background": True},
        "gate": {"line": "port0/line2", "pulses": True},
    },
    "inputs": {
        "diode": {"line": "ai0"},
        "voltage": {"line": "ai1", "unit": "mV", "scale": 50},
        "opened": {"line": "port0/line3"},
        "start": {"line": "port0/line4", "pulses": True},
    },
    "counters": {"frames": {"line": "ctr0", "rate_hz": 60}},
    "triggers": {"scope": {"line": "PFI0"}},
    "sim": {"wires": {"diode": "led", "voltage": "cell", "opened": "gate"}, "auto_trigger": False},
}
"""A board whose outputs are wired to its inputs. Its long buffer outlasts a busy computer."""


def rig_text(daq=LOOPED, **more):
    plugins = {"daq": daq} | more.pop("plugins", {})
    return json.dumps(
        {"format_version": "1.0", "name": "bench", "plugins": plugins, **more}, indent=1
    )


def waveform(output, shape="pulse", **keys):
    return {"type": "waveform", "output": output, "shape": shape, **keys}


def wait(duration):
    return {"type": "wait", "duration": duration}


def together(*commands):
    return {"type": "group", "play": "simultaneous", "commands": commands}


def protocol(folder, conditions, repetitions=1, **more):
    """A version 3 file that plays each named list of commands in turn, one command to a line."""
    head = {"version": 3, "experiment_info": {"name": "test"}, "rig": "rig.yaml", **more}
    head["experiment"] = [{"trials": list(conditions), "repetitions": repetitions}]
    lines = [*(f"{key}: {json.dumps(value)}" for key, value in head.items()), "conditions:"]
    for name, commands in conditions.items():
        lines += [f"- name: {name}", "  commands:", *(f"  - {json.dumps(c)}" for c in commands)]
    (file := folder / "protocol.yaml").write_text("\n".join(lines))
    return file


def levels(seen, output):
    """What the simulated board says that one output did."""
    return [each for each in seen if each["event"] == "level" and each["output"] == output]


def latest(seen):
    """The level of each output that has ever moved."""
    return {each["output"]: each["value"] for each in list(seen) if each["event"] == "level"}
