"""Patterns in degrees: where they fall, how they move, and what is refused."""

import contextlib
import hashlib
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from rigbus import InputError, make_pattern, read_pattern
from rigbus.rig.reader import read_rig
from rigbus.rig.reader_arena import parse_arena_name
from rigbus.stimuli import pattern_drawing
from rigbus.stimuli.directions import azimuth, elevation, pixel_directions
from rigbus.stimuli.pattern_drawing import draw_pattern
from rigbus.stimuli.pattern_plan import plan_pattern

G4 = parse_arena_name("G4_4x12")
EVERY_SHAPE = [
    {"shape": "grating", "period": 30, "pole": [40, 10], "duty": 0.25},
    {"shape": "grating", "period": 30, "start": 0.9375, "surface": "cylinder"},
    {"shape": "grating", "period": 30, "start": 0.9375, "surface": "cylinder", "levels": 2},
    {"shape": "sine_grating", "period": 40, "motion": "translation"},
    {"shape": "bar", "width": 10, "direction": 45, "start": -9, "end": 9, "mask": {"diameter": 50}},
    {"shape": "edge", "period": 60, "motion": "expansion"},
    {"shape": "disc", "end": 40},
    {"shape": "stars", "step": 30, "seed": 3},
    {"shape": "stars", "step": 30, "motion": "translation"},
    {"shape": "uniform", "foreground": 3, "mask": {"azimuth": [170, 200]}},
]


def drawn(arena=G4, **description):
    return draw_pattern(plan_pattern(description, arena)).astype(int)


def middle(frame, arena=G4):
    """The azimuth and elevation of what is lit."""
    directions = pixel_directions(arena)[0]
    total = (directions * frame[..., None]).sum((0, 1))
    return [float(azimuth(total)), float(elevation(total))]


def test_the_labs_gratings_are_made_again_pixel_for_pixel(corpus):
    # A companion does not say how its arena was modelled. These two settings explain all five.
    arena = replace(G4, angle_offset_deg=75)
    files = sorted(corpus.rglob("*_Pattern_G4.mat"))
    assert len(files) == 5
    for file in files:
        saved = loadmat(file, simplify_cells=True)["pattern"]
        param = saved["param"]
        ours = drawn(
            arena,
            shape="grating",
            surface="cylinder",
            motion=param["motion_type"],
            period=np.degrees(param["spat_freq"]),
            step=np.degrees(param["step_size"]),
            pole=np.degrees(param["pole_coord"]),
            duty=param["duty_cycle"] / 100,
            foreground=param["levels"][0],
            background=param["levels"][1],
        )
        assert np.array_equal(ours, np.moveaxis(saved["Pats"], 2, 0)), file.name


@pytest.mark.parametrize("name", ["G4_3x12of18", "G6_3x12of18", "G6_2x8of10", "G6_2x10"])
def test_a_name_has_the_geometry_of_the_labs_file_of_that_name(corpus, tmp_path, name):
    file = corpus / "maDisplayTools/configs/arenas" / f"{name}.yaml"
    (rig := tmp_path / "rig.yaml").write_text(f"arena: '{file}'")
    assert read_rig(rig).arena == parse_arena_name(name)
    assert np.array_equal(make_pattern(rig, "disc", end=9), make_pattern(name, "disc", end=9))


@pytest.mark.parametrize("name", ["G4_4x12", "G41_2x12_ccw", "G6_2x8of10", "G4_3x12of18_ccw"])
def test_a_disc_is_where_it_is_put_and_as_large(name):
    arena = parse_arena_name(name)
    (disc,) = make_pattern(name, "disc", centre=[50, 10], start=20, end=20)
    assert middle(disc, arena) == pytest.approx([50, 10], abs=0.3)
    lit = elevation(pixel_directions(arena)[0])[disc > 7]
    assert (lit.min(), lit.max()) == pytest.approx((0, 20), abs=2)


