"""Streamed analog inputs: their values, their times and their gaps."""

import random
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
    settings["sim"] = {"streams_at_log_rate": True} | settings.get("sim", {})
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
        ([10_000, 0, 0, 10_000], {"marker": "fixed", "answers_all": True, "stream_every_ms": 0.1}),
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
        assert batches(bench)[0].rate_hz == pytest.approx(10_000, rel=0.1)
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
        period_ns = 1e8 / last.samples.rate_hz
        assert gap.start_ns == round(last.time_ns + len(last.samples.data) // 6 * period_ns)
        assert gap.missed == pytest.approx((gap.end_ns - gap.start_ns) / period_ns, abs=1)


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
        assert not batches(bench) and gaps(bench)[0].end_ns - gaps(bench)[0].start_ns >= 150 * MS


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


@pytest.mark.parametrize("stream_hz", [100, 64])
def test_the_streams_rate_is_measured_apart_from_the_logs(tmp_path, stream_hz):
    sim = {"streams_at_log_rate": False, "stream_hz": stream_hz}
    with streaming(tmp_path, [1000] * 4, sim=sim) as bench:
        bench.hook("begin_block", BLOCK)
        assert bench.device.service.watch.unheard == "analog" or batches(bench)
        bench.wait_for(lambda: batches(bench))
        bench.hook("end_run", bench.run)
        assert batches(bench)[0].rate_hz == pytest.approx(stream_hz, rel=0.1)
        assert not gaps(bench) and not bench.device.service.watch.unheard


def play(arrivals):
    """The time of each sample in milliseconds, and the holes, for (milliseconds, samples)."""
    clock, placed = SampleClock([10 * MS, MS]), []
    for time_ms, count in arrivals:
        clock.arrive(count, round(time_ms * MS))
        placed += clock.place()
    placed += clock.place(is_last=True)
    holes = [item for item in placed if isinstance(item, Hole)]
    stretches = [item for item in placed if item not in holes]
    times = [item.start_ns + np.arange(item.count) * item.period_ns for item in stretches]
    return np.concatenate(times) / MS, holes


def steady(start_ms, end_ms, step_ms=10):
    return [(time_ms, 1) for time_ms in np.arange(start_ms, end_ms, step_ms) + step_ms]


def test_jitter_does_not_reach_the_times():
    times, holes = play([(time_ms + time_ms % 7, count) for time_ms, count in steady(0, 5000)])
    assert times.tolist() == list(range(0, 5000, 10)) and not holes


@pytest.mark.parametrize("step_ms", [10, 15.6, 5])
def test_no_stall_that_catches_up_is_a_hole(step_ms):
    for seed in range(5):
        draw, free_ms, arrivals = random.Random(seed), 0, []
        for time_ms, count in steady(0, 10_000, step_ms):
            stall_ms = draw.uniform(50, 2000) if draw.random() < step_ms / 2000 else 0
            free_ms = max(free_ms + 0.01, time_ms + draw.expovariate(1)) + stall_ms
            arrivals.append((free_ms, count))
        times, holes = play(arrivals)
        assert not holes and len(times) == len(arrivals) and np.all(np.diff(times) > 0)
        assert np.abs(times - np.arange(len(times)) * step_ms).max() < 50


def test_each_hole_is_where_its_samples_are_missing():
    times, holes = play([*steady(0, 1000), *steady(1500, 1700), *steady(2000, 4000)])
    assert holes == [Hole(1000 * MS, 1500 * MS, 50), Hole(1700 * MS, 2000 * MS, 30)]
    assert times[[99, 100, 119, 120]].tolist() == [990, 1500, 1690, 2000]


@pytest.mark.parametrize("step_ms", [9.99, 10.01, 8, 16])
def test_a_host_whose_rate_changes_is_followed_without_a_hole(step_ms):
    times, holes = play([*steady(0, 5000), *steady(5000, 60_000, step_ms)])
    assert not holes and times[-1] == pytest.approx(60_000 - step_ms, abs=20)
