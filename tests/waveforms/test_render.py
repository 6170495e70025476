"""The renderer and the checks of waveforms, without a rig."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

from rigbus import InputError
from rigbus.waveforms.limits import check_playable
from rigbus.waveforms.output import Output
from rigbus.waveforms.render import PlacedWaveform, render
from rigbus.waveforms.value_files import read_values
from rigbus.waveforms.waveform import SHAPES, read_waveform
from support.waveform_vectors import VECTORS

LED = Output("led", 0, 5, unit="V")
GATE = Output("gate", digital=True)
SECOND = {"duration_s": 1}


@pytest.mark.parametrize("name", VECTORS)
def test_each_vector_is_rendered_whole_and_in_any_blocks(name):
    rate_hz, params, expected = VECTORS[name]
    wave = read_waveform(params)
    check_playable(wave, Output("any", -200, 200), rate_hz)
    assert render(wave, rate_hz) == pytest.approx(expected, abs=1e-12)

    placed, blocks = PlacedWaveform(wave, rate_hz, 7), np.zeros((len(expected) // 37 + 1, 37))
    for number, block in enumerate(blocks):
        placed.write(block, 7 * rate_hz + 37 * number)
    assert blocks.ravel()[: len(expected)] == pytest.approx(expected, abs=1e-12)


def nearest(samples):
    return math.floor(samples + Fraction(1, 2))


@pytest.mark.parametrize("seed", range(20))
def test_edges_are_those_of_exact_arithmetic_an_hour_into_a_waveform(seed):
    draw = random.Random(seed)
    rate_hz, frequency_hz = draw.choice([1000, 10000, 20000]), draw.choice([7, 60, 160, 200])
    duty, period = Fraction(draw.randrange(25, 75, 5), 100), Fraction(rate_hz, frequency_hz)
    common = {"duration_s": 3601, "frequency_hz": frequency_hz}
    pwm = {"shape": "pwm", "duty": float(duty), **common}
    train = {"shape": "train", "width_s": float(duty / frequency_hz), **common}
    first, expected = 3600 * rate_hz, np.zeros(rate_hz)
    for j in range(frequency_hz):
        expected[nearest(j * period) : nearest((j + duty) * period)] = 1
    for params in (pwm, train):
        placed = PlacedWaveform(read_waveform(params), rate_hz)
        assert (placed.samples(first, first + rate_hz) == expected).all()


def test_a_waveform_with_no_mean_counts_from_the_rest_level():
    step = read_waveform({"shape": "pulse", "pre_s": 1, "amplitude": 10, **SECOND})
    assert list(render(step, 2, rest=-60)) == [-60, -60, -50, -50]


def test_a_sawtooth_rises_through_each_period_and_a_triangle_follows_the_sine():
    def samples(shape):
        return list(render(read_waveform({"shape": shape, "frequency_hz": 2, **SECOND}), 8))

    assert samples("sawtooth") == [-1, -0.5, 0, 0.5] * 2
    assert samples("triangle") == [0, 1, 0, -1] * 2


def test_a_loom_is_half_way_when_the_object_is_as_far_off_as_its_half_width():
    loom = read_waveform({"shape": "loom", "amplitude": 180, "size_speed_ratio_s": 0.25, **SECOND})
    assert render(loom, 4) == pytest.approx([28.07, 36.87, 53.13, 90], abs=0.01)


def test_noise_follows_its_seed_and_distribution():
    def noise(**more):
        return render(read_waveform({"shape": "noise", **SECOND, **more}), 50000)

    # These are SplitMix64's published first two outputs for the seed 1234567.
    first = np.array([6457827717110365317, 3203168211198807973]) / 2**64
    assert noise(seed=1234567)[:2] == pytest.approx(2 * first - 1)
    assert abs(np.corrcoef(noise(seed=1), noise(seed=2))[0, 1]) < 0.02
    assert noise().std() == pytest.approx(2 * 0.289, rel=0.02)
    assert noise(distribution="bell").std() == pytest.approx(2 * 0.118, rel=0.02)
    assert len(set(noise(rate_hz=100))) == 100


def test_late_noise_is_the_same_where_numpy_counts_in_32_bits(monkeypatch):
    wave = read_waveform({"shape": "noise", "duration_s": 4000, "distribution": "bell"})
    placed, first = PlacedWaveform(wave, 100_000), 2**31 // 6 + 1
    wanted, arange = placed.samples(first, first + 9), np.arange
    # This is the default of NumPy 1.26 on Windows.
    monkeypatch.setattr(np, "arange", lambda *ends, dtype=np.int32: arange(*ends, dtype=dtype))
    assert placed.samples(first, first + 9).tolist() == wanted.tolist()


@pytest.mark.parametrize(
    ("output", "params", "words"),
    [
        (LED, {"shape": "pulse", "amplitude": 6, **SECOND}, "reaches 6 V, but 'led' takes 0 to 5"),
        (LED, {"shape": "sine", "frequency_hz": 1, **SECOND}, "reaches -1 V"),
        (LED, {"shape": "noise", "mean": 4, "amplitude": 1.000001, **SECOND}, "reaches 5"),
        (LED, {"shape": "pulse", "duration_s": 0.0004}, "may round to nothing"),
        (LED, {"shape": "pwm", "frequency_hz": 400, "duty": 0.9, **SECOND}, "the low part"),
        (LED, {"shape": "sine", "frequency_hz": 501, **SECOND}, "at most 500 Hz"),
        (LED, {"shape": "sum", "parts": [{"shape": "ramp", **SECOND}] * 6}, "reaches 6 V"),
        (LED, {"shape": "train", "width_s": 1, "frequency_hz": 2, "count": 3}, "wider than"),
        (LED, {"shape": "train", "width_s": 1, "interval_s": 1}, "`count` or `duration`"),
        (LED, {"shape": "sine", "frequency": 1, **SECOND}, "frequency_hz"),
        (LED, {"shape": "puls"}, "pulse"),
        (GATE, {"shape": "pulse", "amplitude": 5, **SECOND}, "is digital"),
        (GATE, {"shape": "ramp", **SECOND}, "is digital"),
        (GATE, {"shape": "array", "values": [0, 0.5, 1]}, "cannot be 0.5"),
    ],
)
def test_what_an_output_cannot_play_is_refused_with_the_reason(output, params, words):
    with pytest.raises(InputError, match=words):
        check_playable(read_waveform(params), output, 1000)


def test_parts_that_never_coincide_may_each_use_the_whole_range():
    first = {"shape": "pulse", "amplitude": 5, **SECOND}
    both = read_waveform({"shape": "sum", "parts": [first, first | {"pre_s": 1}]})
    check_playable(both, LED, 1000)
    assert set(render(both, 1000)) == {5}


def test_any_parameters_are_refused_or_give_samples_within_the_range():
    draw, played = random.Random(1), 0
    odd = [0, -1, 1e-9, 1e300, math.nan, "x", None, [], [1], True]
    for _ in range(3000):
        shape = draw.choice([name for name in SHAPES if name not in ("file", "sum")])
        keys = [*SHAPES[shape].needed, *draw.sample([*SHAPES[shape].optional, "mean", "pre_s"], 2)]
        params = {key: draw.choice([0.01, 0.3, 1, 2] * 9 + odd) for key in keys}
        try:
            wave = read_waveform({"shape": shape, **params})
            check_playable(wave, LED, 100)
        except InputError:
            continue
        samples, played = render(wave, 100), played + 1
        assert len(samples) and samples.min() > -1e-8 and samples.max() < 5 + 1e-8, params
    assert played > 300


@pytest.mark.parametrize(
    "saved",
    [b"0,4,2", b"0\r\n4\r\n2\r\n", b"\xef\xbb\xbf0;4;2;\n", "0\t4\t2".encode("utf-16")],
)
def test_a_file_of_values_is_read_however_it_was_saved(saved, tmp_path):
    (tmp_path / "wave.csv").write_bytes(saved)
    assert list(read_values(tmp_path / "wave.csv")) == [0, 4, 2]


@pytest.mark.parametrize("saved", [b"volts\n1\n", b"0,5\n1,5\n", b"", b"nan"])
def test_a_file_that_is_not_one_list_of_numbers_is_refused(saved, tmp_path):
    (tmp_path / "wave.csv").write_bytes(saved)
    with pytest.raises(InputError, match=r"wave\.csv"):
        read_values(tmp_path / "wave.csv")
