import contextlib
import subprocess
import sys
from binascii import crc_hqx

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from rigbus.arena.generations import GENERATIONS
from rigbus.arena.geometry import Arena
from rigbus.arena.pattern_header import crc8
from rigbus.arena.patterns import (
    as_version_1,
    check_pattern,
    encode_pattern,
    for_g6_controller,
    inspect_pattern,
    read_pattern,
    stand_in_pattern,
    write_pattern,
)
from rigbus.errors import InputError
from support.arena_files import encode_frame
from support.g6 import flipped, noise, recorded, scramble

G6_2X10 = Arena("G6", 2, 10)
G6_PARTIAL = Arena("G6", 2, 10, tuple(range(1, 9)))


@st.composite
def arrays(draw):
    generation, levels = draw(st.sampled_from(["G4", "G4.1", "G6"])), draw(st.sampled_from([2, 16]))
    frames, rows, columns = (draw(st.integers(1, 4)) for _ in range(3))
    panel = GENERATIONS[generation].panel_pixels
    pixels = noise((frames, rows * panel, columns * panel), levels, draw(st.integers(0, 999)))
    return pixels, generation, levels, noise(frames, 21)


def test_every_corpus_pattern_is_read_and_written_back(corpus):
    files = sorted(corpus.rglob("*.pat"))
    assert len(files) >= 30
    for file in files:
        pattern = read_pattern(file)
        header = pattern.header
        pixels = pattern.pixels.reshape(header.frames_y, header.frames_x, header.height, -1)
        again = encode_pattern(pixels, header.generation, header.levels, pattern.brightness)
        assert np.array_equal(read_pattern(again).pixels, pattern.pixels), file
        if header.generation != "G6" or header.has_crc:
            start = header.header_size
            assert again[start:] == file.read_bytes()[start:], file


def test_pixels_equal_the_matlab_companions(corpus):
    files = [*corpus.rglob("*_Pattern_G4.mat"), *corpus.rglob("Pattern_*.mat")]
    assert len(files) == 6
    for file in files:
        saved = loadmat(file, simplify_cells=True)["pattern"]
        numbered = file.with_name(f"pat{file.name[:4]}.pat")
        pattern = read_pattern(numbered if numbered.exists() else file.with_suffix(".pat"))
        height, width = saved["Pats"].shape[:2]
        frames = saved["Pats"].reshape(height, width, -1, order="F").transpose(2, 0, 1)
        assert np.array_equal(pattern.pixels, frames), file
        assert np.array_equal(pattern.brightness, saved["stretch"].ravel(order="F"))


@pytest.mark.parametrize("levels", [2, 16])
def test_g4_frames_equal_the_labs_encoder(vectors, levels):
    for args, sent in recorded(vectors, "g4", f"streamFrame{levels}"):
        frame = scramble(args["rows"], args["cols"], levels)
        assert encode_frame(frame, "G4", levels, args["stretch"]) == sent[7:]


def test_g6_frames_and_files_equal_the_labs_encoder(vectors):
    for args, sent in recorded(vectors, "g6", "encodeStreamFrame"):
        frame = scramble(args["rows"], args["cols"], args["levels"])
        assert encode_frame(frame, "G6", args["levels"], args["duty"]) == sent[3:]
    whole = read_pattern(recorded(vectors, "g6", "encodeSetPatternFile")[-1][1][11:])
    assert np.array_equal(whole.pixels, [scramble(40, 200, 2)])
    assert whole.header.arena_id == 1


def test_crc8_has_its_published_check_value():
    assert crc8(b"123456789") == 0xDF


@given(arrays())
def test_round_trip(case):
    pixels, _, levels, brightness = case
    pattern = read_pattern(encode_pattern(*case))
    assert np.array_equal(pattern.pixels, pixels)
    assert np.array_equal(pattern.brightness, brightness)
    assert pattern.header.levels == levels


@given(arrays(), st.data())
def test_damage_raises_only_our_own_error(case, data):
    damaged = bytearray(encode_pattern(*case))
    for at in data.draw(st.lists(st.integers(0, 24), max_size=3)):
        damaged[at] = data.draw(st.integers(0, 255))
    end = data.draw(st.none() | st.integers(0, len(damaged)))
    with contextlib.suppress(InputError):
        pattern = read_pattern(bytes(damaged[:end]))
        assert pattern.pixels.max() < pattern.header.levels


LONG_G6 = encode_pattern(noise((40, 40, 200), 16), "G6")


