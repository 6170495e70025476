"""Streamed analog inputs: their values, their times and their gaps."""

from types import SimpleNamespace

import numpy as np
import pytest
from nptdms import TdmsFile

from rigbus.device import BlockInfo
from rigbus.services.panel_host.g4.sample_clock import Hole, SampleClock
from support.g4 import reopen, running, seen

BLOCK = BlockInfo(1, "block")
MS = 1_000_000


def streaming(tmp_path, rates, **settings):
    return running(tmp_path, options={"streaming": True}, extra={"ai_rates": rates}, **settings)


def batches(bench):
    return [record.samples for record in list(bench.records) if record.stream == "analog"]


def volts(bench):
    rows = [
        np.frombuffer(batch.data, batch.dtype).reshape(-1, len(batch.channels)) * batch.scale
        for batch in batches(bench)
    ]
    return np.concatenate(rows) if rows else []


def gaps(bench):
    return [record.gap for record in list(bench.records) if record.stream == "gaps"]


@pytest.mark.parametrize(
    ("rates", "sim"),
    [
        ([10_000] * 4, {}),
        ([10_000, 0, 0, 10_000], {"marker": "length", "answers_all": True, "stream_every_ms": 0.1}),
    ],
)
def test_the_stream_equals_the_hosts_log_whatever_replies_come_between(tmp_path, rates, sim):
    with streaming(tmp_path, rates, sim=sim | {"streams_only_while_logging": True}) as bench:
        bench.hook("begin_block", BLOCK)
        while len(volts(bench)) < 3000:
            bench.call("show", pattern=1, mode=4, gain=-10, duration_s=0.1)
        bench.hook("end_block", BLOCK)
        bench.hook("end_run", bench.run)
        names = [f"ADC{adc}" for adc, rate in enumerate(rates) if rate]
        assert list(batches(bench)[0].channels) == names
        assert batches(bench)[0].rate_hz == 10_000
        for name, streamed in zip(names, volts(bench).T, strict=True):
            (file,) = bench.run.folder.glob(f"tdms/*/*{name}_Volts.tdms")
            logged = TdmsFile.read(file)[name].channels()[0][:]
            assert np.allclose(streamed, logged[-len(streamed) :], atol=2e-4)
        assert seen(bench.simulator, "request", name="set_ai_mask")[-1]["mask"] == 0


@pytest.mark.parametrize("killed", [False, True])
def test_what_was_sent_while_we_were_away_is_a_gap(tmp_path, killed):
    with streaming(tmp_path, [1000, 1000, 1000, 0], speed=10) as bench:
        bench.hook("begin_block", BLOCK)
        bench.wait_for(lambda: batches(bench))
        bench.simulator.inject("drop", {})
        bench.wait_for(lambda: bench.failures)
        reopen(bench, killed=killed)
        last = [record for record in bench.records if record.stream == "analog"][-1]
        count = len(batches(bench))
        bench.hook("begin_block", BLOCK)
        bench.wait_for(lambda: len(batches(bench)) > count)
        (gap,) = (gap for gap in gaps(bench) if "not connected" in gap.reason)
        assert gap.stream == "analog"
        assert gap.start_ns == last.time_ns + len(last.samples.data) // 6 * 100_000
        assert gap.missed == round((gap.end_ns - gap.start_ns) / 100_000) > 0


def test_samples_that_the_host_drops_are_a_gap(tmp_path):
    with streaming(tmp_path, [1000] * 4) as bench:
        bench.hook("begin_block", BLOCK)
        bench.wait_for(lambda: batches(bench))
        bench.simulator.inject("lose_samples", {"seconds": 0.3})
        bench.wait_for(lambda: gaps(bench))
        assert gaps(bench)[0].missed > 100


def test_a_host_that_streams_nothing_leaves_a_gap(tmp_path):
    with streaming(tmp_path, [1000] * 4) as bench:
        bench.simulator.inject("lose_samples", {"seconds": 600})
        bench.hook("begin_block", BLOCK)
        bench.simulator.inject("slow_stop_log", {"seconds": 0.15})
        bench.hook("end_block", BLOCK)
        bench.hook("end_run", bench.run)
        assert not batches(bench) and gaps(bench)[0].missed >= 150


@pytest.mark.parametrize("samples_first", [False, True])
def test_a_host_that_is_slow_to_start_and_stop_streaming_has_lost_nothing(
    tmp_path, monkeypatch, samples_first
):
    with streaming(tmp_path, [1000] * 4) as bench:
        answer = bench.simulator._answer

        def answer_slowly(peer, request):
            delay_s = 0.2 if request.command.name == "set_ai_mask" else 0
            later = bench.simulator.server.call_later
            if samples_first and delay_s:
                peer = SimpleNamespace(
                    send=lambda data, send=peer.send: later(0.05, lambda: send(data))
                )
            later(delay_s, lambda: answer(peer, request))

        monkeypatch.setattr(bench.simulator, "_answer", answer_slowly)
        bench.hook("begin_block", BLOCK)
        bench.wait_for(lambda: batches(bench))
        bench.hook("end_run", bench.run)
        assert not gaps(bench)
        assert len(volts(bench)) == seen(bench.simulator, "stream_end")[0]["samples"]


def play(arrivals):
    """The time of each batch and the holes, for (milliseconds, samples) at 1 kHz."""
    clock, times, holes = SampleClock(0, MS, 5 * MS), [], []
    for time_ms, count in arrivals:
        if hole := clock.arrive(count, round(time_ms * MS)):
            holes.append(hole)
        if not clock.is_late:
            times.append(clock.take() / MS)
    return times, holes


def steady(start_ms, end_ms):
    return [(time_ms, 10) for time_ms in range(start_ms + 10, end_ms + 1, 10)]


def test_jitter_does_not_reach_the_times():
    jittered = [(time_ms + time_ms % 7, count) for time_ms, count in steady(0, 5000)]
    assert play(jittered) == (list(range(0, 5000, 10)), [])


def test_a_stall_that_catches_up_is_no_hole():
    times, holes = play([*steady(0, 100), (3000, 900), (3001, 2000), *steady(3000, 6000)])
    assert not holes and times[-1] == 5990


def test_samples_that_stay_behind_follow_a_hole():
    times, holes = play([*steady(0, 100), *steady(600, 3000)])
    assert holes == [Hole(100 * MS, 600 * MS, 500)]
    assert times[9:11] == [90, 600]


@pytest.mark.parametrize("ratio", [0.999, 1.001])
def test_a_drifting_host_is_followed(ratio):
    times, holes = play([(time_ms * ratio, count) for time_ms, count in steady(0, 200_000)])
    assert not holes and times[-1] == pytest.approx(199_990 * ratio, abs=8)
