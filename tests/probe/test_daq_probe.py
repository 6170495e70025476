"""`rigbus probe` on a simulated board, which knows the truth of each finding."""

import json
import signal
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from rigbus import InputError
from rigbus.probe.archive import read_archive
from rigbus.probe.session import ProbeSession
from rigbus.services.plugins.daq.probing.run import probe_daq
from rigbus.services.plugins.daq.sim.models import MODELS
from rigbus.services.plugins.daq.sim.simulator import DaqSimulator
from rigbus.sim.server import free_port
from support.daq import LOOPED, latest, rig_text
from support.rigs import rigbus, rigbus_in_background

SETTINGS = LOOPED | {"buffer_s": 3}
AT_REST = {"led": 0, "cell": 0.2, "gate": 0, "frames": 0}


def probe(folder, wire=None, settings=SETTINGS, on_finding=lambda *_: None, **sim):
    """The session, its findings by subject, and the levels at which the outputs were left."""
    with DaqSimulator(settings | {"sim": settings["sim"] | sim}) as board:
        session = ProbeSession(settings | board.settings(), folder, stream_s=0.15, wire=wire)
        session.on_finding = lambda finding: on_finding(board, finding)
        probe_daq(session)
    return session, {each.subject: each for each in session.findings}, latest(board.seen)


def test_it_finds_the_rate_the_lag_the_noise_and_the_drift(tmp_path):
    settings = SETTINGS | {"rate_hz": 17_545}
    sim = {"model": "PCI-6229", "lag": True, "noise_volts": 0.002}
    session, found, left = probe(tmp_path, "cell:voltage", settings, drift_ppm=900, **sim)
    assert found["Sample rate"].text.startswith("17559.26 Hz")
    assert "PFI12" in found["Counter 'frames'"].text
    results = [found[subject].result for subject in ("Wire", "Lag", "After a stop", "Watchdog")]
    assert results == ["held", "differs", "held", "differs"]
    drift, _, slack = found["Drift"].text.split()[:3]
    assert abs(float(drift) - 900) <= float(slack) + 2
    assert session.sim_options["noise_volts"] == pytest.approx(0.002, rel=0.1)
    assert session.sim_options.items() >= {"model": "PCI-6229", "lag": True}.items()
    assert session.is_safe and left.items() <= AT_REST.items()


def test_a_digital_wire_shows_the_watchdog_at_work(tmp_path):
    session, found, left = probe(tmp_path, "gate:opened")
    assert found["Watchdog"].text == "it expires, and rests 'gate'"
    assert {each.result for each in session.findings} == {"measured", "held"}
    assert left.items() <= AT_REST.items()


def test_a_missing_wire_is_named(tmp_path):
    session, found, left = probe(tmp_path, wires={})
    assert found["Wire"].result == "mend" and "ai0 does not see ao0" in found["Wire"].text
    assert session.is_safe and left["led"] == 0


def test_a_board_with_no_inputs_still_has_its_clock_tried(tmp_path):
    settings = SETTINGS | {"inputs": {}, "outputs": {"led": {"line": "ao9", "rest": 1}}, "sim": {}}
    _, found, left = probe(tmp_path, settings=settings, model="PCIe-6738")
    assert (found["Analog inputs"].text, found["Wire"].result) == ("none", "skipped")
    assert found["Drift"].result == "measured" and left["led"] == 1


@pytest.mark.parametrize("comes_back", [True, False])
def test_a_board_that_is_lost_is_called_safe_only_once_it_is(tmp_path, monkeypatch, comes_back):
    def interfere(board, finding):
        if finding.subject == "Drift":
            board.inject("unplug", {})
        elif finding.subject == "The probe" and comes_back:
            board.inject("plug_in", {})

    monkeypatch.setattr("rigbus.probe.session._SAFE_AGAIN_S", 0)
    session, found, left = probe(tmp_path, on_finding=interfere)
    assert "is not there" in found["The probe"].text
    assert (session.is_safe, left["led"]) == ((True, 0) if comes_back else (False, 1))
    assert ("NOT known" in found["Safe state"].text) != comes_back


def test_a_server_that_hangs_ends_the_probe_with_the_outputs_in_doubt(tmp_path, monkeypatch):
    def hang(board, finding):
        if finding.subject == "Counter 'frames'":
            monkeypatch.setattr("rigbus.services.plugins.daq.board._CALL_S", 0.05)
            board.inject("hang", {"seconds": 3600})

    monkeypatch.setattr("rigbus.probe.session._SAFE_AGAIN_S", 0)
    session, found, _ = probe(tmp_path, on_finding=hang)
    assert "does not answer" in found["The probe"].text
    assert not session.is_safe and "NOT known" in found["Safe state"].text


