import errno
import json
import os
import pickle
import random
import shutil
import subprocess
import sys

import pytest

from rigbus.errors import InputError, RigbusError
from rigbus.recording import sealing
from rigbus.recording.reader import open_run
from rigbus.recording.verify import verify
from rigbus.recording.writer import RunWriter, refuse_unless_free
from support.recordings import Session, new_writer, ns, stored, two_repetitions

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and resource limits")


def finish(session, folder):
    """What a restarted logger does: it offers everything again."""
    writer = RunWriter.open(folder)
    session.deliver(writer)
    writer.close("completed")
    assert stored(folder) == session.sent
    assert verify(folder).problems == []
    assert all(path.suffixes == [".mcap"] for path in (folder / "blocks").iterdir())


@pytest.mark.parametrize("tail", [b"", bytes(40), b"\x05" + b"\xff" * 30])
def test_a_file_torn_anywhere_is_mended_and_completed(tmp_path, tail):
    session = two_repetitions()
    session.begin(tmp_path / "whole").release()
    [last] = (tmp_path / "whole/blocks").glob("004*")
    data = last.read_bytes()
    ends = [0, 3, 8, 9, 60, *random.Random(1).sample(range(len(data)), 6), len(data) - 1]
    for end in ends if not tail else [len(data)]:
        folder = shutil.copytree(tmp_path / "whole", tmp_path / str(end))
        (folder / "blocks" / last.name).write_bytes(data[:end] + tail)
        assert len(open_run(folder).trials) >= 6
        finish(session, folder)


KILLED = """
import os, pathlib, pickle, signal, sys
from rigbus.recording.writer import RunWriter

def work(folder, steps):
    def count(event, _):
        nonlocal steps
        if event in ("open", "os.rename", "os.remove", "os.truncate") and not (steps := steps - 1):
            os.kill(os.getpid(), signal.SIGKILL)
    sys.addaudithook(count)
    writer = RunWriter.open(folder)
    writer.append(sent["scheduler"])
    writer.append(sent["arena"][:30])
    writer.seal_before(2**63)
    writer.append(sent["arena"])
    writer.close("completed")

sent = pickle.loads(sys.stdin.buffer.read())
for folder in pathlib.Path(sys.argv[1]).iterdir():
    if not os.fork():
        work(folder, int(folder.name))
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@posix
def test_a_writer_killed_at_any_step_of_writing_or_sealing_loses_nothing(tmp_path):
    session = two_repetitions()
    folders = [tmp_path / str(steps) for steps in range(1, 140, 3)]
    for folder in folders:
        new_writer(folder, plan=session.plan).release()
    command = [sys.executable, "-c", KILLED, tmp_path]
    done = subprocess.run(command, input=pickle.dumps(session.sent), capture_output=True)
    exits = done.stdout.split()
    assert set(exits) == {b"-9", b"0"}, done.stderr  # so the kills reach to the very end
    assert exits.count(b"-9") > 25
    for folder in folders:
        finish(session, folder)


def test_a_late_record_joins_the_sealed_block_of_its_time(tmp_path):
    session = two_repetitions()
    writer = session.begin(tmp_path)
    writer.seal_before(ns(100))
    writer.release()
    assert (tmp_path / "blocks/002_repetition_1.mcap").exists()
    session.arena.event("late", 1.5, frame=1)
    session.arena.event("late", -50, frame=2)
    finish(session, tmp_path)
    holders = [
        f.block.number for f in open_run(tmp_path).store.files if "/arena/late" in f.tally.streams
    ]
    assert holders == [1, 2]


def test_records_wait_until_their_block_is_certain(tmp_path):
    session = Session()
    session.block("first")
    session.stream_ramp(0, 1000, batch=100)
    writer = new_writer(tmp_path)
    writer.append(session.scheduler.records)
    assert writer.append(session.arena.records, before_ns=ns(0.5)) == 6
    assert writer.cursor("arena") == (1, 6)
    writer.release()


FULL = """
import pathlib, pickle, resource, sys
from rigbus.recording.writer import RunWriter

sent, failures = pickle.loads(sys.stdin.buffer.read()), 0
writer = RunWriter.open(pathlib.Path(sys.argv[1]))
for room in range(0, 100_000, 331):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        for records in sent.values():
            writer.append(records)
        writer.close("completed")
        break
    except OSError:
        failures += 1
print(failures)
"""


@posix
def test_writes_that_the_disk_cuts_short_are_repeated_without_doubles(tmp_path):
    session = two_repetitions()
    new_writer(tmp_path, plan=session.plan).release()
    command = [sys.executable, "-c", FULL, tmp_path]
    done = subprocess.run(command, input=pickle.dumps(session.sent), capture_output=True)
    assert not done.returncode, done.stderr
    assert int(done.stdout) > 50
    assert stored(tmp_path) == session.sent
    assert verify(tmp_path).problems == []


def test_a_block_that_cannot_be_sealed_stays_readable(tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    session = two_repetitions()
    writer = session.begin(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(sealing, "_write", no_room)
        writer.seal_before(ns(100))
        with pytest.raises(OSError, match="No space"):
            writer.close("completed")
    assert stored(tmp_path) == session.sent
    writer.release()
    finish(session, tmp_path)


def test_a_run_is_never_overwritten_and_has_one_writer(tmp_path, monkeypatch):
    monkeypatch.setattr("rigbus.recording.folder._LOCK_WAIT_S", 0)
    writer = two_repetitions().begin(tmp_path / "run")
    with pytest.raises(InputError, match="already holds a run"):
        new_writer(tmp_path / "run")
    with pytest.raises(RigbusError, match="still being recorded"):
        RunWriter.open(tmp_path / "run")
    writer.release()
    with pytest.raises(InputError, match="cannot be written"):
        refuse_unless_free(tmp_path / "run/manifest.json/inner")


STRANGER = """
import json, sys
sys.modules["rigbus"] = None
from mcap.reader import make_reader
from mcap_protobuf.decoder import DecoderFactory

with open(sys.argv[1], "rb") as file:
    reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
    found = reader.iter_decoded_messages(topics=["/scheduler/trials"])
    trials = [(r.trial.condition, r.trial.outcome) for *_, r in found]
    print(json.dumps([trials, reader.get_summary().statistics.message_count]))
"""


def test_the_mcap_packages_read_a_block_without_rigbus(tmp_path):
    block = open_run(two_repetitions().save(tmp_path)).manifest.blocks[0]
    command = [sys.executable, "-c", STRANGER, tmp_path / block["path"]]
    trials, count = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (trials, count) == ([["warm up", ""]], block["records"])
