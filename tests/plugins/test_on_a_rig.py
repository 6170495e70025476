"""Plugins in processes of their own, under supervisord."""

import itertools
import math
import os
import shutil
import subprocess
import sys
import textwrap

import av
import psutil
import pytest
import yaml

from rigbus import open_run
from rigbus.arena.g4.wire import SET_FRAME
from rigbus.recording.verify import verify
from rigbus.services.panel_host.g4.simulator import G4Simulator
from rigbus.sim.line import LineDevice
from support.rigs import EXAMPLES, RIG, patient, rig_up, until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs ptys and signals")

CAMERA = "plugins:\n  camera: {device: camera, source: test, width: 64, height: 48, fps: 50}\n"


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    (folder / "site").mkdir()
    with rig_up(folder, RIG + CAMERA, env={"PYTHONPATH": str(folder / "site")}) as rig:
        yield rig


def call(plugin, command=None, **params):
    named = {"command_name": command} if command else {}
    return {"type": "plugin", "plugin_name": plugin, **named, "params": params}


def wait(seconds):
    return {"type": "wait", "duration": seconds}


def protocol(rig, plugins, *conditions, pretrial=()):
    file = rig.folder / "protocol.yaml"
    document = {
        "version": 1,
        "time_unit": "s",
        "experiment_info": {"name": "plugins"},
        "arena_info": {"num_rows": 4, "num_cols": 12, "generation": "G4"},
        "plugins": plugins,
        "experiment_structure": {"repetitions": 1},
        "pretrial": {"include": bool(pretrial), "commands": list(pretrial)},
        "block": {"conditions": [{"id": f"c{n}", "commands": c} for n, c in enumerate(conditions)]},
    }
    file.write_text(yaml.safe_dump(document))
    return file


def verified(folder):
    assert verify(folder).problems == []
    return open_run(folder)


def outcomes(run):
    return [trial.outcome for trial in run.trials]


def logged(run, source):
    return [event["text"] for event in run.events(f"{source}/log")]


def frame_counts(run):
    """For each video: the frames in it, and the records of them."""
    counts, records = {}, run.events("camera/frames")
    for path in sorted((run.folder / "files" / "camera").iterdir()):
        with av.open(str(path)) as video:
            frames = sum(1 for _ in video.decode(video=0))
        counts[path.name] = frames, sum(record["file"] == path.name for record in records)
    assert sum(recorded for _, recorded in counts.values()) == len(records)
    return counts


def test_classes_of_both_styles_and_scripts_run_in_order(rig):
    source = """
        import os
        class Pump:
            def __init__(self, name, config, logger):
                self.config, self.logger = config, logger
            def initialize(self):
                self.logger.log("INFO", f"simulated: {self.config['simulated']}")
            def execute(self, command, params):
                self.logger.log("INFO", f"{command} {params['ml']}")
            def cleanup(self):
                self.logger.log("INFO", "cleanup")
        class Counter:
            def __init__(self, start):
                self.total = start
            def add(self, n):
                self.total += n
                return self.total
            def fail(self):
                raise ValueError("jammed")
    """
    (rig.folder / "lab_things.py").write_text(textwrap.dedent(source))
    (rig.folder / "note.py").write_text("def note(params):\n    print(params['text'])")

    def declared(name, **config):
        python = {"module": "lab_things", "class": name.title()}
        return {"name": name, "type": "class", "python": python, "config": config}

    script = {"name": "note", "type": "script", "script_path": "note"}
    plugins = [declared("pump"), declared("counter", start=5, critical=False), script]
    commands = [
        call("counter", "add", n=1),
        call("note", text="hello"),
        call("pump", "prime", ml=3),
    ]
    later = [call("counter", "fail"), call("counter", "add", n=2)]
    run = verified(rig.run(protocol(rig, plugins, commands, later)))
    assert logged(run, "pump") == ["simulated: True", "prime 3", "cleanup"]
    assert logged(run, "note") == ["hello"]
    first, failed, second = run.events("counter/commands")
    assert (first["result"], second["result"]) == (6, 8)
    assert f"{rig.folder}/lab_things.py:19: ValueError: jammed" in failed["error"]
    times = [run.events(f"{name}/commands")[0]["time_s"] for name in ("counter", "note", "pump")]
    assert times == sorted(times)
    assert {"lab_things.py", "note.py"} <= {path.name for path in run.folder.rglob("*.py")}


