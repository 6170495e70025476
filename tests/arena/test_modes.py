"""The display modes: who has which, and their arithmetic."""

import numpy as np
import pytest

from rigbus.arena.display import ShowParams, mode_refusal, wire_frame
from rigbus.arena.g41.motion import G41Motion
from rigbus.arena.modes import Motion
from rigbus.arena.rules import rules_for

STEPS = np.array([4, 5, 6], np.int16)


def test_a_function_steps_at_the_patterns_refresh_and_repeats():
    times = np.arange(8) / 1000
    assert list(Motion(ShowParams(1, 1), 10, 2, STEPS).frame(times)) == [4, 5, 6, 4, 5, 6, 4, 5]
    assert list(Motion(ShowParams(1, 1), 10, 16, STEPS).frame(times)) == [4, 4, 5, 5, 6, 6, 4, 4]


@pytest.mark.parametrize(("rate", "frames"), [(10, [8, 8, 9, 0, 1]), (-10, [8, 8, 7, 6, 5])])
def test_a_constant_rate_wraps_both_ways(rate, frames):
    motion = Motion(ShowParams(1, 2, frame_index=8, frame_rate=rate), 10)
    assert list(motion.frame([0, 0.098, 0.1, 0.2, 0.3])) == frames


def test_closed_loop_modes():
    def motion(mode):
        return Motion(ShowParams(1, mode, frame_index=1, gain=-10, offset=2), 100, 2, STEPS)

    assert motion(4).closed_loop_rate(1.0) == -30
    assert motion(4).closed_loop_rate(-2.0) == 0
    assert motion(3).frame(9.0, turned=-3) == 1
    assert motion(4).frame(0.001, turned=-3) == 98
    assert motion(5).frame(0.001, turned=-3) == 3
    assert motion(7).frame(0.001, volts=-2.5) == 6


def test_g41_timers_change_the_rates():
    rates = [
        G41Motion(ShowParams(1, frame_rate=r), 9, firmware="qp").constant_rate for r in (60, -400)
    ]
    assert rates == [62.5, -500]
    qp = G41Motion(ShowParams(1, 4, gain=10), 9, firmware="qp")
    assert [qp.closed_loop_rate(volts) for volts in (1, -1, 0, 10.1)] == [20, -20, 0, 0]


@pytest.mark.parametrize(
    ("generation", "display", "reason"),
    [
        ("G4", ShowParams(1, 6), "never implemented"),
        ("G4", ShowParams(1, 9), "no mode 9"),
        ("G4", ShowParams(1, 1), "position function"),
        ("G4", ShowParams(1, duty=9), "'duty' needs a G6"),
        ("G4", ShowParams(1, ao_functions=(1,)), "four ids"),
        ("G4.1", ShowParams(1, 7), "needs a G4 Host"),
        ("G4.1", ShowParams(1, 2, frame_rate=0), "use mode 3"),
        ("G4.1", ShowParams(1, 2, frame_rate=-1001), "at most 1000"),
        ("G6", ShowParams(1, 4, offset=1), "'offset' needs a G4"),
    ],
)
def test_refusals_give_the_reason(generation, display, reason):
    (given,) = rules_for(generation).display_refusals(display)
    assert reason in given


def test_the_modes_of_each_generation():
    def modes(generation):
        return [mode for mode in range(9) if not mode_refusal(generation, mode)]

    assert modes("G4") == [1, 2, 3, 4, 5, 7]
    assert modes("G4.1") == modes("G6") == [2, 3, 4]


def test_the_frame_index_rule():
    assert wire_frame(1, 16) == (1, False)
    assert wire_frame(16, 16) == (0, True)
    assert wire_frame(16, 16, subtract_one=True) == (15, False)
    assert wire_frame(0, 16, subtract_one=True) == (0, False)
    assert wire_frame(500, None) == (500, False)
