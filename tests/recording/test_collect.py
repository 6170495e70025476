"""Records that another host was left with, through a keeper whose link may be cut."""

import shutil

import pytest

from rigbus.bus import spool
from rigbus.bus.liveness_file import Liveness, LivenessWriter
from rigbus.bus.site import Site
from rigbus.errors import NoAnswerError, RigbusError
from rigbus.recording import writer as writing
from rigbus.recording.collect import collect
from rigbus.recording.manifest import timestamp
from rigbus.recording.verify import verify
from rigbus.recording.writer import RunWriter
from rigbus.services.keeper.file_store import FileStore
from rigbus.v1.directory_pb2 import Card
from support.recordings import new_writer, ns, stored, two_repetitions


class FarHost:
    """The arena's host. The run was closed with ten of the arena's records."""

    def __init__(self, tmp_path):
        self.session = session = two_repetitions()
        session.leave()
        self.run, self.calls_left = tmp_path / "run", 1000
        writer = new_writer(self.run, plan=session.plan)
        (self.run / "files").mkdir()
        (self.run / "files/notes.txt").write_text("as recorded")
        writer.append(session.scheduler.records)
        writer.append(session.arena.records[:10])
        writer.close("completed", missing=["arena"])
        self.cards = {"arena": Card(host="far")}
        self.site = Site(str(tmp_path / "state"), "far", "", "", "", 0)
        self.spool = spool.Spool(self.site.folder_of("arena") / "spools/run-1")
        for sequence, record in enumerate(session.arena.records, 1):
            self.spool.append(spool.Position(1, sequence), record)
        self.spool.close()

    def call(self, _, command, params, timeout_s):
        self.calls_left -= 1
        if self.calls_left < 0:
            raise NoAnswerError
        return getattr(FileStore(self.site), command)(**params)


@pytest.fixture
def far(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "SEGMENT_BYTES", 20_000)
    monkeypatch.setattr(writing, "timestamp", lambda: timestamp(ns(8)))
    return FarHost(tmp_path)


def test_a_collection_that_is_cut_short_can_be_repeated(far, monkeypatch):
    far.calls_left = 4
    with pytest.raises(NoAnswerError):
        collect(far, "far", far.run)
    assert any("rigbus collect" in problem for problem in verify(far.run).problems)
    far.calls_left, finish = 1000, RunWriter._finish

    def finish_one_block(*args):
        finish(*args)
        raise OSError

    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(RunWriter, "_finish", finish_one_block)
        collect(far, "far", far.run)
    assert collect(far, "far", far.run).records == len(far.session.arena.records) - 10
    assert stored(far.run) == far.session.sent
    assert verify(far.run).whole
    assert not far.spool.folder.exists()
    assert collect(far, "far", far.run).records == 0


def test_a_spool_that_is_still_written_is_not_deleted(far):
    LivenessWriter(far.site.folder_of("arena")).write(Liveness(run="run-1"))
    collect(far, "far", far.run)
    assert verify(far.run).whole
    assert far.spool.folder.exists()


def test_a_source_with_no_spool_left_is_no_longer_awaited(far):
    shutil.rmtree(far.spool.folder)
    collect(far, "far", far.run)
    findings = verify(far.run)
    assert not any("rigbus collect" in problem for problem in findings.problems)
    assert any("records of 'arena' may be missing" in note for note in findings.notes)
    assert not findings.whole


def test_collecting_hides_no_change(far):
    (far.run / "files/notes.txt").write_text("changed")
    block = far.run / "blocks/001_pretrial.mcap"
    whole = block.read_bytes()
    block.write_bytes(whole.replace(b"rigbus", b"rigbuz", 1))
    with pytest.raises(RigbusError, match=r"001_pretrial\.mcap has changed"):
        collect(far, "far", far.run)
    block.write_bytes(whole)
    collect(far, "far", far.run)
    assert verify(far.run).problems == ["files/notes.txt has changed since it was recorded"]
