"""Displays on the G4 Host's simulator: their bytes, their ends and their faults."""

import io
import json
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest
from PIL import Image

from rigbus.arena.wire import MOST_TICKS
from rigbus.errors import CommandError, HardwareError, InputError
from rigbus.services.panel_host import connection, displays
from rigbus.services.panel_host.device import PanelHost
from rigbus.services.panel_host.g4.simulator import G4Simulator
from rigbus.testing import Bench
from support.g4 import G4, G41, bar, endings, logged, reopen, request_names, running, seen, warned

READINGS = [
    {},
    {"answers_all": True, "reports_early_stop": True},
    {"start_while_running": "refuse", "holds_last_frame": True},
]


@pytest.fixture
def bench(tmp_path):
    with running(tmp_path) as bench:
        yield bench


@pytest.fixture
def patient(monkeypatch):
    """So that a busy computer is not taken for a Host that never reports."""
    monkeypatch.setattr(displays, "REPORT_GRACE_NS", 30_000_000_000)


def sent(bench, **display):
    mark = len(bench.simulator.seen)
    bench.call("show", **display)
    return [item["hex"] for item in bench.simulator.seen[mark:] if item["event"] == "request"]


def test_the_set_up_of_every_mode_equals_the_vectors(tmp_path, vectors):
    recorded = json.loads((vectors / "g4-wire.json").read_text("utf-8"))
    modes = set()
    with running(tmp_path, sim={"idle_function": "accept"}) as bench:
        setup = dict(bench.run.setup)
        for kind in ("patterns", "functions", "ao_functions"):
            setup[kind] = [setup[kind][0] | {"id": number} for number in range(1, 8)]
        for vector in (v for v in recorded if v["call"] == "setControllerParameters"):
            mode, pattern, gain, offset, function, rate, index, channels, ao = vector[
                "args"
            ].values()
            if mode in (0, 6) or index >= 32:
                continue
            bench.call("stop_display")
            bench.call("load", setup=setup | {"ao_channels": channels})
            display = {"mode": mode, "pattern": pattern, "gain": gain, "function": function}
            display |= {"offset": offset or 0, "frame_rate": rate or 0, "frame_index": index}
            hexes = sent(bench, **display, ao_functions=ao or None, duration_s=60)
            if mode == 3:  # The position waits for the start, since it lights the frame.
                hexes.insert(2, hexes.pop(-2))
            assert "".join(hexes) == vector["hex"] + "03215802"
            modes.add(mode)
    assert modes == {1, 2, 3, 4, 5, 7}


def test_the_combined_command_follows_what_it_has_no_room_for(tmp_path):
    with running(tmp_path, options={"combined": True}, sim={"position_in_any_mode": True}) as bench:
        display = {"mode": 5, "gain": -10, "function": 1, "ao_functions": [0, 1, 0, 0]}
        assert sent(bench, pattern=2, frame_index=4, duration_s=60, **display) == [
            "021005",
            "0501f6ff0000",
            "03700400",
            "12070502000100000001000000000000005802",
        ]
        assert seen(bench.simulator, "display_start", pattern=2, frame_index=4, gain=-10)


@pytest.mark.parametrize("sim", READINGS)
def test_displays_replace_each_other_and_end_dark_under_every_reading(tmp_path, patient, sim):
    with running(tmp_path, sim=sim) as bench:
        bench.call("show", pattern=1, mode=4, gain=-10, duration_s=60)
        bench.call("show", pattern=2, frame_rate=5, duration_s=0.2)
        bench.wait_for(lambda: len(endings(bench)) == 2 and bench.simulator.state == "off")
        assert endings(bench) == ["replaced", "completed"]
        assert not bench.failures and not seen(bench.simulator, "refused", name="start_display")


def test_a_duration_between_ticks_is_rounded_up_and_ended_by_our_clock(tmp_path):
    with running(tmp_path, speed=0.01) as bench:  # the Host alone would take 10 s
        assert sent(bench, pattern=1, duration_s=0.001)[-1] == "03210100"
        bench.wait_for(lambda: endings(bench))
        assert endings(bench) == ["deadline"]
        assert seen(bench.simulator, "display_end", how="stopped")


def test_a_display_that_begins_late_keeps_its_length(bench):
    def show_an_hour_late():
        bench.device.service.planned_ns -= 3600 * 10**9
        bench.device.show(pattern=1, duration_s=0.25)

    bench.device.service.call_at(bench.device.service.now_ns(), show_an_hour_late)
    bench.wait_for(lambda: endings(bench))
    shown, ended = (record.time_ns for record in bench.records if record.stream == "display")
    assert ended - shown >= 250_000_000


