"""Another recorder's copy of the sync pulses, with a clock whose truth is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rigbus import InputError, open_run
from rigbus.recording.alignment import align
from rigbus.recording.sync_edges import pulse_times
from support.recordings import two_repetitions

SEEDS = st.integers(0, 2**32).map(np.random.default_rng)
RATES_HZ = st.sampled_from([30, 1000, 30_000])


def train(random, count, mean_s=2.0):
    return np.cumsum(random.uniform(0.1, 1.9, count) * mean_s)


def sampled(times_s, rate_hz):
    return (np.floor(times_s * rate_hz) + 0.5) / rate_hz


def damaged(random, times_s, share):
    """With that share of the pulses missed, and as many added."""
    added = random.uniform(times_s[0], times_s[-1], round(share * len(times_s)))
    return np.unique(np.concatenate([times_s[random.random(len(times_s)) > share], added]))


def wire(edges_s, times_s):
    latest = np.searchsorted(edges_s, times_s, "right") - 1
    return (latest >= 0) & (times_s - edges_s[latest] < 0.05)


@given(SEEDS, RATES_HZ, st.floats(-15_000, 15_000), st.floats(-1e5, 2e9), st.floats(0, 0.2))
@settings(max_examples=30)
def test_a_damaged_part_of_the_train_gives_the_true_map(random, rate_hz, ppm, offset_s, share):
    ours = train(random, 400)
    ours[200:] += random.uniform(0, 100)  # The train has a break.
    clock = np.polynomial.Polynomial([offset_s, 1 + ppm / 1e6])
    part = np.delete(ours[100:320], slice(30, 80))
    found = align(ours, np.unique(sampled(clock(damaged(random, part, share)), rate_hz)))
    moments = np.linspace(part[0], part[-1], 50)
    assert np.abs(found.to_run(clock(moments)) - moments).max() < max(0.5 / rate_hz, 1e-3 * share)
    assert found.to_run(found.to_other(moments)) == pytest.approx(moments, abs=1e-6)
    assert found.drift_ppm == pytest.approx(ppm, abs=2000 / rate_hz + 2 * share)
    assert found.jumps_s == ()


@given(SEEDS, RATES_HZ, st.integers(4, 150), st.integers(4, 150))
def test_another_train_is_refused(random, rate_hz, our_count, their_count):
    with pytest.raises(InputError, match=r"cannot be matched|regular"):
        align(train(random, our_count), sampled(train(random, their_count), rate_hz))


@given(SEEDS, RATES_HZ)
@settings(max_examples=15)
def test_twenty_pulses_are_found_in_an_hour(random, rate_hz):
    ours, first = train(random, 1800), random.integers(1780)
    found = align(ours, sampled(ours[first : first + 20] - ours[first], rate_hz))
    assert found.pulses_s.tolist() == ours[first : first + 20].tolist()


@given(SEEDS, RATES_HZ, st.floats(0.3, 60))
@settings(max_examples=30)
def test_time_that_the_other_recorder_lost_is_a_jump(random, rate_hz, lost_s):
    ours = train(random, 150)
    lost_at = random.uniform(ours[40], ours[60])
    theirs = np.concatenate([ours[ours < lost_at], ours[ours > lost_at + lost_s] - lost_s])
    found = align(ours, np.unique(sampled(theirs, rate_hz)))
    ((start_s, end_s),) = found.jumps_s
    assert start_s < lost_at < lost_at + lost_s < end_s
    assert np.isnan(found.to_run(lost_at))
    assert found.to_other([ours[5], ours[-5]]) == pytest.approx(
        [ours[5], ours[-5] - lost_s], abs=0.5 / rate_hz
    )


def test_the_map_follows_a_clock_that_wanders():
    ours = train(np.random.default_rng(1), 1800)
    theirs = ours * 1.00005 + 0.003 * np.sin(ours / 600)
    found = align(ours, sampled(theirs, 30_000))
    assert np.abs(found.to_run(theirs) - ours).max() < 1e-4
    assert (found.missed, found.spurious) == (0, 0)


def test_the_residuals_and_counts_show_what_is_wrong():
    ours = train(np.random.default_rng(2), 100)
    theirs = np.sort([*np.delete(ours, [20, 21, 70]), (ours[50] + ours[51]) / 2, ours[8] + 0.001])
    theirs[theirs == ours[30]] += 0.001
    found = align(ours, theirs)
    assert (found.missed, found.spurious) == (3, 2)
    worst = np.abs(found.residuals_s).argmax()
    assert found.pulses_s[worst] == ours[30]
    assert found.residuals_s[worst] == pytest.approx(0.001, rel=0.05)


def test_pulses_that_fit_in_several_places_are_refused():
    once = train(np.random.default_rng(3), 40)
    twice = np.concatenate([once, once + 200])
    with pytest.raises(InputError, match="more than one stretch"):
        align(twice, once[5:30])
    assert align(twice, twice + 7).to_run(7.0) == pytest.approx(0, abs=1e-9)
    with pytest.raises(InputError, match="regular"):
        align(np.arange(100.0), np.arange(50.0))


@given(SEEDS, st.sampled_from([30, 1000]), st.sampled_from([-3000, 0.2, 5]), st.booleans())
@settings(max_examples=15)
def test_pulses_are_found_in_noisy_samples_of_any_size_and_sign(random, rate_hz, height, has_times):
    edges_s = train(random, 30)
    times_s = np.arange(round((edges_s[-1] + 1) * rate_hz)) / rate_hz
    samples = 100 + height * (wire(edges_s, times_s) + random.normal(0, 0.05, len(times_s)))
    samples[1], samples[2] = np.nan, 100 - 50 * height
    clock = (None, times_s) if has_times else (rate_hz, None)
    assert pulse_times(samples, *clock) == pytest.approx(edges_s, abs=0.501 / rate_hz)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    def save(*sync):
        folder, session = tmp_path_factory.mktemp("run"), two_repetitions()
        session.arena.event("channels", 0, rate_hz=1000, sync=list(sync))
        for number, time_s in enumerate(train(np.random.default_rng(4), 20, 0.25)):
            session.arena.event("pulses", time_s, pulse=number)
        session.save(folder)
        return open_run(folder)

    return save


def test_a_run_finds_its_one_sync_stream(recorded):
    run = recorded("pulses")
    edges_s = run.read("arena/pulses").time_s + 3
    assert run.align(edges_s).to_run(4.0) == pytest.approx(1.0)
    with pytest.raises(InputError, match="sync: true"):
        recorded().align(edges_s)
    with pytest.raises(InputError, match="give `stream`: arena/other, arena/pulses"):
        (run := recorded("pulses", "other")).align(edges_s)
    assert run.align(edges_s, stream="arena/pulses").to_other(1.0) == pytest.approx(4.0)


@pytest.mark.parametrize(
    ("given", "how", "words"),
    [
        ([0, 0, 1, 0], {}, "add `rate_hz`"),
        (np.zeros((9, 2)), {"rate_hz": 30}, "single channel"),
        ("probe.bin", {}, "numbers"),
        ([0, 1], {"rate_hz": 0}, "above 0"),
        ([0, 1], {"rate_hz": 1, "times_s": [0, 1]}, "not both"),
        ([0, 1, 0], {"times_s": [0, 1]}, "3 samples but 2 times"),
        (np.zeros(500), {"rate_hz": 30}, "the 0 pulses"),
        ([1, 2], {"stream": "arena/analog"}, "holds samples"),
    ],
)
def test_bad_input_is_named(recorded, given, how, words):
    with pytest.raises(InputError, match=words):
        recorded("pulses").align(given, **how)
