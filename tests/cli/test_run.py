"""`rigbus run` and `rigbus demo` as a user meets them, starting and stopping their own rig."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from chaos.experiment import write_protocol
from rigbus import open_run
from rigbus.rig.state_folder import sites_up
from support.rigs import (
    EXAMPLES,
    RIG,
    patient,
    rigbus,
    rigbus_in_background,
    rigbus_json,
    seen,
    until,
)

LIGHT = """
plugins:
  light:
    type: serial_device
    port: /dev/no-such-port
    commands: {power: "POWER;", mark: "MARK %d;", dark: "DARK;"}
    safe: dark
"""


@pytest.fixture
def rig_file(tmp_path):
    (path := tmp_path / "rig.yaml").write_text(patient(RIG + LIGHT))
    yield path
    assert not list(sites_up())


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    unwanted = shutil.ignore_patterns(".*", "tests", "build", "data", "*.egg-info")
    shutil.copytree(EXAMPLES.parent, source, ignore=unwanted)
    install = ["install", "--quiet", "--no-deps", "--no-build-isolation", "--target", site, source]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = [sys.executable, "-c", "import rigbus.services.logger as m; print(m.__file__)"]
    assert subprocess.check_output(where, text=True, **elsewhere).startswith(str(site))

    said = rigbus("demo", **elsewhere).stdout
    (folder,) = tmp_path.glob("data/*/fly001/*_demo")
    for words in ("Console: http://127.0.0.1", "trial 2/9", "left", str(folder), "to light"):
        assert words in said
    shown = rigbus_json("show", folder)
    assert (shown["status"], shown["lost"]) == ("completed", 0)
    # A trial that a busy computer made late is repeated, in a block of its own.
    assert len([block for block in shown["blocks"] if "repeats" not in block]) == 4
    assert not list(Path(os.environ["RIGBUS_STATE"]).glob("+run-*"))


def test_ctrl_c_makes_outputs_safe_keeps_the_data_and_ends_the_rig(tmp_path, rig_file):
    protocol, out = write_protocol(tmp_path, 1, duration_s=100), tmp_path / "run"
    with rigbus_in_background("run", protocol, "--rig", rig_file, "--out", out, "--sim") as run:
        run.stdin.write("y\n")
        run.stdin.flush()
        (site,) = until(lambda: list(sites_up()))
        until(lambda: any(seen["event"] == "display_start" for seen in seen(site, "arena")))
        run.send_signal(signal.SIGINT)
        said = run.communicate()[0]
    assert (run.returncode, "Traceback" in said) == (1, False), said
    assert "".join(s.get("text", "") for s in seen(site, "light")).endswith("DARK;")
    assert [s["event"] for s in seen(site, "arena") if "display" in s["event"]][-1] == "display_end"
    shown = rigbus_json("show", out)
    assert shown["status"] == "stopped"
    assert [trial["outcome"] for trial in shown["trials"]] == ["good", "interrupted"]


def test_an_unreachable_arena_and_a_missing_port_are_both_named(tmp_path, rig_file):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        rig_file.write_text(rig_file.read_text().replace("62222", str(port)))
        arguments = ["--rig", rig_file, "--out", tmp_path / "run", "--yes"]
        said = rigbus("run", write_protocol(tmp_path, 1), *arguments, exits=1).stderr
    assert f"127.0.0.1:{port}" in said
    assert "/dev/no-such-port" in said
    assert not (tmp_path / "run").exists()


def test_bad_input_is_refused_before_anything_starts(tmp_path, rig_file):
    protocol = write_protocol(tmp_path, 1)
    (tmp_path / "file").touch()
    for arguments, words in [
        (["--out", tmp_path / "file" / "run"], "cannot be written"),
        (["--meta", "fly_genotyp=x"], "did you mean 'fly_genotype'"),
        (["--speed", "5"], "add --sim"),
        (["--test", tmp_path / "absent.yaml"], "absent.yaml"),
    ]:
        assert words in rigbus("run", protocol, "--rig", rig_file, *arguments, exits=2).stderr


def test_the_test_protocol_runs_first_and_runs_are_filed_by_date_and_animal(tmp_path, rig_file):
    write_protocol(tmp_path, 1, duration_s=0.1).rename(tmp_path / "test.yaml")
    rig_file.write_text(f"{rig_file.read_text()}data: results\ntest_protocol: test.yaml\n")
    protocol = write_protocol(tmp_path, 2, duration_s=0.1)
    rigbus("run", protocol, "--rig", rig_file, "--sim", "--meta", "fly_name=Ada", input="y\ny\n")
    real, test = map(open_run, sorted(tmp_path.glob("results/????-??-??/Ada/*")))
    assert (len(test.trials), len(real.trials)) == (3, 4)
    assert test.trials[-1].end_ns < real.trials[0].start_ns
    assert real.manifest.metadata == {"fly_name": "Ada"}
