"""Frames and pulses whose true pairing is known, arriving as they would on a busy computer."""

import random

from hypothesis import given
from hypothesis import strategies as st

from rigbus.services.plugins.basler.pairing import Frame, FramePairing, Pulse

MS = 1_000_000
START_NS = 10_000 * MS
SEEDS = st.integers(0, 2**32).map(random.Random)
PERIODS_NS = st.sampled_from([2 * MS, 10 * MS, 33 * MS, 400 * MS, 1200 * MS])
SOME = st.sets(st.integers(0, 99), max_size=8)


def play(draw, period_ns, *, ignored=(), lost=(), unheard=(), stall=range(0), strays=(), late_ms=0):
    """Each exposure as its pulse's number and the number of the pulse that its picture is of."""
    news, number, arrived_ns, heard_ns = [], 0, 0, 0
    for n in range(100):
        time_ns = START_NS + n * period_ns
        heard_ns = max(heard_ns + 1, time_ns + (draw.randint(20, 50) + late_ms) * MS)
        if n not in unheard:
            news.append((heard_ns, Pulse(n, time_ns)))
        number += n not in ignored
        if n not in ignored and n not in lost:
            triggered_ns = START_NS + stall.stop * period_ns if n in stall else time_ns
            arrived_ns = max(arrived_ns + 1, triggered_ns + draw.randint(-MS // 2, MS // 2))
            news.append((arrived_ns + MS, Frame(number, arrived_ns, n)))
        if n in strays:
            number += 1
            stray_ns = time_ns + period_ns // 3
            news.append((stray_ns + MS, Frame(number, stray_ns, "stray")))
    ticks = range(START_NS, heard_ns + 3000 * MS, max(20 * MS, period_ns // 10))
    news += [(time_ns, None) for time_ns in ticks]
    pairing, given, settled_ns = FramePairing(), [], 0
    for now_ns, item in sorted(news, key=lambda each: each[0]):
        if item:
            (pairing.add_pulse if isinstance(item, Pulse) else pairing.add_frame)(item)
        for time_ns, pulse, frame in pairing.exposures(now_ns - MS):
            assert time_ns >= settled_ns
            given.append((pulse and pulse.number, frame and frame.picture))
        settled_ns = pairing.settled_ns(now_ns - MS)
    return given


def all_but(missing):
    return [(n, None if n in missing else n) for n in range(100)]


@given(SEEDS, PERIODS_NS, SOME, SOME)
def test_pulses_that_were_ignored_or_whose_frames_were_lost_shift_no_other(
    draw, period_ns, ignored, lost
):
    assert play(draw, period_ns, ignored=ignored, lost=lost) == all_but(ignored | lost)


@given(SEEDS, st.sampled_from([2 * MS, 10 * MS, 33 * MS]), st.integers(0, 99), SOME)
def test_frames_that_arrive_in_a_burst_keep_their_pulses(draw, period_ns, first, lost):
    stall = range(first, first + 400 * MS // period_ns)
    lost -= {0, 99}  # Nothing tells at which end of a burst the whole train has lost a frame.
    assert play(draw, period_ns, stall=stall, lost=lost) == all_but(lost)


@given(SEEDS, st.sampled_from([2 * MS, 33 * MS, 400 * MS]), st.integers(0, 1900))
def test_a_stalled_daq_s_pulses_are_waited_for(draw, period_ns, late_ms):
    assert play(draw, period_ns, late_ms=late_ms) == all_but(())


@given(SEEDS, PERIODS_NS, SOME)
def test_a_frame_that_no_pulse_asked_for_takes_none(draw, period_ns, strays):
    given = play(draw, period_ns, strays=strays)
    assert [pair for pair in given if pair != (None, "stray")] == all_but(())
    assert len(given) == 100 + len(strays)


@given(SEEDS, st.sampled_from([33 * MS, 400 * MS]), st.integers(1, 50), st.booleans())
def test_either_side_may_join_a_running_train(draw, period_ns, count, is_camera):
    before = range(count)
    if is_camera:
        assert play(draw, period_ns, ignored=before) == all_but(before)
    else:
        given = play(draw, period_ns, unheard=before)
        assert given == [(None if n in before else n, n) for n in range(100)]
