"""After Stop nothing stimulates, and only outputs that are known to be safe are called so."""

import contextlib
import sys

import psutil
import pytest

import rigbus as api
from rigbus import open_run
from rigbus.client import runs
from support.rigs import rigbus, rigbus_in_background, rigbus_json, until
from support.valve_rig import call, file_of, make_idle, pins, protocol, timed_pins, valve_rig, wait

REWARD = '  reward: {device: "lab_devices:Reward"}\n'
NO_HANDLER = """
import signal
signal.signal = lambda n, to, set=signal.signal: set(n, signal.SIG_DFL if n == 15 else to)
"""
PUMP = """
import pathlib

class Pump:
    def start(self):
        pathlib.Path(__file__).with_name("pump").write_text("on")

    def make_safe(self):
        pathlib.Path(__file__).with_name("pump").write_text("off")
"""
SLOW_STARTER = """
import pathlib, time

def pin(level):
    with pathlib.Path(__file__).with_name("starter").open("a") as file:
        print(level, time.monotonic(), file=file)

class Starter:
    def initialize(self):
        pin("starting")
        while pathlib.Path(__file__).with_name("starter_held").exists():
            time.sleep(0.01)
        time.sleep(0.5)
        pin("started")

    def execute(self, command, params):
        pin(command)

    def make_safe(self):
        pin("safe")
"""
TIDY_SCRIPT = """
import pathlib, time

pin = pathlib.Path(params["pin"])
try:
    pin.write_text("on")
    time.sleep(600)
finally:
    pin.write_text("off")
"""


@pytest.fixture(scope="module")
def shared_rig(tmp_path_factory):
    with valve_rig(tmp_path_factory.mktemp("rig"), REWARD) as rig:
        yield rig


@pytest.fixture
def rig(shared_rig):
    yield shared_rig
    make_idle(shared_rig)


def open_in_a_run(rig, *commands, **keys):
    ticket = rig.start(protocol(rig, [*commands, call("valve", "open", mark=1), wait(600)], **keys))
    until(lambda: "open1" in pins(rig))
    return ticket


@contextlib.contextmanager
def frozen(*processes):
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.resume()


def test_stop_names_each_output_and_is_recorded_as_the_operators(rig):
    out = rig.new_folder()
    path = protocol(rig, [call("valve", "open", mark=1), wait(600)])
    with rigbus_in_background("run", path, "--rig", rig.file, "--out", out, "--yes") as run:
        until(lambda: "open1" in pins(rig))
        assert rig.cli("stop").stdout == "Stopped. Safe: arena, valve.\n"
        assert pins(rig)[-1] == "closed"
        said = run.communicate()[0]
    assert (said.count("the operator stopped it"), "repeated" in said) == (1, False)
    recording = open_run(out)
    assert [trial.reason for trial in recording.trials] == ["the operator stopped it"]
    safety = {event["output"]: event["problem"] for event in recording.events("scheduler/safety")}
    assert safety == {"arena": "", "valve": ""}


def test_all_say_that_an_output_with_its_cable_out_may_not_be_safe_until_it_is(rig):
    ticket = open_in_a_run(rig)
    file_of(rig, "valve", "unplugged").touch()
    said = rig.cli("stop", exits=1).said
    assert "'valve' is not known to be safe: " in said
    assert ("its cable is out" in said, "Stopped" in said) == (True, False)
    with api.connect(rig.file) as client, pytest.raises(api.NoAnswerError) as raised:
        client.stop()
    assert (raised.value.outputs["arena"], "cable" in raised.value.outputs["valve"]) == ("", True)
    shown = rigbus_json("show", rig.finish(ticket, "stopped"))
    assert any("'valve' was not known to be safe" in note for note in shown["caveats"])
    assert rig.cli("status").stdout.startswith("WARNING: 'valve' is not known to be safe")
    file_of(rig, "valve", "unplugged").unlink()
    until(lambda: not rig.remote.unsafe_outputs())
    assert pins(rig)[-1] == "closed"


def test_a_run_waits_for_an_output_that_is_slow_to_go_safe_and_records_it_as_safe(rig):
    (sticks := file_of(rig, "valve", "sticks")).touch()
    recording = open_run(rig.run(protocol(rig, [call("valve", "open", mark=1), wait(0.01)])))
    safety = {event["output"]: event["problem"] for event in recording.events("scheduler/safety")}
    assert (safety["valve"], sticks.exists()) == ("", False)


