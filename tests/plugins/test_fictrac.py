import math
import queue
import socket
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus import HardwareError
from rigbus.services.plugins.fictrac.device import FicTrac
from rigbus.services.plugins.fictrac.wire import parse, position_of
from rigbus.sim.server import free_port
from rigbus.testing import Bench


def line(frame, heading_deg, interval=10.0, tag="FT, "):
    columns = [frame, *[0.0] * 15, math.radians(heading_deg), 0, 0.02, 0, 0, 0, frame, interval, 0]
    return f"{tag}{', '.join(map(str, columns))}\n".encode()


class Loop:
    """The driver on a real port, and an arena of 200 frames that answers when it is let."""

    def __init__(self, **settings):
        self.asked, self.may_answer = queue.SimpleQueue(), threading.Event()
        self.may_answer.set()
        self.port = free_port(socket.SOCK_DGRAM)
        settings = {"fictrac_port": self.port, "silence_s": 0, **settings}
        self.bench = Bench(FicTrac, settings, simulated=False, peers={"arena": self._steer})

    def _steer(self, command, params):
        self.asked.put(params["position"])
        self.may_answer.wait(20)
        return params["position"] % 200

    def send(self, *lines):
        """Returns once they are recorded."""
        before = self._taken()
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for data in lines:
                sender.sendto(data, ("127.0.0.1", self.port))
        self.bench.wait_for(lambda: self._taken() == before + len(lines))

    def _taken(self):
        return sum(record.stream in ("tracking", "skipped") for record in self.bench.records)


@pytest.fixture
def loop():
    loop = Loop()
    with loop.bench:
        yield loop


@pytest.mark.parametrize(
    ("heading", "gain", "offset", "frame"),
    [(90, 1.8, 0, 50), (90, -1.8, 0, 150), (90, 0, 0, 0), (350, 1.8, 28, 10), (5, 2, 0, 2)],
)
def test_the_frame_for_a_heading(heading, gain, offset, frame):
    assert position_of(heading, gain, offset) % 200 == frame


@pytest.mark.parametrize("interval", [10.0, 1e7], ids=["ms", "ns"])
def test_rates_are_the_same_whatever_the_cameras_unit(interval):
    before, after = parse(line(1, 359, interval)), parse(line(2, 1, interval, tag=""))
    measures = after.measures(before, ball_mm=9)
    expected = {"heading_deg": 1, "x": 0, "y": 0, "speed": 2, "speed_mm_s": 9, "turning": 200}
    assert measures == pytest.approx(expected)


@given(st.binary() | st.lists(st.floats(), min_size=15, max_size=26).map(lambda c: str(c)[1:-1]))
def test_any_line_is_skipped_or_gives_a_position_that_can_be_sent(data):
    if record := parse(data if isinstance(data, bytes) else data.encode()):
        assert "heading_deg" in record.measures(record, 9)
        assert abs(position_of(record.heading_deg, 0.01, 0)) < 2**63


def test_a_slow_arena_gets_only_the_newest_heading_and_all_are_recorded(loop):
    loop.bench.call("startClosedLoop", gain=1)
    loop.may_answer.clear()
    loop.send(line(1, 1))
    assert loop.asked.get(timeout=20) == 1
    loop.send(*(line(frame, frame) for frame in range(2, 101)))
    loop.may_answer.set()
    assert loop.asked.get(timeout=20) == 100
    loop.bench.call("stopClosedLoop")
    assert loop.asked.empty()
    assert [event["frame"] for event in loop.bench.events("tracking")] == list(range(1, 101))
    assert loop.bench.events("steering") == [{"frame": 1, "shown": 1}, {"frame": 100, "shown": 100}]


@pytest.mark.parametrize("ending", ["stopClosedLoop", "disconnect", "make_safe"])
def test_recording_outlasts_the_loop_and_so_does_its_gain(loop, ending):
    loop.bench.call("startClosedLoop", gain=-2)
    loop.bench.make_safe() if ending == "make_safe" else loop.bench.call(ending)
    loop.send(line(1, 10))
    loop.bench.call("startClosedLoop")
    loop.send(line(2, 36))
    assert loop.asked.get(timeout=20) == -18
    loop.bench.begin_run()
    loop.send(line(3, 36))
    assert loop.asked.get(timeout=20) == 20


def test_bad_lines_and_missing_frames_are_recorded(loop):
    loop.send(line(1, 0), b"FT_BADFR, 2\n", b"FT, 3, 1, 2", line(4, math.nan), line(5, 0))
    assert len(loop.bench.events("skipped")) == 3
    assert [record.gap.missed for record in loop.bench.records if record.stream == "gaps"] == [3]


def test_silence_is_a_warning_in_a_run_and_a_failure_in_closed_loop():
    with Loop(silence_s=0.1).bench as bench:
        bench.begin_run()
        bench.wait_for(lambda: bench.records)
        assert bench.records[0].log.level == "WARNING" and not bench.failures
        bench.call("startClosedLoop")
        bench.wait_for(lambda: bench.failures)
        assert "no frame for 0.1 s in closed loop" in bench.failures[0]


def test_a_busy_port_is_named(loop):
    with pytest.raises(HardwareError, match=f"{loop.port}.*close the program"):
        Bench(FicTrac, {"fictrac_port": loop.port}, simulated=False)


@pytest.mark.parametrize("proto", ["udp", "tcp"])
def test_the_simulator_walks_as_told_and_can_be_unplugged(proto):
    settings = {"proto": proto, "silence_s": 0, "sim": {"rate_hz": 100, "turning": -30}}
    with Bench(FicTrac, settings) as bench:
        bench.wait_for(lambda: len(bench.events("tracking")) > 2)
        event = bench.events("tracking")[2]
        assert (len(event["columns"]), event["turning"]) == (25, pytest.approx(-30))
        bench.simulator.inject("unplug", {"seconds": 0.5})
        if proto == "tcp":
            bench.wait_for(lambda: "lost FicTrac" in str(bench.failures))
        else:
            bench.wait_for(lambda: any(record.gap.missed for record in bench.records))
