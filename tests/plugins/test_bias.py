import json
import re
import socket
import sys
from pathlib import Path, PurePosixPath

import psutil
import pytest

from rigbus import CommandError, HardwareError
from rigbus.services.plugins.bias.device import BiasCamera
from rigbus.services.plugins.bias.simulator import BiasServer
from rigbus.services.plugins.bias.wire import ask, decode_reply
from rigbus.sim.server import free_port
from rigbus.testing import Bench
from support.g4 import warned


@pytest.fixture
def bench():
    with Bench(BiasCamera) as bench:
        bench.begin_run()
        yield bench


def seen(simulator, event):
    return [observation for observation in simulator.seen if observation["event"] == event]


def play(bench, script):
    for step in script.split():
        command, _, filename = step.partition(":")
        bench.call(command, **({"filename": filename} if filename else {}))


@pytest.mark.parametrize(
    ("script", "names"),
    [
        ("startRecording:a.avi stopRecording startRecording:b stopRecording", ["a", "b"]),
        ("startPreview startRecording:a stopRecording stopCapture", ["a"]),
        ("connect initialize startCapture setVideoFile:a.avi stopCapture", ["a"]),
        ("disableLogging preview stop setVideoFile:a.avi startCapture stopCapture", ["a"]),
        ("setVideoFile:a enableLogging startCapture stop startCapture disconnect", ["a", "a"]),
        ("startRecording:a.avi stopCapture startRecording:a.avi stopCapture", ["a", "a"]),
        ("startRecording:0.5hz.avi stopCapture", ["0_5hz"]),
        ("startRecording:../../a stopCapture", ["a"]),
        ("stopCapture stopRecording startCapture getTimestamp stopCapture", []),
    ],
)
def test_the_calls_of_real_files_make_the_videos_that_they_mean(bench, script, names):
    play(bench, script)
    paths = [video["path"] for video in seen(bench.simulator, "video")]
    assert [PurePosixPath(path).name.rsplit("_", 3)[0] for path in paths] == names
    assert len(set(paths)) == len(paths)
    assert all(path.startswith(f"{bench.folder.as_posix()}/run/files/device/") for path in paths)
    assert [video["path"] for video in bench.events("videos") if "frames" in video] == paths
    assert all(request["success"] for request in seen(bench.simulator, "request"))


@pytest.mark.parametrize(("kind", "ending"), [("ufmf", r"\.ufmf"), ("jpg", "")])
def test_the_file_that_bias_wrote_is_found_under_the_name_that_it_gave(kind, ending):
    with Bench(BiasCamera, {"video_format": kind}) as bench:
        bench.begin_run()
        play(bench, "startRecording:a startRecording:a stopCapture")
        videos = [video for video in bench.events("videos") if "frames" in video]
        assert [v["file"] for v in videos] == [v["file"] for v in seen(bench.simulator, "video")]
        assert len(videos) == 2
        for video in videos:
            added = video["file"].removeprefix(video["path"])
            assert re.fullmatch(rf"_cam_0_date_[\d_]+time_[\d_]+v001{ending}", added)
            assert Path(video["file"]).exists()


def test_a_video_that_was_not_written_is_warned_of(tmp_path):
    (tmp_path / "taken").touch()
    with BiasServer() as server:
        settings = server.settings() | {"saveDir": str(tmp_path / "taken")}
        with Bench(BiasCamera, settings, simulated=False) as bench:
            play(bench, "startRecording stopCapture")
            assert bench.events("videos")[-1]["file"] is None
            assert warned(bench, "BIAS wrote no video")


def test_a_rehearsal_writes_nothing_among_real_videos(tmp_path):
    with Bench(BiasCamera, {"saveDir": str(tmp_path)}) as bench:
        play(bench, f"startRecording startRecording:{tmp_path}/a stopCapture")
        assert len(seen(bench.simulator, "video")) == 2
    assert list(tmp_path.iterdir()) == []


def test_a_rate_that_the_camera_lacks_is_warned_of():
    with Bench(BiasCamera, {"frame_rate": 900}) as bench:
        assert warned(bench, "runs at 500 frames a second, not 900")


