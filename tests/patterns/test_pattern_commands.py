import json
import struct
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from rigbus.arena.patterns import read_pattern, write_pattern
from support.g6 import noise

PIXELS = noise((3, 32, 192), 16)

PROTOCOL = """
version: 2
experiment_info: {{name: card}}
rig: rig.yaml
experiment_structure: {{repetitions: 1}}
block:
  conditions:
    - id: both
      commands:
        - {{type: controller, command_name: trialParams, pattern: bars.pat, pattern_ID: 3,
           mode: 2, frame_rate: 10, duration: 1}}
        - {{type: wait, duration: 1}}
        - {{type: controller, command_name: trialParams, pattern: {second}, pattern_ID: 1,
           mode: 2, frame_rate: 10, duration: 1}}
        - {{type: wait, duration: 1}}
"""


@pytest.fixture
def rigbus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_pattern("bars.pat", PIXELS, "G4", brightness=[1, 2, 3])

    def run(line, status=0):
        command = [sys.executable, "-m", "rigbus", *line.split()]
        done = subprocess.run(command, capture_output=True, text=True, encoding="utf-8")
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done.stderr if status else done.stdout

    return run


def write_protocol(folder, second="dots.pat", arena="G41_2x12"):
    write_pattern(folder / "dots.pat", PIXELS > 7, "G4.1")
    (folder / "protocol.yaml").write_text(PROTOCOL.format(second=second), encoding="utf-8")
    (folder / "rig.yaml").write_text(f'format_version: "1.0"\narena: {arena}\n', encoding="utf-8")


def test_info(rigbus):
    assert "2 x 12 (32 x 192 pixels)" in rigbus("pattern info bars.pat")
    facts = json.loads(rigbus("pattern info bars.pat --json"))
    assert (facts["frames"], facts["levels"], facts["brightness"]) == (3, 16, [1, 3])


def test_a_preview_has_the_bottom_row_at_the_bottom(rigbus):
    rigbus("pattern preview bars.pat --out one.png --frame 2 --scale 1")
    with Image.open("one.png") as picture:
        assert np.array_equal(np.asarray(picture.convert("RGB"))[::-1, :, 1], PIXELS[2] * 17)


@pytest.mark.parametrize("name", ["all.gif", "all.apng"])
def test_an_animation_has_every_frame(rigbus, name):
    rigbus(f"pattern preview bars.pat --out {name} --scale 1")
    with Image.open(name) as picture:
        assert picture.n_frames == 3
        picture.seek(1)
        assert np.array_equal(np.asarray(picture.convert("RGB"))[::-1, :, 1], PIXELS[1] * 17)


def test_converting_through_an_array_keeps_the_pixels(rigbus):
    rigbus("pattern convert bars.pat --out bars.npy")
    rigbus("pattern convert bars.npy --out again.pat --to g4.1")
    assert np.array_equal(read_pattern("again.pat").pixels, PIXELS)


def test_converting_to_g6_resamples_and_gives_a_visible_duty(rigbus):
    rigbus("pattern convert bars.pat --out g6.pat --to G6 --levels 2")
    pattern = read_pattern("g6.pat")
    assert pattern.pixels.shape == (3, 40, 240)
    assert np.array_equal(pattern.pixels[:, ::5, ::5], PIXELS[:, ::4, ::4] > 7)
    assert set(pattern.brightness) == {128}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("pattern info gone.pat", "gone.pat cannot be read"),
        ("pattern preview bars.pat --out a.png --frame 3", "from 0 to 2"),
        ("pattern preview bars.pat --out a.jpg", "must end in .png"),
        ("pattern convert bars.pat --out bars.pat", "--force"),
        ("pattern convert gone.npy --out a.pat --to G6", "gone.npy cannot be read"),
    ],
)
def test_bad_input_is_named(rigbus, line, cause):
    assert cause in rigbus(line, status=2)


def test_a_card_has_every_id_up_to_the_highest(rigbus, tmp_path):
    write_protocol(tmp_path)
    rigbus("card protocol.yaml --out card")
    first, gap, third = sorted((tmp_path / "card" / "patterns").iterdir())
    assert [file.name for file in (first, gap, third)] == [f"pat000{n}.pat" for n in (1, 2, 3)]
    assert first.read_bytes() == (tmp_path / "dots.pat").read_bytes()
    assert third.read_bytes() == (tmp_path / "bars.pat").read_bytes()
    assert np.array_equal(read_pattern(gap).pixels, np.zeros((1, 32, 192)))
    assert struct.unpack("<HI", (tmp_path / "card" / "MANIFEST.bin").read_bytes())[0] == 3
    lines = (tmp_path / "card" / "MANIFEST.txt").read_bytes().decode().split("\r\n")
    assert lines[2:5] == ["Pattern Count: 3", "", "Mapping:"]
    assert lines[7].startswith("pat0003.pat <- ")
    assert lines[7].endswith("bars.pat")

    write_pattern("dots.pat", PIXELS, "G4.1")
    assert "exists already" in rigbus("card protocol.yaml --out card", status=2)
    assert read_pattern(first).header.levels == 2


@pytest.mark.parametrize(
    ("change", "cause"), [({"second": "gone.pat"}, "gone"), ({"arena": "G4_2x12"}, "only G4.1")]
)
def test_a_card_that_cannot_be_right_is_not_begun(rigbus, tmp_path, change, cause):
    write_protocol(tmp_path, **change)
    assert cause in rigbus("card protocol.yaml --out card", status=2)
    assert not (tmp_path / "card").exists()
