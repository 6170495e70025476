"""A lab's own clocked device gets waveforms, with no change to rigbus. And a board that lacks."""

import json

import numpy as np
import pytest

from rigbus import open_run
from rigbus.client.remote import reach_rig
from rigbus.protocol.load import load
from support.daq import protocol, rig_text, wait, waveform
from support.rigs import rig_up, rigbus, seen

SPEAKER = '''
import rigbus


class Speaker(rigbus.ClockedDevice):
    """Pretends to queue each segment on a sound card, and publishes what it queued."""

    def __init__(self):
        self.clocking = self.planned_clocking({})

    @classmethod
    def planned_clocking(cls, settings):
        return rigbus.Clocking(8000, 0.6, (rigbus.Output("left", -1, 1),))

    def start_segment(self, segment, start_ns, *, follows):
        samples = segment.samples("left", self.clocking).tolist()
        ahead_s = (start_ns - self.service.now_ns()) / 1e9
        self.service.publish("queued", {"samples": samples, "ahead_s": ahead_s})
        return start_ns

    def make_safe(self):
        pass


class SlowSpeaker(Speaker):
    """Its clock takes a second longer over each segment than the computer's."""

    end_ns = 0

    @classmethod
    def planned_clocking(cls, settings):
        return rigbus.Clocking(8000, 0.6, (rigbus.Output("right", -1, 1),))

    def start_segment(self, segment, start_ns, *, follows):
        self.end_ns = start_ns + round((segment.length_s + 1) * 1e9)
        return start_ns

    def latest_end_ns(self):
        return self.end_ns


class QuickSpeaker(Speaker):
    pace = 0.5


class Shutter(rigbus.Device):
    prepared_commands = ("open",)

    def preparation_s(self, command, params):
        return 0.2

    def prepare_cue(self, command, params):
        self.service.publish("prepared", {"planned_ns": self.service.planned_ns})

    @rigbus.command(barrier=False)
    def open(self) -> None:
        self.service.publish("opened", {"planned_ns": self.service.planned_ns})
'''


def test_a_labs_own_clocked_device_is_given_each_trial_whole_and_ahead(tmp_path):
    (tmp_path / "speaker.py").write_text(SPEAKER)
    tone = waveform("left", "sine", duration=0.1, frequency_hz=440, amplitude=0.5)
    text = json.dumps(
        {"format_version": "1.0", "plugins": {"sound": {"device": "speaker:Speaker"}}}
    )
    with rig_up(tmp_path, text) as rig:
        run = open_run(rig.run(protocol(tmp_path, {"a": [tone, wait(0.1), tone]}, 2)))
    beep = 0.5 * np.sin(2 * np.pi * 440 * np.arange(800) / 8000)
    queued = run.events("sound/queued")
    assert [trial.outcome for trial in run.trials] == ["good", "good"] and len(queued) == 2
    for trial, segment in zip(run.trials, queued, strict=True):
        np.testing.assert_allclose(segment["samples"], np.r_[beep, np.zeros(800), beep], atol=1e-9)
        assert list(run.stimulus("left", trial.number)["left"]) == segment["samples"]
        assert segment["ahead_s"] > 0


def test_a_cue_and_its_preparation_both_follow_the_pace_of_the_clock(tmp_path):
    (tmp_path / "speaker.py").write_text(SPEAKER)
    plugins = {"sound": {"device": "speaker:QuickSpeaker"}, "door": {"device": "speaker:Shutter"}}
    opening = {"type": "plugin", "plugin_name": "door", "command_name": "open"}
    with rig_up(tmp_path, json.dumps({"format_version": "1.0", "plugins": plugins})) as rig:
        run = open_run(rig.run(protocol(tmp_path, {"a": [waveform("left", duration=1), opening]})))
    (prepared,), (opened,) = run.events("door/prepared"), run.events("door/opened")
    head_start_s = (opened["planned_ns"] - prepared["planned_ns"]) / 1e9
    assert head_start_s == pytest.approx(3 * 0.2 * 0.5, abs=0.02)


def test_a_trial_lasts_until_a_slow_clock_has_played_it_and_is_bad_if_that_parts_cues(tmp_path):
    (tmp_path / "speaker.py").write_text(SPEAKER)
    plugins = {"sound": {"device": "speaker:Speaker"}, "slow": {"device": "speaker:SlowSpeaker"}}
    left, right = (waveform(output, duration=0.1) for output in ("left", "right"))
    conditions = {"parted": [right, wait(0.2), left], "alone": [right]}
    with rig_up(tmp_path, json.dumps({"format_version": "1.0", "plugins": plugins})) as rig:
        file = protocol(tmp_path, conditions, timing={"late_ms": 700, "length_ms": 700})
        run = open_run(rig.run(file, retries=0))
    parted, alone = run.trials
    assert (parted.outcome, alone.outcome) == ("bad", "good")
    assert "'slow': its clock was 750 ms out of step" in parted.reason
    assert alone.end_s - alone.start_s == pytest.approx(1.1)
    assert run.events("scheduler/safety")[0]["time_s"] > alone.end_s


@pytest.mark.parametrize("method", ["planned_clocking", "start_segment", "make_safe"])
def test_a_clocked_device_that_lacks_a_method_is_refused_by_check(tmp_path, method):
    (tmp_path / f"no_{method}.py").write_text(SPEAKER.replace(f"def {method}", "def other"))
    plugins = {"sound": {"device": f"no_{method}:Speaker"}}
    (tmp_path / "rig.yaml").write_text(json.dumps({"format_version": "1.0", "plugins": plugins}))
    (error,) = load(protocol(tmp_path, {"a": [waveform("left", duration=1)]})).errors
    assert f"no `{method}`; define it" in error.message


def test_what_a_board_lacks_is_named_with_its_line_before_any_output_moves(tmp_path):
    def board(name, model, rate_hz=1000, **more):
        outputs = {f"{name}_led": {"line": "ao0", "rest": 1}} | more
        return {"device": "daq", "rate_hz": rate_hz, "outputs": outputs, "sim": {"model": model}}

    boards = {
        "fast": board("fast", "USB-6001", rate_hz=6000),
        "static": board("static", "USB-6001", gate={"line": "port0/line1"}),
    }
    text = rig_text(board("few", "PCIe-6323", extra={"line": "ao4"}), plugins=boards, timing={})
    lines = [line.strip(" ,") for line in text.splitlines()]
    (rig := tmp_path / "rig.yaml").write_text(text)
    file = protocol(tmp_path, {"a": [waveform("few_led", duration=1)]})
    try:
        rigbus("up", "--rig", rig, "--sim")
        said = rigbus("run", file, "--sim", "--yes", "--out", tmp_path / "run", exits=1).said
        with reach_rig(rig) as remote:
            events = [each for name in ("daq", *boards) for each in seen(remote.bus.site, name)]
    finally:
        rigbus("down", "--rig", rig, exits=1)  # no board was reached, so none is known to be safe
    assert [each for each in events if "value" in each] == []
    for written, words in (
        ('"line": "ao4"', "`outputs.extra.line`: Dev1 has no ao4; use one from ao0 to ao3"),
        ('"rate_hz": 6000', "`rate_hz`: Dev1 clocks these ao lines at up to 5000 Hz"),
        ('"line": "port0/line1"', "`outputs.gate.line`: Dev1 cannot clock port0/line1"),
    ):
        assert f"rig.yaml:{lines.index(written) + 1}: {words}" in " ".join(said.split())
