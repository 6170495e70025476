"""`Run.screen` on recordings with a tracker, a lost arena or no arena."""

from dataclasses import asdict

import pytest

from rigbus import InputError, open_run
from rigbus.arena.display import ShowParams
from rigbus.v1 import record_pb2 as pb
from rigbus.v1.value_pb2 import OUTCOME_OK
from support.recordings import Session, Source, two_repetitions


@pytest.fixture
def run(tmp_path):
    session, ball = Session(), Source("ball")
    arena = session.arena
    session.sources.append(ball)
    session.block("all")
    arena.event("controller", 0, generation="G6")
    arena.event("card", 0, pattern=1, frames=20)
    arena.event("display", 0.1, event="shown", **asdict(ShowParams(1, 3, 0.5, frame_index=2)))
    for at_s, shown in ((0.2, 7), (0.3, 9)):
        ball.event("steering", at_s, frame=1, shown=shown)
    arena.event("display", 0.7, event="ended", how="deadline", pattern=1)
    arena.event("display", 1, event="shown", **asdict(ShowParams(1, 2, 1, frame_rate=10)))
    arena.restart(2.5)
    command = pb.Record().command
    command.name, command.outcome = "all_on", OUTCOME_OK
    arena.add("commands", 3, command=command)
    session.play(session.planned("only", 1, duration_s=5))
    session.scheduler.event("state", 4, state="paused")
    return open_run(session.save(tmp_path / "run"))


def test_a_trackers_steps_are_followed_until_the_recorded_end(run):
    assert run.screen([0.15, 0.25, 0.65, 0.75]).frame.tolist() == [2, 7, 9, -1]
    assert run.screen(0.4).frame == 9


def test_what_the_recording_does_not_tell_is_unknown(run):
    screen = run.screen([-9, 1.55, 2.1, 3.5, 4.5, 99])
    assert screen.state.tolist() == ["unknown", "pattern", "unknown", "on", "unknown", "unknown"]
    assert screen.frame[1] == 5


def test_bad_times_and_a_run_without_an_arena_are_refused(run, tmp_path):
    with pytest.raises(InputError, match="numbers of seconds"):
        run.screen(run.trials[0])
    with pytest.raises(InputError, match="without an arena"):
        open_run(two_repetitions().save(tmp_path / "other")).screen(1)
