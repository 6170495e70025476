"""The simulated board, as the real nidaqmx package sees it."""

import contextlib
from pathlib import Path

import grpc
import nidaqmx
import numpy as np
import pytest
from nidaqmx import constants as ni
from nidaqmx.errors import DaqError
from nidaqmx.stream_readers import AnalogMultiChannelReader, DigitalSingleChannelReader
from nidaqmx.stream_writers import AnalogMultiChannelWriter, DigitalSingleChannelWriter
from nidaqmx.system import System
from nidaqmx.system.watchdog import DOExpirationState, WatchdogTask

from rigbus.device import RunInfo
from rigbus.errors import InputError
from rigbus.services.plugins.daq.sim.simulator import DaqSimulator
from rigbus.sim.edges import listen_for_edges

SETTINGS = {
    "board": "Dev1",
    "outputs": {"led": {"line": "ao0"}, "gate": {"line": "port0/line2"}},
    "inputs": {
        "diode": {"line": "ai0"},
        "frames": {"line": "ai1"},
        "echo": {"line": "port0/line5"},
    },
    "counters": {"camera": {"line": "ctr0"}},
    "triggers": {"scope": {"line": "PFI0"}},
}
WIRES = {"diode": "led", "frames": "camera", "echo": "gate"}
CONTINUOUS = ni.AcquisitionType.CONTINUOUS


class Client:
    """A simulator, and tasks on it."""

    def __init__(self, stack, **sim):
        self.stack = stack
        self.sim = stack.enter_context(DaqSimulator({**SETTINGS, "sim": {"wires": WIRES, **sim}}))
        options = [("grpc.enable_http_proxy", 0), ("grpc.initial_reconnect_backoff_ms", 100)]
        self.channel = stack.enter_context(
            grpc.insecure_channel(self.sim.settings()["server"], options)
        )

    def options(self, name="", **more):
        return nidaqmx.GrpcSessionOptions(self.channel, name, api_key="", **more)

    def task(self, kind, lines, rate=None, clock="", name="", **timing):
        task = nidaqmx.Task(name, grpc_options=self.options(name))
        lines = f"Dev1/{lines}"
        if kind == "ai":
            task.ai_channels.add_ai_voltage_chan(lines, min_val=-10, max_val=10)
        elif kind == "ao":
            task.ao_channels.add_ao_voltage_chan(lines, min_val=-5, max_val=5)
        elif kind == "di":
            task.di_channels.add_di_chan(lines)
        else:
            task.do_channels.add_do_chan(lines)
        if rate:
            source = f"/Dev1/{clock}/SampleClock" if clock else ""
            task.timing.cfg_samp_clk_timing(rate, source, **{"sample_mode": CONTINUOUS, **timing})
            if kind in ("ao", "do"):
                task.out_stream.regen_mode = ni.RegenerationMode.DONT_ALLOW_REGENERATION
        return task

    def counter(self, frequency_hz, trigger="/Dev1/ai/StartTrigger"):
        task = nidaqmx.Task(grpc_options=self.options())
        channel = task.co_channels.add_co_pulse_chan_freq("Dev1/ctr0", freq=frequency_hz)
        task.timing.cfg_implicit_timing(CONTINUOUS)
        if trigger:
            task.triggers.start_trigger.cfg_dig_edge_start_trig(trigger)
        return task, channel

    def watchdog(self, timeout_s):
        task = WatchdogTask("Dev1", "dog", timeout_s, grpc_options=self.options("dog"))
        task.cfg_watchdog_do_expir_states([DOExpirationState("Dev1/port0/line2", ni.Level.LOW)])
        return task

    def seen(self, event, **fields):
        wanted = {"event": event, **fields}.items()
        return [one for one in list(self.sim.seen) if wanted <= one.items()]

    def wait(self, event, **fields):
        self.sim.wait_for(lambda: self.seen(event, **fields))
        return self.seen(event, **fields)[0]

    def levels(self, output):
        return [(one["sample"], one["value"]) for one in self.seen("level", output=output)]


@pytest.fixture
def connect():
    with contextlib.ExitStack() as stack:
        yield lambda **sim: Client(stack, **sim)


