"""Stop, restarts, kills and interrupts, none of which Windows does with signals."""

import subprocess
import sys
import time

import psutil
import pytest

from rigbus import open_run
from rigbus.bus.service import STARTING_S
from rigbus.rig.supervisor import Supervisor
from support.console import Api
from support.rigs import rig_up, rigbus, until

# Windows calls this routine on a new thread of each process of the console.
WITH_CONSOLE_EVENT = """\
import ctypes, pathlib, sys, threading, time
from rigbus.cli import main

def send(event, cue):
    while not cue.exists():
        time.sleep(0.02)
    ctypes.WinDLL("kernelbase").CtrlRoutine(event)

how = [int(sys.argv.pop()), pathlib.Path(sys.argv.pop())]
threading.Thread(target=send, args=how, daemon=True).start()
main()
"""

# Wine's timers are fine whatever is asked, so each process notes the calls that it makes.
NOTE_CALLS = """\
import os, pathlib, sys

def note(name):
    pathlib.Path(__file__).with_name(f"{os.getpid()}.{name}").touch()

os.getppid = lambda real=os.getppid: note("getppid") or real()
sys.addaudithook(lambda event, args: event == "ctypes.dlsym" and note(args[1]))
"""


@pytest.fixture(scope="module")
def rig(lab):
    (calls := lab.folder.with_name("calls")).mkdir()
    (calls / "sitecustomize.py").write_text(NOTE_CALLS)
    with rig_up(lab.folder, lab.rig_text, sim=False, env={"PYTHONPATH": str(calls)}) as rig:
        yield rig


def test_each_service_asks_for_fine_timers_and_none_for_its_parent(lab, rig):
    calls = lab.folder.with_name("calls")
    pids = {str(service["pid"]) for service in rig.remote.services()}
    assert len(pids) == 7
    assert pids <= {file.stem for file in calls.glob("*.timeBeginPeriod")}
    assert not pids & {file.stem for file in calls.glob("*.getppid")}


def test_supervisord_does_not_sleep_half_a_second_in_each_round(rig):
    def answers_promptly():
        began = time.monotonic()
        return Supervisor(rig.remote.bus.site.state).condition() and time.monotonic() - began < 0.4

    until(answers_promptly)


def test_a_frozen_service_under_a_launcher_is_not_taken_for_one_that_is_starting(rig):
    service = psutil.Process(rig.pid("arena"))
    launcher = Supervisor(rig.remote.bus.site.state).processes()["arena"]
    assert service.ppid() == launcher
    service.suspend()
    service.wait(STARTING_S - 5)
    rig.wait_until_replaced("arena", service.pid)


def test_stop_darkens_the_lamp_and_closes_the_run(lab, rig):
    ticket = lab.light(rig)
    assert "lamp" in rig.cli("stop").said
    assert not lab.lit
    assert "is whole" in rigbus("verify", rig.finish(ticket, "stopped")).said


def test_the_console_stops_a_run(lab, rig):
    ticket = lab.light(rig)
    Api(rig.remote.console).post("stop")
    assert not lab.lit
    assert open_run(rig.finish(ticket, "stopped")).manifest.status == "stopped"


def test_restart_darkens_the_lamp_before_its_process_ends(lab, rig):
    rig.call("lamp", "lit")
    until(lambda: lab.lit)
    old = psutil.Process(rig.pid("lamp"))
    with subprocess.Popen([sys.executable, "-m", "rigbus", "restart", "lamp"]) as restart:
        old.wait(60)
        assert not lab.lit
    assert restart.returncode == 0 and rig.pid("lamp") != old.pid


@pytest.mark.parametrize("event", [0, 1, 2], ids=["Ctrl-C", "Ctrl-Break", "window closed"])
def test_an_event_of_the_terminal_stops_the_run(lab, rig, event):
    out = rig.new_folder()
    cue = out.with_suffix(".cue")
    words = ["run", lab.protocol(), "--rig", rig.file, "--out", out, "--yes", cue, str(event)]
    with subprocess.Popen([sys.executable, "-c", WITH_CONSOLE_EVENT, *words]) as run:
        try:
            until(lambda: lab.lit)
            cue.touch()
            run.wait(60)
        finally:
            run.kill()
    assert not lab.lit
    assert open_run(out).manifest.status == "stopped"


def test_a_run_outlasts_a_kill_of_each_service(lab, rig):
    ticket = lab.light(rig)
    for name in ("logger", "console", "keeper", "directory"):
        rig.wait_until_replaced(name, rig.kill(name))
    for name in ("lamp", "arena", "scheduler"):
        before = lab.lightings
        rig.wait_until_replaced(name, rig.kill(name))
        until(lambda before=before: lab.lightings > before)
    rig.remote.stop()
    folder = rig.finish(ticket, "stopped")
    assert len(open_run(folder).trials) == 4
    assert "is whole" in rigbus("verify", folder).said