def test_an_open_ended_display_is_renewed(tmp_path):
    with running(tmp_path, speed=100_000, sim={"starts_in_mode_3": True}) as bench:
        bench.call("show", pattern=1, mode=3, frame_index=9)
        bench.wait_for(lambda: len(seen(bench.simulator, "display_start", frame_index=9)) >= 3)
        assert endings(bench) == []
        bench.call("stop_display")
        assert endings(bench) == ["stopped"]


def test_a_display_beyond_the_wires_maximum_is_renewed_for_what_is_left(tmp_path, patient):
    with running(tmp_path, speed=10_000) as bench:
        bench.call("show", pattern=1, duration_s=13_000)
        bench.wait_for(lambda: endings(bench))
        first, second = (r["ticks"] for r in seen(bench.simulator, "request", name="start_display"))
        assert first == MOST_TICKS and second <= 130_000 - MOST_TICKS


def test_a_missing_end_message_gets_a_stop_and_a_warning(bench):
    bench.simulator.inject("lose_end", {})
    bench.call("show", pattern=1, duration_s=0.1)
    bench.wait_for(lambda: warned(bench, "did not report the end of pattern 1"))
    assert endings(bench) == ["unreported"]
    assert request_names(bench.simulator)[-1] == "stop_display"


def test_a_refusal_fails_that_command_alone(bench):
    with pytest.raises(CommandError, match=r"refused set_pattern\(pattern 9\).*pat0009"):
        bench.call("show", pattern=9)
    with pytest.raises(CommandError, match="AO2 is not active"):
        bench.call("show", pattern=1, ao_functions=[1, 0, 0, 0])
    with pytest.raises(InputError, match="must be one of 1, 2, 3, 4, 5, 7"):
        bench.call("show", pattern=1, mode=6)
    bench.call("show", pattern=1)
    assert len(seen(bench.simulator, "display_start")) == 1


def test_a_stall_is_named(bench, monkeypatch):
    monkeypatch.setattr(connection, "REPLY_S", 0.05)
    bench.simulator.inject("stall", {"seconds": 60})
    with pytest.raises(HardwareError, match=r"127.0.0.1:\d+ did not answer set_mode"):
        bench.call("show", pattern=1)


def test_a_short_stall_is_borne(bench, monkeypatch):
    monkeypatch.setattr(connection, "REPLY_S", 60)
    bench.simulator.inject("stall", {"seconds": 0.3})
    bench.call("show", pattern=1)
    assert bench.simulator.state == "showing"


def test_a_dropped_connection_is_reported_and_can_be_made_again(bench):
    bench.call("show", pattern=1)
    bench.simulator.inject("restart", {})
    bench.wait_for(lambda: bench.failures)
    assert "lost the connection" in bench.failures[0]
    reopen(bench)
    assert endings(bench) == ["lost"]
    bench.call("show", pattern=2)
    assert seen(bench.simulator, "display_start", pattern=2)


def test_making_safe_overtakes_a_stuck_command_which_then_starts_nothing(bench, monkeypatch):
    monkeypatch.setattr(connection, "REPLY_S", 60)
    monkeypatch.setattr(connection, "SAFE_REPLY_S", 0.05)
    bench.call("set_static_ao", channel=7, volts=5)
    bench.simulator.inject("stall", {"seconds": 60})
    errors = []

    def show():
        with pytest.raises(CommandError) as error:
            bench.call("show", pattern=1)
        errors.append(str(error.value))

    stuck = threading.Thread(target=show)
    stuck.start()
    bench.wait_for(lambda: bench.device._driver._connection._inboxes)
    with pytest.raises(HardwareError, match="did not answer stop_display"):
        bench.device.make_safe()
    assert stuck.is_alive()
    bench.simulator.inject("stall", {"seconds": 0})
    stuck.join()
    bench.wait_for(lambda: bench.simulator.static_ao[7] == 0)
    assert "made safe" in errors[0]
    assert "start_display" not in request_names(bench.simulator)