def test_a_reply_in_the_code_page_of_windows_is_read():
    reply = 'HTTP/1.0 200 Ok\r\n\r\n[{"success": true, "value": "C:/été"}]'.encode("cp1252")
    assert decode_reply("get-video-file", reply) == "C:/été"


def test_a_refusal_with_status_200_is_an_error(bench):
    address = ("127.0.0.1", bench.simulator.server.port)
    bench.call("startRecording")
    with socket.create_connection(address) as connection:
        connection.sendall(b"GET /?disable-logging&nonsense HTTP/1.0\r\n\r\n")
        head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.0 200")
    assert [answer["success"] for answer in json.loads(body)] == [False, False]
    with pytest.raises(CommandError, match="Unable to disable logging: capturing images"):
        ask(address, "disable-logging")


def test_paths_survive_the_servers_own_decoding(bench):
    path = "C:\\Flies (été)\\a+b #1 100%.json"
    bench.call("loadConfiguration", config_path=path)
    assert path in [request["value"] for request in seen(bench.simulator, "request")]
    with pytest.raises(CommandError, match="cannot be sent '&'"):
        bench.call("loadConfiguration", config_path="C:\\R&D\\a.json")
    with pytest.raises(CommandError, match="take '%2C' for an escape"):
        bench.call("loadConfiguration", config_path="C:\\a%2Cb.json")


def test_rate_format_and_folder_are_applied():
    settings = {"frame_rate": 30, "video_format": ".avi", "saveDir": "D:/videos"}
    with Bench(BiasCamera, settings) as bench:
        configuration = bench.simulator.configuration
        assert configuration["camera"]["properties"]["frameRate"]["absoluteValue"] == 30
        assert configuration["logging"]["format"] == "avi"
        bench.call("startRecording", filename="fly")
        assert bench.simulator.video_file.startswith("D:/videos/fly_")
        stamp = bench.call("getTimestamp")
        assert stamp.items() <= bench.events("timestamps")[-1].items()
        bench.make_safe()
        assert not bench.simulator.capturing


def test_a_camera_that_is_lost_in_a_video_is_reported(bench):
    bench.call("startRecording")
    bench.simulator.inject("lose_camera", {})
    bench.wait_for(lambda: bench.failures)
    assert "stopped capturing" in bench.failures[0]


def test_a_camera_that_was_lost_while_idle_is_attached_again(bench):
    bench.simulator.inject("lose_camera", {})
    bench.call("startRecording")
    assert bench.simulator.capturing


@pytest.mark.parametrize("fault", ["stall", "unplug"])
def test_a_server_that_does_not_answer_is_named(bench, fault):
    bench.simulator.inject(fault, {"seconds": 60})
    with pytest.raises(HardwareError, match=r"BIAS does not answer at 127\.0\.0\.1"):
        bench.call("getTimestamp")
    bench.simulator.inject(fault, {"seconds": 0})


def test_a_simulated_run_contacts_no_address_from_a_file():
    with BiasServer() as real:
        address = {"ip": "127.0.0.1", "port": real.server.port}
        with Bench(BiasCamera, address) as bench:
            bench.call("connect", **address)
            bench.call("startRecording")
            assert bench.simulator.capturing
        assert real.seen == []


@pytest.mark.skipif(sys.platform == "win32", reason="needs an executable script")
def test_the_program_is_launched_only_if_it_does_not_answer(tmp_path):
    port, program = free_port(), tmp_path / "bias"
    settings = {"ip": "127.0.0.1", "port": port, "bias_executable": str(program)}
    with pytest.raises(HardwareError, match="correct `bias_executable`"):
        Bench(BiasCamera, settings, simulated=False)
    program.write_text(
        f"#!{sys.executable}\nimport os, time\n"
        "from rigbus.services.plugins.bias.simulator import BiasServer\n"
        f"print(os.getpid(), file=open('pids', 'a'), flush=True)\n"
        f"BiasServer(port={port})\ntime.sleep(60)\n"
    )
    program.chmod(0o755)
    try:
        for _ in range(2):
            with Bench(BiasCamera, settings, simulated=False):
                assert ask(("127.0.0.1", port), "get-status")["connected"]
    finally:
        launched = [psutil.Process(int(pid)) for pid in (tmp_path / "pids").read_text().split()]
        for process in launched:
            process.kill()
            process.wait()
    assert len(launched) == 1
