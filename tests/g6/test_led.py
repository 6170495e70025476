import pytest

from rigbus.arena.g6.led import Activation, drive_mv
from rigbus.errors import InputError


def test_the_curve_has_the_labs_values():
    assert [drive_mv(percent) for percent in (0, 1, 25, 50, 100)] == [5000, 4075, 3499, 2954, 1650]


def test_more_percent_is_never_dimmer():
    levels = [drive_mv(tenths / 10) for tenths in range(1001)]
    assert levels == sorted(levels, reverse=True)


def test_hysteresis_only_delays_going_dark():
    rule = Activation.from_map({"level": "20", "on_ranges": [[20, 10]], "hysteresis": 2})
    assert [f for f in range(30) if rule.lights(f, was_lit=False)] == list(range(10, 21))
    assert [f for f in range(30) if rule.lights(f, was_lit=True)] == list(range(8, 23))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"levl": 1}, "did you mean 'level'"),
        ({"level": 101}, "from 0 to 100"),
        ({"level": "bright"}, "from 0 to 100"),
        ({"on_ranges": [1, 2]}, "pairs"),
        ({"on_ranges": [[1, 2.5]]}, "whole number"),
        ({"hysteresis": -1}, "whole number"),
    ],
)
def test_a_bad_rule_is_named(given, cause):
    with pytest.raises(InputError, match=cause):
        Activation.from_map(given)
