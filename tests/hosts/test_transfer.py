"""Both ends of a transfer, joined by a link that loses requests and replies."""

import random
import tempfile
import threading
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus.bus import transfer
from rigbus.bus.site import Site
from rigbus.errors import InputError, NoAnswerError, RigbusError
from rigbus.files import key_of
from rigbus.services.keeper import file_store
from support.rigs import until

CHUNK = 16
contents = st.binary(max_size=6 * CHUNK) | st.just(bytes(2 * CHUNK))


@pytest.fixture(scope="module", autouse=True)
def small_parts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(transfer, "CHUNK_BYTES", CHUNK)
        patch.setattr(transfer, "_HASHING_S", 0)
        patch.setattr(file_store, "CHUNK_BYTES", CHUNK)
        yield


class Link:
    """After a cut the keeper is a new one, as if it had been killed."""

    def __init__(self, folder, seed=0, cuts=0.0):
        self.site = Site(str(Path(folder, "state")), "far", "", "", "", 0)
        self.files = Path(folder, "run", "files")
        self.files.parent.mkdir(exist_ok=True)
        self.store, self.moved = file_store.FileStore(self.site), 0
        self._random, self._cuts = random.Random(seed), cuts

    def call(self, _, command, params, timeout_s):
        result = getattr(self.store, command)(**params)
        if command == "put" and self._random.random() < self._cuts:  # repeated, as the bus may
            result = self.store.put(**params)
        if command != "outgoing" and self._random.random() < self._cuts:
            self.store = file_store.FileStore(self.site)
            raise NoAnswerError
        self.moved += len(result if command == "get" else params.get("data", b""))
        return result

    def insist(self, move, *args):
        for _ in range(500):
            try:
                return move(self, "keeper", *args)
            except NoAnswerError:
                continue
        raise AssertionError("it makes no progress")

    def make(self, name, content):
        path = self.site.outbox("r1") / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return path


@given(contents, st.integers(0, 1000))
def test_a_file_that_is_sent_resumes_and_no_byte_goes_twice(content, seed):
    with tempfile.TemporaryDirectory() as folder:
        link, key = Link(folder, seed, cuts=0.3), key_of("p.pat", content)
        for _ in range(2):
            link.insist(transfer.send_file, key, content)
        assert [path.name for path in link.site.file(key).parent.iterdir()] == ["p.pat"]
        assert link.site.file(key).read_bytes() == content
        assert link.moved <= len(content)


@given(contents, st.integers(0, 1000))
def test_a_file_that_is_collected_resumes_and_then_leaves_its_host(content, seed):
    with tempfile.TemporaryDirectory() as folder:
        link = Link(folder, seed, cuts=0.3)
        link.make("camera/a.mkv", content)
        link.insist(transfer.collect_files, "r1", link.files)
        assert (link.files / "camera" / "a.mkv").read_bytes() == content
        assert link.moved == len(content)
        assert list(link.site.outbox("").iterdir()) == []
        assert list(link.files.parent.iterdir()) == [link.files]


def test_a_cached_file_that_was_damaged_is_sent_again(tmp_path):
    link, key = Link(tmp_path), key_of("p.pat", b"right")
    link.insist(transfer.send_file, key, b"right")
    link.site.file(key).write_bytes(b"wrong")
    link.insist(transfer.send_file, key, b"right")
    assert link.site.file(key).read_bytes() == b"right"


def test_content_that_does_not_match_its_key_never_gets_the_name(tmp_path):
    link, key = Link(tmp_path), key_of("p.pat", b"right")
    with pytest.raises(RigbusError, match="damaged"):
        link.insist(transfer.send_file, key, b"wrong")
    assert list(link.site.file(key).parent.iterdir()) == []


def test_collecting_overwrites_nothing_and_keeps_what_it_could_not_move(tmp_path):
    link = Link(tmp_path)
    theirs = link.make("a.mkv", b"theirs")
    link.files.mkdir(parents=True)
    (link.files / "a.mkv").write_bytes(b"ours")
    with pytest.raises(RigbusError, match="holds something else"):
        link.insist(transfer.collect_files, "r1", link.files)
    assert ((link.files / "a.mkv").read_bytes(), theirs.read_bytes()) == (b"ours", b"theirs")


@pytest.mark.parametrize("name", ["../../x", "..", "/x", "a/../../x", "..\\x", ""])
def test_no_name_leads_out_of_its_folder(tmp_path, name):
    link = Link(tmp_path)
    link.make("a.mkv", b"video")
    before = set(tmp_path.rglob("*"))
    for attempt in (
        lambda: link.store.put(f"{'0' * 64}/{name}", 0, b"x", last=False),
        lambda: link.store.get("r1", name, 0),
        lambda: link.store.delivered("r1", name),
        lambda: link.store.outbox(name),
    ):
        with pytest.raises(InputError):
            attempt()
    link.store.outbox = lambda run: [name]
    link.store.outgoing = lambda run, path: key_of("x", b"x")
    with pytest.raises(InputError, match="leads outside"):
        link.insist(transfer.collect_files, "r1", link.files)
    assert set(tmp_path.rglob("*")) == before


def test_the_keeper_answers_while_it_hashes_a_long_file(tmp_path, monkeypatch):
    link, hashed = Link(tmp_path), threading.Event()
    link.make("a.mkv", b"video")
    monkeypatch.setattr(file_store, "key_of", lambda *file: hashed.wait(60) and key_of(*file))
    assert link.store.outgoing("r1", "a.mkv") is None
    hashed.set()
    assert until(lambda: link.store.outgoing("r1", "a.mkv")) == key_of("a.mkv", b"video")


def test_a_run_folder_that_has_gone_is_not_made_anew(tmp_path):
    link = Link(tmp_path)
    video = link.make("camera/1.mkv", b"video")
    link.files.parent.rmdir()
    with pytest.raises(FileNotFoundError):
        transfer.collect_files(link, "keeper", "r1", link.files)
    assert (video.exists(), link.files.parent.exists()) == (True, False)
