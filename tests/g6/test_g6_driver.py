import contextlib
import os
import select
import socket
import threading
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from serial.tools import list_ports

from rigbus.arena.geometry import Arena
from rigbus.arena.patterns import encode_pattern
from rigbus.errors import CommandError, HardwareError, InputError
from rigbus.services.panel_host.device import PanelHost
from rigbus.services.panel_host.driver import Settings
from rigbus.services.panel_host.g6.connection import G6Connection
from rigbus.services.panel_host.g6.simulator import G6Simulator
from rigbus.services.panel_host.transports import find_usb_port
from rigbus.testing import Bench
from support.g6 import happened, noise

BARS = encode_pattern(noise((20, 40, 200), 2), "G6", 2)
ARENA = {"generation": "G6", "rows": 2, "columns": 10}
RULE = {"level": 25, "on_ranges": [[5, 9]], "hysteresis": 2}


@pytest.fixture
def running(g6, setup_of):
    def running(*host, speed=1, **settings):
        bench = g6(*host, **settings)
        bench.begin_run(setup=setup_of(bench, {"bars": BARS}), speed=speed)
        return bench

    return running


def sent(bench):
    return [seen["hex"] for seen in happened(bench.simulator, "request")]


def millivolts(bench):
    return [seen["mv"] for seen in happened(bench.simulator, "analog_out")]


def is_safe(simulator):
    outputs = simulator.ports.output_mv, simulator.ports.levels
    return simulator.screen.state == "off" and outputs == (5000, {1: 0, 2: 0})


def test_a_trial_is_sent_as_the_labs_send_it(running, host):
    bench = running(host)
    bench.call("show", pattern=1, frame_rate=10, duration_s=5, duty=128)
    assert "0d080201000a0000000000f40180" in sent(bench)


@pytest.mark.parametrize("mode", [2, 3, 4])
def test_a_display_is_ended_by_our_own_clock(running, mode):
    bench = running(speed=1e5)
    bench.call("show", pattern=1, mode=mode, frame_rate=1, gain=1, duration_s=700)
    bench.wait_for(lambda: happened(bench.simulator, "display_end"))
    assert sent(bench)[-1] == "0130"


def test_steering_wraps_and_acts_only_in_mode_3(running, host):
    bench = running(host)
    bench.call("show", pattern=1, mode=3)
    for position, frame in [(3, 3), (-1, 19), (45, 5)]:
        bench.call("steer", position=position)
        assert bench.simulator.screen.frame == frame
    bench.call("show", pattern=1, frame_rate=10)
    assert bench.call("steer", position=3) is None


def test_a_frame_is_set_safely_while_the_controller_times_the_display(running):
    bench = running()
    bench.call("show", pattern=1, frame_rate=10, duration_s=600)
    bench.simulator.server.run(lambda: bench.simulator.screen.become("off", "completed"))
    bench.call("set_frame", index=7)
    assert bench.simulator.screen.frame == 7


CALLS = st.one_of(
    st.tuples(st.sampled_from(["all_on", "all_off", "stop_display"]), st.just({})),
    st.tuples(st.just("steer"), st.fixed_dictionaries({"position": st.integers(-99, 99)})),
    st.tuples(st.just("set_frame"), st.fixed_dictionaries({"index": st.integers(0, 70000)})),
    st.tuples(
        st.just("show"),
        st.fixed_dictionaries(
            {
                "pattern": st.integers(1, 2),
                "mode": st.integers(1, 5),
                "frame_index": st.integers(0, 99),
                "duration_s": st.sampled_from([0, 0.01, 0.1]),
                "led_activation": st.sampled_from([None, RULE]),
            }
        ),
    ),
)


def test_no_order_of_commands_lights_the_glyph(running):
    bench = running(speed=100)

    @given(st.lists(CALLS, max_size=12))
    @settings(suppress_health_check=list(HealthCheck))
    def run(calls):
        for command, params in calls:
            with contextlib.suppress(CommandError, InputError):
                bench.call(command, **params)
        bench.make_safe()
        assert is_safe(bench.simulator)

    run()
    assert happened(bench.simulator, "display_start")
    assert not bench.failures


