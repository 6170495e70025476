import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from rigbus.arena.functions import (
    check_positions,
    encode_function,
    read_function,
    write_function,
)
from rigbus.errors import InputError

SAMPLES = st.integers(-32768, 32767)


def test_corpus_functions_are_written_back_byte_for_byte(corpus):
    files = list(corpus.rglob("*.[ap]fn"))
    assert len(files) == 3
    for file in files:
        function = read_function(file)
        assert encode_function(function.samples, function.name) == file.read_bytes()


def test_positions_are_one_below_the_matlab_companion(corpus):
    file = next(corpus.rglob("0001_Function_G4.mat"))
    saved = loadmat(file, simplify_cells=True)["pfnparam"]["func"]
    assert list(read_function(file.with_name("fun0001.pfn")).samples) == [int(f) - 1 for f in saved]


@given(st.lists(SAMPLES, min_size=1))
def test_round_trip(samples):
    function = read_function(encode_function(samples, "fun0001"))
    assert (function.name, list(function.samples)) == ("fun0001", samples)


@given(st.binary(max_size=6), st.integers(0, 520))
def test_damage_raises_only_our_own_error(start, end):
    with contextlib.suppress(InputError):
        function = read_function((start + encode_function([1, 2, 3], "a")[len(start) :])[:end])
        assert 1 <= len(function.samples) <= 3


def test_a_truncated_function_is_named():
    with pytest.raises(InputError, match=r"sine is truncated.*promises 6 bytes.*has 4"):
        read_function(encode_function([1, 2, 3], "a")[:-2], "sine")


@pytest.mark.parametrize("samples", [[], [40000], [0.5]])
def test_bad_samples_are_refused(samples):
    with pytest.raises(InputError, match="samples"):
        encode_function(samples, "fun0001")


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ([0, 16], "sine points at frames 0 to 16, but bars has frames 0 to 15"),
        ([-1, 15], "sine has negative frames: it runs from -1 to 15.* values from 1 to 16"),
    ],
)
def test_a_function_that_points_outside_its_pattern_is_refused(samples, cause):
    with pytest.raises(InputError, match=cause):
        check_positions(read_function(encode_function(samples, "a")), 16, "sine", "bars")


def test_volts_are_coded_as_the_host_expects(tmp_path):
    write_function(path := str(tmp_path / "a.AFN"), [-10, 0, 10, 2.5])
    assert list(read_function(path).samples) == [-32768, -1, 32767, 8191]
    assert read_function(path).values == pytest.approx([-10, 0, 10, 2.5], abs=0.00016)


def test_frames_are_written_as_they_are(tmp_path):
    write_function(path := tmp_path / "a.pfn", np.array([[0.0], [7], [32767]]))
    assert read_function(path).values.tolist() == [0, 7, 32767]


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("a.afn", [0, 10.1], "value 2 is 10.1, but a.afn takes volts from -10 to 10"),
        ("a.afn", [np.nan], "value 1 is nan"),
        ("a.pfn", [0.5], "whole frame numbers"),
        ("a.pfn", [-1], "from 0 to 32767"),
        ("a.pfn", [], "has no samples"),
        ("a.pfn", [[1, 2], [3, 4]], "one row or one column"),
        ("a.pfn", [[1, 2], [3]], "one row or one column"),
        ("a.pfn", "12", "one row or one column"),
        ("a.dat", [1], "must end in .pfn"),
    ],
)
def test_values_that_do_not_fit_are_refused(tmp_path, name, values, message):
    with pytest.raises(InputError, match=message):
        write_function(tmp_path / name, values)
    assert not any(tmp_path.iterdir())
