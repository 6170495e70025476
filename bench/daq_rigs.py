"""Rigs with a simulated DAQ and no arena, protocols for them, and the check of their edges."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import rigbus
from bench.rigs import LiveRig, Step, check_recording, rig_file_up, wait
from bench.rows import Row

_TRAIN_HZ = 7
"""Its period is no whole number of samples, so rounding that piled up would show."""
_WIDTH_S = 0.013
_TAIL_S = 0.0123


@contextlib.contextmanager
def daq_rig_up(folder: Path, plugins: Mapping[str, Any], *, sim: bool) -> Iterator[LiveRig]:
    patient = {"late_ms": 60000, "length_ms": 60000}  # a repeat would spoil the counts
    rig = {"format_version": "1.0", "name": "bench", "plugins": plugins, "timing": patient}
    folder.mkdir(parents=True, exist_ok=True)
    (file := folder / "rig.yaml").write_text(json.dumps(rig), encoding="utf-8")
    with rig_file_up(file, sim=sim) as live:
        yield live


def daq_protocol(rig: LiveRig, steps: Sequence[Step], trials: int = 1) -> Path:
    protocol = {
        "version": 3,
        "experiment_info": {"name": "bench"},
        "experiment": [{"trials": ["only"], "repetitions": trials}],
        "conditions": [{"name": "only", "commands": list(steps)}],
    }
    (file := rig.file.with_name("protocol.yaml")).write_text(json.dumps(protocol), encoding="utf-8")
    return file


def waveform(output: str, shape: str, **keys: Any) -> Step:
    return {"type": "waveform", "output": output, "shape": shape, **keys}


def together(*steps: Step) -> Step:
    return {"type": "group", "play": "simultaneous", "commands": list(steps)}


def edge_row(folder: Path, trials: int, trial_s: int, speed: float) -> Row:
    """Play trains on an analog and a digital output, and hold the board's account to the plan."""
    rate_hz, outputs = 10_000, {"led": {"line": "ao0"}, "gate": {"line": "port0/line0"}}
    daq = {"device": "daq", "rate_hz": rate_hz, "outputs": outputs}
    daq |= {
        "inputs": {"diode": {"line": "ai0"}},
        "sim": {"wires": {"diode": "led"}, "drift_ppm": 50},
    }
    count = trial_s * _TRAIN_HZ
    train = {"count": count, "frequency_hz": _TRAIN_HZ, "width": _WIDTH_S}
    steps = [together(*(waveform(name, "train", **train) for name in outputs)), wait(_TAIL_S)]
    with daq_rig_up(folder, {"daq": daq}, sim=True) as rig:
        recording = rig.run(daq_protocol(rig, steps, trials), speed=speed)
        account = Path(rig.client.call("simulators", "account", device="daq"))
    check_recording(recording)
    seen = [json.loads(line) for line in account.read_text(encoding="utf-8").splitlines()]
    rises_s = np.arange(count) / _TRAIN_HZ
    planned = np.round(np.column_stack([rises_s, rises_s + _WIDTH_S]).ravel() * rate_hz)
    length = round((rises_s[-1] + _WIDTH_S + _TAIL_S) * rate_hz)
    played = [
        [each["sample"] for each in seen if each["event"] == "level" and each["output"] == name]
        for name in outputs
    ]
    if {len(edges) for edges in played} != {trials * len(planned)}:
        raise RuntimeError(f"{trials * len(planned)} edges were due, not {[*map(len, played)]}")
    edges = np.array(played).reshape(len(outputs), trials, -1)
    starts = edges[0, :, :1]
    wrong = int(np.count_nonzero(edges - starts != planned))
    gaps = int(np.count_nonzero(np.diff(starts.ravel()) != length))
    run = rigbus.open_run(recording)
    for trial in run.trials:
        volts = run.read("daq/inputs", trial.number)["diode"]
        wrong += len(np.setxor1d(np.flatnonzero(np.diff(volts, prepend=0)), planned))
    pace = "in real time" if speed == 1 else f"at {speed:g} × speed"
    return Row(
        f"DAQ edges over {trials * length / rate_hz:,.0f} s at 10 kHz, {pace}",
        f"{wrong} of {edges.size:,} off their sample; {gaps} gaps between {trials} trials",
        "none off, no gap",
        wrong == gaps == 0,
        data={"wrong": wrong, "gaps": gaps, "edges": edges.size},
    )