def test_right_is_the_higher_columns_and_up_the_higher_rows_unless_the_arena_is_turned():
    disc = {"shape": "disc", "centre": [90, 20], "start": 6, "end": 6}
    (usual,) = drawn(**disc)
    rows, columns = np.nonzero(usual)
    assert (rows.mean(), columns.mean()) == pytest.approx((31.5 + 11.2, 143.5), abs=0.5)
    assert np.array_equal(drawn(replace(G4, column_order="ccw"), **disc)[0], usual[:, ::-1])
    assert np.array_equal(drawn(replace(G4, orientation="inverted"), **disc)[0], usual[::-1])
    shifted = drawn(replace(G4, angle_offset_deg=30), **disc)[0]
    assert np.array_equal(shifted, np.roll(usual, 16, axis=1))
    raised = drawn(**disc | {"centre": [0, 30], "arena_pitch": 30})[0]
    assert np.array_equal(raised, drawn(**disc | {"centre": [0, 0]})[0])


@pytest.mark.parametrize("motion", ["rotation", "translation"])
@pytest.mark.parametrize(("direction", "way"), [(0, [1, 0]), (90, [0, -1]), (180, [-1, 0])])
def test_a_direction_holds_at_the_middle_of_the_mask(motion, direction, way):
    mask = {"centre": [60, 0], "diameter": 40}
    keys = {"motion": motion, "direction": direction, "mask": mask}
    bar = drawn(shape="bar", width=4, start=0, end=10, **keys)
    assert middle(bar[0]) == pytest.approx([60, 0], abs=0.3)
    assert middle(bar[-1]) == pytest.approx(np.add([60, 0], np.multiply(way, 10)), abs=0.6)


def test_a_bar_goes_once_round_clockwise_from_straight_ahead():
    bar = drawn(shape="bar", width=15)
    assert len(bar) == 192
    assert [middle(bar[n])[0] for n in (0, 48, 144)] == pytest.approx([0, 90, -90], abs=0.01)
    assert bar[96, :, [0, -1]].min() == 15


def test_an_edge_fills_from_its_start_to_its_end():
    edge = drawn(shape="edge", start=90, end=-90)
    assert not edge[0].any()
    assert np.diff(edge, axis=0).min() == 0
    assert list(np.nonzero(edge[48, 0])[0]) == list(range(96, 144))
    assert list(np.nonzero(edge[-1, 0])[0]) == list(range(48, 144))


def test_anti_aliasing_moves_a_bar_by_less_than_a_pixel():
    bar = drawn(shape="bar", width=15, start=0, end=2, step=0.25)
    assert [middle(frame)[0] for frame in bar] == pytest.approx(np.arange(9) / 4, abs=0.08)
    assert set(np.unique(drawn(shape="bar", width=16, anti_alias=False))) == {0, 15}


def test_anti_aliasing_agrees_with_an_arena_of_finer_pixels():
    # Six times the panels each way make the same cylinder, with 36 samples to a pixel.
    grating = {"shape": "grating", "period": 30, "step": 15, "surface": "cylinder"}
    grating |= {"motion": "expansion", "pole": [20, 30]}
    fine = drawn(replace(G4, rows=12, columns=72), **grating, anti_alias=False)
    errors = np.abs(
        drawn(replace(G4, rows=2), **grating) - fine.reshape(2, 32, 6, 192, 6).mean((2, 4))
    )
    assert np.quantile(errors, 0.999) < 1.5


def test_stripes_too_fine_for_the_pixels_near_a_pole_fade_to_grey():
    tunnel = drawn(shape="grating", period=30, motion="translation", foreground=14)
    assert set(tunnel[:, 28:36, 92:100].ravel()) == {7}


