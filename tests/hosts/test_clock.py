import random
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus.bus.clock import Clock, Exchange

START_NS = 1_800_000_000 * 10**9
BEAT_NS = 250_000_000
RIG_UP = "the directory's"

offsets = st.integers(-(10**13), 10**13)
drifts = st.floats(-200e-6, 200e-6)
seeds = st.integers(0, 10**6)


class Link:
    """A clock that learns over a link whose delays are uneven, and sometimes long."""

    def __init__(self, offset_ns, drift, seed, stalls=0.2):
        self.clock, self.now_ns = Clock(0, "ours"), START_NS
        self.offset_ns, self.drift = offset_ns, drift
        self._random, self._stalls = random.Random(seed), stalls

    def true_offset_ns(self, local_ns):
        return self.offset_ns + round(self.drift * (local_ns - START_NS))

    def beat(self):
        arrived_ns = self.now_ns + self._delay_ns()
        rig_ns, back_ns = (
            arrived_ns + self.true_offset_ns(arrived_ns),
            arrived_ns + self._delay_ns(),
        )
        self.clock.learn(RIG_UP, Exchange.of(self.now_ns, rig_ns, rig_ns, back_ns))
        self.now_ns = back_ns + BEAT_NS
        return self.error_ns

    @property
    def error_ns(self):
        return abs(self.clock.estimate.offset_at(self.now_ns) - self.true_offset_ns(self.now_ns))

    @property
    def uncertainty_ns(self):
        return self.clock.estimate.uncertainty_at(self.now_ns)

    def _delay_ns(self):
        stall_ns = self._random.uniform(1e6, 1e8) * (self._random.random() < self._stalls)
        return round(150_000 + self._random.expovariate(1 / 200_000) + stall_ns)


@given(offsets, drifts, seeds, st.floats(0, 0.9))
def test_the_truth_is_always_within_the_uncertainty(offset_ns, drift, seed, stalls):
    link = Link(offset_ns, drift, seed, stalls)
    for _ in range(60):
        assert link.beat() <= link.uncertainty_ns


@given(offsets, drifts, seeds)
def test_it_learns_the_offset_and_the_drift(offset_ns, drift, seed):
    link = Link(offset_ns, drift, seed)
    assert statistics.median(link.beat() for _ in range(120)) < 200_000
    assert link.clock.estimate.drift == pytest.approx(drift, abs=20e-6)


@given(offsets, drifts, seeds)
def test_the_uncertainty_grows_to_cover_a_silence(offset_ns, drift, seed):
    link = Link(offset_ns, drift, seed)
    link.beat()
    before_ns = link.uncertainty_ns
    link.now_ns += 600 * 10**9
    assert max(link.error_ns, before_ns) < link.uncertainty_ns


def test_a_clock_that_stood_still_is_learnt_afresh():
    link = Link(3 * 10**9, 100e-6, seed=1, stalls=0)
    for _ in range(100):
        link.beat()
    link.offset_ns += 40 * 10**9
    assert link.beat() <= link.uncertainty_ns < 2_000_000


@given(offsets, drifts, seeds, st.integers(0, 10**11))
def test_rig_time_converts_back(offset_ns, drift, seed, ahead_ns):
    link = Link(offset_ns, drift, seed)
    for _ in range(30):
        link.beat()
    local_ns = link.now_ns + ahead_ns
    assert abs(link.clock.to_local(link.clock.to_rig(local_ns)) - local_ns) < 100_000


def test_the_directorys_own_host_estimates_nothing():
    clock = Clock(0, RIG_UP)
    clock.learn(RIG_UP, Exchange.of(0, 900, 900, 1000))
    assert (clock.to_rig(5), clock.estimate.uncertainty_at(START_NS)) == (5, 0)
    assert not clock.wants_exchanges
