"""A rig that is up, from the command line and from the Python client."""

import json
import subprocess
import sys

import psutil
import pytest

import rigbus as api
from support.rigs import EXAMPLES, RIG, rig_up, rigbus, rigbus_json, until

LIGHT = """
plugins:
  light: {type: serial_device, port: COM3, commands: {mask: "MASK %s;"}, safe: ""}
"""
PROTOCOL = """
version: 1
time_unit: s
experiment_info: {name: short}
arena_info: {num_rows: 4, num_cols: 12, generation: G4}
experiment_structure: {repetitions: 2}
block: {conditions: [{id: rest, commands: [{type: wait, duration: 0.05}]}]}
"""


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with rig_up(tmp_path_factory.mktemp("rig with spaces é"), RIG + LIGHT) as rig:
        (rig.folder / "short.yaml").write_text(PROTOCOL)
        yield rig
        processes = psutil.Process(rig.pid("scheduler")).parent().children()
    assert not [process for process in processes if process.is_running()]
    assert "was not up" in rig.cli("down").stdout
    assert rigbus_json("status", "--rig", rig.file, exits=1)["state"] == "down"


def test_status_lists_each_service_as_a_process_of_supervisord(rig):
    status = rigbus_json("status", "--rig", rig.file)
    kinds = sorted(service["kind"] for service in status["services"])
    assert kinds == ["console", "directory", "logger", "panel_host", "plugin", "scheduler"]
    assert status["console"].startswith("http://127.0.0.1:")
    for service in status["services"]:
        assert service["alive"]
        assert "supervisor.supervisord" in psutil.Process(service["pid"]).parent().cmdline()


def test_restart_replaces_one_process_and_up_again_replaces_none(rig):
    before = {service["name"]: service["pid"] for service in rig.remote.services()}
    rig.cli("restart", "logger")
    rig.cli("up", "--sim")
    after = {s["name"]: s["pid"] for s in rigbus_json("status", "--rig", rig.file)["services"]}
    assert [name for name in after if after[name] != before[name]] == ["logger"]


def test_call_sends_text_as_written_and_names_what_is_wrong(rig):
    rig.cli("call", "light", "mask", "text=1100")
    until(lambda: "MASK 1100;" in "".join(seen.get("text", "") for seen in rig.seen("light")))
    assert json.loads(rigbus("call", "panel_host", "picture").stdout)["state"] == "off"
    assert "did you mean 'all_on'" in rig.cli("call", "arena", "allon", exits=2).stderr
    assert "did you mean 'light'" in rig.cli("call", "ligt", "mask", exits=2).stderr
    assert "not allowed now" in rig.cli("resume", exits=1).stderr


def test_a_run_needs_its_confirmation_and_leaves_the_rig_up(rig):
    arguments = ["run", rig.folder / "short.yaml", "--out", out := rig.new_folder()]
    assert "add --yes" in rig.cli(*arguments, exits=2).stderr
    assert "Not started" in rig.cli(*arguments, input="n\n", exits=1).stderr
    assert not out.exists()
    assert rig.status()["state"] == "ready"


@pytest.mark.parametrize("names_its_rig", [True, False])
def test_a_run_finds_the_simulated_rig_that_is_up(rig, names_its_rig):
    arena = {"num_rows": 4, "num_cols": 12, "generation": "G4"}
    where = {"rig": str(rig.file)} if names_its_rig else {"arena_info": arena}
    trial = {"id": "rest", "commands": [{"type": "wait", "duration": 0.1}]}
    protocol = {"version": 2 if names_its_rig else 1, "block": {"conditions": [trial]}, **where}
    protocol |= {"experiment_info": {"name": "t"}, "experiment_structure": {"repetitions": 1}}
    (file := rig.folder / "no_flags.yaml").write_text(json.dumps(protocol))
    rigbus("run", file, "--yes", "--speed", 2, "--out", out := rig.new_folder())
    manifest = api.open_run(out).manifest
    assert manifest.simulated and manifest.rig["state"] == rig.remote.bus.site.state


def test_the_client_shows_logs_watches_and_runs(rig):
    with api.connect(rig.file) as client:
        folder = client.start_log(rig.new_folder())
        displays = client.watch("arena/display", timeout_s=60)
        client.show(EXAMPLES / "patterns" / "grating.pat", frame_rate=20, duration_s=0.2)
        assert [next(displays).data["event"] for _ in range(2)] == ["shown", "ended"]
        assert client.stop_log().ok
        assert api.open_run(folder).events("arena/display")[0]["frame_rate"] == 20
        outcome = client.run(rig.folder / "short.yaml", rig.new_folder(), seed=5)
        assert (outcome.status, api.open_run(outcome.folder).manifest.seed) == ("completed", 5)
        with pytest.raises(api.InputError, match="did you mean 'seed'"):
            client.run(rig.folder / "short.yaml", sed=5)
        with pytest.raises(api.InputError, match="time_unit='h'"):
            client.run(rig.folder / "short.yaml", time_unit="h")
    with pytest.raises(api.RigbusError, match="closed"):
        client.status()


def test_a_watch_ends_with_its_client_and_fails_with_its_rig(rig, monkeypatch):
    with api.connect(rig.file) as client:
        first, second = client.watch("arena/none"), client.watch("arena/none")
        monkeypatch.setattr("rigbus.client.remote.Remote.gone", True)
        for ask in (client.status, first.__next__):
            with pytest.raises(api.NoAnswerError, match="gone down"):
                ask()
    assert list(second) == []


def test_a_script_that_never_closes_its_client_still_exits(rig):
    script = f"import rigbus; print(rigbus.connect({str(rig.file)!r}).status()['simulated'])"
    assert subprocess.check_output([sys.executable, "-c", script], timeout=60) == b"True\n"
