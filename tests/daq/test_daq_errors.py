"""What the driver makes of each of NI-DAQmx's errors, and of boards that differ."""

import re
import time

import grpc
import pytest
from nidaqmx.errors import RpcError

from rigbus import HardwareError, InputError, open_run
from rigbus.clocked import ClockedCue, ClockedSegment
from rigbus.services.plugins.daq.device import Daq
from rigbus.services.plugins.daq.errors import reporting
from rigbus.services.plugins.daq.sim.simulator import DaqSimulator
from rigbus.testing import Bench
from support.daq import LOOPED, latest, levels, protocol, rig_text, together, waveform
from support.rigs import rig_up, until

LED = {"led": {"line": "ao0"}}
DIODE = {"diode": {"line": "ai0"}}
GATE = {"gate": {"line": "port0/line0"}}
MODULE = {"board": "cDAQ1Mod2", "inputs": {"opened": {"line": "port0/line1"}}}
PLAIN = {key: value for key, value in LOOPED.items() if key != "device"} | {"buffer_s": 2}
PLAIN["sim"] = LOOPED["sim"] | {"auto_trigger": True, "trigger_after_s": 0}
AT_REST = {"led": 0, "gate": 0, "cell": 0.2, "frames": 0}


def light(bench, *outputs):
    """Have outputs be on from the first sample, which spares the wait for the driver's lead."""
    cues = [
        ClockedCue(0, "waveform", {"output": o, "shape": "pulse", "duration_s": 600})
        for o in outputs
    ]
    bench.device.start_clock()
    bench.device.arm_trigger(ClockedSegment(1, tuple(cues), 600))
    bench.call("wait_for_trigger")
    bench.wait_for(lambda: all(latest(bench.simulator.seen).get(each) == 1 for each in outputs))


@pytest.fixture(scope="module")
def bench():
    with Bench(Daq, PLAIN) as bench:
        yield bench


@pytest.fixture
def lit(bench):
    bench.failures.clear()
    light(bench, "led", "gate")
    yield bench
    bench.make_safe()


def refusing(call, code):
    return "refuse", {"call": call, "code": code}


@pytest.mark.parametrize(
    ("fault", "params", "words"),
    [
        *(("underflow", {"code": c}, "ran out") for c in (-200290, -200621, -200016, -200018)),
        *(("overflow", {"code": c}, "lost input") for c in (-200279, -200361, -200010)),
        (*refusing("ReadAnalogF64", -200284), "in time"),
        (*refusing("WriteAnalogF64", -200292), "in time"),
        (*refusing("ReadDigitalU32", -200560), "in time"),
        (*refusing("ReadAnalogF64", -200278), "failed: .*-200278"),
        (*refusing("WriteDigitalU32", -200288), "failed: .*-200288"),
        (*refusing("WriteAnalogF64", -200561), "outside its range"),
        (*refusing("ControlWatchdogTask", -200644), "its watchdog"),
        ("expire_watchdog", {}, "its watchdog"),
    ],
)
def test_a_fault_in_mid_stream_is_explained_and_ends_at_rest(lit, fault, params, words):
    lit.simulator.inject(fault, params)
    lit.wait_for(lambda: lit.failures)
    assert re.search(f"^Dev1 .*{words}", lit.failures[0])
    lit.make_safe()
    assert latest(lit.simulator.seen) == AT_REST
    assert not [each for each in lit.simulator.seen if each["event"] == "regenerated"]


@pytest.mark.parametrize(
    ("fault", "words", "mend"),
    [("unplug", "is not there", "plug_in"), ("stop_server", "does not answer", "start_server")],
)
def test_a_lost_board_is_not_called_safe_until_it_is_back(fault, words, mend):
    with Bench(Daq, PLAIN) as lost:
        simulator, settings = lost.simulator, PLAIN | lost.simulator.settings()
        light(lost, "led", "gate")
        simulator.inject(fault, {})
        lost.wait_for(lambda: lost.failures)
        assert words in lost.failures[0]
        with pytest.raises(HardwareError, match=words):
            lost.make_safe()
        lost.device.release()
        with pytest.raises(HardwareError, match=words):
            Bench(Daq, settings, simulated=False)
        assert latest(simulator.seen)["led"] == 1
        simulator.inject(mend, {})
        with Bench(Daq, settings, simulated=False):
            assert latest(simulator.seen) == AT_REST


def test_a_server_that_refuses_a_call_is_not_called_silent():
    refusal = RpcError(grpc.StatusCode.UNIMPLEMENTED, "upgrade it")
    with pytest.raises(HardwareError, match=r"refused a call \(upgrade it"), reporting("Dev1"):
        raise refusal


def test_a_board_that_is_absent_is_named():
    with DaqSimulator({}) as simulator:
        for code in (-200220, -201003, -88705, -88709):
            simulator.inject("unplug", {"code": code})
            with pytest.raises(HardwareError, match=f"^Dev1 is not there.*{code}"):
                Bench(Daq, {"outputs": LED, **simulator.settings()}, simulated=False)