def test_outputs_are_safe_at_start_up_and_after_use(running, host):
    bench = running(host)
    assert is_safe(bench.simulator)
    bench.call("all_on")
    bench.call("set_analog_out", mv=0)
    bench.call("led_drive", percent=50)
    bench.call("set_digital_out", channel=1, state=1)
    bench.call("set_digital_out", channel=2, state=1)
    assert bench.simulator.ports.levels == {1: 1, 2: 1}
    bench.make_safe()
    assert is_safe(bench.simulator)
    assert millivolts(bench) == [5000, 0, 2954, 5000]
    assert bench.simulator.ports.roles == {1: 2, 2: 1}


def test_the_led_follows_the_frame_and_is_written_only_on_a_change(running):
    bench = running()
    bench.call("show", pattern=1, mode=3, led_activation=RULE)
    before = len(sent(bench))
    for position in (4, 5, 6, 11, 12, 11, 9):
        bench.call("steer", position=position)
    assert sum(request.startswith("03a0") for request in sent(bench)[before:]) == 3
    changes = [(event["frame"], event["mv"]) for event in bench.events("led")]
    assert changes == [(None, 5000), (5, 3499), (12, 5000), (9, 3499)]


@pytest.mark.parametrize("command", ["all_off", "stop_display", "show"])
def test_the_led_rule_ends_dark(running, command):
    bench = running()
    bench.call("show", pattern=1, mode=3, led_activation=RULE)
    bench.call("steer", position=6)
    bench.call(command, **({"pattern": 1, "mode": 3} if command == "show" else {}))
    bench.call("steer", position=7)
    assert millivolts(bench) == [5000, 3499, 5000]


def test_a_steady_led_outlasts_displays(running):
    bench = running()
    bench.call("led_drive", percent=100)
    bench.call("show", pattern=1)
    bench.call("all_off")
    assert millivolts(bench) == [5000, 1650]


def test_the_rigs_roles_and_defaults_are_applied(g6):
    ports = [
        {"port": 1, "role": "out_debug_framescan"},
        {"port": 2, "role": "out_programmable", "default": 1},
    ]
    ports = g6(io={"dio": ports, "ao": {"role": "programmable", "default": 2.5}}).simulator.ports
    assert (ports.roles, ports.levels, ports.output_mv) == ({1: 3, 2: 2}, {1: 0, 2: 1}, 2500)


@pytest.mark.parametrize(
    ("io", "command", "params", "cause"),
    [
        ({"ao": {"role": "frame_number"}}, "set_analog_out", {"mv": 1}, "frame number"),
        ({"ao": {"default": 0}}, "led_drive", {"percent": 1}, "rests at 0 mV"),
        ({"ao": {"default": 0}}, "show", {"pattern": 1, "mode": 3, "led_activation": RULE}, "0 mV"),
        (
            {"dio": [{"port": 2, "role": "in_trigger"}]},
            "set_digital_out",
            {"channel": 2, "state": 1},
            "trigger input",
        ),
    ],
)
def test_what_the_wiring_forbids_is_not_sent(running, io, command, params, cause):
    bench = running(io=io)
    before = sent(bench)
    with pytest.raises(CommandError, match=cause):
        bench.call(command, **params)
    assert sent(bench) == before


@pytest.mark.parametrize(
    ("build", "firmware"), [("old", "old"), ("unmarked", "new"), ("new", "old")]
)
def test_each_firmware_gets_the_layout_that_it_reads(running, build, firmware):
    bench = running(firmware=firmware, sim={"build": build})
    bench.call("show", pattern=1, mode=4, frame_index=7, gain=-20)
    (seen,) = happened(bench.simulator, "display_start")
    assert (seen["frame_index"], seen["gain"]) == (7, -20)


@pytest.mark.parametrize("build", ["old", "unmarked"])
def test_firmware_that_does_not_say_is_not_guessed_at(running, build):
    with pytest.raises(InputError, match=r"controller\.firmware"):
        running(sim={"build": build})


def test_slow_replies_are_borne_and_reported_once(running):
    bench = running()
    bench.call("show", pattern=1, mode=3)
    bench.simulator.inject("slow_replies", {"seconds": 0.1})
    assert [bench.call("steer", position=position) for position in range(4)] == [0, 1, 2, 3]
    assert sum("switch it off and on" in record.log.text for record in bench.records) == 1


