"""`rigbus probe` as an operator meets it."""

import json
import signal
import sys
import zipfile
from pathlib import Path

import pytest
import yaml

from rigbus.probe.archive import read_archive
from rigbus.rig.reader import read_rig
from rigbus.services.panel_host.sim.choose import arena_simulator
from rigbus.sim.server import free_port
from support.g4 import G4, G41, RawClient, seen
from support.rigs import rig_up, rigbus, rigbus_in_background

SAMPLE = Path(__file__).parent.parent / "formats" / "probe-1.zip"


def rig_for(folder, name, port):
    (file := folder / "rig.yaml").write_text(f"arena: {name}\ncontroller: {{port: {port}}}\n")
    return file


def test_it_asks_first_prints_lines_for_the_rig_and_saves_one_file(tmp_path):
    sim = {"firmware": "slim", "card_patterns": 1}
    with arena_simulator({"arena": G41, "sim": sim}) as simulator:
        probe = ("probe", "--rig", rig_for(tmp_path, "G41_1x2", simulator.port), "--out", tmp_path)
        assert "no animal" in rigbus(*probe, input="n\n", exits=1).said
        assert not seen(simulator, "connected")
        said = rigbus(*probe, "--yes").stdout
        assert not seen(simulator, "display_start")
    lines = said[said.index("controller:\n") : said.index("\nSaved")]
    (file := tmp_path / "new.yaml").write_text(f"arena: G41_1x2\n{lines}")
    assert read_rig(file).devices["arena"].settings["firmware"] == "slim"
    assert yaml.safe_load(lines)["controller"]["sim"]["firmware"] == "slim"
    (saved,) = tmp_path.glob("probe-*.zip")
    assert read_archive(saved).sim_options.items() >= sim.items()
    assert b" sent 0166\n" in zipfile.ZipFile(saved).read("traffic.txt")


@pytest.mark.skipif(sys.platform == "win32", reason="there, terminating gives no chance to tidy")
def test_being_ended_at_a_question_leaves_the_arena_dark_and_the_file_saved(tmp_path):
    with arena_simulator({"arena": G4}) as simulator:
        file = rig_for(tmp_path, "G4_1x2", simulator.port)
        with rigbus_in_background("probe", "--rig", file, "--out", tmp_path) as process:
            print("y\ny", file=process.stdin, flush=True)
            simulator.wait_for(lambda: seen(simulator, "display_start"), 60)
            process.send_signal(signal.SIGTERM)
            said = process.stdout.read()
            assert process.wait() == 1 and "interrupted" in said and "Traceback" not in said
        assert simulator.state == "off" and list(tmp_path.glob("probe-*.zip"))


def test_it_says_what_to_do_if_the_arena_is_away_or_the_rig_is_up(tmp_path):
    file = rig_for(tmp_path, "G4_1x2", free_port())
    probe = ("probe", "--rig", file, "--yes", "--out", tmp_path)
    assert "cannot reach the G4 arena" in rigbus(*probe, exits=1).said
    with rig_up(tmp_path, file.read_text()):
        assert "rigbus down --rig" in rigbus(*probe, exits=1).said
    assert not list(tmp_path.glob("*.zip"))


def test_the_simulator_is_set_from_a_file_of_format_1(tmp_path):
    with rigbus_in_background("simulate", SAMPLE, "--port", 0, "--json-lines") as process:
        port = int(json.loads(process.stdout.readline())["address"].rpartition(":")[2])
        with RawClient(port) as client:
            assert client.ask(b"\x01\x46").text == "1.0.0.235"
            assert client.ask(b"\x0a\x47" + bytes(9)).is_invalid_command
    (tmp_path / "bad.zip").write_text("no")
    assert "cannot be read as a probe's" in rigbus("simulate", tmp_path / "bad.zip", exits=2).said