def test_a_serial_output_without_a_safe_command_is_not_called_safe(rig):
    fan = {"name": "fan", "type": "serial_device", "port": "COM4", "commands": {"blow": "BLOW"}}
    open_in_a_run(rig, call("fan", "blow"), plugins=[fan])
    until(lambda: any("BLOW" in item.get("text", "") for item in rig.seen("fan")))
    assert "'fan' is not known to be safe: it has no safe command" in rig.cli("stop", exits=1).said
    rig.wait(lambda now: not now["run"])
    assert "it has no safe command" in rig.cli("restart", "fan", exits=1).said
    assert list(rig.remote.stop().unsafe) == ["fan"]
    rig.load(protocol(rig, [wait(1)]))


def test_the_tail_of_a_long_call_never_runs_but_its_finally_does(rig):
    file_of(rig, "valve", "held").touch()
    rig.start(protocol(rig, [call("valve", "open_after_priming")]))
    until(lambda: "priming" in pins(rig))
    assert rig.remote.stop().unsafe == {}
    assert pins(rig)[pins(rig).index("priming") :][:3] == ["priming", "tidied", "closed"]


def test_a_call_from_another_device_is_fenced_and_a_new_request_is_not(rig):
    (held := file_of(rig, "reward", "held")).touch()
    rig.call("reward", "give_later")
    rig.remote.stop()
    rig.call("reward", "rest")
    held.unlink()
    assert until(lambda: pins(rig, "reward")[1:]) == ["refused"]
    assert "open9" not in pins(rig)
    rig.call("reward", "give_later")
    until(lambda: "given" in pins(rig, "reward"))
    assert pins(rig)[-1] == "open9"


def test_a_new_request_outlasts_the_closing_of_the_stopped_run(rig):
    ticket = open_in_a_run(rig)
    rig.remote.stop()
    rig.call("valve", "open", mark=2)
    rig.finish(ticket, "stopped")
    assert pins(rig)[-1] == "open2"


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_commands_child_process_does_not_outlive(rig, ending):
    rig.call("valve", "open_from_a_child")
    child = psutil.Process(int(file_of(rig, "valve", "child").read_text()))
    if ending == "stop":
        rig.remote.stop()
    else:
        rig.wait_until_replaced("valve", rig.kill("valve"))
    with contextlib.suppress(psutil.NoSuchProcess):
        until(lambda: child.status() == psutil.STATUS_ZOMBIE)


def test_a_class_is_made_again_to_be_made_safe_after_a_kill(rig):
    (rig.folder / "lab_pump.py").write_text(PUMP)
    pump = {"name": "pump", "type": "class", "python": {"module": "lab_pump", "class": "Pump"}}
    rig.load(protocol(rig, [call("pump", "start")], plugins=[pump]))
    rig.call("pump", "start")
    assert (rig.folder / "pump").read_text() == "on"
    rig.wait_until_replaced("pump", rig.kill("pump"))
    assert (rig.folder / "pump").read_text() == "off"
    rig.load(protocol(rig, [wait(1)]))


def test_a_class_that_is_setting_up_is_stopped_and_its_first_click_is_whole(rig):
    (rig.folder / "lab_starter.py").write_text(SLOW_STARTER)
    (file := rig.folder / "starter").touch()
    (held := rig.folder / "starter_held").touch()
    python = {"module": "lab_starter", "class": "Starter"}
    path = protocol(
        rig,
        [call("starter", "on")],
        plugins=[{"name": "starter", "type": "class", "python": python}],
    )

    def levels():
        return file.read_text().split()[::2]

    ticket = rig.start(path)
    until(levels)
    assert rig.remote.stop().unsafe == {}
    rig.finish(ticket, "stopped")
    assert (levels()[0], set(levels()[1:])) == ("starting", {"safe"})
    file.write_text("")
    with rigbus_in_background("call", "starter", "on", "--rig", rig.file) as by_hand:
        until(lambda: "starting" in levels())
        assert rig.remote.stop().unsafe == {}
        assert "stopped" in by_hand.communicate()[0]
    assert (levels()[-1], "started" in levels()) == ("safe", False)
    held.unlink()
    rig.call("starter", "on", duration=0.4, then="off")
    until(lambda: "off" in levels())
    times = dict(map(str.split, file.read_text().splitlines()))
    assert float(times["off"]) - float(times["started"]) >= 0.4
    rig.load(protocol(rig, [wait(1)]))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot interrupt another process")
