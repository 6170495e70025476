"""Services killed and frozen in mid-run, with supervisord bringing them back."""

import signal

import psutil

from chaos.audit import Witness
from chaos.experiment import condition, light, write_protocol
from rigbus import open_run
from support.rigs import rigbus_in_background, until

GATE = {"type": "plugin", "plugin_name": "ticker", "command_name": "await_gate"}


def protocol_with_a_gate(rig):
    """Its second trial lasts until the test opens the gate, however slow the computer is."""
    gate = rig.remote.bus.site.folder_of("ticker") / "gate"
    gate.unlink(missing_ok=True)
    gate.with_name("arrivals").write_text("")
    held = condition(2, 0.1)
    held["commands"].append(GATE)
    block = {"conditions": [condition(1, 0.1), held, condition(3, 0.1)]}
    return write_protocol(rig.folder, 0, block=block, experiment_structure={"repetitions": 1}), gate


def wait_at_gate(rig, count):
    arrivals = rig.remote.bus.site.folder_of("ticker") / "arrivals"
    until(lambda: len(arrivals.read_text()) >= count)


def test_each_kind_of_service_is_killed_in_mid_trial_and_nothing_is_lost(rig):
    protocol, gate = protocol_with_a_gate(rig)
    witness, out = Witness(rig), rig.new_folder()
    with rigbus_in_background("run", protocol, "--rig", rig.file, "--out", out, "--yes") as run:
        wait_at_gate(rig, 1)
        bystanders = {name: rig.kill(name) for name in ("logger", "console", "keeper", "directory")}
        for name, pid in bystanders.items():
            rig.wait_until_replaced(name, pid)
        assert rig.status()["run"]["trial"]["attempt"] == 1
        for attempt, name in enumerate(["light", "arena", "ticker", "scheduler"], 2):
            rig.kill(name)
            wait_at_gate(rig, attempt)
        gate.touch()
        said = run.communicate()[0]
    assert run.returncode == 0, said
    assert witness.audit(out) == []
    recording = open_run(out)
    attempts = [(t.attempt, t.outcome) for t in recording.trials if t.condition == "mark2"]
    assert attempts == [*((n, "interrupted") for n in range(1, 5)), (5, "good")]
    gaps = {gap["source"] for gap in recording.events("*/gaps")}
    assert gaps >= {"light", "arena", "ticker", "scheduler"}
    lines = witness.light_lines()
    for index in (i for i, line in enumerate(lines) if line == "MARK 2"):
        assert [line for line in lines[:index] if "MARK" not in line][-1] == "POWER 7"
    unknown = [c for c in recording.events("ticker/commands") if c["outcome"] == "unknown"]
    assert unknown
    assert {recording.trial(c["trial"]).outcome for c in unknown} == {"interrupted"}


def test_a_frozen_scheduler_leaves_outputs_safe_and_stop_still_ends_the_run(rig):
    witness = Witness(rig)
    ticket = rig.start(write_protocol(rig.folder, 1, duration_s=60))
    until(lambda: "MARK 1" in witness.light_lines())
    supervisord = psutil.Process(rig.pid("scheduler")).parent()
    supervisord.suspend()  # or a new scheduler might be there before Stop is
    try:
        rig.kill("scheduler", signal.SIGSTOP)
        until(lambda: witness.light_lines()[-1] == "DARK")
        assert rig.remote.stop().silent == ["scheduler"]
    finally:
        supervisord.resume()
    trials = open_run(rig.finish(ticket, "stopped")).trials
    assert witness.light_lines().count("MARK 1") == 1
    assert trials[-1].outcome == "interrupted"
    assert "Stopped" in rig.cli("stop").stdout


def test_a_frozen_device_and_a_stuck_driver_are_named_and_restarted(rig):
    hang = {"type": "plugin", "plugin_name": "ticker", "command_name": "hang"}
    protocol, gate = protocol_with_a_gate(rig)
    witness = Witness(rig)
    ticket = rig.start(protocol)
    wait_at_gate(rig, 1)
    rig.kill("light", signal.SIGSTOP)
    wait_at_gate(rig, 2)
    gate.touch()
    folder = rig.finish(ticket)
    assert witness.audit(folder) == []
    assert "'light'" in open_run(folder).trial(3).reason

    pretrial = {"include": True, "commands": [light("power"), hang]}
    folder = rig.run(write_protocol(rig.folder, 1, pretrial=pretrial))
    assert [t.outcome for t in open_run(folder).trials] == ["interrupted", "good", "good", "good"]
    assert any("stuck in hang" in line["text"] for line in open_run(folder).events("ticker/log"))


def test_a_paused_run_stays_paused_through_a_kill(rig):
    protocol, gate = protocol_with_a_gate(rig)
    witness = Witness(rig)
    ticket = rig.start(protocol)
    wait_at_gate(rig, 1)
    rig.remote.steer("pause")
    gate.touch()
    before = rig.wait("paused")["run"]
    rig.wait_until_replaced("scheduler", rig.kill("scheduler"))
    assert rig.wait("paused")["run"]["finished"] == before["finished"] == 3
    assert "MARK 3" not in witness.light_lines()
    rig.remote.steer("resume")
    assert witness.audit(rig.finish(ticket)) == []


def test_hardware_faults_interrupt_the_trial_and_are_recovered_from(rig):
    protocol, gate = protocol_with_a_gate(rig)
    witness = Witness(rig)
    ticket = rig.start(protocol)
    wait_at_gate(rig, 1)
    for attempt, (device, fault) in enumerate([("arena", "drop"), ("light", "unplug")], 2):
        rig.inject(device, fault)
        wait_at_gate(rig, attempt)
    gate.touch()
    folder = rig.finish(ticket)
    assert witness.audit(folder) == []
    reasons = [t.reason for t in open_run(folder).trials if t.outcome == "interrupted"]
    assert ["'arena'" in reasons[0], "'light'" in reasons[1]] == [True, True]