@contextlib.contextmanager
def refused(code):
    with pytest.raises(DaqError) as caught:
        yield caught
    assert caught.value.error_code == code


def write(task, volts, **more):
    writer = AnalogMultiChannelWriter(task.out_stream, auto_start=False)
    return writer.write_many_sample(np.array([volts], float), **more)


def read(task, count, **more):
    volts = np.zeros((task.number_of_channels, count))
    AnalogMultiChannelReader(task.in_stream).read_many_sample(volts, count, **more)
    return volts


@pytest.mark.parametrize("lag", [False, True])
def test_outputs_come_back_through_the_wires_on_one_clock(connect, lag):
    board = connect(lag=lag, drift_ppm=50)
    ai = board.task("ai", "ai0:2", 10_000)
    ao = board.task("ao", "ao0", 10_000, "ai")
    do = board.task("do", "port0/line2:3", 10_000, "ai")
    di = board.task("di", "port0/line5:6", 10_000, "ai")
    counter, channel = board.counter(100)
    ao.triggers.start_trigger.cfg_dig_edge_start_trig("/Dev1/ai/StartTrigger")
    volts, words = np.zeros(50_000), np.zeros(50_000, np.uint32)
    volts[100:150], volts[300:700], words[123:124] = 2, np.linspace(0.01, 4, 400), 1 << 2
    write(ao, volts)
    DigitalSingleChannelWriter(do.out_stream, auto_start=False).write_many_sample_port_uint32(words)
    edges = []
    stop_listening = listen_for_edges("camera", edges.extend)
    for task in (ao, do, di, counter, ai):
        task.control(ni.TaskMode.TASK_COMMIT)
        task.start()
    got, echo = read(ai, 1000), np.zeros(1000, np.uint32)
    DigitalSingleChannelReader(di.in_stream).read_many_sample_port_uint32(echo, 1000)
    stop_listening()

    assert got[0].tolist() == np.roll(volts[:1000], lag).tolist()
    assert got[1].tolist() == np.roll(np.tile(np.repeat([5, 0], 50), 10), lag).tolist()
    assert 0 < got[2].std() < 0.01
    assert echo.tolist() == np.roll(words[:1000] << 3, lag).tolist()
    assert channel.co_pulse_freq == 100
    assert board.levels("gate") == [(123, 1), (124, 0)]
    assert board.levels("camera")[:3] == [(0, 1), (50, 0), (100, 1)]
    assert board.levels("led")[:3] == [(100, 2), (150, 0), (300, 0.01)]
    assert board.seen("varying", output="led", sample=308)
    assert board.seen("level", output="led", sample=700, value=0, changes=401, highest=4)
    began = board.wait("clock", kind="ai")["time_ns"]
    assert np.subtract(edges[:10], began) == pytest.approx(np.arange(10) * 1e7 / 1.00005, abs=1)


def test_a_stalled_program_underflows_and_overflows_and_the_output_holds(connect):
    board = connect()
    ai, ao = board.task("ai", "ai0", 10_000), board.task("ao", "ao0", 10_000, "ai", name="out")
    ai.in_stream.input_buf_size = 300
    write(ao, [0] * 100 + [3] * 100)
    ao.start()
    ai.start()
    assert board.wait("underflow")["sample"] == 200
    assert board.wait("overflow")["sample"] == 300
    with refused(-200290):
        write(ao, [0, 0])
    with refused(-200279):
        read(ai, 1)
    assert board.levels("led") == [(100, 3)]

    rest = board.task("ao", "ao0")
    with refused(-50103):
        rest.write(0.0)
    nidaqmx.Task("out", grpc_options=board.options("out")).close()
    rest.write(0.0)
    assert board.levels("led") == [(100, 3), (None, 0)]


def test_the_watchdog_expires_by_itself_and_locks_the_digital_lines(connect):
    board = connect()
    gate, watchdog = board.task("do", "port0/line2"), board.watchdog(0.05)
    gate.write(True)
    watchdog.start()
    board.wait("level", output="gate", value=0, cause="watchdog")
    assert watchdog.expired
    with refused(-200678):
        gate.write(True)
    watchdog.stop()
    watchdog.clear_expiration()
    gate.write(True)
    assert board.levels("gate") == [(None, 1), (None, 0), (None, 1)]
    watchdog.close()


