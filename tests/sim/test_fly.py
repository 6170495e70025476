"""The model fly, alone and on the G4 simulator."""

import numpy as np
import pytest

from rigbus.arena.display import ShowParams
from rigbus.arena.modes import Motion
from rigbus.services.panel_host.sim.fly import Fly, FlyOptions
from rigbus.services.panel_host.sim.scene import Course, Scene
from support.g4 import running, seen


def fly_through(display, ends_s, *, seed=0, flying=True, **options):
    """Its signals and the frames at 100 Hz, worked out in pieces that end at the given times."""
    fly = Fly(FlyOptions(**options), seed)
    scene = Scene(fly)
    scene.change(0.0, course=Course(Motion(display, 192), 0.0), fly=fly if flying else None)
    pieces = [
        (span.inputs(100), span.course.frames(span.instants(100)))
        for end_s in ends_s
        for span in scene.advance(end_s)
        if span.course
    ]
    return [np.concatenate(part) for part in zip(*pieces, strict=True)]


@pytest.mark.parametrize(
    ("rate", "options", "turning"),
    [(20, {}, 0), (21, {}, 1.5), (-21, {}, -1.5), (-20, {}, 0), (21, {"threshold": 30}, 0)],
)
def test_it_follows_motion_only_above_its_threshold(rate, options, turning):
    volts, _ = fly_through(ShowParams(1, frame_rate=rate), [1], **options)
    assert volts.mean(axis=0) == pytest.approx(
        [turning, 4 + turning / 2, 4 - turning / 2, 2], abs=0.05
    )


@pytest.mark.parametrize(("gain", "held"), [(-20, 0), (20, 96)])
def test_in_closed_loop_it_brings_the_pattern_to_rest(gain, held):
    _, frames = fly_through(ShowParams(1, 4, frame_index=40, gain=gain), [20])
    assert frames[0] == 40
    assert np.all(np.abs((frames[-200:] - held + 96) % 192 - 96) <= 4)


def test_it_is_seeded_and_does_not_depend_on_when_it_is_worked_out():
    display = ShowParams(1, 4, frame_index=40, gain=-10)
    volts, frames = fly_through(display, [3])
    in_pieces = fly_through(display, [0.001, 0.013, 0.5, 0.505, 2.2, 3])
    assert np.allclose(volts, in_pieces[0]) and np.array_equal(frames, in_pieces[1])
    assert not np.allclose(volts, fly_through(display, [3], seed=1)[0])


def test_a_fly_that_has_stopped_is_flat_and_leaves_the_pattern_still():
    volts, frames = fly_through(ShowParams(1, 4, frame_index=40, gain=-10), [1], flying=False)
    assert not volts.any() and set(frames) == {40}


def test_it_stops_in_chosen_displays_and_when_told(tmp_path):
    with running(tmp_path, sim={"stops_in_displays": [2], "stops_on_patterns": [2]}) as bench:
        for step in (1, 1, 1, 2, ("stop_flying", {"displays": 1}), 1, 1, ("stop_flying", {}), 1):
            if isinstance(step, int):
                bench.call("show", pattern=step)
            else:
                bench.simulator.inject(*step)
        bench.simulator.inject("fly_again", {})
        bench.call("show", pattern=1)
        flying = [start["flying"] for start in seen(bench.simulator, "display_start")]
        assert flying == [True, False, True, False, False, True, False, True]
