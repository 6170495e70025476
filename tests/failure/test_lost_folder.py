"""A run's folder that is moved or deleted during the run."""

import shutil
import threading
from unittest.mock import Mock

from chaos.audit import Witness
from chaos.experiment import write_protocol
from rigbus import open_run
from rigbus.recording.verify import verify
from rigbus.services.logger.spool_reader import SpoolReader
from support.recordings import new_writer
from support.rigs import PATIENCE_S, rigbus, until


def start(rig):
    ticket = rig.start(write_protocol(rig.folder, 8, duration_s=0.3), block_logging=False)
    rig.wait_for_trial(1)
    return ticket


def stop(rig):
    rig.remote.stop()
    return rig.wait(lambda now: not now["run"])["last_run"]["reason"]


def test_the_run_pauses_and_goes_on_when_the_folder_is_back(rig):
    witness, ticket = Witness(rig), start(rig)
    moved = ticket.folder.rename(rig.folder / "away")
    assert f"it was moved to {moved}" in rig.wait("paused")["reason"]
    pid = rig.kill("ticker")
    rig.wait_until_replaced("ticker", pid)
    assert not ticket.folder.exists()
    moved.rename(ticket.folder)
    for status in rig.remote.statuses(0.1, PATIENCE_S):
        if not ticket.is_running(status):
            break
        if status["state"] == "paused":  # It pauses again until the logger has found the folder.
            rig.remote.steer("resume")
    assert witness.audit(rig.finish(ticket)) == []


def test_a_moved_folder_is_recovered_whole_and_the_next_run_plays(rig):
    ticket = start(rig)
    moved = ticket.folder.rename(rig.folder / "moved")
    rig.wait("paused")
    assert f"rigbus recover {moved}" in stop(rig)
    assert verify(rig.run(write_protocol(rig.folder, 1))).whole
    rigbus("recover", moved)
    assert verify(moved).whole
    assert open_run(moved).manifest.status == "stopped"
    assert not ticket.folder.exists()


def test_the_records_of_a_deleted_folder_are_saved_in_another(rig):
    ticket, saved = rig.start(write_protocol(rig.folder, 1, duration_s=600)), rig.folder / "saved"
    rig.wait_for_trial(2)
    shutil.rmtree(ticket.folder.rename(rig.folder / "bin"))
    told = f"it was deleted; stop the run, and `rigbus recover {ticket.folder} --into NEW_FOLDER`"
    until(lambda: any(told in notice["text"] for notice in rig.status()["notices"]))
    stop(rig)
    assert "--into" in rigbus("recover", ticket.folder, exits=2).said
    rigbus("recover", ticket.folder, "--into", saved)
    assert verify(saved).problems == [
        f"it was rebuilt after {ticket.folder} was deleted, and lacks the files that were there"
    ]
    assert open_run(saved).trial(1).outcome == "good"
    assert not ticket.folder.exists()


def test_a_folder_that_goes_in_the_middle_of_a_step_is_named_and_not_missed_once_back(tmp_path):
    new_writer(folder := tmp_path / "run").release()
    steps = []

    class Interrupted(SpoolReader):
        def _turn(self, writer):
            steps.append(writer)
            if len(steps) == 1:
                folder.rename(tmp_path / "away")
                raise FileNotFoundError

    def start_thread(name, work):
        (thread := threading.Thread(target=work, daemon=True)).start()
        return thread

    reader = Interrupted(Mock(start_thread=start_thread), folder, "run-1", [])
    try:
        assert f"it was moved to {tmp_path / 'away'}" in until(lambda: reader.lost)
        (tmp_path / "away").rename(folder)
        until(lambda: len(steps) > 1)
        assert not reader.lost
    finally:
        reader.abandon()
