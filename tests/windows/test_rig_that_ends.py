"""However the rig ends, the lamp goes dark."""

import shutil

import pytest
import win32con
import win32gui
import win32process

from rigbus import open_run
from rigbus.rig.leftovers import processes_of
from support.rigs import rig_up, rigbus, until


@pytest.fixture
def rig(lab):
    with rig_up(lab.folder, lab.rig_text, sim=False) as rig:
        yield rig
    shutil.rmtree(lab.folder / "run1")


def test_down(lab, rig):
    ticket, processes = lab.light(rig), processes_of(rig.remote.bus.site)
    rig.cli("down")
    assert not lab.lit
    assert open_run(ticket.folder).manifest.status == "stopped"
    assert "is whole" in rigbus("verify", ticket.folder).said
    assert processes and not any(process.is_running() for process in processes)


def test_supervisord_dies(lab, rig):
    ticket = lab.light(rig)
    supervisord, *services = processes_of(rig.remote.bus.site)
    supervisord.kill()
    until(lambda: not any(service.is_running() for service in services))
    assert services and not lab.lit
    rigbus("recover", ticket.folder)
    assert [trial.outcome for trial in open_run(ticket.folder).trials] == ["interrupted"]


def test_log_off(lab, rig):
    ticket, site = lab.light(rig), rig.remote.bus.site
    window = until(lambda: window_of(rig.pid("keeper")))
    assert win32gui.SendMessage(window, win32con.WM_QUERYENDSESSION, 0, 0)
    win32gui.SendMessage(window, win32con.WM_ENDSESSION, True, 0)
    assert not lab.lit
    assert open_run(ticket.folder).manifest.status == "stopped"
    until(lambda: not processes_of(site))


def window_of(pid):
    windows = []
    win32gui.EnumWindows(lambda window, _: windows.append(window), None)
    ours = (window for window in windows if win32gui.GetClassName(window) == "rigbus")
    return next((w for w in ours if win32process.GetWindowThreadProcessId(w)[1] == pid), None)
