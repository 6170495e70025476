"""What the operator's requests do to a run and to its recording."""

import contextlib
from unittest.mock import Mock

import pytest

from rigbus import CommandError, InputError, RigbusError, open_run
from rigbus.client import runs
from rigbus.recording.verify import verify
from rigbus.services.scheduler.run_loop import RunLoop
from rigbus.services.scheduler.waiter import Pausing
from support.rigs import until

FOREVER = 3600


def table(folder):
    assert verify(folder).problems == []
    return [(t.condition, t.block, t.outcome) for t in open_run(folder).trials]


def arena_is(rig, state):
    return rig.call("arena", "picture")["state"] == state


def test_a_pause_freezes_the_countdown_and_resuming_opens_a_new_block(rig, protocol):
    ticket = rig.start(protocol([0.05], [0.05], intertrial=[("show", 30)]), speed=10)
    rig.wait(lambda now: now["run"]["finished"] and arena_is(rig, "showing"))
    rig.remote.steer("pause")
    frozen = rig.wait("paused")["run"]
    later = rig.wait(lambda now: now["run"]["elapsed_s"] > frozen["elapsed_s"] + 3)["run"]
    assert 0.05 < later["remaining_s"] == frozen["remaining_s"] < 30.05
    assert arena_is(rig, "off")
    rig.remote.steer("resume")
    folder = rig.finish(ticket)
    assert table(folder) == [("c0", 1, "good"), ("intertrial", 1, "good"), ("c1", 2, "good")]
    shown = [e["duration_s"] for e in open_run(folder).events("arena/display") if "mode" in e]
    assert shown == [30, pytest.approx(frozen["remaining_s"] - 0.05)]


def test_a_pause_that_comes_just_as_a_trial_starts_does_not_split_its_stimulus():
    def freezes(phase):
        loop, attempt = Mock(), Mock(has_clocked_cues=False, left_ns=10**9)
        loop.setup.speed, attempt.queued.trial.duration_s = 1, 1
        attempt.queued.trial.phase = phase
        with contextlib.suppress(Pausing):
            RunLoop._freeze(loop, attempt)
        return loop.transitions.freeze.called

    assert (freezes("intertrial"), freezes("block"), freezes("posttrial")) == (True, False, False)


def test_ending_lets_the_trial_finish_and_plays_no_more(rig, protocol):
    ticket = rig.start(protocol([2], [FOREVER]))
    rig.wait_for_trial(1)
    rig.remote.steer("end")
    assert table(rig.finish(ticket, "ended")) == [("c0", 1, "good")]


def test_stop_cuts_the_trial_short_and_darkens_the_arena(rig, protocol):
    ticket = rig.start(protocol([("show", FOREVER)]))
    until(lambda: arena_is(rig, "showing"))
    assert rig.remote.stop().silent == []
    assert arena_is(rig, "off")
    assert table(rig.finish(ticket, "stopped")) == [("c0", 1, "interrupted")]


def test_a_pretrial_of_no_length_waits_for_the_operator_beyond_200_s(rig, protocol):
    ticket = rig.start(protocol([1], pretrial=[("show", 0)]), unattended=False, speed=500)
    rig.wait(lambda now: now["run"]["awaits_operator"] and now["run"]["elapsed_s"] > 250)
    until(lambda: arena_is(rig, "showing"))
    rig.remote.steer("resume")
    assert [name for name, _, _ in table(rig.finish(ticket))] == ["pretrial", "c0"]


def test_a_single_trial_plays_one_condition_once(rig, protocol):
    rig.load(protocol([FOREVER], ["pulse", 0.05], repetitions=3))
    ticket = runs.Ticket.new(rig.new_folder())
    with pytest.raises(InputError, match="did you mean 'c1'"):
        runs.start(rig.remote, ticket, "single_trial", condition="c11")
    runs.start(rig.remote, ticket, "single_trial", condition="c1")
    assert table(rig.finish(ticket)) == [("c1", 1, "good")]