def test_a_script_may_tidy_up_and_is_not_called_safe(rig):
    (rig.folder / "puff.py").write_text(TIDY_SCRIPT)
    (pin := rig.folder / "puff").touch()
    puff = {"name": "puff", "type": "script", "script_path": "puff.py"}
    ticket = rig.start(protocol(rig, [call("puff", "run", pin=str(pin))], plugins=[puff]))
    until(pin.read_text)
    assert list(rig.remote.stop().outputs) == ["arena", "valve"]
    rig.finish(ticket, "stopped")
    assert pin.read_text() == "off"
    rig.load(protocol(rig, [wait(1)]))


def test_a_run_that_was_asked_for_before_stop_does_not_begin(rig):
    rig.load(protocol(rig, [call("valve", "open", mark=1)]))
    ticket = runs.Ticket.new(rig.new_folder())
    rig.remote.stop()
    with pytest.raises(api.RigbusError, match="Stop came after this run was asked for"):
        runs.start(rig.remote, ticket)
    assert ("open1" in pins(rig), ticket.folder.exists()) == (False, False)


def test_restart_makes_safe_what_the_device_switched_on_through_another(rig):
    file_of(rig, "reward", "held").touch()
    with rigbus_in_background("call", "reward", "give", "--rig", rig.file):
        until(lambda: "open8" in pins(rig))
        rig.remote.restart("reward")
    assert pins(rig)[-1] == "closed"
    rig.call("reward", "rest")
    rig.call("valve", "open", mark=2)
    rig.remote.restart("reward")
    assert pins(rig)[-1] == "open2"


def test_stop_needs_no_other_process_and_outlasts_them_all(rig):
    ticket = open_in_a_run(rig)
    others = [psutil.Process(rig.pid(name)) for name in ("scheduler", "directory", "keeper")]
    devices = {name: rig.pid(name) for name in ("valve", "arena", "reward", "simulators")}
    with frozen(others[0].parent(), *others):
        assert rig.cli("stop").stdout.startswith("Stopped. Safe: arena, valve.")
        for process in (others[0], *map(psutil.Process, devices.values())):
            process.kill()
    for name, pid in devices.items():
        rig.wait_until_replaced(name, pid)
    assert open_run(rig.finish(ticket, "stopped")).trials[-1].reason == "the operator stopped it"
    assert pins(rig).count("open1") == 1


def test_a_device_that_does_not_answer_is_not_called_safe(rig):
    valve = psutil.Process(rig.pid("valve"))
    with frozen(valve.parent(), valve):
        assert rig.remote.stop().unsafe == {"valve": "its service did not answer"}


def test_a_device_goes_safe_when_the_scheduler_dies(rig):
    open_in_a_run(rig)
    with frozen(psutil.Process(rig.pid("scheduler")).parent()):
        rig.kill("scheduler")
        until(lambda: pins(rig)[-1] == "closed")


def test_a_call_by_hand_is_timed_by_its_device(rig):
    rig.cli("call", "valve", "open", "mark=3", "duration=0.2", "then=close")
    until(lambda: pins(rig) == ["open3", "closed"])
    (_, opened_ns), (_, closed_ns) = timed_pins(rig)
    assert closed_ns - opened_ns > 0.1e9
    for wrong, words in [
        ("then=close", "`duration`"),
        ("duration=1 then=shut", "no command 'shut'"),
    ]:
        assert words in rig.cli("call", "valve", "open", *wrong.split(), exits=2).said
    assert len(pins(rig)) == 2


def test_restart_and_down_need_no_signal_and_down_says_what_is_not_safe(tmp_path):
    with valve_rig(tmp_path) as rig:
        devices = rig.folder / "lab_devices.py"
        # As on Windows, a request to terminate ends this device's process on the spot.
        devices.write_text(NO_HANDLER + devices.read_text())
        rig.cli("up", "--sim")
        rig.call("valve", "open")
        before = len(pins(rig))
        rig.cli("restart", "valve")
        assert pins(rig)[before:][:2] == ["closed", "closed"]

        file_of(rig, "valve", "held").touch()
        ticket = rig.start(protocol(rig, [call("valve", "open_after_priming")]))
        until(lambda: "priming" in pins(rig))
        assert rig.cli("down").stdout == "The rig is down.\n"
        assert pins(rig)[-1] == "closed"
        assert open_run(ticket.folder).manifest.reason == "the rig was shut down"

        rig.cli("up", "--sim")
        file_of(rig, "valve", "unplugged").touch()
        assert "'valve' is not known to be safe" in rigbus("down", "--rig", rig.file, exits=1).said
