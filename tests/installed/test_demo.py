"""What a new user does first, in folders with awkward names. It needs only rigbus and pytest."""

import os

import pytest

from rigbus import __version__, open_run, open_runs
from support.console import Api, furnish
from support.rigs import AWKWARD, EXAMPLES, rig_up, rigbus, until


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("user") / AWKWARD).mkdir()
    return folder


@pytest.fixture(scope="module")
def run(folder):
    rigbus("demo", "--out", folder / "run", env=os.environ | {"RIGBUS_STATE": str(folder)})
    return folder / "run"


def test_the_command_tells_of_itself():
    assert rigbus("--version").stdout.split() == ["rigbus", __version__]
    assert "demo" in rigbus("--help").stdout
    assert "--sim" in rigbus("run", "--help").stdout
    assert "Missing argument" in rigbus("check", exits=2).said


def test_the_demo_is_whole(run):
    recording = open_run(run)
    assert recording.manifest.status == "completed" and recording.trials
    assert "is whole" in rigbus("verify", run).said


@pytest.mark.parametrize(
    ("kind", "start"), [("nwb", b"\x89HDF"), ("mat", b"MATLAB"), ("csv", b"number,")]
)
def test_it_is_exported(run, kind, start):
    out = run.with_name("tables" if kind == "csv" else f"export.{kind}")
    rigbus("export", run, "--to", kind, "--out", out)
    assert (out / "trials.csv" if kind == "csv" else out).read_bytes().startswith(start)


def test_it_is_reported(run):
    rigbus("report", run, "--out", out := run.with_name("report.html"))
    assert "<svg" in out.read_text(encoding="utf-8")


def test_it_is_a_group_of_one(run):
    turning = open_runs(run).responses("left_minus_right").groupby("protocol").mean()
    # How many trials are good depends on how busy the computer is.
    good = {trial.condition for trial in open_run(run).trials if trial.outcome == "good"}
    for condition, sign in {"clockwise": 1, "anticlockwise, lit": -1}.items():
        mean = turning.sel(condition=condition, time=slice(0.5, 0.8)).mean()
        assert sign * mean > 1 if condition in good else mean.isnull()


def test_a_protocol_is_plotted(folder):
    rigbus("plot", EXAMPLES / "oddball.yaml", "--out", out := folder / "plot.png")
    assert out.read_bytes().startswith(b"\x89PNG")


def test_the_console_runs_a_protocol_with_a_camera(folder):
    text = "arena: G4_4x12\nplugins:\n  eye: {device: camera, source: test}\n"
    with rig_up(furnish(folder), text) as rig:
        api = Api(rig.remote.console)
        assert b"<title>" in api.raw("/").content
        api.post("load", protocol="quick.yaml")
        started = api.post("start", unattended=True)
        until(lambda: rig.status()["last_run"])
    assert open_run(started["folder"]).manifest.status == "completed"
    assert "is whole" in rigbus("verify", started["folder"]).said