def test_a_mask_hides_what_is_outside_it_or_inside():
    mask = {"azimuth": [150, 210], "elevation": [0, 90], "level": 7}
    shown = drawn(shape="uniform", mask=mask)
    assert list(shown[:, -1, 0]) == list(range(16))
    window = np.zeros((64, 192), bool)
    window[32:, :16] = window[32:, -16:] = True
    assert np.array_equal(shown[-1], np.where(window, 15, 7))
    assert np.array_equal(
        drawn(shape="uniform", mask=mask | {"invert": True})[-1], np.where(window, 7, 15)
    )


def test_stars_turn_as_one_and_follow_their_seed():
    stars = drawn(shape="stars", step=30)
    assert np.array_equal(stars[1], np.roll(stars[0], 16, axis=1))
    assert not np.array_equal(stars, drawn(shape="stars", step=30, seed=1))


@pytest.mark.parametrize("motion", ["translation", "expansion"])
def test_stars_flow_away_from_their_pole_and_are_as_many_as_asked(motion):
    plan = plan_pattern({"shape": "stars", "motion": motion, "count": 3000}, G4)
    first = next(pattern_drawing._star_places(plan))
    assert np.histogram(first[:, 2], 4, (-1, 1))[0] == pytest.approx([750] * 4, rel=0.12)
    lone = drawn(shape="stars", motion=motion, count=1, width=10, seed=1, step=6)
    ahead = [np.cos(np.radians(middle(frame))).prod() for frame in lone if frame.any()]
    assert np.median(np.diff(ahead)) < -0.05  # the median passes over stars that come and go


def test_no_pixel_hangs_on_the_last_digits_of_a_sine(monkeypatch):
    exact = [drawn(**description) for description in EVERY_SHAPE]
    noise = np.random.default_rng(0).normal(0, 1e-14, (5, 64, 192, 3))
    monkeypatch.setattr(
        pattern_drawing, "pixel_directions", lambda *a: pixel_directions(*a) + noise
    )
    for description, pixels in zip(EVERY_SHAPE, exact, strict=True):
        assert np.array_equal(drawn(**description), pixels), description


def test_a_description_gives_the_same_pixels_in_every_release():
    pixels = (draw_pattern(plan_pattern(description, G4)) for description in EVERY_SHAPE)
    assert hashlib.sha256(b"".join(map(bytes, pixels))).hexdigest()[:16] == "87aa5a03b3b37100"


@pytest.mark.parametrize("name", ["G4_4x12", "G6_3x14"])
@pytest.mark.parametrize(
    "keys",
    [
        {"shape": "grating", "period": 2},
        {"shape": "grating", "period": 30, "duty": 0.01},
        {"shape": "grating", "period": 30, "duty": 1},
        {"shape": "grating", "period": 30, "step": 7},
        {"shape": "grating", "period": 30, "step": 30},
        {"shape": "grating", "period": 40, "step": 0.01},
        {"shape": "grating", "period": 40, "step": 0.5, "levels": 2},
        {"shape": "bar", "width": 1, "start": 0, "end": 0},
        {"shape": "edge", "start": 0, "end": 10, "step": 3},
    ],
)
def test_what_the_pixels_cannot_show_is_refused_with_a_nearest_that_they_can(name, keys):
    with pytest.raises(InputError) as refused:
        make_pattern(name, **keys)
    key, nearest = re.search(r"the nearest is `(\w+): ([\d.]+)`", str(refused.value)).groups()
    assert make_pattern(name, **keys | {key: float(nearest)}).any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shape": "gratting"}, "did you mean 'grating'"),
        ({"shape": "grating"}, "has no 'period'; add it"),
        ({"shape": "bar", "width": 9, "colour": 1}, "the bar pattern has no key 'colour'"),
        ({"shape": "bar", "width": float("nan")}, "'width' must be a number"),
        ({"shape": "stars", "pole": [0, 100]}, "'pole' must be at most 90"),
        ({"shape": "stars", "pole": 0}, r"as \[azimuth, elevation\]"),
        ({"shape": "stars", "pole": [0, 0], "direction": 0}, "keep one"),
        ({"shape": "sine_grating", "period": 30, "levels": 2}, "use 16 `levels`"),
        ({"shape": "disc", "levels": 2, "foreground": 15}, "has no level 15"),
        ({"shape": "disc", "foreground": 0}, "are both 0"),
        ({"shape": "disc", "centre": [0, 90], "end": 20}, "elevations -47 to 47; move it"),
        ({"shape": "disc", "mask": {"level": 3}}, "the mask has no size"),
        ({"shape": "disc", "mask": {"azimuth": [170, -170]}}, "runs backwards"),
        ({"shape": "disc", "mask": {"diameter": 1}}, "the nearest is 1.875"),
        ({"shape": "disc", "brightness": 3}, "give it to write_pattern"),
    ],
)
def test_a_faulty_description_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        make_pattern("G4_4x12", **keys)