def test_a_script_dies_with_its_service(rig):
    (rig.folder / "slow.py").write_text(
        "import os, pathlib, time\n"
        "pid = pathlib.Path(__file__).with_suffix('.pid')\n"
        "if not pid.exists():\n"
        "    pid.write_text(str(os.getpid()))\n"
        "    time.sleep(60)\n"
    )
    plugins, pid = (
        [{"name": "slow", "type": "script", "script_path": "slow.py"}],
        rig.folder / "slow.pid",
    )
    ticket = rig.start(protocol(rig, plugins, [call("slow")]))
    script = psutil.Process(int(until(lambda: pid.exists() and pid.read_text())))
    rig.kill("slow")
    script.wait(30)
    assert outcomes(verified(rig.finish(ticket))) == ["interrupted", "good"]


def test_the_camera_films_each_trial_with_no_line_in_the_protocol(rig):
    run = verified(rig.run(protocol(rig, [], [wait(0.6)], [wait(0.6)])))
    counts = frame_counts(run)
    assert list(counts) == ["trial_00001_c0.mkv", "trial_00002_c1.mkv"]
    assert all(frames == records > 0 for frames, records in counts.values())


def test_a_video_survives_a_kill_up_to_a_recorded_gap(rig):
    ticket = rig.start(protocol(rig, [], [wait(2.5)]))
    video = ticket.folder / "files" / "camera" / "trial_00001_c0.mkv"
    until(lambda: video.exists() and video.stat().st_size > 4000)
    rig.kill("camera")
    run = verified(rig.finish(ticket))
    assert outcomes(run) == ["interrupted", "good"]
    (frames, records), whole = frame_counts(run).values()
    assert records > 0 and frames - records in (0, 1)  # it may die between a frame and its record
    assert whole[0] == whole[1] > 0
    (gap,) = (record.gap for record in run.records("camera/gaps") if not record.gap.missed)
    last, first = [*run.records("camera/frames")][records - 1 : records + 1]
    assert gap.start_ns < gap.end_ns <= first.time_ns + first.clock_offset_ns
    assert last.incarnation != first.incarnation


def test_fictrac_steers_the_arena_only_in_closed_loop(rig):
    def stripe(index):
        fields = {"pattern": str(EXAMPLES / "patterns/stripe.pat"), "frame_index": index}
        return {"type": "controller", "command_name": "trialParams", "mode": 3, **fields}

    config = {"gain": 1.8, "offset": 9, "sim": {"rate_hz": 200, "turning": 170}}
    plugins = [
        {"name": "ball", "type": "class", "matlab": {"class": "FicTracPlugin"}, "config": config}
    ]
    loop = [call("ball", "startClosedLoop", gain=-1.875), stripe(0) | {"duration": 1}]
    before = len(rig.seen("arena"))
    still = [stripe(7) | {"duration": 0.3}]
    run = verified(rig.run(protocol(rig, plugins, [*loop, call("ball", "stopClosedLoop")], still)))
    tracking = {event["frame"]: event for event in run.events("ball/tracking")}
    steering = run.events("ball/steering")
    assert len(steering) > 5
    for event in steering:
        heading = math.degrees(tracking[event["frame"]]["columns"][16])
        assert event["shown"] == round((heading + 9) / -1.875) % 192
    assert steering[-1]["time_s"] < run.trials[1].start_s
    seen = rig.seen("arena")[before:]
    second = [n for n, event in enumerate(seen) if event["event"] == "display_start"][-1]
    moves = [
        event.get("frame_index") for event in seen[:second] if event.get("name") == SET_FRAME.name
    ]
    shown = iter(moves)
    assert all(event["shown"] in shown for event in steering)  # in that order
    assert seen[second]["frame_index"] == 7
    assert SET_FRAME.name not in [event.get("name") for event in seen[second:]]


def test_an_unplugged_backlight_comes_back_as_it_was_and_the_trial_is_repeated(rig):
    plugins = [{"name": "led", "type": "class", "matlab": {"class": "LEDControllerPlugin"}}]
    pretrial = [
        call("led", "setIRLEDPower", power=50),
        call("led", "turnOnLED"),
        call("led", "setRedLEDPower", power=9, panel_num=2),
        call("led", "setVisibleBacklightsOff"),
    ]
    trial = [call("led", "setBlueLEDPower", power=3), wait(2)]
    ticket = rig.start(protocol(rig, plugins, trial, pretrial=pretrial))
    until(lambda: any(seen.get("line") == "BLU 3" for seen in rig.seen("led")))
    rig.inject("led", "rename", seconds=0.3)
    run = verified(rig.finish(ticket))
    assert outcomes(run) == ["good", "interrupted", "good"]
    assert "check its cable" in logged(run, "led")[0]
    after = itertools.dropwhile(lambda seen: seen["event"] != "fault", rig.seen("led"))
    lines = {seen["line"]: seen for seen in after if seen["event"] == "line"}
    assert (lines["BLU 3"]["on"], lines["BLU 3"]["powers"]) == (True, {"IR": 50, "BLU": 3})
    assert "RED 9 2" not in lines


