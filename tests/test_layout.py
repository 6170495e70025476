"""The rules of layout that import-linter cannot see, and what the wheel must hold."""

import ast
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent


def imports_in(folder):
    """Each as (file, dotted name, how many folders up a relative import goes)."""
    for file in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name, 0) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((file, f"{node.module}.{a.name}", node.level) for a in node.names)


def is_service(name):
    return f"{name}.".startswith(("rigbus.services.", "services."))


def test_the_library_never_imports_a_service():
    found = list(imports_in(ROOT / "rigbus"))
    assert found
    assert [(file, name) for file, name, _ in found if is_service(name)] == []


def test_no_service_imports_another():
    for service in (ROOT / "services").glob("*/"):
        for file, name, level in imports_in(service):
            assert not is_service(name), file
            assert level <= len(file.relative_to(service).parts), file


def test_every_package_is_in_the_wheel():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    packages = {
        ".".join([name, *file.parent.relative_to(ROOT / folder).parts])
        for name, folder in settings["package-dir"].items()
        for file in (ROOT / folder).rglob("__init__.py")
    }
    assert packages == set(settings["packages"])


@pytest.mark.skipif(sys.platform == "win32", reason="the script needs bash")
def test_the_run_on_the_lowest_versions_pins_every_floor():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for_users = [project["dependencies"], *(extras[n] for n in extras if n != "dev")]
    floors = {
        f"{need.name}=={bound.version}"
        for needs in for_users
        for need in map(Requirement, needs)
        for bound in need.specifier
        if bound.operator == ">="
    }
    listed = subprocess.check_output([ROOT / ".ci/lowest", "floors"], text=True).split()
    assert floors and set(listed) == floors


def test_no_class_name_is_used_twice():
    files = [file for top in ("rigbus", "services") for file in (ROOT / top).rglob("*.py")]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_bytes())))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert "Device" in counts
    assert [name for name, count in counts.items() if count > 1] == []
