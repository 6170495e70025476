"""Rigs with a simulated DAQ, and protocols for them."""

import json

import numpy as np

from rigbus.recording import coverage
from rigbus.recording.tally import rig_time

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


def unexplained_holes(run):
    """The spans of over 50 ms between a DAQ's samples that the recording does not name."""
    named = [(record.gap.start_ns, record.gap.end_ns) for record in run.records("daq/gaps")]
    named += [span[1:3] for span in coverage.may_be_missing(run) if span.source in ("*", "daq")]
    sampled = []
    for record in run.records("daq/inputs"):
        block, start_ns = record.samples, rig_time(record)
        count = len(block.data) / np.dtype(block.dtype).itemsize / len(block.channels)
        sampled.append((start_ns, start_ns + round(count / block.rate_hz * 1e9)))
    reached_ns, last_ns = min(sampled, default=(0, 0))[0], max(sampled, default=(0, 0))[0]
    for start_ns, end_ns in sorted(sampled + named):
        if start_ns <= last_ns and start_ns - reached_ns > 50e6:
            yield run.timebase.seconds(reached_ns), run.timebase.seconds(start_ns)
        reached_ns = max(reached_ns, end_ns)