@pytest.mark.parametrize(("edge", "after_ms"), [(ni.Edge.RISING, 0), (ni.Edge.FALLING, 10)])
def test_an_armed_task_waits_for_its_edge(connect, edge, after_ms):
    board = connect(auto_trigger=False)
    ai = board.task("ai", "ai0", 1000)
    ai.triggers.start_trigger.cfg_dig_edge_start_trig("/Dev1/PFI0", edge)
    ai.start()
    with refused(-200284):
        read(ai, 1, timeout=0.02)
    board.sim.inject("edge", {"line": "scope"})
    read(ai, 5)
    assert board.wait("clock")["time_ns"] - board.wait("edge")["time_ns"] == after_ms * 1e6


def test_a_trigger_comes_by_itself_unless_told_not_to(connect):
    board = connect(trigger_after_s=0.03)
    ai = board.task("ai", "ai0", 1000)
    ai.triggers.start_trigger.cfg_dig_edge_start_trig("/Dev1/PFI0")
    ai.start()
    waited_ns = board.wait("triggered")["time_ns"] - board.wait("start")["time_ns"]
    assert waited_ns == pytest.approx(3e7, abs=10)


def test_a_board_says_what_it_can_do(connect):
    device = System.remote(connect().options()).devices["Dev1"]
    assert device.product_type == "PCIe-6363"
    assert (len(device.ai_physical_chans), len(device.do_lines)) == (32, 48)
    assert "/Dev1/PFI0" in device.terminals
    assert device.ao_voltage_rngs == [-5, 5, -10, 10]
    assert [line.do_samp_clk_supported for line in device.do_lines] == [True] * 32 + [False] * 16
    small = System.remote(connect(model="USB-6001").options()).devices["Dev1"]
    assert (small.ao_max_rate, small.co_physical_chans.channel_names) == (5000, [])
    with refused(-200197):
        _ = small.do_max_rate


def test_a_watchdog_that_names_a_counters_pin_stops_its_pulses(connect):
    board = connect()
    counter, channel = board.counter(100, trigger=None)
    watchdog = WatchdogTask("Dev1", "dog", 30, grpc_options=board.options("dog"))
    pin = channel.co_pulse_term.removeprefix("/")
    watchdog.cfg_watchdog_do_expir_states([DOExpirationState(pin, ni.Level.LOW)])
    watchdog.start()
    counter.start()
    board.wait("level", output="camera", value=1)
    board.sim.inject("expire_watchdog", {})
    with refused(-200681):
        counter.is_task_done()
    assert board.levels("camera")[-1][1] == 0
    watchdog.close()


@pytest.mark.parametrize(
    ("model", "task", "code"),
    [
        ("PCIe-6363", ("ao", "ao4"), -200170),
        ("PCIe-6363", ("do", "port1/line0", 1000), -200077),
        ("PCIe-6363", ("ai", "ai0", 1000, "ai"), -89136),
        ("PCIe-6323", ("ai", "ai0:12", 20_000), -200081),
        ("PCI-6229", ("do", "port0/line0", 1000), -200303),
        ("USB-6001", ("do", "port0/line0", 1000, "ai"), -200077),
        ("USB-6001", ("ao", "ao0", 1000, "ai"), -89136),
        ("USB-6001", ("ao", "ao0", 10_000), -200077),
        ("PCIe-6738", ("ai", "ai0"), -200170),
    ],
)
def test_a_board_refuses_what_it_lacks(connect, model, task, code):
    board = connect(model=model)
    with refused(code):
        board.task(*task).control(ni.TaskMode.TASK_VERIFY)
    assert board.seen("refused", code=code)


def test_inputs_round_the_divisor_down_and_outputs_to_the_nearest(connect):
    board = connect(model="PCI-6229")
    rates = [board.task(kind, f"{kind}0", 17_545).timing.samp_clk_rate for kind in ("ai", "ao")]
    assert rates == pytest.approx([17_559.26, 17_543.86], abs=0.01)
    with refused(-200662):
        board.watchdog(1)


