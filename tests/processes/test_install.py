import runpy
import sys

import pytest

from support.rigs import AWKWARD, EXAMPLES, rig_up


def test_a_python_that_cannot_run_a_rig_on_windows_is_refused_with_the_reason(monkeypatch):
    pytest.importorskip("setuptools")
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match=r"3\.12: supervisor-win"):
        patch.setattr(sys, "platform", "win32")
        patch.setattr(sys, "version_info", (3, 13, 0))
        runpy.run_path(str(EXAMPLES.parent / "setup.py"))


def test_a_rig_comes_up_in_a_folder_of_any_name(tmp_path, monkeypatch):
    (folder := tmp_path / (AWKWARD + ' "a\\b"')).mkdir()
    monkeypatch.setenv("RIGBUS_STATE", str(folder))
    with rig_up(folder) as rig:
        pid = rig.pid("arena")
        rig.wait_until_replaced("arena", rig.kill("arena"))
        assert (
            f"spawned: 'arena' with pid {pid}" in next(folder.rglob("supervisord.log")).read_text()
        )
        rig.cli("logs", "arena")
