"""A trial is good only if it was delivered, and is in the recording."""

import itertools
import re
import resource

import psutil
import pytest

from rigbus import open_run
from rigbus.recording.verify import verify
from support.rigs import EXAMPLES, until
from support.valve_rig import (
    call,
    file_of,
    make_idle,
    outcomes,
    pins,
    protocol,
    pulse,
    timed_pins,
    valve_rig,
    wait,
)

SENSOR = '  sensor: {device: "lab_devices:Sensor"}\n'
DISTANT = '  distant: {device: "lab_devices:DistantValve"}\n'
LAMP = """\
  lamp: {device: "lab_devices:StallingLamp", port: COM3, commands: {lit: L, dark: D}, safe: dark}
"""
HELD = call("valve", "open_after_priming")


@pytest.fixture(scope="module")
def shared_rig(tmp_path_factory):
    with valve_rig(tmp_path_factory.mktemp("rig"), SENSOR + DISTANT + LAMP) as rig:
        yield rig


@pytest.fixture
def rig(shared_rig):
    yield shared_rig
    make_idle(shared_rig)


def test_a_late_pulse_is_bad_is_not_fired_in_a_burst_and_is_repeated(rig):
    file_of(rig, "valve", "stalls").touch()
    stalled = [call("valve", "stall_once", seconds=2.5), wait(0.05), *pulse(1, 0.4)]
    run = open_run(rig.run(protocol(rig, stalled, timing={"late_ms": 2000})))
    first, again = run.trials
    assert (first.outcome, again.outcome, again.attempt) == ("bad", "good", 2)
    assert first.reason == f"'valve': `open` was {first.late_ms:.0f} ms late"
    assert first.late_ms > 2400 > again.late_ms
    cues = [c["actual_s"] for c in run.events("valve/commands", trial=None) if c["trial"] == 1]
    assert cues[2] - cues[1] >= 0.19
    assert verify(run.folder).problems == []


def test_a_serial_command_that_stalls_every_time_is_not_taken_for_a_slow_one(rig):
    commands = [call("lamp", "lit"), wait(0.5), call("lamp", "dark")]
    trials = open_run(rig.run(protocol(rig, commands, timing={"length_ms": 100}))).trials
    assert [trial.outcome for trial in trials] == ["bad", "bad"]
    assert "'lamp': the time from `lit` to `dark` was" in trials[1].reason


def test_a_trial_that_a_stalled_scheduler_puts_off_is_late(rig):
    ticket = rig.start(protocol(rig, [*pulse(1), wait(1)], pulse(2), timing={"late_ms": 100}))
    clock, scheduler = rig.remote.bus.clock, psutil.Process(rig.pid("scheduler"))
    until(lambda: "open1" in pins(rig))
    end_ns = next(time_ns for level, time_ns in timed_pins(rig) if level == "open1") + 1.15e9
    until(lambda: clock.now_ns() > end_ns - 0.3e9)
    scheduler.suspend()
    until(lambda: clock.now_ns() > end_ns + 0.2e9)
    scheduler.resume()
    first, second, *_ = open_run(rig.finish(ticket)).trials
    # On a busy computer the stall may miss its moment, and then the trial follows on in time.
    assert (first.outcome, second.outcome) != (
        "good",
        "good",
    ) or second.start_s - first.end_s < 0.11


def test_a_stimulus_that_the_drivers_own_timer_ends_is_judged_across_a_barrier(rig):
    file_of(rig, "valve", "stalls").touch()
    puff = [call("valve", "puff", seconds=0.2), call("valve", "stall_once", seconds=2.5)]
    path = protocol(rig, [*puff, call("sensor", "rest"), wait(0.5)], timing={"length_ms": 2000})
    first, again = open_run(rig.run(path)).trials
    assert (first.outcome, again.outcome) == ("bad", "good")
    assert re.match(r"'valve': the wait for one of its timers was \d{4} ms, not 200", first.reason)


def test_a_repeat_comes_before_a_step_that_could_change_its_settings(rig):
    file_of(rig, "valve", "stalls").touch()
    stalled = [call("valve", "stall_once", seconds=2.5), wait(0.05), *pulse(1)]
    order = [{"name": "first", "trials": ["c1"]}, "c2", {"name": "second", "trials": ["c3"]}]
    path = protocol(rig, stalled, pulse(2), pulse(3), experiment=order, timing={"late_ms": 2000})
    assert outcomes(rig.run(path)) == [("c1", "bad"), *((f"c{n}", "good") for n in (1, 2, 3))]


def test_a_rehearsal_is_not_judged_on_its_timing(rig):
    file_of(rig, "valve", "stalls").touch()
    stalled = [call("valve", "stall_once", seconds=0.3), wait(0.05), *pulse(1)]
    (trial,) = open_run(rig.run(protocol(rig, stalled, timing={"late_ms": 1}), speed=2)).trials
    assert (trial.outcome, trial.late_ms) == ("good", None)