def test_writes_are_refused_as_the_driver_refuses_them(connect):
    board = connect()
    ao = board.task("ao", "ao0", 1000, "ai")
    ao.out_stream.output_buf_size = 1000
    with refused(-200462):
        ao.start()
    write(ao, [0])
    with refused(-200609):
        ao.start()
    with refused(-200561):
        write(ao, [5.01])
    with refused(-200293):
        write(ao, np.zeros(1000))
    write(ao, np.zeros(999))
    ao.start()
    with refused(-200557):
        ao.out_stream.output_buf_size = 2000
    with refused(-200292) as caught:
        write(ao, np.zeros(20_000), timeout=0)
    assert caught.value.samps_per_chan_written == 8191


def test_a_finite_task_ends(connect):
    board = connect()
    finite = {"sample_mode": ni.AcquisitionType.FINITE, "samps_per_chan": 5}
    ai, ao = board.task("ai", "ai0", 1000, **finite), board.task("ao", "ao0", 1000, "ai", **finite)
    write(ao, [1, 2, 3, 4, 5])
    ao.start()
    with refused(-200560):
        ao.wait_until_done(0.01)
    ai.start()
    assert ai.read(10) == [1, 2, 3, 4, 5]
    ao.wait_until_done()
    with refused(-200278):
        ai.read(1)
    with refused(-200288):
        write(ao, [0])


def test_wrong_orders_and_regeneration_show_in_the_account(connect):
    board = connect()
    ai, ao = board.task("ai", "ai0", 10_000), board.task("ao", "ao0", 10_000, "ai")
    ao.out_stream.regen_mode = ni.RegenerationMode.ALLOW_REGENERATION
    write(ao, [1] * 50 + [0] * 50)
    ai.start()
    read(ai, 10)
    ao.start()
    assert board.wait("start", kind="ao")["missed"] >= 10
    assert board.wait("regenerated")["sample"] == 100
    assert board.wait("level", output="led", sample=200)["value"] == 1
    with pytest.raises(nidaqmx.errors.RpcError, match="UNIMPLEMENTED"):
        ai.timing.cfg_pipelined_samp_clk_timing(1000)


def test_tasks_are_lost_with_the_board_and_new_ones_work_when_it_is_back(connect):
    board = connect()
    ai, led = board.task("ai", "ai0", 1000), board.task("ao", "ao0")
    led.write(2.0)
    ai.start()
    board.sim.inject("unplug", {})
    with refused(-88705):
        board.task("ai", "ai0")
    board.sim.inject("plug_in", {})
    with refused(-88709):
        read(ai, 1)
    ai.close()
    assert board.task("ai", "ai0").read() == 2


def test_a_server_that_is_started_again_has_forgotten_its_tasks(connect):
    board = connect()
    led = board.task("ao", "ao0")
    board.sim.inject("stop_server", {})
    with pytest.raises(nidaqmx.errors.RpcError, match="UNAVAILABLE"):
        led.start()
    board.sim.inject("start_server", {})
    grpc.channel_ready_future(board.channel).result(30)
    with refused(-200088):
        led.start()


def test_a_sped_up_board_counts_pulses_from_outside(connect):
    board = connect(wires={}, pulses_hz={"echo": 10})
    board.sim.begin_run(RunInfo("run", Path(), speed=50), Path)
    di = board.task("di", "port0/line5", 1000, samps_per_chan=1_000_000)
    di.start()
    high = np.array(di.read(2000))
    assert set(np.diff(np.flatnonzero(high[1:] & ~high[:-1]))) <= {99, 100, 101}
    assert high.sum() == pytest.approx(200, abs=20)
    assert board.wait("clock")["period_ns"] == pytest.approx(1e6 / 50)


@pytest.mark.parametrize(
    ("sim", "words"),
    [
        ({"wires": {"diod": "led"}}, "no input or trigger 'diod'.*diode"),
        ({"wires": {"diode": "diode"}}, "no output or counter 'diode'"),
        ({"model": "PCIe-6364"}, "PCIe-6363"),
        ({"pulses_hz": {"scope": 0}}, "above 0"),
    ],
)
def test_wrong_options_are_named(sim, words):
    with pytest.raises(InputError, match=words):
        DaqSimulator({**SETTINGS, "sim": sim})
