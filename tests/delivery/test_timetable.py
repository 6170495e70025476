"""Where the time goes that a device needs to prepare."""

from hypothesis import given
from hypothesis import strategies as st

from rigbus import TrialInfo
from rigbus.protocol.trial import Cue, Trial
from rigbus.services.scheduler.segments import split
from rigbus.services.scheduler.timetable import make_timetable
from rigbus.v1.bus_pb2 import Armed
from rigbus.v1.description_pb2 import CommandInfo, Description

MS = 1_000_000
START = 10_000 * MS
DEVICES = {
    "arena": Description(
        commands=[CommandInfo(name="show"), CommandInfo(name="dark")],
        hooks=["begin_trial", "end_trial"],
        prepared=["show"],
        idle_after=["dark"],
    ),
    "lamp": Description(commands=[CommandInfo(name="on"), CommandInfo(name="off", resets=True)]),
}


def show(at_ms, lasts_ms):
    return Cue("arena", "show", {"duration_s": lasts_ms / 1000}, at_ms / 1000, lasts_ms / 1000)


def cue(device, command, at_ms, ends_ms=0):
    return Cue(device, command, {}, at_ms / 1000, ends_s=ends_ms / 1000)


def fitted(cues, length_ms, *, busy_until_ms=-1000, needs_ms=40, **more):
    """Each device's commands, the preparations, and the trial's start and end, in ms from START."""
    cues = tuple(sorted(cues, key=lambda cue: cue.offset_s))
    trial = Trial("block", "a", 1, "b", cues, length_ms / 1000)
    (segment,) = split(trial, TrialInfo(1, "block", "a", 1, 1), DEVICES, 1.0)
    shows = [n for n, c in enumerate(segment.arms["arena"].cues) if c.call.command == "show"]
    needs = {"arena": Armed(preparation_ns=dict.fromkeys(shows, needs_ms * MS))}
    idle_ns = {"arena": START + busy_until_ms * MS}
    table = make_timetable(
        segment, needs, DEVICES, start_ns=START, ready_ns=START - 200 * MS, idle_ns=idle_ns, **more
    )

    def ms(offset_ns):
        return (table.start_ns + offset_ns - START) / MS

    times = {"prepare": [*map(ms, table.prepare_offsets["arena"].values())]}
    for name, arm in segment.arms.items():
        offsets = table.cue_offsets.get(name) or [cue.offset_ns for cue in arm.cues]
        assert offsets == sorted(offsets)
        times[name] = [ms(at) for at, cue in zip(offsets, arm.cues, strict=True) if not cue.hook]
    return times | {"trial": [ms(0), (table.end_ns - START) / MS]}


def test_an_idle_device_prepares_ahead_and_nothing_moves():
    times = fitted([show(0, 100), show(500, 100)], 600)
    assert times == {"arena": [0, 500], "prepare": [-120, 380], "trial": [0, 600]}


def test_after_a_trigger_a_device_prepares_if_it_has_the_time_and_nothing_ever_moves():
    waited = fitted([show(100, 100)], 200, busy_until_ms=0, is_playing=True)
    assert waited == {"arena": [100], "prepare": [0], "trial": [0, 200]}
    at_once = fitted([show(0, 200)], 200, busy_until_ms=0, is_playing=True)
    assert at_once == {"arena": [0], "prepare": [], "trial": [0, 200]}
    one_tight = fitted([show(100, 100), show(200, 100)], 300, busy_until_ms=0, is_playing=True)
    assert one_tight == {"arena": [100, 200], "prepare": [0], "trial": [0, 300]}


def test_after_a_display_that_ends_with_its_trial_the_time_lies_between_the_trials():
    times = fitted([cue("lamp", "on", 0), show(0, 200)], 200, busy_until_ms=0)
    assert times == {"arena": [40], "lamp": [40], "prepare": [0], "trial": [40, 240]}


def test_a_cue_that_ends_a_stimulus_does_not_wait_for_the_next_display():
    lamp = [cue("lamp", "on", 0), cue("lamp", "off", 200), cue("lamp", "on", 200)]
    times = fitted([*lamp, show(0, 200), show(200, 200)], 400)
    assert (times["lamp"], times["arena"], times["trial"]) == ([0, 200, 240], [0, 240], [0, 440])


def test_a_call_with_a_then_keeps_its_length_across_the_time_put_in():
    lamp = [cue("lamp", "on", 100), cue("lamp", "on", 300, ends_ms=200)]
    assert fitted([*lamp, show(0, 200), show(200, 200)], 400)["lamp"] == [100, 300]


def test_a_display_that_was_darkened_leaves_the_device_idle():
    times = fitted([show(0, 2000), cue("arena", "dark", 100), show(500, 100)], 600)
    assert times["arena"] == [0, 100, 500]


@given(
    st.lists(st.tuples(st.integers(1, 300), st.integers(0, 100)), min_size=1, max_size=8),
    st.integers(-100, 100),
    st.integers(1, 80),
)
def test_every_display_keeps_its_length_and_its_lamp(displays, busy_until_ms, needs_ms):
    cues, at_ms = [], 0
    for lasts_ms, dark_ms in displays:
        cues += [cue("lamp", "on", at_ms), show(at_ms, lasts_ms)]
        at_ms += lasts_ms + dark_ms
    times = fitted(cues, at_ms, busy_until_ms=busy_until_ms, needs_ms=needs_ms)
    assert times["lamp"] == times["arena"]
    free_ms = min(busy_until_ms, 0)
    for (lasts_ms, _), prepare_ms, onset_ms in zip(
        displays, times["prepare"], times["arena"], strict=True
    ):
        assert free_ms <= prepare_ms <= onset_ms - needs_ms
        free_ms = onset_ms + lasts_ms
    assert free_ms <= times["trial"][1] <= at_ms + needs_ms * len(displays)