def test_displays_are_set_up_between_each_other_and_planned_with_their_cues(rig):
    display = {"type": "controller", "command_name": "trialParams", "mode": 2, "duration": 0.2}
    display |= {"pattern": str(EXAMPLES / "patterns/grating.pat"), "frame_rate": 10}
    both = [call("valve", "open"), display, call("valve", "open"), display]
    run = open_run(rig.run(protocol(rig, both, both, blocking=True)))
    shows, opens = (
        [cue["planned_s"] for cue in run.events(f"{device}/commands")]
        for device in ("arena", "valve")
    )
    assert shows == opens
    assert len(shows) == 4
    assert all(later - earlier > 0.2 for earlier, later in itertools.pairwise(shows))


def test_a_blocks_start_is_named_early_enough_for_a_slow_link(rig):
    run = open_run(rig.run(protocol(rig, [call("distant", "open"), wait(0.05)])))
    named = [record for record in run.records("scheduler/trials") if not record.trial.outcome][-1]
    assert named.trial.start_ns - named.time_ns > 20e6


def test_a_stream_that_falls_silent_spoils_its_trial_and_holds_the_next(rig):
    file_of(rig, "valve", "held").touch()
    ticket = rig.start(protocol(rig, [HELD], pulse(2)))
    until(lambda: "priming" in pins(rig))
    (frozen := file_of(rig, "sensor", "frozen")).touch()
    until(lambda: "tidied" in pins(rig))
    file_of(rig, "valve", "held").unlink()
    thawed_ns = rig.remote.bus.clock.now_ns()
    frozen.unlink()
    run = open_run(rig.finish(ticket))
    assert outcomes(run.folder) == [("c1", "interrupted"), ("c1", "good"), ("c2", "good")]
    assert "'sensor' has fallen silent on its stream 'volts'" in run.trial(1).reason
    (gap,) = run.events("sensor/gaps")
    times_s = run.read("sensor/volts").time_s
    assert gap["start_s"] == pytest.approx(times_s[times_s < gap["end_s"] - 0.01][-1], abs=0.01)
    assert gap["end_s"] <= run.trial(2).start_s
    assert all(time_ns > thawed_ns for level, time_ns in timed_pins(rig) if "open" in level)


def test_a_finished_trial_that_a_gap_touches_is_bad_and_is_repeated(rig):
    file_of(rig, "valve", "held").touch()
    ticket = rig.start(protocol(rig, [HELD, wait(0.3)]))
    until(lambda: "priming" in pins(rig))
    (frozen := file_of(rig, "sensor", "frozen")).touch()
    file_of(rig, "valve", "held").unlink()
    rig.wait(lambda now: any("'sensor'" in notice["text"] for notice in now["notices"]))
    frozen.unlink()
    first, again = open_run(rig.finish(ticket)).trials
    assert (first.outcome != "good", "'sensor'" in first.reason) == (True, True)
    assert (again.outcome, again.attempt) == ("good", 2)


def test_a_line_that_drops_while_it_is_opened_is_opened_again(rig):
    file_of(rig, "valve", "drops").touch()
    rig.remote.restart("valve")
    until(lambda: pins(rig).count("closed") >= 4 and rig.remote.card("valve").ready)
    assert outcomes(rig.run(protocol(rig, pulse(1)))) == [("c1", "good")]


def test_a_failure_is_reported_when_it_is_heard_so_the_next_trial_never_fires(rig):
    ticket = rig.start(protocol(rig, [call("valve", "break_soon"), wait(100), *pulse(1)], pulse(2)))
    assert "jammed" in open_run(rig.finish(ticket, "failed")).manifest.reason
    assert set(pins(rig)) == {"closed"}


def test_no_trial_starts_while_its_journal_entry_cannot_be_written(rig):
    file_of(rig, "valve", "held").touch()
    ticket = rig.start(protocol(rig, [HELD, wait(0.05)], pulse(2)))
    until(lambda: "priming" in pins(rig))
    scheduler, unlimited = rig.pid("scheduler"), resource.RLIM_INFINITY
    resource.prlimit(scheduler, resource.RLIMIT_FSIZE, (600, unlimited))
    try:
        file_of(rig, "valve", "held").unlink()
        assert "journal" in rig.wait("paused")["reason"]
        assert "open2" not in pins(rig)
    finally:
        resource.prlimit(scheduler, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    # It pauses again if the records that were waiting have not been written yet.
    while rig.wait(lambda now: now["state"] == "paused" or not now["run"])["run"]:
        rig.remote.steer("resume")
    assert outcomes(rig.finish(ticket))[-1] == ("c2", "good")
    assert pins(rig).count("open2") == 1


def test_the_schedulers_deaths_count_toward_the_limit_of_interruptions(rig):
    file_of(rig, "valve", "held").touch()
    rig.start(protocol(rig, [HELD]))
    for attempt in range(1, 6):
        until(lambda count=attempt: pins(rig).count("priming") == count)
        rig.wait_until_replaced("scheduler", rig.kill("scheduler"))
    assert "interrupted 5 times" in rig.wait("paused")["reason"]
    assert "open0" not in pins(rig)
