"""`rigbus amend`: what applies a correction, what keeps the original, and what is refused."""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pynwb import NWBHDF5IO
from scipy.io import loadmat

from rigbus import InputError, open_run
from rigbus.recording.amendments import amend
from rigbus.recording.export import export
from rigbus.recording.report import report_html
from rigbus.recording.summary import describe, summarise
from rigbus.recording.verify import verify
from support.recordings import two_repetitions
from support.rigs import rigbus

FORMATS = Path(__file__).parents[1] / "formats"
RECORDED = {"fly_name": "fly001", "fly_genotype": "w1181", "vial": "7"}


@pytest.fixture
def folder(tmp_path):
    return two_repetitions().save(tmp_path / "run", metadata=RECORDED)


def test_every_output_has_the_correction_and_the_manifest_keeps_the_original(folder, tmp_path):
    before = (folder / "manifest.json").read_bytes()
    said = rigbus("amend", folder, "fly_genotype=w1118", "vial=", "--reason", "mistyped").stdout
    change = "fly_genotype from 'w1181' to 'w1118' (mistyped)"
    assert change in said and "vial from '7' to nothing" in said
    assert (folder / "manifest.json").read_bytes() == before
    assert open_run(folder).manifest.metadata == {"fly_name": "fly001", "fly_genotype": "w1118"}
    found = verify(folder)
    assert found.whole and f"amended: {change}" in found.notes
    assert change in describe(summarise(folder))
    assert "w1118&#x27; (mistyped)" in report_html(folder)

    for to in ("csv", "mat", "nwb"):
        export(folder, to, tmp_path / f"out.{to}")
    with (tmp_path / "out_run.csv").open() as file:
        (facts,) = csv.DictReader(file)
    assert facts["fly_genotype"] == "w1118" and change in facts["amendments"]
    assert loadmat(tmp_path / "out.mat", simplify_cells=True)["metadata"]["fly_genotype"] == "w1118"
    with NWBHDF5IO(tmp_path / "out.nwb") as file:
        assert file.read().subject.genotype == "w1118"


def test_changes_add_up_and_none_is_lost_when_they_are_made_at_once(folder):
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda age: amend(folder, {"fly_age": str(age)}), range(8)))
    run = open_run(folder)
    assert [each.was for each in run.amendments] == [None] + [a.now for a in run.amendments[:-1]]
    assert len(run.amendments) == 8
    assert amend(folder, {"fly_age": run.manifest.metadata["fly_age"]}) == []


def test_a_misspelt_field_changes_nothing(folder):
    with pytest.raises(InputError, match="did you mean 'fly_genotype'"):
        amend(folder, {"fly_name": "fly002", "genotype": "x"})
    assert open_run(folder).amendments == []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("w1118", "Canton S", "changed by something other"),
        ("]", "", "is damaged"),
        ('"format": 1', '"format": 2', "Upgrade rigbus"),
    ],
)
def test_a_damaged_or_newer_file_is_never_passed_over(folder, old, new, words):
    amend(folder, {"fly_genotype": "w1118"})
    (path := folder / "amendments.json").write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"amendments\.json.*{words}"):
        open_run(folder)
    assert words in verify(folder).problems[0]


def test_format_1_opens_in_its_own_run_and_in_no_other(folder, tmp_path):
    shutil.unpack_archive(FORMATS / "recording-2.zip", old := tmp_path / "old")
    shutil.copy(FORMATS / "amendments-1.json", old / "amendments.json")
    assert open_run(old).manifest.metadata["fly_genotype"] == "w1118"
    assert verify(old).whole
    manifest = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_text(json.dumps(manifest | {"id": "another"}))
    shutil.copy(old / "amendments.json", folder)
    with pytest.raises(InputError, match="belongs to another run"):
        open_run(folder)
