"""The DAQ's pure parts: its scales, its clock's fit and its schedule of samples."""

import random
import shutil
from pathlib import Path

import numpy as np
import pytest

from rigbus import ClockedSegment
from rigbus.recording.played_waveforms import with_drift
from rigbus.services.plugins.daq.backgrounds import Backgrounds
from rigbus.services.plugins.daq.channels import read_channels
from rigbus.services.plugins.daq.clock_fit import ClockFit
from rigbus.services.plugins.daq.scales import Scale
from rigbus.services.plugins.daq.schedule import OutputCue, SampleSchedule
from rigbus.waveforms.waveform import read_waveform
from support.daq import LOOPED

PULSE = read_waveform({"shape": "pulse", "duration_s": 0.003})


@pytest.mark.parametrize("volts", [(0, 2, 8), (0, -2, -8)])
def test_a_calibration_is_followed_both_ways_and_goes_on_past_its_ends(volts):
    scale, levels = Scale((0, 1, 2), volts), np.array([-1, 0.5, 1.5, 3])
    assert list(np.abs(scale.to_volts(levels))) == [2, 1, 5, 14]
    assert scale.from_volts(scale.to_volts(levels)) == pytest.approx(levels)


@pytest.mark.parametrize("seed", range(6))
def test_the_fit_finds_a_drifting_clock_through_late_news_and_stamps_it_evenly(seed):
    draw = random.Random(seed)
    step_ns, zero_ns = 50_000 * (1 + draw.uniform(-1e-4, 1e-4)), 1_800_000_000 * 10**9
    fit, now_ns, stamps = ClockFit(20_000), 0.0, []
    while now_ns < 120e9:
        trip_ns = 400_000 + draw.expovariate(1 / 2e6) + 80e6 * (draw.random() < 0.01)
        sample = int((now_ns + 200_000) / step_ns)
        fit.hear(sample, zero_ns + round(now_ns), zero_ns + round(now_ns + trip_ns))
        stamps.append((sample, fit.stamp(sample)))
        now_ns += trip_ns + 25e6
    assert fit.pace == pytest.approx(step_ns / 50_000, abs=3e-6)
    ahead = sample + 20_000
    assert abs(fit.time_of(ahead) - zero_ns - ahead * step_ns) < 100_000
    assert fit.sample_at(fit.time_of(ahead)) == ahead
    samples, times_ns = np.diff(stamps[10:], axis=0).T
    assert np.abs(times_ns / samples / step_ns - 1).max() < 1e-3


def test_a_quick_answer_mends_the_fit_after_a_question_that_was_slow_to_arrive():
    fit, ms = ClockFit(1000), 1_000_000
    fit.hear(20, asked_ns=1000 * ms, answered_ns=1020 * ms + 100_000)
    fit.hear(21, asked_ns=1021 * ms, answered_ns=1021 * ms + 400_000)
    assert abs(fit.time_of(0) - 1000 * ms) <= fit.uncertainty_ns == 200_000


@pytest.mark.parametrize("seed", range(10))
def test_any_blocks_give_the_same_outputs_and_each_sample_to_one_trial(seed):
    draw, schedule = random.Random(seed), SampleSchedule({"led": 0.0}, 1000, {})
    expected, owners = np.zeros(3000), np.zeros(3000)
    for trial in range(1, 30):
        first, length = (schedule.end or 0) + draw.choice([0, 0, 7]), draw.randrange(10, 80)
        onset = draw.randrange(length - 2)
        cues = [OutputCue("led", onset / 1000, PULSE)]
        assert schedule.add(ClockedSegment(trial, (), length / 1000), cues, first) == first
        expected[first + onset : first + onset + 3], owners[first : first + length] = 1, trial
    blocks, sorted_to = [], []
    for end in [*sorted(draw.sample(range(1, 3000), 200)), 3000]:
        blocks.append(schedule.render(end)["led"])
        sorted_to += [
            trial for first, stop, trial in schedule.sort(end) for _ in range(first, stop)
        ]
    assert list(np.concatenate(blocks)) == list(expected) and sorted_to == list(owners)


def test_a_segment_that_comes_too_late_is_put_off_whole_and_never_cut():
    schedule = SampleSchedule({"led": 0.0}, 1000, {})
    schedule.render(100)
    assert schedule.add(ClockedSegment(1, (), 0.01), [OutputCue("led", 0.002, PULSE)], 90) == 98
    assert list(schedule.render(105)["led"]) == [1, 1, 1, 0, 0]


@pytest.mark.parametrize(("length_s", "after_trigger"), [(0.02, 0), (0, 1)])
def test_a_trial_that_is_heard_of_late_is_never_given_only_part_of_its_samples(
    length_s, after_trigger
):
    opening, rest = ClockedSegment(1, (), length_s, ends_trial=False), ClockedSegment(1, (), 0.01)
    at_barrier, at_trigger, triggered = (SampleSchedule({}, 1000, {}) for _ in range(3))
    for schedule in (at_barrier, at_trigger):
        list(schedule.sort(100))
        schedule.add(opening, [], 95)
    at_barrier.add(rest, [], 150)
    assert list(at_barrier.sort(200)) == [(100, 200, 0)]
    triggered.follow(at_trigger)
    triggered.add(rest, [], 0)
    assert list(triggered.sort(10)) == [(0, 10, after_trigger)]


@pytest.mark.parametrize(("ppm", "followed_ppm"), [(50, 50), (-50, -50), (0.4, 0)])
def test_a_long_stimulus_is_timed_by_the_fit_as_its_inputs_are(ppm, followed_ppm):
    counted_s = np.arange(36_000) / 10
    fits = [{"sample": 700 + n * 10, "time_s": 5 + n * (1 + ppm / 1e6)} for n in range(3600)]
    expected_s = 5 + counted_s * (1 + followed_ppm / 1e6)
    np.testing.assert_allclose(with_drift(5 + counted_s, 10, fits, 0.002), expected_s, atol=1e-4)


def test_sync_pulses_are_whole_and_irregular():
    schedule = SampleSchedule({"sync": 0.0}, 1000, {"sync": 2.0})
    levels = np.concatenate([schedule.render(end)["sync"] for end in range(333, 400_000, 333)])
    rises, falls = (np.flatnonzero(np.diff(levels) == step) for step in (1, -1))
    assert set(falls - rises[: len(falls)]) == {50}
    gaps = np.diff(rises)
    assert gaps.min() >= 200 and gaps.max() <= 3800 and gaps.std() > 700


def test_a_saved_background_lasts_until_the_rig_file_changes_its_output(tmp_path):
    def rest(**changed):
        outputs = {"cell": LOOPED["outputs"]["cell"] | changed}
        return Backgrounds(tmp_path, read_channels({"outputs": outputs}).outputs).rests["cell"]

    shutil.copy(
        Path(__file__).parents[1] / "formats/backgrounds-1.json", tmp_path / "backgrounds.json"
    )
    assert [rest(), rest(scale=20), rest(background=False)] == [-50, 10, 10]
    Backgrounds(tmp_path, read_channels(LOOPED).outputs).set("cell", -20)
    assert rest() == -20
