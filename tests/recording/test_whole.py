"""What `verify`, `show` and the report say of time that a source did not record."""

import pytest

from rigbus.recording.report import report_html
from rigbus.recording.summary import describe, summarise
from rigbus.recording.verify import verify
from rigbus.v1 import record_pb2 as pb
from support.recordings import Session, Source, ns, two_repetitions


@pytest.fixture
def session():
    """Seven seconds, in which a camera is meant to take part."""
    session = two_repetitions()
    sources = ["scheduler", "arena", "camera"]
    session.scheduler.add("run", 7, run=pb.Run(status="completed", sources=sources))
    return session


def camera_from(session, start_s):
    session.sources.append(camera := Source("camera"))
    camera.add("presence", start_s, presence=pb.Presence())
    return camera


def everywhere(folder, text):
    assert text in describe(summarise(folder))
    assert text in verify(folder).notes
    assert text[1:].replace("'", "&#x27;") in report_html(folder)
    assert verify(folder).problems == []


def test_a_source_that_was_there_throughout_is_whole(session, tmp_path):
    camera_from(session, -1)
    assert verify(session.save(tmp_path)).whole


def test_a_source_that_never_came_is_named(session, tmp_path):
    found = verify(session.save(tmp_path))
    assert found.problems == ["nothing accounts for 'camera' from the start to 7.000 s"]
    assert not found.whole


def test_a_late_start_a_restart_and_an_early_end_are_named(session, tmp_path):
    camera = camera_from(session, 1)
    camera.event("frames", 2, number=1)
    camera.restart(4)
    camera.event("frames", 5, number=2)
    session.begin(tmp_path).close("completed")
    assert [problem for problem in verify(tmp_path).problems if "camera" in problem] == [
        "nothing accounts for 'camera' from the start to 1.000 s",
        "nothing accounts for 'camera' from 2.000 s to 4.000 s",
        "nothing accounts for 'camera' from 5.000 s to 7.000 s",
    ]


def test_a_gap_accounts_for_a_restart(session, tmp_path):
    camera = camera_from(session, -1)
    camera.restart(4)
    camera.add("gaps", 4, gap=pb.Gap(start_ns=ns(3), end_ns=ns(4), reason="not running"))
    assert verify(session.save(tmp_path)).whole


def test_an_absence_accounts_for_a_device_and_is_told(session, tmp_path):
    session.scheduler.event("absences", -0.5, service="camera", reason="it is unplugged")
    everywhere(
        session.save(tmp_path), "'camera' was absent from the start to the end: it is unplugged"
    )


def test_an_absence_ends_when_the_device_is_back(session, tmp_path):
    session.scheduler.event("absences", -0.5, service="camera", reason="it is unplugged")
    session.scheduler.event("absences", 3, service="camera", reason="")
    camera_from(session, 5)
    found = verify(session.save(tmp_path))
    assert found.problems == ["nothing accounts for 'camera' from 3.000 s to 5.000 s"]
    assert "'camera' was absent from the start to 3.000 s: it is unplugged" in found.notes


def test_an_outage_is_told_and_is_not_called_whole(session, tmp_path):
    camera_from(session, -1).restart(4)
    session.scheduler.event("outages", 4, start_ns=ns(-0.5), end_ns=ns(4))
    told = "records of any source may be missing from the start to 4.000 s: the rig went down"
    everywhere(session.save(tmp_path), told)
    assert not verify(tmp_path).whole


def test_an_outage_reaches_back_to_the_last_record_of_a_source_that_never_returned(
    session, tmp_path
):
    camera_from(session, -1).event("frames", 2, number=1)
    session.scheduler.event("outages", 7, start_ns=ns(3), end_ns=ns(7))
    session.begin(tmp_path).close("stopped")
    found = verify(tmp_path)
    told = "records of 'camera' may be missing from 2.000 s to 3.000 s: the rig went down"
    assert told in found.notes
    assert not [problem for problem in found.problems if "camera" in problem]
    assert not found.whole


def test_an_output_that_may_not_be_safe_is_told(session, tmp_path):
    camera_from(session, -1)
    session.scheduler.event("safety", 7, output="arena", problem="")
    session.scheduler.event("safety", 7, output="lamp", problem="its cable is out")
    told = "'lamp' was not known to be safe when the run closed: its cable is out"
    everywhere(session.save(tmp_path), told)
    assert summarise(tmp_path)["caveats"] == [told]


@pytest.mark.parametrize("fixed", [True, False])
def test_a_completed_run_must_have_played_each_trial_to_its_end(tmp_path, fixed):
    session = Session()
    session.block("all")
    session.play(session.planned("a", 1), "interrupted")
    session.play(session.planned("b", 1))
    session.save(tmp_path, plan_is_fixed=fixed)
    (problem,) = verify(tmp_path).problems
    assert problem.startswith("not played to the end") and problem.endswith("'a' of repetition 1")
    assert summarise(tmp_path)["caveats"] == [
        "it is marked completed, but lacks 'a' of repetition 1"
    ]
