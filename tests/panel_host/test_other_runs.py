"""`rigbus run` on each generation, with and without --sim, compared with what the arena saw."""

import json

import numpy as np
import pytest

from rigbus import open_run, write_pattern
from rigbus.arena.generations import GENERATIONS
from rigbus.recording.verify import verify
from rigbus.services.panel_host.sim.choose import arena_simulator
from rigbus.sim.server import free_port
from support.g4 import protocol_of, seen
from support.rigs import patient, rig_up, rigbus

DISPLAYS = [
    {"mode": 2, "frame_index": 1, "frame_rate": -20},
    {"mode": 3, "frame_index": 3},
    {"mode": 4, "frame_index": 2, "gain": -10},
]


def experiment(folder, generation):
    panel = GENERATIONS[generation].panel_pixels
    pixels = np.zeros((4, panel, 2 * panel), bool)
    write_pattern(folder / "dark.pat", pixels, generation)
    common = {"pattern": "dark.pat", "duration": 0.2}
    return protocol_of(folder, *(common | display for display in DISPLAYS))


def rig_text(generation, **controller):
    arena = f"{generation.replace('.', '')}_1x2"
    return patient(json.dumps({"format_version": "1.0", "arena": arena, "controller": controller}))


def check(out, observed):
    starts = [item for item in observed if item["event"] == "display_start"]
    pairs = zip(starts, DISPLAYS, strict=True)
    assert [{key: start[key] for key in wanted} for start, wanted in pairs] == DISPLAYS
    faults = [item for item in observed if item["event"] in ("refused", "glyph")]
    assert [item for item in faults if "not valid in mode 3" not in item.get("reason", "")] == []
    run = open_run(out)
    assert [trial.outcome for trial in run.trials] == ["good"] * 3
    assert [event["event"] for event in run.events("arena/display")] == ["shown", "ended"] * 3
    assert verify(out).problems == []
    check_screen(run)
    return run


def check_screen(run):
    """The frames are the Host's own on G4, and elsewhere those that the commands imply."""
    spans_s = np.reshape([event["time_s"] for event in run.events("arena/display")], (3, 2))
    moving, still, steered = (run.screen(np.arange(*span_s, 0.002)) for span_s in spans_s)
    assert np.median(still.frame) == 3
    if "tdms/frames" in run.streams:
        assert set(np.diff(moving.frame[moving.basis == "logged"]) % 4) == {0, 3}
        assert "logged" in steered.basis
    else:
        assert set(np.diff(moving.frame[moving.frame >= 0]) % 4) == {0, 3}
        assert set(moving.basis) == {"computed"}
        assert set(steered.basis[steered.state == "pattern"]) == {"unknown"}


@pytest.mark.parametrize("generation", ["G4", "G4.1", "G6"])
def test_without_sim_the_driver_goes_to_the_address_that_the_rig_names(tmp_path, generation):
    arena = {"generation": generation, "rows": 1, "columns": 2}
    sim = {"position_in_any_mode": True} if generation == "G4" else {}
    with arena_simulator({"arena": arena, "host": "127.0.0.1", "sim": sim}) as simulator:
        rig, out = tmp_path / "rig.yaml", tmp_path / "out"
        rig.write_text(rig_text(generation, host="127.0.0.1", port=simulator.settings()["port"]))
        rigbus("run", experiment(tmp_path, generation), "--rig", rig, "--yes", "--out", out)
        run = check(out, simulator.seen)
        assert len(seen(simulator, "display_end")) == 3
    assert not run.manifest.simulated
    assert ("tdms/frames" in run.streams) == (generation == "G4")


@pytest.mark.parametrize(("generation", "host"), [("G4.1", "127.0.0.1"), ("G6", "0.0.0.0")])
def test_with_sim_each_generation_gets_its_simulator(tmp_path, generation, host):
    with rig_up(tmp_path, rig_text(generation, host=host, port=free_port())) as rig:
        out = tmp_path / "out"
        rig.cli("run", experiment(tmp_path, generation), "--sim", "--yes", "--out", out)
        assert check(out, rig.seen("arena")).manifest.simulated
