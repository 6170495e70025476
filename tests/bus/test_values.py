"""Plain data on the bus, and parameters checked against a description."""

from typing import Annotated, Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus import InputError, Range, command
from rigbus.bus import values
from rigbus.bus.description import check_params, describe_class, find_command
from rigbus.v1.value_pb2 import Value

plain = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63 - 1)
    | st.floats(allow_nan=False)
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=4),
    max_leaves=10,
)


class Lamp:
    @command
    def glow(self, percent: Annotated[int, Range(0, 100)], colour: Literal["red", "blue"] = "red"):
        """Light up."""


GLOW = find_command(describe_class(Lamp), "glow")


@given(plain)
def test_plain_data_comes_back_unchanged(value):
    values.fill(message := Value(), value)
    assert values.read(Value.FromString(message.SerializeToString())) == value


def test_a_quoted_or_whole_number_is_taken_as_meant():
    assert check_params(GLOW, {"percent": "40"}) == check_params(GLOW, {"percent": 40.0})
    assert type(check_params(GLOW, {"percent": 40.0})["percent"]) is int


def test_every_fault_is_named_at_once():
    with pytest.raises(InputError) as refusal:
        check_params(GLOW, {"percent": 101, "colour": "green", "color": "red"})
    for words in ("at most 100", "one of red, blue", "did you mean 'colour'"):
        assert words in str(refusal.value)


@given(plain)
def test_any_value_is_either_in_range_or_refused_with_our_own_error(value):
    try:
        assert check_params(GLOW, {"percent": value})["percent"] in range(101)
    except InputError as refusal:
        assert "'percent' must be" in str(refusal)