@pytest.mark.parametrize(
    ("fault", "params", "words"),
    [
        *(("reserve", {"code": code}, "is in use") for code in (-50103, -200022, -89137)),
        *((*refusing("StartTask", code), f"failed: .*{code}") for code in (-200462, -200609)),
    ],
)
def test_a_start_that_is_refused_moves_nothing_and_holds_nothing(bench, fault, params, words):
    before = len(bench.simulator.seen)
    bench.simulator.inject(fault, params)
    with pytest.raises(HardwareError, match=words):
        bench.call("waveform", output="led", shape="pulse", duration=1)
    bench.simulator.inject("unreserve", {})
    bench.make_safe()
    assert not latest(bench.simulator.seen[before:])
    bench.device.start_clock()
    bench.make_safe()


@pytest.mark.parametrize("code", [-200077, -200452, -89136, -200170, -200081, -200332, -89120])
def test_what_a_board_lacks_is_laid_at_a_setting(code):
    with DaqSimulator({}) as simulator:
        simulator.inject("refuse", {"call": "TaskControl", "code": code})
        with pytest.raises(InputError, match=r"^`rate_hz`: Dev1 cannot"):
            Bench(Daq, {"outputs": LED, **simulator.settings()}, simulated=False)


@pytest.mark.parametrize(
    ("model", "channels", "words"),
    [
        ("PCI-6229", {"outputs": GATE}, "`outputs.gate`: .* add an analog input"),
        ("USB-6001", {"outputs": LED, "inputs": DIODE}, "`outputs.led`: .* cannot share"),
    ],
)
def test_a_board_that_cannot_give_one_clock_to_all_says_so(model, channels, words):
    with pytest.raises(InputError, match=words):
        Bench(Daq, {"rate_hz": 1000, **channels, "sim": {"model": model}})


@pytest.mark.parametrize(
    ("model", "channels"),
    [
        ("PCI-6229", {"outputs": LED | GATE, "inputs": DIODE}),
        ("PCIe-6738", {"outputs": LED | GATE}),
        ("PCIe-6363", {"outputs": GATE}),
        ("USB-6001", {"outputs": LED}),
        ("NI 9263", {"outputs": LED, "board": "cDAQ1Mod1"}),
        ("NI 9401", {"outputs": {"gate": {"line": "port0/line4"}}, **MODULE}),
    ],
)
def test_each_kind_of_board_plays_and_rests(model, channels):
    settings = {"rate_hz": 1000, "buffer_s": 2, "triggers": LOOPED["triggers"], **channels}
    with Bench(Daq, settings | {"sim": {"model": model, "trigger_after_s": 0}}) as bench:
        light(bench, *channels["outputs"])
        bench.make_safe()
        seen = bench.simulator.seen
        assert latest(seen) == dict.fromkeys(channels["outputs"], 0) and not bench.failures
        assert {each["missed"] for each in seen if each["event"] == "start"} == {0}


def test_a_level_that_rounds_past_the_boards_range_is_written():
    full = {"line": "ao0", "scale": 0.11, "range": [0, 1.1], "rest": 1.1}
    with Bench(Daq, {"outputs": {"led": full}, "buffer_s": 2}) as bench:
        bench.device.start_clock()
        assert latest(bench.simulator.seen) == {"led": 10}


def test_a_slow_clock_is_not_written_further_ahead_than_its_buffer():
    with Bench(Daq, {"outputs": LED, "rate_hz": 10, "buffer_s": 2}) as bench:
        bench.device.start_clock()
        bench.wait_for(lambda: bench.events("sample_clock")[1:])
        start_ns = time.perf_counter_ns() + round(bench.device.clocking.lead_s * 1e9)
        cue = ClockedCue(0, "waveform", {"output": "led", "shape": "pulse", "duration_s": 1})
        begins_ns = bench.device.start_segment(
            ClockedSegment(1, (cue,), 1), start_ns, follows=False
        )
        assert begins_ns - start_ns <= 1e8


def test_a_second_rig_leaves_a_board_on_a_server_alone(lit):
    before = len(lit.simulator.seen)
    with pytest.raises(HardwareError, match="another rig on this computer"):
        Bench(Daq, PLAIN | lit.simulator.settings(), simulated=False)
    assert not [each for each in lit.simulator.seen[before:] if each["event"] == "stop"]


def test_a_hung_server_is_met_by_the_watchdog_and_the_trial_is_repeated(tmp_path):
    lit = together(waveform("led", duration=2, amplitude=3), waveform("gate", duration=2))
    with rig_up(tmp_path, rig_text()) as rig:
        ticket = rig.start(protocol(tmp_path, {"a": [lit]}))
        until(lambda: latest(rig.seen("daq")).get("led") == 3)
        rig.inject("daq", "hang", seconds=60)
        until(lambda: "watchdog" in [each.get("cause") for each in rig.seen("daq")])
        assert latest(rig.seen("daq")).items() >= {"led": 3, "gate": 0}.items()
        rig.inject("daq", "hang", seconds=0)
        run = open_run(rig.finish(ticket))
        assert [each["value"] for each in levels(rig.seen("daq"), "led")] == [3, 0] * 2
    assert [trial.outcome for trial in run.trials] == ["interrupted", "good"]
    assert list(run.read("daq/inputs", 2)["diode"]) == [3] * 2000
    assert any(gap["source"] == "daq" for gap in run.events("*/gaps"))
