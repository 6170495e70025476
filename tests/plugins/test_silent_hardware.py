"""Hardware that stops answering, on a real rig."""

import sys

import pytest

from rigbus import open_run
from support.protocols import call, wait
from support.rigs import RIG, rig_up, until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")

PLUGINS = """\
timing: {late_ms: 60000, length_ms: 60000}
plugins:
  ball: {device: fictrac}
  lamp:
    type: serial_device
    port: COM4
    terminator: "\\n"
    commands: {power: "POWER %02d", "on": "ON", "off": "OFF"}
    setup: [power]
    expect: {power: OK, "on": OK, "off": OK}
    expect_within_s: 1
"""


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with rig_up(tmp_path_factory.mktemp("silent"), RIG + PLUGINS) as rig:
        yield rig


def start(rig, pretrial, trial):
    file = rig.folder / "protocol.yaml"
    file.write_text(
        "version: 2\nrig: rig.yaml\nexperiment_structure: {repetitions: 1}\n"
        f"pretrial: {{include: true, commands: [{', '.join(pretrial)}]}}\n"
        f"block: {{conditions: [{{id: only, commands: [{', '.join(trial)}]}}]}}\n"
        f"posttrial: {{include: true, commands: [{wait(0.1)}]}}\n"
    )
    return rig.start(file)


def outcomes(run, phase):
    return [trial.outcome for trial in run.trials if trial.phase == phase]


def heard(rig):
    return "".join(seen.get("text", "") for seen in rig.seen("lamp")).split("\n")


def test_a_trial_whose_last_command_is_not_answered_is_repeated_after_the_setup(rig):
    set_up = [call("power", more="params: {value: 5}"), call("off"), wait(0.1)]
    ticket = start(rig, set_up, [call("on"), wait(1.5), call("off")])
    until(lambda: "ON" in heard(rig))
    rig.inject("lamp", "stall", seconds=3.5)
    run = open_run(rig.finish(ticket))
    assert outcomes(run, "block")[0] != "good" and outcomes(run, "block")[-1] == "good"
    lit = [line for line in heard(rig) if line not in ("OFF", "")]
    assert lit[:2] == lit[-2:] == ["POWER 05", "ON"] and len(lit) >= 4
    assert run.events("lamp/gaps")


def test_the_latest_setup_call_outlasts_the_process_even_outside_a_run(rig):
    for value in (1, 7):
        rig.call("lamp", "power", value=value)
    rig.call("lamp", "off")
    until(lambda: heard(rig)[-3:] == ["POWER 07", "OFF", ""])
    before = len(heard(rig)) - 1
    rig.wait_until_replaced("lamp", rig.kill("lamp"))
    assert until(lambda: [line for line in heard(rig)[before:-1] if line != "OFF"]) == ["POWER 07"]


def test_a_tracker_that_is_silent_holds_up_no_pretrial_and_gives_no_good_trial(rig):
    rig.inject("ball", "lose_track", seconds=600)
    ticket = start(rig, [wait(0.1)], [wait(0.05)])
    rig.wait_for_trial(2)
    until(lambda: "silent" in str(rig.status()["notices"]))
    rig.inject("ball", "lose_track", seconds=0)
    run = open_run(rig.finish(ticket))
    assert outcomes(run, "pretrial") == ["good"]
    assert outcomes(run, "block")[0] != "good" and outcomes(run, "block")[-1] == "good"