def test_a_passive_recording_counts_a_trial_for_each_trigger(rig):
    ticket = runs.Ticket.new(rig.new_folder())
    runs.start(rig.remote, ticket, "start_passive")
    for count in (1, 2):
        rig.wait(lambda now: now["state"] == "awaiting_trigger" and now["run"]["recording"])
        rig.call("prop", "pulse")
        rig.wait(lambda now, count=count: now["run"]["finished"] == count)
    rig.call("scheduler", "comment", text="a good fly")
    rig.remote.steer("end")
    folder = rig.finish(ticket, "ended")
    assert table(folder) == [("passive", 1, "good")] * 2
    assert len(open_run(folder).events("prop/pulses")) == 2
    assert [e["text"] for e in open_run(folder).events("scheduler/comments")] == ["a good fly"]


def test_cues_keep_their_offsets_and_go_on_from_a_barrier(rig, protocol):
    dawdle = {"type": "plugin", "plugin_name": "prop", "command_name": "dawdle"}
    commands = ["pulse", 0.1, "pulse", dawdle | {"params": {"seconds": 0.2}}, 0.05, "pulse"]
    run = open_run(rig.run(protocol(commands)))
    first, second, barrier, third = run.events("prop/commands")
    assert first["planned_ns"] == run.trial(1).start_ns
    assert second["planned_ns"] == barrier["planned_ns"] == first["planned_ns"] + 100_000_000
    assert third["planned_ns"] >= barrier["finished_ns"] + 50_000_000
    assert all(cue["actual_ns"] >= cue["planned_ns"] for cue in (first, second, barrier, third))


def test_a_failing_command_fails_the_run_with_the_users_line_and_keeps_the_data(rig, protocol):
    ticket = rig.start(protocol([0.05], ["fail"]))
    folder = rig.finish(ticket, "failed")
    assert "told to fail" in rig.status()["reason"]
    assert "prop.py:" in rig.status()["reason"]
    assert [outcome for _, _, outcome in table(folder)][-1] == "interrupted"
    assert table(rig.run(protocol([0.05]))) == [("c0", 1, "good")]


def test_a_folder_that_holds_a_run_is_refused(rig, protocol):
    folder = rig.run(protocol([0.01]))
    with pytest.raises(InputError, match="already holds a run"):
        runs.start(rig.remote, runs.Ticket.new(folder))
    assert rig.status()["state"] == "ready"


def test_fifty_rapid_starts_and_stops_leave_a_rig_that_works(rig, protocol):
    rig.load(protocol([("show", FOREVER)]))
    for cycle in range(50):
        ticket = rig.start()
        if cycle % 10 == 9:
            rig.wait_for_trial(1)
        rig.remote.stop()
        folder = rig.finish(ticket, "stopped")
        assert verify(folder).problems == []
    for _ in range(2):
        assert table(rig.run(protocol([("show", 0.1)]))) == [("c0", 1, "good")]
    state = rig.remote.bus.site.folder_of("")
    until(lambda: not [*state.glob("*/spools/*"), *state.glob("*/journals/*")])


def test_a_second_run_cannot_disturb_the_first(rig, protocol):
    ticket = rig.start(protocol([FOREVER]))
    with pytest.raises(CommandError, match="a trial is running"):
        rig.load(protocol([1]))
    assert ticket.is_running(rig.status())


def test_a_device_that_cannot_open_is_named_and_the_next_load_works(rig, protocol):
    broken = rig.remote.bus.site.folder_of("prop") / "broken"
    broken.touch()
    with pytest.raises(RigbusError):
        rig.call("prop", "check")
    rig.wait("not_initialised")
    with pytest.raises(RigbusError, match=r"'prop' is not ready.*broken"):
        rig.load(protocol([0.01]))
    broken.unlink()
    rig.wait("no_protocol")
    assert table(rig.run(protocol([0.01]))) == [("c0", 1, "good")]
