import base64
import json
import shutil

import pytest

from rigbus.bus.frames import FrameWriter
from rigbus.bus.liveness_file import Liveness, LivenessWriter
from rigbus.bus.spool import Position, Spool
from rigbus.errors import RigbusError
from rigbus.recording.recover import Recovered, recover
from rigbus.recording.report import report_html
from rigbus.recording.summary import describe, summarise
from rigbus.recording.verify import verify
from rigbus.v1 import record_pb2 as pb
from support.recordings import new_writer, ns, stored, two_repetitions
from support.rigs import rigbus


def abandon(session, tmp_path, spooled=("scheduler", "arena"), rig="rig"):
    """The logger got five records of each source. The spools begin with the third."""
    state, folder = tmp_path / rig / "local", tmp_path / "run"
    writer = new_writer(folder, plan=session.plan, rig={"state": str(state)})
    for name, records in session.sent.items():
        writer.append(records[:5] if name == "scheduler" else records[:3])
        if name in spooled:
            spool = Spool(state / "services" / name / "spools/run-1")
            for sequence, record in enumerate(records[2:], 3):
                spool.append(Position(1, sequence), record)
            spool.close()
    writer.release()
    (journals := state / "services/scheduler/journals").mkdir(parents=True)
    journal = FrameWriter(journals / "run-1.journal")
    journal.append(json.dumps({"progress": {"folder": str(folder)}}).encode())
    journal.close()
    return state, folder


def test_recovery_takes_in_spools_and_files_once(tmp_path):
    session = two_repetitions()
    state, folder = abandon(session, tmp_path)
    for name in (
        "outbox/run-1/camera/1.mkv",
        "services/arena/experiments/run-1/Log Files/x/x.tdms",
    ):
        (state / name).parent.mkdir(parents=True)
        (state / name).write_bytes(b"data")
    assert recover(folder) == Recovered(records=113, files=2)
    assert stored(folder) == session.sent
    assert verify(folder).problems == []
    summary = summarise(folder)
    assert summary["status"] == "failed"
    assert summary["files"] == ["files/arena/tdms/004_x/x.tdms", "files/camera/1.mkv"]
    assert [path for path in state.rglob("*") if path.is_file()] == []
    manifest = (folder / "manifest.json").read_bytes()
    assert recover(folder) is None
    assert (folder / "manifest.json").read_bytes() == manifest


def test_a_private_rigs_state_goes_with_its_run_but_not_with_a_copy(tmp_path):
    session = two_repetitions()
    state, folder = abandon(session, tmp_path, rig="+run-1")
    copy = shutil.copytree(folder, tmp_path / "copy")
    recover(copy)
    recover(folder)
    assert stored(copy) == stored(folder) == session.sent
    assert not state.parent.exists()


def test_a_run_that_had_ended_keeps_its_status(tmp_path):
    session = two_repetitions()
    session.scheduler.add("run", 7, run=pb.Run(status="completed", sources=["scheduler", "arena"]))
    _, folder = abandon(session, tmp_path)
    recover(folder)
    assert summarise(folder)["status"] == "completed"


def test_a_source_whose_spool_is_elsewhere_is_named(tmp_path):
    _, folder = abandon(two_repetitions(), tmp_path, spooled=["scheduler"])
    recover(folder)
    assert verify(folder).problems == [
        "the last records of arena never arrived; `rigbus collect` fetches what the rig still holds"
    ]


def test_a_run_with_a_writer_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("rigbus.recording.folder._LOCK_WAIT_S", 0)
    writer = two_repetitions().begin(tmp_path)
    with pytest.raises(RigbusError, match="still being recorded"):
        recover(tmp_path)
    writer.release()


def test_after_a_power_cut_each_source_has_the_span_that_may_be_missing(tmp_path):
    session = two_repetitions()
    del session.arena.records[-20:]
    state, folder = abandon(session, tmp_path)
    LivenessWriter(state / "services/arena").write(Liveness(time_ns=ns(9), run="run-1"))
    recover(folder)
    spans = [(s["source"], s["start_s"], s["end_s"]) for s in summarise(folder)["may_be_missing"]]
    assert spans == [("arena", 5.53, 10), ("scheduler", 7, 10)]
    told = "may be missing from 5.530 s to 10.000 s"
    assert told in describe(summarise(folder))
    assert told in report_html(folder)
    said = rigbus("verify", folder).stdout
    assert told in said
    assert "is whole" not in said


def test_sources_that_left_the_run_lack_nothing(tmp_path):
    session = two_repetitions()
    session.leave()
    _, folder = abandon(session, tmp_path)
    recover(folder)
    assert verify(folder).whole


def journal_last_record(session, state):
    records = [base64.b64encode(session.scheduler.records[-1]).decode()]
    journal = FrameWriter(state / "services/scheduler/journals/run-1.journal")
    journal.empty()
    journal.append(json.dumps({"records": records}).encode())
    journal.close()


def test_a_trial_that_only_the_journal_knows_of_is_named(tmp_path):
    session = two_repetitions()
    state, folder = abandon(session, tmp_path)
    session.play(1, outcome=None)
    journal_last_record(session, state)
    recover(folder)
    assert "had also begun trial 8 ('left')" in describe(summarise(folder))


def test_a_block_that_was_dated_ahead_is_no_sign_of_life(tmp_path):
    session = two_repetitions()
    state, folder = abandon(session, tmp_path)
    session.scheduler.block(60, 9, "to come")
    journal_last_record(session, state)
    recover(folder)
    assert {span["end_s"] for span in summarise(folder)["may_be_missing"]} == {8}


@pytest.mark.parametrize(("fields", "end_s"), [({"rate_hz": 1000}, 8), ({"legs": 6}, 21)])
def test_only_a_sample_clocks_segments_are_no_sign_of_life(tmp_path, fields, end_s):
    session = two_repetitions()
    session.arena.event("segments", 20, **fields)
    _, folder = abandon(session, tmp_path)
    recover(folder)
    assert {span["end_s"] for span in summarise(folder)["may_be_missing"]} == {end_s}
