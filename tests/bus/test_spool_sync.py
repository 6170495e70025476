"""What a spool flushes to disk, and when."""

import os

import pytest

from rigbus.bus import spool
from rigbus.bus.clock import Clock
from rigbus.bus.recorder import Recorder


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder")
def test_closed_segments_and_their_folder_are_synced_but_not_by_the_publisher(
    tmp_path, monkeypatch
):
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(spool, "SEGMENT_BYTES", 200)
    recorder = Recorder("lamp", "here", 1, tmp_path, Clock(0, "up"), lambda _: None)
    recorder.join("run")
    for _ in range(10):
        recorder.log("INFO", "x" * 100)
    recorder.leave()
    assert synced == set()
    recorder.tend()
    written = [tmp_path, *tmp_path.rglob("*")]
    assert len(written) > 6
    assert synced == {path.stat().st_ino for path in written}