@given(st.integers(18, len(LONG_G6) - 1))
def test_any_changed_bit_of_a_g6_frame_is_found(at):
    with pytest.raises(InputError, match=f"1 of its frames, first in {(at - 18) // 4066};"):
        read_pattern(flipped(LONG_G6, at))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "too few"),
        (b"version: 1\nname: not a pattern\n", "does not begin like"),
        (LONG_G6[:-1], "is truncated"),
        (LONG_G6 + b"\0", "is too long"),
        (flipped(LONG_G6, 5), "damaged header"),
        (LONG_G6[:4] + b"\x30" + LONG_G6[5:], "unknown version"),
        (bytes([0, 0, 1, 0, 16, 2, 12]), "no frames"),
        (bytes([1, 0, 1, 0, 2, 1, 1]) + bytes(40), "is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_cause_and_remedy(tmp_path, data, cause):
    (tmp_path / "bars.pat").write_bytes(data)
    with pytest.raises(InputError, match=rf"bars\.pat .*{cause}.*; copy it again"):
        read_pattern(tmp_path / "bars.pat")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.pat cannot be read"):
        inspect_pattern(tmp_path / "gone.pat")


def test_a_long_second_axis_is_not_taken_for_version_2():
    header = inspect_pattern(encode_pattern(np.zeros((176, 2, 16, 16), bool), "G4"))
    assert (header.version, header.frames_x, header.frames_y) == (1, 2, 176)


def test_version_2_becomes_version_1_with_the_same_frames():
    first = encode_pattern(noise((3, 32, 192), 2), "G4.1", 2)
    second = first[:2] + b"\xb0\x01" + first[4:]
    assert (inspect_pattern(second).generation, inspect_pattern(second).frames) == ("G4.1", 3)
    assert as_version_1(second) == first


def test_older_g6_layouts_are_converted_for_the_controller(corpus):
    older = [f for f in corpus.rglob("*_G6.pat") if not inspect_pattern(f).has_crc]
    assert {inspect_pattern(file).version for file in older} == {1, 2}
    for file in older:
        before = read_pattern(file)
        arena, left = (G6_PARTIAL, 20) if before.header.columns == 8 else (G6_2X10, 0)
        data = for_g6_controller(file.read_bytes(), arena, file.name)
        after = read_pattern(data)
        assert (after.header.has_crc, after.header.columns) == (True, 10)
        assert after.header.mask.bit_count() == 2 * arena.installed
        assert np.array_equal(after.pixels[..., left : 200 - left], before.pixels)
        assert after.pixels.sum() == before.pixels.sum()
        frame = data[-after.header.frame_size :]
        assert int.from_bytes(frame[-2:], "little") == crc_hqx(frame[:-2], 0xFFFF)
        assert for_g6_controller(data, arena, file.name) is data


def test_a_g6_file_may_hold_only_the_panels_in_its_mask():
    pixels = noise((20, 40), 2)
    header = b"G6PT\x20\x00\x01\x00\x01\x03\x01" + bytes([0b101, 0, 0, 0, 0, 0, 0])
    read = read_pattern(header + encode_frame(pixels, "G6", 2)).pixels[0]
    assert np.array_equal(read, np.hstack([pixels[:, :20], np.zeros((20, 20)), pixels[:, 20:]]))


@pytest.mark.parametrize(
    ("shape", "generation", "arena", "cause"),
    [
        ((32, 192), "G4", Arena("G4", 4, 12), "2 x 12 panels, but the arena has 4 x 12"),
        ((32, 288), "G4", Arena("G4", 2, 18, tuple(range(12))), "the arena has 2 x 12"),
        ((32, 160), "G4", G6_2X10, "is a G4 pattern, but the arena is G6"),
        ((2, 2, 32, 192), "G4", Arena("G4.1", 2, 12), "second frame axis"),
    ],
)
def test_a_pattern_for_another_arena_is_refused(shape, generation, arena, cause):
    header = inspect_pattern(encode_pattern(np.zeros(shape, bool), generation))
    with pytest.raises(InputError, match=f"bars .*{cause}"):
        check_pattern(header, arena, "bars")


@pytest.mark.parametrize("arena", [Arena("G4", 4, 12), Arena("G4.1", 2, 12), G6_PARTIAL], ids=str)
def test_a_stand_in_fits_its_arena_and_turns(arena):
    pattern = read_pattern(stand_in_pattern(arena, "bars"))
    check_pattern(pattern.header, arena, "bars")
    assert 0 < pattern.pixels[0].mean() < 1
    assert np.array_equal(pattern.pixels[5], np.roll(pattern.pixels[0], 5, axis=1))


@pytest.mark.parametrize(
    ("pixels", "generation", "options", "cause"),
    [
        (np.full((16, 16), 16), "G4", {}, "from 0 to 15"),
        (np.full((16, 16), -1), "G4", {}, "from 0 to 15"),
        (np.full((16, 16), 0.5), "G4", {}, "whole numbers"),
        (np.full((16, 16), np.nan), "G4", {}, "whole numbers"),
        (np.full((16, 16), 2), "G4", {"levels": 2}, "from 0 to 1"),
        (np.zeros((16, 16)), "G4", {"levels": 4}, "2 or 16 levels"),
        (np.zeros((16, 16)), "G4", {"brightness": 21}, "from 0 to 20"),
        (np.zeros((3, 16, 16)), "G4", {"brightness": [1, 2]}, "each of the 3"),
        (np.zeros((32, 192, 10)), "G4", {}, "the order is"),
        (np.zeros((0, 16, 16)), "G4", {}, "shape must be"),
        (np.zeros((2, 2, 20, 20)), "G6", {}, "one frame axis"),
        (np.zeros((140, 140)), "G6", {}, "more than"),
        (np.zeros((8, 8)), "G3", {}, "use G4"),
    ],
)
def test_a_bad_array_writes_nothing(tmp_path, pixels, generation, options, cause):
    with pytest.raises(InputError, match=cause):
        write_pattern(tmp_path / "out.pat", pixels, generation, **options)
    assert not list(tmp_path.iterdir())


def test_inspecting_a_file_does_not_import_numpy(tmp_path):
    write_pattern(str(tmp_path / "a.pat"), np.ones((20, 20), bool), "G6")
    script = (
        "import sys, rigbus.arena.functions; from rigbus.arena.patterns import inspect_pattern\n"
        "print(inspect_pattern('a.pat').levels, 'numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split() == [
        b"2",
        b"False",
    ]
