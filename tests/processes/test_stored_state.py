"""A host's state folder, as a stopped rig left it. It must open in every release: never remake it.

Its paths were made relative.
"""

import dataclasses
import shutil
from pathlib import Path

import pytest

from rigbus.bus.liveness_file import read_liveness
from rigbus.bus.site import Site
from rigbus.recording.lost_folder import find_spare
from rigbus.rig.programs import Layout, Program
from rigbus.rig.stop_note import read_stop_note

SAMPLE = Path(__file__).parents[1] / "formats" / "site-2"
RUN, UP = "df83bc168e14f6e9", "cdab8aa8992e5935"


@pytest.fixture
def site():
    return dataclasses.replace(Site.load(SAMPLE), state=str(SAMPLE))


def test_its_device_is_known_with_the_code_that_it_ran(site):
    program, liveness = Program.load(site.folder_of("lamp")), read_liveness(site.folder_of("lamp"))
    assert Layout.load(SAMPLE).devices == (program.device,)
    assert program.code.modules["lamp"].origin == "bench/code/lamp.py"
    assert (site.up_id, liveness.up_id, liveness.started) == (UP, UP, True)


def test_a_run_that_was_stopped_stays_stopped(site):
    note = read_stop_note(site)
    assert (note.runs, note.up_id) == ([RUN], UP)


def test_the_spare_manifest_of_a_deleted_run_is_found(tmp_path, monkeypatch):
    shutil.copytree(SAMPLE, tmp_path / "rig" / "local")
    monkeypatch.setenv("RIGBUS_STATE", str(tmp_path))
    (spare,) = tmp_path.rglob(f"{RUN}.json")
    spare.write_text(spare.read_text().replace("bench/run1", (tmp_path / "run1").as_posix()))
    manifest = find_spare(tmp_path / "run1")
    assert (manifest.id, manifest.seed, manifest.plan[0]["duration_s"]) == (RUN, 568798, 30)
    assert [entry["role"] for entry in manifest.inputs][-2:] == ["experiment", "device"]
