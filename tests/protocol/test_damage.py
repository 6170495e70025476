"""However a file is damaged, loading reports problems and raises nothing."""

import json
import re
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus.errors import ProblemsError
from rigbus.protocol import summary
from rigbus.protocol.experiment import Experiment
from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions
from rigbus.rig.reader import read_rig
from support.protocols import EXAMPLES, YAML_EXAMPLES

ODD_VALUES = [
    *("", "~", "[]", "{}", "[[]]", "[~]", "{a: b}", "[a, 1]", "''", "off", "true", "x", ".", ".."),
    *("0", "-1", "0.5", "1e308", "1e-320", "9" * 30, "9" * 5000, ".nan", "0x", "1,5", "random"),
    *(
        "/",
        "C:",
        "~x/y",
        "a:b",
        ":",
        "*x",
        "&x",
        "!x y",
        r'"\0"',
        r'"\ud800"',
        "%s",
        "é",
        "x" * 300,
    ),
]
WORD = re.compile(r"[\w./-]+|\"[^\"\n]*\"|\[[^\[\]\n]*\]|\{[^{}\n]*\}")


def damaged(text, random):
    text = re.sub(r"(?m)^#.*\n", "", text)
    for _ in range(random.randint(1, 3)):
        lines, words = text.splitlines(keepends=True), list(WORD.finditer(text))
        if random.random() < 0.7:
            word = random.choice(words)
            new = random.choice(ODD_VALUES) if random.random() < 0.7 else random.choice(words)[0]
            text = text[: word.start()] + new + text[word.end() :]
        else:
            at = random.randrange(len(lines))
            lines[at] = random.choice(["", lines[at][2:], "  " + lines[at], random.choice(lines)])
            text = "".join(lines)
    data = bytearray(text.encode())
    if random.random() < 0.1:
        data[random.randrange(len(data))] = random.randrange(256)
    return bytes(data[: random.randrange(len(data))] if random.random() < 0.1 else data)


def assert_sound(loaded):
    """It can be told to a user and, if it has no error, run."""
    assert loaded.experiment or loaded.errors
    assert all(problem.file and problem.message for problem in loaded.problems)
    assert summary.as_text(loaded)
    json.dumps(summary.as_data(loaded), allow_nan=False)
    if not loaded.errors:
        experiment = Experiment.from_json(loaded.experiment.to_json())
        assert experiment.trial(0).duration_s >= 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(EXAMPLES, tmp_path_factory.mktemp("damage") / "examples")


@pytest.mark.parametrize("example", YAML_EXAMPLES, ids=lambda path: path.name)
@given(random=st.randoms(use_true_random=True), stand_ins=st.booleans())
def test_a_damaged_protocol(folder, example, random, stand_ins):
    path = folder / "damaged.yaml"
    path.write_bytes(damaged(example.read_text(encoding="utf-8"), random))
    assert_sound(load(path, None, RunOptions(sim=True, stand_ins=stand_ins)))


@given(random=st.randoms(use_true_random=True))
def test_a_damaged_rig(folder, random):
    path = folder / "damaged_rig.yaml"
    whole = EXAMPLES.parent / "tests" / "formats" / "rig-1.0.yaml"
    path.write_bytes(damaged(whole.read_text(encoding="utf-8"), random))
    loaded = load(folder / "flash_v2.yaml", path)
    assert_sound(loaded)
    try:
        read_rig(path)
    except ProblemsError as error:
        assert set(error.problems) <= set(loaded.errors)


@given(data=st.binary(max_size=200) | st.text("ab:-[]{},&*!|>'\"#%? \t\n").map(str.encode))
def test_any_bytes(folder, data):
    path = folder / "noise.yaml"
    path.write_bytes(data)
    assert load(path).errors
    with pytest.raises(ProblemsError):
        read_rig(path)
