import io
import queue
import socket
import threading

import av
import numpy as np
import pytest
from PIL import Image

from rigbus import BlockInfo, HardwareError, TrialInfo
from rigbus.rig.reader import read_rig
from rigbus.services.plugins.camera import sources
from rigbus.services.plugins.camera.device import Camera
from rigbus.services.plugins.camera.sources import CaptureFormat, open_source
from rigbus.sim.server import free_port
from rigbus.testing import Bench
from support.rigs import RIG

SMALL = {"source": "test", "width": 65, "height": 49, "fps": 100}


def pictures(path):
    with av.open(str(path)) as video:
        return [frame.to_ndarray(format="gray") for frame in video.decode(video=0)]


def ramp(target, count, **options):
    """A video whose frame n has the grey level 20 n."""
    with av.open(target, "w", **options) as video:
        stream = video.add_stream("mjpeg", 50, width=64, height=48, pix_fmt="yuvj420p")
        for number in range(count):
            pixels = np.full((48, 64), 20 * number, np.uint8)
            video.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, format="gray")))


def await_frames(bench, count):
    before = bench.call("status")["taken"]
    bench.wait_for(lambda: bench.call("status")["taken"] > before + count)


def check_counts(bench, run):
    """Each video has a record for each frame, in order. Returns the videos' names."""
    frames, videos = bench.events("frames"), sorted(run.folder.iterdir())
    assert {frame["file"] for frame in frames} == {video.name for video in videos}
    for video in videos:
        indices = [frame["index"] for frame in frames if frame["file"] == video.name]
        assert indices == list(range(len(pictures(video))))
    return [video.name for video in videos]


@pytest.mark.parametrize(
    ("follow", "names"),
    [
        ("trial", ["trial_00001_left_right.mkv", "trial_00002_left_right.mkv"]),
        ("block", ["block_001_main.mkv"]),
        ("none", []),
    ],
)
def test_it_follows_the_run(follow, names):
    with Bench(Camera, SMALL | {"follow": follow}) as bench:
        run, block = bench.begin_run(), BlockInfo(1, "main")
        bench.hook("begin_block", block)
        for number in (1, 2):
            trial = TrialInfo(number, "block", "left/right", 1, 1)
            bench.hook("begin_trial", trial)
            await_frames(bench, 3)
            bench.hook("end_trial", trial)
        bench.hook("end_block", block)
        bench.hook("end_run", run)
        assert check_counts(bench, run) == names


def test_a_name_used_twice_replaces_nothing_and_previews_are_small():
    with Bench(Camera, {"source": "test", "fps": 50}) as bench:
        run = bench.begin_run()
        for _ in range(2):
            bench.call("start_recording", name="fly")
            await_frames(bench, 2)
        bench.hook("end_run", run)
        assert check_counts(bench, run) == ["fly.mkv", "fly_2.mkv"]
        preview = next(record for record in bench.records if record.stream == "preview")
        assert Image.open(io.BytesIO(preview.blob.data)).size == (320, 240)


def test_a_file_is_replayed_and_each_record_names_its_own_picture(tmp_path):
    ramp(str(tmp_path / "ramp.avi"), 10)
    with Bench(Camera, {"source": str(tmp_path / "ramp.avi")}) as bench:
        run = bench.begin_run()
        bench.call("start_recording")
        await_frames(bench, 15)
        bench.hook("end_run", run)
        levels = [round(picture.mean() / 20) for picture in pictures(run.folder / "video.mkv")]
        assert levels == [frame["number"] % 10 for frame in bench.events("frames")]


def test_a_video_file_is_found_from_the_rig_file(tmp_path):
    (tmp_path / "fly.avi").touch()
    (tmp_path / "rig.yaml").write_text(RIG + "plugins: {eye: {device: camera, source: fly.avi}}")
    source = read_rig(tmp_path / "rig.yaml").devices["eye"].settings["source"]
    assert source == str(tmp_path / "fly.avi")


