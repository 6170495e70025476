"""The whole rig dying, a full disk, and damaged state."""

import contextlib
import itertools
import os
import signal
import subprocess
from pathlib import Path

import pytest

from chaos.audit import Witness
from chaos.experiment import chaos_rig, write_protocol
from rigbus import CommandError, open_run
from rigbus.client import runs
from rigbus.recording.verify import verify
from support.rigs import rigbus, rigbus_json, until


def start_and_hold(rig, conditions=4):
    """A run that is paused, with trials behind it and ahead of it."""
    ticket = rig.start(write_protocol(rig.folder, conditions, duration_s=0.5))
    rig.wait_for_trial(2)
    rig.remote.steer("pause")
    rig.wait("paused")
    return ticket


def test_after_the_whole_rig_dies_only_resume_carries_on(tmp_path):
    with chaos_rig(tmp_path) as rig:
        witness = Witness(rig)
        ticket = rig.start(write_protocol(tmp_path, 4, duration_s=1))
        rig.wait_for_trial(3)
        rig.kill_everything()
        assert rigbus_json("show", ticket.folder)["status"] == "running"
        assert "--resume" in runs.outcome(rig.remote, ticket).reason
        rigbus("run", "--resume", ticket.folder)
        assert rig.remote.gone
        assert witness.audit(ticket.folder) == []
        assert "closed" in rigbus("run", "--resume", ticket.folder, exits=2).said


def test_a_rig_that_is_started_again_stimulates_nothing_and_recover_closes_the_run(tmp_path):
    with chaos_rig(tmp_path) as rig:
        ticket = start_and_hold(rig)
        rig.kill_everything()
        rig.cli("up", "--sim")
        assert rigbus_json("status", "--rig", rig.file)["state"] == "no_protocol"
        rigbus("recover", ticket.folder)
        shown = rigbus_json("show", ticket.folder)
        assert (shown["status"] != "running", shown["lost"]) == (True, 0)
        assert [trial["outcome"] for trial in shown["trials"]][:2] == ["good", "good"]


def test_a_damaged_journal_or_spool_never_blocks_the_next_run(rig):
    ticket = start_and_hold(rig)
    until(lambda: len([t for t in open_run(ticket.folder).trials if t.outcome == "good"]) >= 2)
    services = rig.remote.bus.site.folder_of("")
    pids = {name: rig.kill(name, signal.SIGSTOP) for name in ("scheduler", "ticker")}
    for file in (*services.glob("*/journals/*"), *services.glob("ticker/spools/*/*")):
        file.write_bytes(b"\xff" * 100)
    for name, pid in pids.items():
        os.kill(pid, signal.SIGKILL)
        rig.wait_until_replaced(name, pid)
    assert open_run(rig.finish(ticket, "failed")).trial(2).outcome == "good"
    assert "damaged" in open_run(ticket.folder).manifest.reason
    witness = Witness(rig)
    assert witness.audit(rig.run(write_protocol(rig.folder, 1))) == []


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", tmp_path]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(folder, name="filler"):
    """Call it again and again: sealing a block frees a little."""
    with contextlib.suppress(OSError), (folder / name).open("ab", buffering=0) as filler:
        while filler.write(bytes(1 << 20)):
            pass
    return True


def test_a_full_disk_pauses_the_run_and_loses_nothing(rig, small_disk):
    witness, ticket = Witness(rig), runs.Ticket.new(small_disk / "run")
    rig.load(write_protocol(rig.folder, 12, duration_s=0.5))
    runs.start(rig.remote, ticket, unattended=True)
    rig.wait_for_trial(2)
    paused = rig.wait(lambda now: fill(small_disk) and now["state"] == "paused")
    assert "free some space" in paused["reason"]
    (small_disk / "filler").unlink()
    until(lambda: not rig.remote.card("logger").problem)
    rig.remote.steer("resume")
    assert witness.audit(rig.finish(ticket)) == []
    assert verify(ticket.folder).records > 100


def test_a_service_that_dies_while_the_state_disk_is_full_comes_back(small_disk, monkeypatch):
    monkeypatch.setenv("RIGBUS_STATE", str(small_disk / "state"))
    with chaos_rig(small_disk) as rig:
        ticket = start_and_hold(rig, conditions=3)
        until(lambda: fill(small_disk) and "free some space" in rig.remote.card("ticker").problem)
        fill(small_disk)
        fill(Path(rig.remote.bus.site.state, "logs"), "supervisord.log")  # to its block's end
        rig.wait_until_replaced("ticker", rig.kill("ticker"))
        (small_disk / "filler").unlink()
        until(lambda: not any(card.problem for card in rig.remote.bus.cards.values()))
        rig.remote.steer("resume")
        assert verify(rig.finish(ticket)).problems == []
        assert open_run(ticket.folder).events("ticker/gaps")


def test_a_first_run_with_no_room_for_its_journal_is_refused_in_plain_words(
    small_disk, tmp_path_factory, monkeypatch
):
    monkeypatch.setenv("RIGBUS_STATE", str(small_disk / "state"))
    with chaos_rig(tmp_path_factory.mktemp("rig")) as rig:
        rig.load(write_protocol(rig.folder, 1))
        # On most disks a new folder takes a block, but on this kind it takes only an inode.
        disk = os.statvfs(small_disk)
        room = ["mount", "-o", f"remount,nr_inodes={disk.f_files - disk.f_ffree + 20}", small_disk]
        subprocess.run(room, check=True)
        with contextlib.suppress(OSError):
            for number in itertools.count():
                (small_disk / f"filler{number}").touch()
        try:
            with pytest.raises(CommandError, match="the disk is full; free some space"):
                rig.start()
        finally:
            subprocess.run(["mount", "-o", "remount,nr_inodes=10000", small_disk], check=True)
        assert verify(rig.finish(rig.start())).problems == []
        (log,) = Path(rig.remote.bus.site.state, "logs").glob("scheduler*")
        assert "Traceback" not in log.read_text()
