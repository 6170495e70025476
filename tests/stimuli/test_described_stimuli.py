"""Protocols that describe their patterns and functions."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from rigbus import make_pattern, open_run, read_function, read_pattern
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
        (show("{shape: loom}"), "write `shape: disc` here"),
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


BAR = "{shape: bar, width: 15, step: 2.5, levels: 2}"
DISC = "{shape: disc, start: 10, end: 90, step: 2}"
TRAIN = "{shape: train, width: 0.01, frequency_hz: 20, count: 3, amplitude: 5, pre: 0.1}"


def moved(function, pattern=BAR, **keys):
    usual = {"position_function": function, "mode": None, "frame_rate": None, "duration": None}
    return show(pattern, **usual | keys)


def values(loaded):
    listed = [item.key for item in loaded.experiment.inputs if item.role == "function"]
    return [read_function(loaded.contents[key], key).values for key in listed]


def test_a_function_in_degrees_takes_its_rate_and_frames_from_the_pattern(desk):
    parts = "[{shape: constant, duration: 0.5, mean: 7}, " + (
        "{shape: triangle, unit: degrees, duration: 1, amplitude: 30, frequency_hz: 1}]"
    )
    loaded = desk.load(one_trial(moved(parts)))
    assert loaded.problems == ()
    (frames,) = values(loaded)
    assert list(frames[[0, 499, 500, 750, 1000, 1250]]) == [7, 7, 0, 12, 0, 144 - 12]
    ((*_, params),) = cues(loaded.experiment)
    assert (params["mode"], params["duration_s"], len(frames)) == (1, 1.5, 1500)


def test_a_loom_in_degrees_is_the_angle_of_an_approaching_object_within_the_discs_range(desk):
    loom = "{shape: loom, unit: degrees, duration: 1, size_speed_ratio: 0.04}"
    (frames,) = values(desk.load(one_trial(moved(loom, DISC))))
    angles = np.degrees(2 * np.arctan(0.04 / (1 - np.arange(500) / 500)))
    assert 10 + 2 * frames == pytest.approx(angles.clip(10, 90), abs=1)


def test_an_analog_function_is_in_the_files_unit_and_rests_until_its_display_ends(desk):
    train = TRAIN.replace("0.01", "10").replace("0.1", "100")
    display = show(duration=400, ao_functions=f"{{ao2: {train}, ao4: {train}}}")
    loaded = desk.load(one_trial(display, head="time_unit: ms\n"))
    (volts,) = values(loaded)
    assert len(volts) == 400
    assert list(np.flatnonzero(np.diff(volts)) + 1) == [100, 110, 150, 160, 200, 210]
    assert (volts.min(), volts.max()) == pytest.approx((0, 5), abs=0.001)
    assert cues(loaded.experiment)[0][3]["ao_functions"] == [1, 0, 1, 0]


def test_an_analog_function_rests_for_as_long_as_a_control_may_make_its_display(desk):
    head = "variables: {long: &long 1}\n"
    head += "runtime_controls: {long: {type: number, minimum: 1, maximum: 3}}\n"
    display = show(duration="*long ", ao_functions=f"{{ao2: {TRAIN}}}")
    assert len(values(desk.load(one_trial(display, head=head)))[0]) == 3000


def test_a_function_may_play_a_file_of_values_which_is_kept(desk):
    desk.write("path.csv", "3\n1\n")
    loaded = desk.load(one_trial(moved("{shape: file, file: path.csv, rate_hz: 500}")))
    assert [list(frames) for frames in values(loaded)] == [[3, 3, 1, 1]]
    assert made(loaded, "waveform") == [desk.folder / "path.csv"]


SINE = "{shape: sine, duration: 1, frequency_hz: %g, amplitude: %g, %s}"


@pytest.mark.parametrize(
    ("display", "message"),
    [
        (moved(SINE % (1, 9, "")), "goes down to frame -9"),
        (moved(SINE % (1, 9, "mean: 140")), "has frames 0 to 143"),
        (moved(SINE % (1, 9, "maen: 9")), "did you mean 'mean'"),
        (moved(SINE % (1, 9, "count: 9")), "a sine has no `count`"),
        (moved(SINE % (1, 9, "unit: degrees"), "bars.pat"), "count in frames instead"),
        (moved(SINE % (1, 9, "unit: degrees"), DISC), "the disc goes from 10 to 90"),
        (moved(SINE % (300, 1, "mean: 1"), DISC), "at most 250 Hz, or use a pattern of 2 levels"),
        (moved(SINE % (1, 9, "mean: 9"), "{shape: bar, width: 1}"), "`width: 1.875`"),
        (moved("{shape: constant, duration: 1e6}"), "at most 3600 s"),
        (moved("{shape: file, file: lost.csv}"), "'lost.csv' was not found"),
        (moved("{shape: sum, parts: [{shape: ramp, duration: 1, up: 1}]}"), "has no key 'up'"),
        (moved("[]"), "give at least one part"),
        (show(ao_functions=f"{{ao2: {SINE % (1, 11, '')}}}"), "an analog output gives is 10 V"),
        (show(ao_functions=f"{{ao2: {SINE % (1, 1, 'unit: degrees')}}}"), "has no key 'unit'"),
        (show(ao_functions=f"{{ao2: {TRAIN.replace('0.01', '0.0005')}}}"), "at least 1 ms"),
    ],
)
def test_a_functions_fault_is_told_once_with_its_line(desk, display, message):
    text = one_trial(display)
    (problem,) = desk.load(text).problems
    assert message in problem.message
    assert (problem.level, problem.line) == ("error", line_of(text, display))


def test_a_function_that_outruns_the_refresh_gets_a_warning(desk):
    loaded = desk.load(one_trial(moved(SINE % (5, 90, "unit: degrees"))))
    (warning,) = loaded.problems
    assert warning.level == "warning"
    assert re.search("reaches 2827 degrees a second.* shows each is 2500", warning.message)


SWAY = """
from rigbus import Protocol
from rigbus.commands import show

class Sway(Protocol):
    rig = "rig.yaml"
    def should_continue(self): return self.number <= 2
    def trial(self):
        return show(
            {"shape": "bar", "width": 15},
            position_function={
                "shape": "ramp", "unit": "degrees", "duration": 0.2, "amplitude": 30 * self.number
            },
            ao_functions={3: [{"shape": "pulse", "duration": 0.1, "amplitude": 4}]},
        )
"""


def test_what_a_python_protocol_describes_is_played_and_recorded(desk, rigbus):
    desk.write("sway.py", SWAY)
    rigbus("run sway.py --sim --speed 2 --yes --out run")
    run = open_run("run")
    assert [trial.outcome for trial in run.trials] == ["good", "good"]
    kept = sorted(read_function(file).values[-1] for file in Path("run/inputs").glob("*.pfn"))
    assert kept == [16, 32]
    manifest = Path("run/manifest.json").read_text()
    assert json.dumps('{"shape": "bar", "width": 15}') in manifest
