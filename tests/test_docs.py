"""The manual is true: its snippets run, its links lead somewhere, and it names the whole API."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

import rigbus as api
from rigbus.cli import build_app
from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions
from rigbus.rig.reader import read_rig
from support.rigs import EXAMPLES, rig_up

ROOT = EXAMPLES.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"(?:<!-- ([\w: ]+) -->\n)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def snippets(*languages):
    for page in PAGES:
        for found in FENCE.finditer(text := page.read_text()):
            if found[2] in languages:
                line = text.count("\n", 0, found.start()) + 1
                yield pytest.param(found[1], found[3], id=f"{page.name}:{line}")


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """Up, simulated, in a copy of the examples, which has a recording at runs/demo."""
    folder = shutil.copytree(EXAMPLES, tmp_path_factory.mktemp("manual") / "examples")
    with rig_up(folder, (folder / "rig.yaml").read_text()) as rig:
        (folder / "runs").mkdir()
        rig.run(folder / "optomotor_v1.yaml", speed=10, streaming=True).rename(folder / "runs/demo")
        yield rig


@pytest.mark.parametrize(("mark", "code"), [*snippets("python")])
def test_a_python_snippet_runs(rig, mark, code):
    (script := rig.folder / "snippet.py").write_text(code)
    if mark == "protocol":
        assert api.open_run(rig.run(script, speed=20)).trials
    else:
        done = subprocess.run([sys.executable, script], cwd=rig.folder, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(("mark", "text"), [*snippets("yaml")])
def test_a_yaml_snippet_is_read_without_errors(rig, mark, text):
    (file := rig.folder / "snippet.yaml").write_text(text)
    document = yaml.safe_load(text)
    assert document
    if "format_version" in document and document.keys() & {"arena", "plugins"}:
        assert read_rig(file).devices
    elif "version" in document:
        assert load(file, None, RunOptions(sim=True, stand_ins=True)).errors == []


def test_every_command_that_the_manual_gives_exists_with_those_options():
    commands = get_command(build_app()).commands
    for page in PAGES:
        for name, rest in re.findall(
            r"(?:^|[`$] ?)rigbus ([a-z]+)\b([^`#|\n]*)", page.read_text(), re.M
        ):
            if name not in commands:
                assert f"`rigbus {name}" not in page.read_text(), page
                continue
            family = getattr(commands[name], "commands", {name: commands[name]}).values()
            known = {flag for c in family for p in c.params for flag in p.opts + p.secondary_opts}
            assert set(re.findall(r"--[a-z-]+", rest)) <= known | {"--help"}, (page, name, rest)
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in [*commands, *api.__all__] if f"`{name}`" not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", FENCE.sub("", page.read_text())
    ):
        linked = Path(page.parent, target) if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
