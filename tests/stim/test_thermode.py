"""The thermode's driver, against its simulator on a pty."""

import time

import pytest
import serial

from rigbus import CommandError, InputError
from rigbus.errors import HardwareError
from rigbus.services.plugins.thermode import Thermode
from rigbus.services.plugins.thermode.simulator import SimulatedThermode
from rigbus.sim.edges import announce_edges
from rigbus.sim.line import LineDevice
from rigbus.testing import Bench

SETTINGS = {"port": "COM5", "max_celsius": 47.5, "trigger": "go"}
WARM = {"target_c": 42, "duration_ms": 60000, "rate_c_s": 300, "return_c_s": 300, "areas": "11000"}


@pytest.fixture
def bench():
    with Bench(Thermode, SETTINGS) as bench:
        yield bench


def seen(bench, event):
    bench.call("temperatures")  # its reply comes after all that was sent before
    return [each for each in bench.simulator.seen if each["event"] == event]


def commands(bench):
    return [each["text"] for each in seen(bench, "command")]


def edge(bench):
    """What an edge on its trigger input starts."""
    before = len(seen(bench, "stimulus"))
    announce_edges("go", [time.perf_counter_ns()])
    return [each["settings"] for each in seen(bench, "stimulus")[before:]]


def test_it_opens_safe_under_the_ceiling_of_the_rig(bench):
    assert bench.simulator.port.startswith("/")
    assert commands(bench) == ["A", "Osd", "A", "F", "Om475", "A", "Osd", "A"]
    assert edge(bench) == []


def test_a_loaded_stimulus_is_read_back_and_started_by_its_edge(bench):
    bench.call("load", **WARM, marker=1)
    sent = ["N320", "S11000", "C0420", "V03000", "R03000", "D060000", "T001300", "I1"]
    assert commands(bench)[-9:] == [*sent, "Ose"] and not seen(bench, "refused")
    assert bench.events("settings") == [{"text": " ".join(sent), "faults": "000000"}]
    assert edge(bench) == [sent]
    bench.wait_for(lambda: any(each["area2_c"] == 42 for each in bench.events("temperatures")))
    assert [bench.call("temperatures")[f"area{n}_c"] for n in range(1, 6)] == [42, 42, 32, 32, 32]


def test_the_safe_state_aborts_and_leaves_the_trigger_dead(bench):
    bench.call("load", **WARM)
    bench.call("start")
    bench.wait_for(lambda: bench.call("temperatures")["area1_c"] == 42)
    bench.call("load", **WARM | {"target_c": 45}, trigger_in_ms=70000)
    bench.make_safe()
    assert commands(bench)[-3:] == ["A", "Osd", "A"]
    bench.wait_for(lambda: bench.call("temperatures")["area1_c"] == 32)
    assert edge(bench) == [] and "C0450" not in commands(bench)


@pytest.mark.parametrize("last_command", ["Ose", "A"])
def test_an_edge_just_before_the_trigger_goes_off_leaves_no_heat(bench, last_command):
    bench.call("load", **WARM)
    bench.make_safe()
    before_off = seen(bench, "command")[-4:-2]
    (edge_ns,) = (each["time_ns"] for each in before_off if each["text"] == last_command)
    announce_edges("go", [edge_ns])
    assert len(seen(bench, "stimulus")) == 1
    bench.wait_for(lambda: time.perf_counter_ns() - edge_ns > 50e6)  # it would be at 42 by now
    bench.wait_for(lambda: bench.call("temperatures")["area1_c"] == 32)


def test_no_call_gets_past_the_ceiling(bench):
    areas = {"duration_ms": [10] * 5, "rate_c_s": [1] * 5, "return_c_s": [1] * 5}
    with pytest.raises(InputError, match=r"at most 47\.5"):
        bench.call("load", **WARM | {"target_c": 47.6})
    with pytest.raises(InputError, match=r"up to 47\.5"):
        bench.call("load_areas", target_c=[40, 40, 48, 40, 40], **areas)
    with pytest.raises(InputError, match="ceiling"):
        bench.device.load(48, 10)
    with pytest.raises(InputError, match="max_celsius"):
        Bench(Thermode, {"port": "COM5"})
    bench.simulator.inject("power_cycle", {})
    before = len(commands(bench))
    bench.call("load_areas", target_c=[40, 40, 47.5, 40, 40], **areas)
    assert commands(bench)[before:][:2] == ["F", "Om475"] and "C3475" in edge(bench)[0]


@pytest.mark.parametrize(
    ("fault", "params", "words"),
    [
        ("limit_speed", {"celsius_a_second": 170}, "holds V01700 R01700, not V03000 R03000"),
        ("break_area", {"area": 2}, "faults 020000"),
    ],
)
def test_a_stimulus_that_does_not_read_back_cannot_be_triggered(bench, fault, params, words):
    bench.call("load", **WARM | {"rate_c_s": 1, "return_c_s": 1})
    bench.simulator.inject(fault, params)
    with pytest.raises(CommandError, match=words):
        bench.call("load", **WARM)
    assert edge(bench) == []
    bench.call("load", **WARM, trigger_in_ms=5000)
    bench.wait_for(lambda: bench.failures)
    assert words in bench.failures[0] and edge(bench) == []


def test_the_next_settings_wait_for_the_end_of_a_stimulus_and_for_nothing_else(bench):
    bench.call("load", **WARM | {"duration_ms": 200})
    asked_ns = time.perf_counter_ns()
    bench.call("load", **WARM | {"duration_ms": 200}, trigger_in_ms=100)
    bench.call("load", **WARM | {"duration_ms": 200, "target_c": 22}, trigger_in_ms=60000)
    bench.wait_for(lambda: commands(bench)[-3:] == ["Ose", "C0220", "Ose"])
    assert seen(bench, "command")[-2]["time_ns"] - asked_ns >= 300e6 and not bench.failures


def test_in_a_run_a_load_does_not_wait_for_its_reply_but_the_trigger_does(bench):
    bench.begin_run()
    with bench.simulator._lock:  # it can answer nothing meanwhile
        bench.call("load", **WARM)
        assert not bench.events("settings")
    bench.call("start")
    assert commands(bench)[-3:] == ["I1", "Ose", "L"] and bench.events("settings")


def test_settings_that_come_after_their_trigger_are_reported(bench):
    bench.call("load", **WARM)
    bench.call("load", **WARM | {"target_c": 22}, trigger_in_ms=0)
    bench.wait_for(lambda: any("after its trigger" in failure for failure in bench.failures))


def test_a_lost_thermode_is_reported_and_is_not_called_safe(bench):
    bench.simulator.inject("unplug", {"seconds": 60})
    bench.wait_for(lambda: bench.failures)
    with pytest.raises(HardwareError, match="check its cable"):
        bench.make_safe()


def test_another_device_on_the_port_is_not_taken_for_a_thermode():
    with LineDevice(pty=True) as other, pytest.raises(HardwareError, match="switched on"):
        Bench(Thermode, SETTINGS | {"port": other.port}, simulated=False)


def test_the_simulator_refuses_what_is_out_of_range_and_cuts_to_its_ceiling():
    with SimulatedThermode({}) as thermode, serial.Serial(thermode.port, timeout=20) as port:
        port.write(b"F N450 C0060 C420 T001 S21000 Om500 C05")
        port.write(b"50 P")
        assert port.read_until(b"C500").endswith(b"C500")
        refused = [each["text"] for each in thermode.seen if each["event"] == "refused"]
        assert refused == ["N450", "C0060", "C420", "T001", "S21000"]
