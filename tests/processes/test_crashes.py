import json

import psutil

from rigbus import open_run
from rigbus.rig import lifecycle
from rigbus.rig.crashes import Start
from rigbus.rig.leftovers import processes_of
from support.rigs import RIG, rig_up, until

DEVICES = """\
import os
from pathlib import Path
from rigbus import Device, command

class Camera(Device):
    def __init__(self) -> None:
        if not Path(__file__).with_name("mended").exists():
            os._exit(11)

    @command
    def snap(self) -> None: ...

class Lamp(Device):
    @command
    def on(self) -> None:
        Path(__file__).with_name("pin").write_text("on")

    def make_safe(self) -> None:
        Path(__file__).with_name("pin").write_text("off")
"""
SNAP = {"type": "plugin", "plugin_name": "cam", "command_name": "snap"}
PROTOCOL = {
    "version": 3,
    "rig": "rig.yaml",
    "conditions": [{"name": "a", "commands": [SNAP, {"type": "wait", "duration": 0.1}]}],
    "experiment": ["a"],
}


def after(start, ending="exit status 11", lived_s=1, had_started=False):
    return start.followed(start.time_s + lived_s, ending, had_started=had_started, may_rest=True)


def test_the_delay_grows_to_a_limit_and_the_tries_never_end():
    start, rests = after(Start()), []
    assert (start.rest_s, start.problem("cam")) == (0, "")
    for _ in range(2000):
        rests.append((resting := after(start)).rest_s)
        start = after(resting, "exit status 0", had_started=True)
        assert not start.rest_s
    assert rests[:7] == [1, 2, 4, 8, 16, 30, 30] and rests[-1] == 30
    assert "2001 starts (exit status 11)" in start.problem("cam")


def test_a_crash_soon_after_opening_counts_but_a_kill_or_a_late_one_does_not():
    start = Start(crashes=3)
    assert after(start, "terminated by SIGSEGV", had_started=True).crashes == 4
    assert after(start, "terminated by SIGKILL").crashes == 4
    assert after(start, "terminated by SIGKILL", had_started=True).crashes == 0
    assert after(start, lived_s=60, had_started=True).crashes == 0


def test_a_device_that_crashes_is_named_done_without_and_taken_back(tmp_path):
    (tmp_path / "crashing.py").write_text(DEVICES)
    (protocol := tmp_path / "protocol.yaml").write_text(json.dumps(PROTOCOL))
    text = RIG + "plugins:\n  cam: {device: 'crashing:Camera', critical: false}\n"
    with rig_up(tmp_path, text) as rig:
        assert "(exit status 11)" in rig.cli("status").said
        assert [trial.outcome for trial in open_run(rig.run(protocol)).trials] == ["good"]

        rig.file.write_text(text.replace("false", "true"))
        assert "cam: it crashed at each of its last" in rig.cli("up", "--sim").said
        rig.wait(lambda now: "'cam' is not ready" in now["reason"] and "11" in now["reason"])

        (tmp_path / "mended").touch()
        until(lambda: rig.remote.card("cam").ready)
        assert not rig.remote.card("cam").problem

        supervisord, *services = processes_of(site := rig.remote.bus.site)
        supervisord.kill()
        lifecycle.shut_down([site])
        assert services and not running(services)


def running(processes):
    return [p for p in processes if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


def test_a_frozen_rig_is_ended_with_its_outputs_safe(tmp_path):
    (tmp_path / "crashing.py").write_text(DEVICES)
    with rig_up(tmp_path, RIG + "plugins:\n  lamp: {device: 'crashing:Lamp'}\n") as rig:
        rig.call("lamp", "on")
        processes = processes_of(site := rig.remote.bus.site)
        for process in processes:
            process.suspend()
        lifecycle.shut_down([site])
        assert len(processes) > 5 and not running(processes)
        assert (tmp_path / "pin").read_text() == "off"
