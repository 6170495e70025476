"""Frames, spools and the journal of answers, under torn writes and restarts."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus.bus import spool as spool_module
from rigbus.bus.clock import Clock, fresh_epoch_ns
from rigbus.bus.frames import FrameWriter, read_frames
from rigbus.bus.recorder import Recorder
from rigbus.bus.reply_journal import ReplyJournal
from rigbus.bus.spool import Position, Spool, read_spools
from rigbus.bus.values import event
from rigbus.v1.bus_pb2 import Answer, Fetch, Reply
from rigbus.v1.record_pb2 import Record
from rigbus.v1.value_pb2 import OUTCOME_UNKNOWN

payloads = st.lists(st.binary(min_size=1, max_size=40), min_size=1, max_size=30)


@pytest.fixture(scope="module")
def new_folder(tmp_path_factory):
    return lambda: tmp_path_factory.mktemp("storage")


@given(payloads, st.data())
def test_a_file_cut_anywhere_keeps_its_whole_frames_and_takes_more(new_folder, frames, data):
    path = new_folder() / "frames"
    writer, ends = FrameWriter(path), []
    for frame in frames:
        writer.append(frame)
        ends.append(writer.size)
    writer.close()
    cut = data.draw(st.integers(0, ends[-1]))
    path.write_bytes(path.read_bytes()[:cut])
    writer = FrameWriter(path)
    writer.append(b"next")
    writer.close()
    assert read_frames(path)[0] == [*frames[: sum(end <= cut for end in ends)], b"next"]


@given(st.lists(payloads, min_size=1, max_size=3), st.data())
def test_a_spool_replays_from_any_position_across_restarts(new_folder, lives, data):
    folder, stored = new_folder(), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool_module, "SEGMENT_BYTES", 200)
        patch.setattr(spool_module, "BATCH_BYTES", 70)
        for incarnation, records in enumerate(lives, 1):
            spool = Spool(folder)
            for sequence, record in enumerate(records, 1):
                spool.append(position := Position(incarnation, sequence), record)
                stored.append((position, record))
            spool.close()
        index = data.draw(st.integers(0, len(stored) - 1))
        spool, replayed, after = Spool(folder), [], stored[index][0]
        spool.confirm(after)
        while (batch := spool.read(after))[0]:
            replayed, after = replayed + batch[0], batch[1]
    assert replayed == [record for _, record in stored[index + 1 :]]
    assert spool.last == stored[-1][0]


def test_a_restart_remembers_replies_and_calls_a_begun_command_unknown(tmp_path):
    answers = ReplyJournal(tmp_path)
    answers.begin(done := Answer(id="done", command="open"))
    answers.finish(done, b"reply")
    answers.begin(Answer(id="begun", command="open"))
    for expected_unknown in (["begun"], []):
        answers = ReplyJournal(tmp_path)
        assert [answer.id for answer in answers.unknown] == expected_unknown
        assert answers.get("done") == b"reply"
        assert Reply.FromString(answers.get("begun")).outcome == OUTCOME_UNKNOWN


def test_answers_are_forgotten_only_after_their_deadlines(tmp_path):
    answers, reply = ReplyJournal(tmp_path), bytes(10_000)
    for now in range(1000):
        answers.begin(answer := Answer(id=str(now), deadline_ns=now + 300))
        answers.finish(answer, reply, now)
        assert answers.get(str(max(now - 300, 0))) == reply
    assert answers.get("0") is None


def recorder_in(state, incarnation):
    folder = state / "services" / "probe"
    return Recorder(
        "probe", "here", incarnation, folder, Clock(fresh_epoch_ns(), "up"), lambda _: None
    )


@pytest.mark.parametrize("spooled", [False, True])
def test_journalled_records_reach_the_spool_once_wherever_the_kill_falls(tmp_path, spooled):
    first, owed = recorder_in(tmp_path, 1), []
    first.join("run")

    def journal(frames):
        owed.extend(frames)
        if not spooled:
            raise SystemExit

    with pytest.raises(SystemExit):
        first.publish_journalled([event("steps", {})], journal)
        raise SystemExit
    recorder_in(tmp_path, 2).join("run", owed=owed)
    frames = itertools.chain.from_iterable(read_spools(tmp_path, "run")["probe"])
    streams = [Record.FromString(frame).stream for frame in frames]
    assert (streams.count("steps"), streams.count("gaps")) == (1, 1)


def test_a_spool_is_deleted_only_once_all_of_it_is_confirmed(tmp_path):
    recorder = recorder_in(tmp_path, 1)
    recorder.join("run")
    recorder.leave()
    fetch = Fetch(run="run")
    last = Record.FromString(recorder.fetch(fetch).records[-1])
    assert last.presence.leaving
    fetch.after.incarnation, fetch.after.sequence = last.incarnation, last.sequence
    assert recorder.fetch(fetch).finished
    assert read_spools(tmp_path, "run")
    fetch.confirmed.CopyFrom(fetch.after)
    recorder.fetch(fetch)
    assert not read_spools(tmp_path, "run")


def test_a_source_can_join_a_run_while_its_spool_cannot_be_made(tmp_path):
    (obstacle := tmp_path / "services").touch()
    recorder = recorder_in(tmp_path, 1)
    recorder.join("r1")
    recorder.publish(event("marks", {}))
    assert "cannot write" in recorder.problem
    obstacle.unlink()
    recorder.tend()
    records = recorder.fetch(Fetch(run="r1")).records
    assert (recorder.problem, Record.FromString(records[-1]).stream) == ("", "marks")
