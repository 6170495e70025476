"""Protocols that describe their patterns and functions."""

import json
import re

import numpy as np
import pytest

from rigbus import make_pattern, read_pattern
from rigbus.commands import show as python_show
from rigbus.errors import ProblemsError
from rigbus.protocol.checking.catalogue import Catalogue
from support.protocols import Desk, cues, line_of, messages, one_trial, show

GRATING = "{shape: grating, period: 30}"
BLOCKING = "blocking: true\n"


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def made(loaded, role):
    return [loaded.contents[item.key] for item in loaded.experiment.inputs if item.role == role]


def at(speed, pattern=GRATING, **keys):
    return show(pattern, **{"frame_rate": None, "degrees_per_s": speed} | keys)


def test_a_pattern_is_made_once_however_it_is_spelt_and_keeps_its_description(desk):
    loaded = desk.load(
        one_trial(at(60), at(-30, "{Period: 30, shape: Grating}"), show(), head=BLOCKING)
    )
    assert loaded.problems == ()
    ours, _ = made(loaded, "pattern")
    assert np.array_equal(read_pattern(ours).pixels, make_pattern("G4_2x12", "grating", period=30))
    shown = [(params["pattern"], params["frame_rate"]) for *_, params in cues(loaded.experiment)]
    assert shown == [(1, 32), (1, -16), (2, 10)]
    origin = next(item.origin for item in loaded.experiment.inputs if item.role == "pattern")
    assert json.loads(origin) == {"shape": "grating", "period": 30}


@pytest.mark.parametrize(
    ("display", "message"),
    [
        (show("{shape: grating, period: 2}"), "the nearest is `period: 3.75`"),
        (show("{shape: grating, period: wide}"), "'period' must be a number"),
        (show("{shape: grating, perod: 30}"), "did you mean 'period'"),
        (show("{shape: disc, brightness: 99}"), "brightness must be whole numbers from 0 to 20"),
        (show("'{\"shape\": '"), "write it without quotes"),
        (show(GRATING, frame_rate=-600), "the nearest that shows each is -500"),
        (at(60, "bars.pat"), "or describe the pattern"),
        (at(60, frame_rate=3), "keep one"),
        (at(60, mode=3), "is the speed in mode 2"),
        (at(60, "{shape: uniform}"), "does not move"),
        (at(60, "{shape: bar, width: 1}"), "the nearest is `width: 1.875`"),
    ],
)
def test_a_fault_is_told_once_with_its_line(desk, display, message):
    text = one_trial(show(), display)
    (problem,) = desk.load(text).problems
    assert message in problem.message
    assert (problem.level, problem.line) == ("error", line_of(text, display))


@pytest.mark.parametrize(
    ("arena", "speed", "nearest"),
    [
        ("G4_2x12", 10, 9.375),
        ("G4_2x12", -2000, -937.5),
        ("G41_2x12", 300, 312.5),
        ("G6_2x10", 600, 529.4),
    ],
)
def test_a_speed_that_cannot_be_had_is_refused_with_two_remedies_that_work(
    desk, arena, speed, nearest
):
    desk.use(arena)
    (message,) = messages(desk.load(one_trial(at(speed))), "error")
    assert f"the nearest is {nearest}" in message
    step = re.search(r"`step: ([\d.]+)`", message)[1]
    finer = f"{{shape: grating, period: 30, step: {step}}}"
    assert desk.load(one_trial(at(nearest), at(speed, finer))).errors == []


def test_a_file_that_outruns_the_refresh_gets_a_warning(desk):
    loaded = desk.load(one_trial(show(frame_rate=1000), show(frame_rate=1001), head=BLOCKING))
    (warning,) = loaded.problems
    assert (warning.level, "1001 skips frames" in warning.message) == ("warning", True)


def test_a_g41_card_is_written_from_descriptions_and_a_real_run_is_warned_of_it(desk, rigbus):
    desk.use("G41_2x12")
    text = one_trial(show(GRATING, pattern_ID=1))
    assert desk.load(text, sim=True).problems == ()
    (warning,) = messages(loaded := desk.load(text), "warning")
    assert "write the card again" in warning
    rigbus("card protocol.yaml --out card")
    assert [(desk.folder / "card/patterns/pat0001.pat").read_bytes()] == made(loaded, "pattern")


STAIRCASE = """
from rigbus import Protocol
from rigbus.commands import show

def grating(level):
    return show({"shape": "grating", "period": 30, "foreground": level}, 1, degrees_per_s=60)

class Fading(Protocol):
    rig = "rig.yaml"
    files = [grating(level) for level in (4, 2)]
    depends_on_results = True
    def should_continue(self): return True
    def trial(self): return grating(8)
"""


def test_a_python_protocol_may_show_what_it_described_before_the_run(desk):
    loaded = desk.load(STAIRCASE, "fading.py")
    assert loaded.problems == ()
    assert [read_pattern(data).pixels.max() for data in made(loaded, "pattern")] == [8, 4, 2]
    catalogue = Catalogue(json.loads(json.dumps(loaded.experiment.program["catalogue"])), "a.py")

    def resolved(level):
        pattern = {"foreground": np.int8(level), "period": 30.0, "shape": "grating"}
        return catalogue.resolve((python_show(pattern, 1, degrees_per_s=-120),))[0].params

    assert (resolved(2)["pattern"], resolved(2)["frame_rate"]) == (3, -64)
    with pytest.raises(ProblemsError, match=r"list a show\(\) of it in `files`"):
        resolved(3)


@pytest.mark.parametrize("fault", ['"period": 1', '"perod": 30'])
def test_a_python_protocols_fault_has_its_line(desk, fault):
    text = STAIRCASE.replace('"period": 30', fault)
    assert {error.line for error in desk.load(text, "fading.py").errors} == {line_of(text, fault)}
