import math
import queue
import socket
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus import HardwareError
from rigbus.device import TrialInfo
from rigbus.services.plugins.fictrac.device import FicTrac
from rigbus.services.plugins.fictrac.wire import IntervalEstimator, parse, position_of
from rigbus.sim.server import free_port
from rigbus.testing import Bench


def line(frame, heading_deg, interval=10.0, tag="FT, ", sequence=None, time_of_day=0):
    columns = [frame, *[0.0] * 15, math.radians(heading_deg), 0, 0.02, 0, 0, 0]
    columns += [frame if sequence is None else sequence, interval, time_of_day]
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


@pytest.mark.parametrize("frame", [12, 1], ids=["reset", "restart"])
def test_a_reset_is_a_mark_and_turns_neither_the_fly_nor_the_picture(loop, frame):
    loop.bench.call("startClosedLoop", gain=1)
    positions = []
    for data in (line(11, 140), line(frame, 0, sequence=0), line(frame + 1, 359, sequence=1)):
        loop.send(data)
        positions.append(loop.asked.get(timeout=20))
    loop.bench.call("stopClosedLoop")
    loop.bench.call("startClosedLoop")
    loop.send(line(frame + 2, 359, sequence=2))
    assert [*positions, loop.asked.get(timeout=20)] == [140, 140, 139, 359]
    events = loop.bench.events("tracking")
    assert [event["reset"] for event in events] == [0, 1, 0, 0]
    assert [event.get("turning") for event in events] == [None, None, pytest.approx(-100), 0]
    (mark,) = (record for record in loop.bench.records if record.stream in ("log", "gaps"))
    assert f"reset at frame {frame}" in mark.log.text


def test_rates_survive_the_simulators_reset_and_a_time_stamp_that_stands_still():
    with Bench(FicTrac, {"sim": {"rate_hz": 100, "turning": -30}}) as bench:
        bench.simulator.inject("freeze_time_stamp", {})
        bench.wait_for(lambda: any("does not advance" in r.log.text for r in bench.records))
        bench.simulator.inject("reset", {})
        bench.wait_for(lambda: any(event["reset"] for event in bench.events("tracking")[:-3]))
        turns = [event["turning"] for event in bench.events("tracking") if "turning" in event]
        assert len(turns) > 2 and turns == pytest.approx([-30] * len(turns))


def test_with_no_clock_at_all_the_interval_is_that_of_arrival():
    estimator = IntervalEstimator()
    in_pairs = [estimator.take(parse(line(n, 0, 0)), n // 2 * 20_000_000) for n in range(100)]
    assert in_pairs[:10] == [None] * 10
    assert in_pairs[10:] == pytest.approx([0.01] * 90, rel=0.1)


def begin_trial(bench, phase):
    bench.hook("begin_trial", TrialInfo(1, phase, "any", 1, 1))


@pytest.mark.parametrize(
    ("phase", "command", "before_a_frame", "after_one"),
    [
        ("pretrial", "connect", False, False),
        ("pretrial", "startClosedLoop", True, True),
        ("block", "disconnect", True, True),
        ("single", "connect", False, True),
        ("single", "disconnect", False, False),
    ],
)
def test_frames_are_promised_where_a_run_depends_on_them(phase, command, before_a_frame, after_one):
    loop = Loop(silence_s=None)
    with loop.bench as bench:
        watch = bench.device.service.watch
        bench.begin_run()
        begin_trial(bench, phase)
        bench.call(command)
        assert bool(watch.unheard) == before_a_frame
        loop.send(line(1, 0), b"not a frame")
        assert (watch.heard_ns(2**62) < 2**62) == after_one


def test_the_posttrial_does_not_excuse_a_tracker_that_never_sent():
    with Loop(silence_s=None).bench as bench:
        bench.begin_run()
        begin_trial(bench, "block")
        begin_trial(bench, "posttrial")
        assert bench.device.service.watch.unheard == "tracking"


def test_a_run_that_hears_no_frame_is_warned():
    with Loop(silence_s=0.1).bench as bench:
        bench.begin_run()
        bench.wait_for(lambda: bench.records)
        assert "no frame for 0.1 s" in bench.records[0].log.text and not bench.failures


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
