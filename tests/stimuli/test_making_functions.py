"""Functions from waveforms, in Python and on the command line."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.io import loadmat

from rigbus import InputError, make_function, read_function, write_function


def test_the_labs_sawtooth_is_made_again_but_for_half_a_refresh(corpus):
    file = next(corpus.rglob("0001_Function_G4.mat"))
    saved = loadmat(file, simplify_cells=True, mat_dtype=True)["pfnparam"]
    low, high, frequency_hz = saved["low"] - 1, saved["high"] - 1, saved["freq"]
    part = {"shape": saved["section"], "duration": saved["dur"], "frequency_hz": frequency_hz}
    part |= {"mean": (low + high) / 2, "amplitude": (high - low + 1) / 2}
    theirs = read_function(file.with_name("fun0001.pfn")).values
    ours = make_function("position", part)
    assert all(ours[n] in theirs[n - 1 : n + 1] for n in range(1, len(theirs)))
    assert np.array_equal(
        make_function("position", part | {"phase": np.pi * frequency_hz / 500}), theirs
    )


def test_parts_follow_each_other_without_gathering_error():
    parts = [{"shape": "constant", "duration": 0.003, "mean": n % 2} for n in range(100)]
    assert len(make_function("position", *parts)) == 150
    assert list(make_function("position", *parts, levels=2)[:7]) == [0, 0, 0, 1, 1, 1, 0]


@pytest.mark.parametrize(
    ("kind", "levels", "message"), [("pfn", 16, "'position' or 'analog'"), ("position", 4, "not 4")]
)
def test_bad_arguments_are_explained(kind, levels, message):
    with pytest.raises(InputError, match=message):
        make_function(kind, {"shape": "ramp", "duration": 1}, levels=levels)


def test_the_command_line_makes_and_describes_a_function(rigbus):
    words = "constant duration=0.5 mean=2 ramp duration=1 mean=2 amplitude=8"
    assert "lasts 1.5 s with a pattern of 2" in rigbus(
        f"pattern make {words} --out a.pfn --levels 2"
    )
    assert list(read_function("a.pfn").values[[0, 500, 1000, 1499]]) == [2, 2, 6, 10]
    assert "1.5 s with 2 levels, or 3 s with 16 levels" in rigbus("pattern info a.pfn")
    rigbus("pattern make array values=0,-2.5,1 --out a.afn")
    assert "-2.5 to 1\n" in rigbus("pattern info a.afn")
    facts = json.loads(rigbus("pattern info a.afn --json"))
    assert (facts["kind"], facts["samples"], round(facts["lowest"], 3)) == ("analog", 3, -2.5)


@pytest.mark.parametrize("table", ["npy", "csv"])
@pytest.mark.parametrize(
    ("name", "values"), [("a.pfn", np.arange(300)), ("a.afn", np.linspace(-10, 10, 5001))]
)
def test_a_function_goes_to_a_table_and_back_unchanged(rigbus, name, values, table):
    write_function(name, values)
    rigbus(f"pattern convert {name} --out a.{table}")
    assert (np.load if table == "npy" else np.loadtxt)(f"a.{table}") == pytest.approx(
        values, abs=2e-4
    )
    rigbus(f"pattern convert a.{table} --out back/{name}")
    assert Path("back", name).read_bytes() == Path(name).read_bytes()


def test_a_function_is_drawn(rigbus):
    write_function("a.afn", np.linspace(0, 5, 100))
    rigbus("pattern preview a.afn --out a.png")
    red, _, blue = np.moveaxis(np.array(Image.open("a.png").convert("RGB"), int), 2, 0)
    rows, columns = np.nonzero(blue - red > 60)
    assert np.corrcoef(columns, -rows)[0, 1] > 0.99


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("convert a.pfn --out b.afn", "converts to and from .npy and .csv"),
        ("convert a.pfn --out b.csv --to G6", "leave out the other options"),
        ("convert half.csv --out b.pfn", "half.csv: value 2 is 0.5"),
        ("convert lost.csv --out b.pfn", "lost.csv cannot be read"),
        ("preview a.pfn --out b.gif", "must end in .png"),
        ("make sine duration=1 --out b.afn", "a sine needs `frequency_hz`"),
        ("make ramp duration=1 amplitude=1e9 --out b.pfn", "from 0 to 32767"),
    ],
)
def test_the_command_line_refuses_bad_input_and_writes_nothing(rigbus, line, message):
    write_function("a.pfn", [1])
    Path("half.csv").write_text("1\n0.5\n")
    with pytest.raises(InputError, match=message):
        rigbus(f"pattern {line}")
    assert not list(Path().glob("b.*"))
