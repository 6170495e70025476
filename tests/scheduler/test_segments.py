"""Cutting a trial at its barriers, and what is left of one after a pause."""

from hypothesis import given
from hypothesis import strategies as st

from rigbus import Device, TrialInfo, command
from rigbus.protocol.trial import Cue, Trial
from rigbus.services.scheduler.progress import Progress
from rigbus.services.scheduler.segments import remainder, split
from rigbus.services.scheduler.settings import note_settings

INFO = TrialInfo(1, "block", "a", 1, 1)


class Pump(Device):
    @command(barrier=False)
    def squirt(self, index: int) -> None: ...

    @command
    def prime(self, index: int) -> None: ...

    @command(setting="rate {side}")
    def rate(self, side: str, value: int) -> None: ...


DEVICES = dict.fromkeys("ab", Pump.describe({}))


def trial_of(*cues, duration_s=10.0):
    return Trial("block", "a", 1, "one", cues, duration_s)


steps = st.tuples(st.integers(0, 10), st.sampled_from("ab"), st.sampled_from(["squirt", "prime"]))


@given(st.lists(steps, max_size=20).map(sorted), st.sampled_from([1, 4]))
def test_with_barriers_that_take_no_time_every_cue_keeps_its_time_and_order(steps, speed):
    cues = [Cue(device, name, {"index": i}, at) for i, (at, device, name) in enumerate(steps)]
    segments, origin_ns, fired = split(trial_of(*cues), INFO, DEVICES, speed), 0, {"a": [], "b": []}
    for segment in segments:
        for device, arm in segment.arms.items():
            fired[device] += [
                (c.call.params["index"].integer, origin_ns + c.offset_ns)
                for c in arm.cues
                if not c.hook
            ]
        origin_ns += segment.length_ns
    assert origin_ns == 10e9 / speed
    assert [s.barrier for s in segments] == [c.device for c in cues if c.command == "prime"] + [
        None
    ]
    for device, got in fired.items():
        assert got == [
            (c.params["index"], c.offset_s * 1e9 / speed) for c in cues if c.device == device
        ]


def test_after_a_pause_only_what_was_under_way_or_still_to_come_is_played():
    done = Cue("a", "squirt", {}, 0.0)
    under_way = Cue("b", "show", {"duration_s": 6.0}, 1.0, 6.0)
    rest = remainder(trial_of(done, under_way, Cue("a", "squirt", {}, 9.0)), 4.0)
    assert rest.cues == (
        Cue("b", "show", {"duration_s": 3.0}, 0.0, 3.0),
        Cue("a", "squirt", {}, 5.0),
    )
    assert rest.duration_s == 6.0


def test_only_the_latest_of_each_setting_is_kept():
    calls = [("left", 1), ("right", 2), ("left", 3)]
    cues = [Cue("a", "rate", {"side": side, "value": value}, 0.0) for side, value in calls]
    progress = Progress("run", "folder", None, ["a"])
    note_settings(progress, trial_of(*cues, Cue("a", "squirt", {}, 0.0)), DEVICES)
    assert [tuple(params.values()) for _, _, params in progress.settings["a"]] == calls[1:]
