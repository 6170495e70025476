"""A failed write is called by its own name."""

import errno
import os

import pytest

from rigbus import write_function, write_pattern
from rigbus.bus import spool
from rigbus.bus.clock import Clock
from rigbus.bus.recorder import Recorder
from rigbus.files import write_problem


def test_only_a_full_disk_is_called_full():
    said = {n: write_problem("here", OSError(n, os.strerror(n))) for n in errno.errorcode}
    assert {n for n in said if "free some space" in said[n]} == {errno.ENOSPC, errno.EDQUOT}
    assert all(text.startswith("cannot write to here: ") and "; " in text for text in said.values())


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("ENOENT", "folder is missing"),
        ("EACCES", "no permission"),
        ("EROFS", "read-only"),
        ("EBUSY", "another program"),
        ("EFBIG", "size limit"),
    ],
)
def test_each_fault_is_named(name, words):
    assert words in write_problem("here", OSError(getattr(errno, name), ""))


def test_a_file_that_windows_holds_open_is_no_matter_of_permission():
    error = PermissionError(errno.EACCES, "")
    error.winerror = 32
    assert "another program" in write_problem("here", error)


def test_a_full_spool_is_not_blamed_on_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "MAX_SPOOL_BYTES", 0)
    recorder = Recorder("lamp", "here", 1, tmp_path, Clock(0, "up"), lambda _: None)
    recorder.join("run")
    assert recorder.problem == "its spool is full; see why the logger is not keeping up"


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: write_function(folder / "a.pfn", [0, 1]),
        lambda folder: write_pattern(folder / "a.pat", [[False] * 16] * 16, "G4"),
    ],
)
def test_a_script_that_writes_into_a_missing_folder_is_told_the_file_and_the_remedy(
    tmp_path, write
):
    with pytest.raises(FileNotFoundError, match=r"nowhere.a\.p\w+: its folder is missing; make"):
        write(tmp_path / "nowhere")
    assert not any(tmp_path.iterdir())