def test_frames_that_a_late_reader_missed_are_counted(monkeypatch):
    with Bench(Camera, SMALL) as bench:
        run = bench.begin_run()
        bench.call("start_recording")
        bench.wait_for(lambda: bench.events("frames"))
        monkeypatch.setattr("rigbus.services.plugins.camera.recorder._BACKLOG_BYTES", 0)
        await_frames(bench, 5)
        monkeypatch.undo()
        await_frames(bench, 5)
        bench.hook("end_run", run)
        numbers = [frame["number"] for frame in bench.events("frames")]
        missed = sum(record.gap.missed for record in bench.records)
        assert 5 <= missed == numbers[-1] + 1 - numbers[0] - len(numbers)
        assert bench.call("status")["dropped"] == missed
        check_counts(bench, run)


def test_the_test_picture_drops_frames_for_a_late_reader_as_a_camera_does():
    clock = [0]
    shots, _ = open_source("test", CaptureFormat(8, 8, 100), {}, False, lambda: clock[0])
    assert next(shots).number == 0
    clock[0] = 10**9
    assert [next(shots).number for _ in range(2)] == [68, 69]


def test_a_network_stream_is_recorded_and_its_end_is_reported():
    stream, may_go_on = io.BytesIO(), threading.Event()
    ramp(stream, 12, format="matroska", options={"cluster_size_limit": "0", "live": "1"})
    data = stream.getvalue()

    def serve():
        with listener.accept()[0] as viewer:
            viewer.sendall(data[: len(data) * 2 // 3])
            may_go_on.wait(20)
            viewer.sendall(data[len(data) * 2 // 3 :])

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        source = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        settings = {"source": source, "options": {"probesize": 32, "analyzeduration": 1}}
        with Bench(Camera, settings, simulated=False) as bench:
            run = bench.begin_run()
            bench.call("start_recording")
            may_go_on.set()
            bench.wait_for(lambda: bench.failures)
            bench.hook("end_run", run)
            assert "its stream ended" in bench.failures[0]
            assert check_counts(bench, run) == ["video.mkv"]
            assert bench.events("frames")[-1]["number"] == 11


def test_a_camera_that_freezes_between_videos_has_one_gap_from_its_last_picture(monkeypatch):
    times_ns = queue.SimpleQueue()
    picture = av.VideoFrame.from_ndarray(np.zeros((48, 64), np.uint8), format="gray")
    shots = (sources.Shot(*shot, picture) for shot in iter(times_ns.get, None))
    monkeypatch.setattr(sources, "open_source", lambda *_: (shots, 50.0))
    with Bench(Camera, SMALL) as bench:
        run, watch = bench.begin_run(), bench.device.service.watch
        assert watch.unheard == "frames"
        last_ns = bench.device.service.now_ns()
        times_ns.put((0, last_ns))
        bench.wait_for(lambda: not watch.unheard)
        bench.call("start_recording")
        times_ns.put((100, last_ns + 2 * 10**9))
        times_ns.put(None)
        bench.wait_for(lambda: bench.call("status")["taken"] == 101)
        bench.hook("end_run", run)
        gaps = [r.gap for r in bench.records if r.stream == "gaps" and r.gap.end_ns > last_ns]
        assert [(g.stream, g.start_ns, g.end_ns - g.start_ns) for g in gaps] == [
            ("frames", last_ns, 2 * 10**9)
        ]
        assert bench.call("status")["dropped"] == 99


def test_a_missing_camera_is_named_without_its_password(tmp_path):
    for source in (str(tmp_path / "video9"), f"http://me:secret@127.0.0.1:{free_port()}/"):
        with pytest.raises(HardwareError, match="correct `source`") as error:
            Bench(Camera, {"source": source}, simulated=False)
        assert "secret" not in str(error.value)
        with Bench(Camera, {"source": source}) as simulated:
            await_frames(simulated, 0)