def test_the_command_line_makes_what_python_does(rigbus):
    words = "grating period=40 pole=-30,10 levels=2 mask.diameter=90 mask.centre=[20,0]"
    assert "22 frames, 1.818 degrees apart" in rigbus(
        f"pattern make {words} --arena G6_2x10 --out a.pat"
    )
    mask = {"diameter": 90, "centre": (20, 0)}
    pixels = make_pattern("G6_2x10", "grating", period=40, pole=(-30, 10), levels=2, mask=mask)
    made = read_pattern("a.pat")
    assert (pixels.dtype, made.header.levels, made.header.generation) == (bool, 2, "G6")
    assert np.array_equal(made.pixels, pixels)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("disc", "add --arena"),
        ("end=3 --arena G4_4x12", "comes before any shape"),
        ("disc end 3 --arena G4_4x12", "write 'end' as KEY=VALUE"),
        ("disc end=3 end=4 --arena G4_4x12", "given twice"),
        ("disc --arena G4_1x2", "does not surround a fly"),
        ("disc --arena G3_4x12", "cannot be written for 'G3'"),
    ],
)
def test_the_command_line_refuses_bad_words(rigbus, words, message):
    with pytest.raises(InputError, match=message):
        rigbus(f"pattern make {words} --out a.pat")


ANGLES = st.sampled_from([0, 0.001, 1, 7.5, 30, 90, 180, 360, -45, -360])
PAIRS = st.lists(st.sampled_from([0, 20, 90, -90]), min_size=2, max_size=2)
MOTIONS = {"motion": st.sampled_from(["rotation", "translation", "expansion"]), "pole": PAIRS}
COMMON = {
    "step": st.sampled_from([0, 15, 30, 360]),
    "levels": st.sampled_from([2, 16]),
    "surface": st.sampled_from(["panels", "cylinder"]),
    "mask": st.fixed_dictionaries({}, optional={"diameter": ANGLES, "azimuth": PAIRS}),
}
DESCRIPTIONS = st.one_of(
    st.fixed_dictionaries({"shape": st.just(shape), **needed}, optional=COMMON | more)
    for shape, needed, more in [
        ("grating", {"period": ANGLES}, MOTIONS | {"start": ANGLES}),
        ("bar", {"width": ANGLES}, MOTIONS | {"start": ANGLES, "end": ANGLES}),
        ("edge", {}, MOTIONS | {"period": ANGLES, "start": ANGLES, "end": ANGLES}),
        ("disc", {}, {"centre": PAIRS, "start": ANGLES, "end": ANGLES}),
        ("stars", {"count": st.integers(1, 3)}, MOTIONS | {"width": ANGLES}),
    ]
)


@pytest.mark.filterwarnings("error")
@given(DESCRIPTIONS)
def test_any_description_is_drawn_within_its_levels_or_refused_in_words(description):
    with contextlib.suppress(InputError):
        assert drawn(parse_arena_name("G4_1x3"), **description).max() < description.get(
            "levels", 16
        )
