"""A recording of format 1, made by a simulated run. It must open in every release: never remake it.

Its trials turn right, then left with the fly stopped, then left again.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from rigbus import open_run
from rigbus.recording.export import export
from rigbus.recording.report import report_html
from rigbus.recording.summary import summarise
from rigbus.recording.verify import verify


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "formats/recording-1.zip", tmp_path / "run")
    return tmp_path / "run"


def test_it_is_shown_and_verified(folder):
    assert verify(folder).problems == []
    shown = summarise(folder)
    assert (shown["status"], shown["seed"], shown["records"], shown["lost"]) == (
        "completed",
        1,
        116,
        0,
    )
    assert [(t["condition"], t["attempt"], t["outcome"]) for t in shown["trials"]] == [
        ("right", 1, "good"),
        ("left", 1, "bad"),
        ("left", 2, "good"),
    ]
    assert [comment["text"] for comment in shown["comments"]] == ["It stopped flying once."]


@pytest.mark.parametrize("stream", ["arena/analog", "tdms/ADC0"])
def test_its_samples_are_read(folder, stream):
    values = open_run(folder).responses(stream, "ADC0").values
    assert values.shape == (2, 1, 300)
    np.testing.assert_allclose(values.sum(axis=2), [[446.99], [-444.69]], atol=0.01)


def test_it_is_exported_and_reported(folder, tmp_path):
    assert export(folder, "mat", tmp_path / "run.mat") == []
    metadata = loadmat(tmp_path / "run.mat", simplify_cells=True)["metadata"]
    assert (metadata["fly_name"], metadata["trials_rerun"].tolist()) == ("fly001", [2, 1])
    assert "the mean wing beat is 2 Hz" in report_html(folder)


def test_its_manifest_cannot_be_checked(folder):
    assert verify(folder).notes == [
        "manifest.json cannot be checked: format 1 keeps no checksum of it"
    ]


def test_its_patterns_are_named(folder, tmp_path):
    named = {(e["pattern"], e["pattern_name"]) for e in open_run(folder).events("arena/display")}
    assert named == {(1, "grating.pat")}
    export(folder, "csv", tmp_path / "csv")
    table = (tmp_path / "csv/arena_display.csv").read_text()
    assert "pattern,pattern_name" in table
    assert "1,grating.pat" in table
    assert '<td>grating.pat</td><td class="n">3</td><td>left, right</td>' in report_html(folder)
