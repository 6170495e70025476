import json
import re

import pytest
import yaml
from jsonschema import Draft7Validator
from typer.testing import CliRunner

from rigbus.cli.check import app
from support.corpus import REFUSED, listed_protocols
from support.protocols import EXAMPLES, one_trial, show, wait


class EditorLoader(yaml.SafeLoader):
    """YAML 1.2, as editors read it: `off` and dates are text."""


EditorLoader.yaml_implicit_resolvers = {
    first: [(tag, form) for tag, form in resolvers if not tag.endswith(("bool", "timestamp"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
EditorLoader.add_implicit_resolver("tag:yaml.org,2002:bool", re.compile("true$|false$"), "tf")


@pytest.fixture(scope="module")
def faults():
    validators = {}
    for kind in ("protocol", "rig"):
        schema = json.loads(CliRunner().invoke(app, ["schema", kind]).stdout)
        Draft7Validator.check_schema(schema)
        validators[kind] = Draft7Validator(schema)

    def faults(text):
        document = yaml.load(text, EditorLoader)
        validator = validators["rig" if "format_version" in document else "protocol"]
        return [error.message[:200] for error in validator.iter_errors(document)]

    return faults


def faulty(paths, faults):
    found = {path: faults(path.read_text(encoding="utf-8")) for path in paths}
    assert found
    return {path: messages for path, messages in found.items() if messages}


def test_the_examples_are_valid(faults):
    texts = {path: path.read_text(encoding="utf-8") for path in EXAMPLES.glob("*.yaml")}
    ours = [path for path, text in texts.items() if re.search("(?m)^(format_)?version:", text)]
    assert faulty([*ours, *EXAMPLES.parent.glob("tests/formats/rig-*.yaml")], faults) == {}


def test_the_labs_protocols_and_rigs_are_valid(corpus, faults):
    protocols = [p.path for p in listed_protocols() if p.counts and p.dialect != "g4p"]
    paths = [*(corpus / path for path in protocols), *corpus.glob("*/configs/rigs/*.yaml")]
    assert faulty(paths, faults).keys() == {corpus / path for path in REFUSED}


@pytest.mark.parametrize(
    "text",
    [
        one_trial(wait("soon")),
        one_trial(wait(-1)),
        one_trial(show(frame_rat=1)),
        one_trial("{type: controller, command_name: alOn}"),
        one_trial(wait(1), version=2).replace("repetitions: 1", ""),
        one_trial(wait(1), head="pretrial: {include: false}\n"),
        'format_version: "1.0"\narena: G4_4x12\ncontroller: {port: 70000}',
    ],
    ids=range(7),
)
def test_a_mistake_is_not(faults, text):
    assert faults(text)