@pytest.mark.parametrize("fault", ["drop", "power_cycle"])
def test_a_lost_controller_is_noticed_between_commands_and_opened_again(host, fault):
    with G6Simulator({"arena": ARENA, "host": host}) as simulator:
        where = {"arena": ARENA, **simulator.settings()}
        with Bench(PanelHost, where, simulated=False) as bench:
            bench.call("led_drive", percent=100)
            simulator.inject(fault, {})
            bench.wait_for(lambda: bench.failures)
            assert "lost the G6 controller" in bench.failures[0]
            with pytest.raises(HardwareError):
                bench.call("all_on")
        assert not is_safe(simulator)

        def is_safe_once_reopened():
            with contextlib.suppress(HardwareError), Bench(PanelHost, where, simulated=False):
                return is_safe(simulator)

        bench.wait_for(is_safe_once_reopened)


def test_the_safe_state_reaches_a_stalled_controller_past_a_stuck_command(running, host):
    bench = running(host)
    bench.call("led_drive", percent=100)
    bench.simulator.inject("stall", {"seconds": 600})
    errors = []

    def get_stuck():
        try:
            bench.call("all_on")
        except HardwareError as error:
            errors.append(str(error))

    stuck = threading.Thread(target=get_stuck)
    stuck.start()
    bench.wait_for(lambda: select.select(bench.simulator.server.peers, [], [], 0)[0])
    with pytest.raises(HardwareError, match="does not answer"):
        bench.device.make_safe()
    stuck.join()
    assert "does not answer" in errors[0]
    bench.simulator.inject("stall", {"seconds": 0})
    bench.wait_for(lambda: "01ff" in sent(bench) and is_safe(bench.simulator))


def test_an_unreachable_controller_is_named(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
        with pytest.raises(HardwareError, match=f"127.0.0.1:{port}.*check its power"):
            Bench(PanelHost, {"arena": ARENA, "host": "127.0.0.1", "port": port}, simulated=False)
    with pytest.raises(HardwareError, match=r"no-such-port.*check its power"):
        Bench(
            PanelHost, {"arena": ARENA, "serial": str(tmp_path / "no-such-port")}, simulated=False
        )


def test_nothing_is_sent_into_an_upload_that_was_cut_short(tmp_path):
    with G6Simulator({"arena": ARENA, "host": "127.0.0.1"}) as simulator:
        service = SimpleNamespace(folder=tmp_path, fail=lambda reason: None)
        where = Settings(Arena(**ARENA), **simulator.settings())
        with contextlib.closing(G6Connection(service, where)) as link:
            link.greet()
            simulator.inject("unplug", {"seconds": 600})
            with pytest.raises(HardwareError):
                link.upload(0, BARS)
        simulator.inject("unplug", {"seconds": 0})
        with pytest.raises(HardwareError, match="cut short"):
            G6Connection(service, where)
        (mark,) = tmp_path.iterdir()
        os.utime(mark, (0, 0))
        with contextlib.closing(G6Connection(service, where)) as link:
            assert link.greet()


@pytest.mark.parametrize(("count", "cause"), [(0, "plug it in"), (1, None), (2, "COM1, COM2")])
def test_the_controller_is_found_by_its_usb_id(monkeypatch, count, cause):
    ports = [SimpleNamespace(device=f"COM{n + 1}", vid=0x16C0, pid=0x0483) for n in range(count)]
    other = SimpleNamespace(device="COM9", vid=0x0403, pid=0x6001)
    monkeypatch.setattr(list_ports, "comports", lambda: [other, *ports])
    if cause:
        with pytest.raises(HardwareError, match=rf"{cause}.*controller\.serial"):
            find_usb_port()
    else:
        assert find_usb_port() == "COM1"


def test_a_prepared_display_starts_with_one_request(running):
    bench, display = running(), {"pattern": 1, "mode": 3, "led_activation": RULE}
    bench.call("show", **display)
    bench.call("set_frame", index=6)
    bench.device.prepare_cue("show", display)
    assert millivolts(bench)[-1] == 5000 and len(happened(bench.simulator, "display_start")) == 1
    before = len(sent(bench))
    bench.call("show", **display)
    assert len(sent(bench)) == before + 1


@pytest.mark.parametrize("named", [{}, {"gain_scale": 100}])
def test_firmware_whose_gain_is_in_doubt_is_recorded_and_warned_of(running, named):
    bench = running(sim={"gain_scale": 100}, **named)
    bench.call("show", pattern=1, mode=4, gain=1)
    (identity,) = bench.events("controller")
    assert (identity["capabilities"], identity["mac"]) == (0xE3, "02:00:00:00:00:01")
    assert any("100 times" in record.log.text for record in bench.records) == (not named)
