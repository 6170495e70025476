"""New projects."""

import json
import re
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from rigbus import InputError
from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions


def problems(name="protocol.yaml"):
    return load(Path("new", name), None, RunOptions(sim=True)).problems


@pytest.mark.parametrize("flags", ["", "--arena G41_2x12", "--arena G6_2x8of10", "--daq"])
def test_a_new_project_has_no_problem_and_fits_the_schemas_that_it_names(rigbus, flags):
    rigbus(f"init new {flags}")
    assert problems() == ()
    for name in ("rig.yaml", "protocol.yaml"):
        text = Path("new", name).read_text()
        schema = re.match(r"# yaml-language-server: \$schema=(.*)", text)[1]
        Draft7Validator(json.loads(Path("new", schema).read_text())).validate(yaml.safe_load(text))


def test_a_rig_with_an_arena_and_a_daq_gets_a_protocol_for_each(rigbus):
    rigbus("init new --arena G6_2x10 --daq")
    assert problems() == problems("light.yaml") == ()
    assert "grating" in Path("new/protocol.yaml").read_text()


def test_each_pattern_that_the_comments_offer_works(rigbus):
    rigbus("init new --arena G4_1x12")
    text = (file := Path("new/protocol.yaml")).read_text()
    offered = re.findall(r"#   (\{shape.*)", text)
    assert offered
    for pattern in offered:
        file.write_text(re.sub(r"pattern: \{.*", f"pattern: {pattern}", text))
        assert problems() == ()


def test_nothing_is_replaced(rigbus):
    Path("rig.yaml").write_text("mine")
    with pytest.raises(InputError, match=r"already has rig\.yaml; choose another"):
        rigbus("init .")
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [("rig.yaml", "mine")]


@pytest.mark.parametrize("name", ["G5_2x12", "G3_4x12", "G4_1x1"])
def test_an_arena_that_cannot_be_used_makes_no_folder(rigbus, name):
    with pytest.raises(InputError):
        rigbus(f"init new --arena {name}")
    assert not Path("new").exists()