def test_a_compactdaq_module_takes_its_clocks_and_its_watchdog_from_its_chassis(tmp_path):
    settings = SETTINGS | {
        "board": "cDAQ1Mod2",
        "outputs": {"gate": {"line": "port0/line4"}},
        "inputs": {"opened": {"line": "port0/line1"}},
        "counters": {"frames": {"line": "ctr1", "rate_hz": 60}},
        "sim": {"model": "NI 9401", "wires": {"opened": "gate"}},
    }
    session, found, _ = probe(tmp_path, settings=settings)
    assert {each.result for each in session.findings} == {"measured", "held"}
    assert found["Watchdog"].text == "it expires, and rests 'gate'"


def test_lines_that_do_not_work_in_volts_are_named(tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "PCIe-6363", replace(MODELS["PCIe-6363"], ao_ranges=()))
    with pytest.raises(InputError, match=r"^`outputs.led.line`: .* does not work in volts"):
        probe(tmp_path)


def test_a_wire_chooses_the_daq_of_a_rig_that_has_an_arena(tmp_path):
    arena = {"arena": "G4_4x12", "controller": {"host": "127.0.0.1", "port": free_port()}}
    (file := tmp_path / "rig.yaml").write_text(rig_text(**arena))
    asked = ("probe", "--rig", file, "--wire", "cell:voltage")
    assert "Join ao1 ('cell') to ai1" in rigbus(*asked, input="n\n", exits=1).said
    assert "--wire is for a DAQ" in rigbus(*asked, "--device", "arena", exits=2).said


@pytest.mark.parametrize(
    ("wire", "words"),
    [("lde:diode", "no output 'lde'.*led"), ("led", "no input ''"), ("gate:diode", "two analog")],
)
def test_a_wrong_wire_is_refused(tmp_path, wire, words):
    with pytest.raises(InputError, match=words):
        probe(tmp_path, wire)


def test_it_asks_first_and_names_the_line_of_what_the_board_lacks(tmp_path):
    settings = SETTINGS | {"outputs": {"led": {"line": "ao7"}}, "sim": {}}
    with DaqSimulator(settings) as board:
        (file := tmp_path / "rig.yaml").write_text(text := rig_text(settings | board.settings()))
        assert (
            "Join ao7 ('led') to ai0" in rigbus("probe", "--rig", file, input="n\n", exits=1).said
        )
        said = rigbus("probe", "--rig", file, "--yes", "--out", tmp_path, exits=2).said
    line = text[: text.index("ao7")].count("\n") + 1
    assert "Analog outputs: 4" in said and f"rig.yaml:{line}: `outputs.led.line`" in said
    assert not latest(board.seen)


@pytest.mark.skipif(sys.platform == "win32", reason="there, terminating gives no chance to tidy")
def test_being_ended_leaves_rest_levels_and_the_file(tmp_path):
    with DaqSimulator(SETTINGS) as board:
        (file := tmp_path / "rig.yaml").write_text(rig_text(SETTINGS | board.settings()))
        with rigbus_in_background("probe", "--rig", file, "--yes", "--out", tmp_path) as process:
            board.wait_for(lambda: latest(board.seen).get("led"), 60)
            process.send_signal(signal.SIGTERM)
            said = process.stdout.read()
            assert process.wait() == 1 and "interrupted" in said and "Traceback" not in said
    assert latest(board.seen).items() <= AT_REST.items()
    lines = yaml.safe_load(said[said.index("plugins:\n") : said.index("\nSaved")])
    assert lines == {"plugins": {"daq": {"sim": {"model": "PCIe-6363"}}}}
    (saved,) = tmp_path.glob("probe-*.zip")
    assert b'"safe": true' in zipfile.ZipFile(saved).read("probe.json")
    with pytest.raises(InputError, match="is a DAQ's"):
        read_archive(saved)


def test_the_simulator_is_set_from_a_file_of_format_1():
    sample = Path(__file__).parents[1] / "formats/probe-1-daq.zip"
    with pytest.raises(InputError, match="is a DAQ's; copy the `sim`"):
        read_archive(sample)
    sim = json.loads(zipfile.ZipFile(sample).read("probe.json"))["sim"]
    assert sim["model"] == "PCI-6229"
    DaqSimulator(SETTINGS | {"sim": sim}).close()