@pytest.mark.parametrize(("subtract_one", "frames"), [(False, [1, 0, 0]), (True, [0, 31, 31])])
def test_the_frame_index_rule(tmp_path, subtract_one, frames):
    with running(tmp_path, subtract_one=subtract_one) as bench:
        for index in (1, 32, 32):
            bench.call("show", pattern=1, mode=3, frame_index=index)
        assert [start["frame_index"] for start in seen(bench.simulator, "display_start")] == frames
        wraps = [text for text in logged(bench, "WARNING") if "wraps" in text]
        assert len(wraps) == (0 if subtract_one else 1)


@pytest.mark.parametrize("arena", [G4, G41], ids=["G4", "G4.1"])
def test_steering_moves_only_a_mode_3_display_and_the_picture_follows(tmp_path, arena):
    with running(tmp_path, arena) as bench:
        assert bench.call("steer", position=5) is None
        bench.call("show", pattern=1, mode=3)
        assert bench.call("steer", position=-27) == 5
        bench.wait_for(lambda: bench.simulator.frame() == 5)
        picture = bench.call("picture")
        assert (picture["state"], picture["pattern"], picture["frame"]) == ("showing", 1, 5)
        assert np.array_equal(Image.open(io.BytesIO(picture["png"])), bar()[5])
        assert np.array_equal(bench.simulator.pixels(), bar()[5])
        bench.call("all_on")
        assert bench.call("picture")["state"] == bench.simulator.state == "on"
        assert bench.call("steer", position=6) is None


def test_the_hosts_other_commands(bench):
    bench.call("show", pattern=1, frame_rate=1)
    mark = len(bench.simulator.seen)
    bench.call("set_frame_rate", fps=-5)
    bench.call("set_gain", gain=2)
    bench.call("set_frame_y", index=1)
    bench.call("set_color_depth", levels=2)
    bench.call("set_spi_debug", enable=True, column=3)
    bench.call("mark_log", kind=2, value=258)
    bench.call("reset_counter")
    bench.call("reset_panel", address=4)
    bench.call("refresh_window")
    bench.call("reset_controller")
    bench.call("reset_display")
    assert [item["hex"] for item in bench.simulator.seen[mark:] if "hex" in item] == [
        *("0312fbff", "050102000000", "03710100", "020600", "03500103"),
        *("0a47020000000000000102", "0142", "020104", "0119", "0130", "0160", "0101"),
    ]
    assert endings(bench) == ["stopped"]
    bench.call("stream_frame", frame=bytes(4 * (1 + 9 * 2)))
    assert bench.call("version") == "1.0.0.244"
    assert bench.simulator.state == "streaming"
    bench.simulator.inject("ignore", {"command": "treadmill_data"})
    assert bench.call("treadmill_data") is None and not bench.failures


def test_the_static_outputs_rest_where_the_rig_says(tmp_path):
    with running(tmp_path, ao6_rest_volts=5) as bench:
        at_rest = pytest.approx({6: 5, 7: 0}, abs=0.001)
        assert bench.simulator.static_ao == at_rest
        bench.call("set_static_ao", channel=6, volts=1)
        bench.call("set_static_ao", channel=7, volts=-2)
        assert bench.simulator.static_ao == pytest.approx({6: 1, 7: -2}, abs=0.001)
        bench.make_safe()
        assert bench.simulator.static_ao == at_rest


def test_a_second_rig_cannot_drive_the_same_controller():
    with G4Simulator({"arena": G4}) as simulator:
        settings = {"arena": G4, **simulator.settings()}
        first = Bench(PanelHost, settings, simulated=False)
        with first, pytest.raises(HardwareError, match="another rig on this computer"):
            Bench(PanelHost, settings | {"host": "localhost"}, simulated=False)
        assert len(seen(simulator, "connected")) == 1


def test_an_arena_that_is_not_there_is_named():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        settings = {"arena": G4, "host": "127.0.0.1", "port": unheard.getsockname()[1]}
        for _ in range(2):  # the first failure must not keep the controller's lock
            with pytest.raises(HardwareError, match=f"{settings['port']}.*G4 Host is running"):
                Bench(PanelHost, settings, simulated=False)


def test_each_generation_offers_only_what_it_has_and_says_so_without_numpy():
    script = f"""
import sys
from rigbus.drivers import describe_driver
g4, g41 = (
    {{command.name for command in describe_driver("arena", {{"arena": arena}}).commands}}
    for arena in ({G4}, {G41})
)
assert "set_static_ao" in g4 - g41 and "set_refresh_rate" in g41 - g4 and "show" in g4 & g41
assert "numpy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