def test_the_example_device_is_installed_and_used_while_the_rig_is_up(rig, tmp_path, monkeypatch):
    source, site = shutil.copytree(EXAMPLES / "rigbus-shutter", tmp_path / "x"), rig.folder / "site"
    assert len((source / "rigbus_shutter.py").read_text().splitlines()) <= 25
    scheduler = rig.pid("scheduler")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", site, source]
    subprocess.run(pip, check=True)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=source, check=True)
    rig.file.write_text(patient(RIG + CAMERA + "  shutter: {device: shutter, port: COM4}\n"))
    rig.cli("up", "--sim")
    wrong = protocol(rig, [], [call("shutter", "open", percent=140)])
    assert "must be at most 100" in rig.cli("check", wrong, exits=2).said
    right = protocol(rig, [], [call("shutter", "open", percent=40), wait(0.1)])
    rig.cli("run", right, "--sim", "--yes", "--out", tmp_path / "run")
    run = verified(tmp_path / "run")
    assert [event["percent"] for event in run.events("shutter/position")] == [40]
    assert "OPEN 40\rSHUT\r" in "".join(seen.get("text", "") for seen in rig.seen("shutter"))
    assert rig.pid("scheduler") == scheduler


@pytest.fixture(scope="module")
def real_rig(tmp_path_factory):
    """Not simulated: it takes the arena and the ports that its files name."""
    with G4Simulator({"arena": {"generation": "G4", "rows": 4, "columns": 12}}) as arena:
        text = RIG.replace("62222", str(arena.port))
        with rig_up(tmp_path_factory.mktemp("real"), text, sim=False) as rig:
            yield rig


def lamp(port):
    strings = {"dim": "DIM %d\r", "flash": "FLASH\r", "off": "OFF\r"}
    ports = {"port_windows": "COM7", "port_posix": port}
    return [{"name": "lamp", "type": "serial_device", **ports, "commands": strings}]


def test_a_missing_port_is_named_before_any_stimulus(real_rig, tmp_path):
    file = protocol(real_rig, lamp(str(tmp_path / "ttyACM0")), [call("lamp", "flash")])
    said = real_rig.cli("run", file, "--yes", "--out", tmp_path / "run", exits=1).said
    assert f"cannot open {tmp_path}/ttyACM0" in said and "plugged in" in said


def test_a_serial_device_on_a_pty_outlasts_being_unplugged(real_rig):
    with LineDevice(pty=True) as line:
        trial, pretrial = [call("lamp", "flash"), wait(2)], [call("lamp", "dim", value=30)]
        ticket = real_rig.start(protocol(real_rig, lamp(line.port), trial, pretrial=pretrial))
        line.wait_for(lambda: b"FLASH" in line.received, 60)
        line.inject("unplug", {"seconds": 0.5})
        run = verified(real_rig.finish(ticket))
        assert outcomes(run) == ["good", "interrupted", "good"]
        lines = [text for text, _ in itertools.groupby(line.received.decode().split())]
        assert lines == ["OFF", "DIM", "30", "FLASH"] * 2 + ["OFF"]


def test_a_class_that_loses_its_port_is_made_again(real_rig):
    source = """
        import serial
        class Valve:
            def __init__(self, port):
                self.line = serial.Serial(port)
            def send(self, text):
                self.line.write(text.encode())
    """
    (real_rig.folder / "valve.py").write_text(textwrap.dedent(source))
    with LineDevice(pty=True) as line:
        python = {"module": "valve", "class": "Valve"}
        plugins = [
            {"name": "valve", "type": "class", "python": python, "config": {"port": line.port}}
        ]
        trial = [call("valve", "send", text="a"), wait(1), call("valve", "send", text="b")]
        ticket = real_rig.start(protocol(real_rig, plugins, trial))
        line.wait_for(lambda: line.received, 60)
        line.inject("unplug", {"seconds": 2})
        assert outcomes(verified(real_rig.finish(ticket))) == ["interrupted", "good"]
        line.wait_for(lambda: line.received == b"aab")
