"""The Basler camera on pylon's emulator: alone, and wired to a simulated DAQ."""

import importlib.util
import os
import time

import av
import pytest

from rigbus import HardwareError, InputError, TrialInfo, open_run
from rigbus.protocol.load import load
from rigbus.services.plugins.basler import BaslerCamera
from rigbus.services.plugins.basler.counts import ExposureCounts
from rigbus.services.plugins.basler.pairing import Exposure, Frame, Pulse
from rigbus.sim.edges import announce_edges
from rigbus.testing import Bench
from support.rigs import rig_up, until

if not (importlib.util.find_spec("pypylon") or os.environ.get("CI")):
    pytest.skip("pypylon is absent; install rigbus[basler]", allow_module_level=True)

# The emulator times its frames with SIGALRM, which the usual kind of timeout would take over.
emulated = pytest.mark.timeout(method="thread")

CAMERA = {"trigger": "daq/frames", "width": 64, "height": 48}
RIG = """\
name: bench
plugins:
  daq:
    device: daq
    buffer_s: 1
    outputs:
      sync: {line: port0/line0, sync: 0.1}
      frames: {line: port0/line1, pulses: true}
    inputs: {copy: {line: ai0}}
    sim: {wires: {copy: sync}}
  camera:
    device: basler
    trigger: daq/frames
    width: 64
    height: 48
"""
PROTOCOL = """\
version: 3
experiment_info: {name: filmed}
conditions:
  - name: train
    commands:
      - {type: waveform, output: frames, shape: train, pre: 0.05, duration: 1,
         frequency_hz: 10, width: 0.005, amplitude: 1}
experiment:
  - {trials: [train], repetitions: 2}
"""


def frames_in(path):
    with av.open(str(path)) as video:
        return sum(1 for _ in video.decode(video=0))


@pytest.fixture
def bench():
    with Bench(BaslerCamera, CAMERA) as bench:
        bench.begin_run()
        yield bench


def play(bench, fault=None):
    """A trial of three pulses, with a fault before the second. Returns their times and records."""
    trial, times_ns = TrialInfo(1, "block", "a", 1, 1), []
    bench.records.clear()
    bench.hook("begin_trial", trial)
    for number in range(3):
        if fault and number == 1:
            bench.simulator.inject(fault, {})
        due_ns = time.perf_counter_ns() + 150_000_000
        until(lambda due_ns=due_ns: time.perf_counter_ns() > due_ns)
        times_ns.append(time.perf_counter_ns())
        announce_edges("frames", times_ns[-1:])
        bench.listeners["daq/frames"](times_ns[-1], {"pulse": number})
    due_ns = time.perf_counter_ns() + 50_000_000
    until(lambda: time.perf_counter_ns() > due_ns)
    bench.hook("end_trial", trial)
    bench.wait_for(lambda: bench.events("counts"))
    bench.wait_for(lambda: len(bench.events("frames")) == bench.events("counts")[0]["frames"])
    frames_ns = [record.time_ns for record in bench.records if record.stream == "frames"]
    return times_ns, frames_ns, [record.gap for record in bench.records if record.stream == "gaps"]


@pytest.mark.parametrize("fault", ["ignore_pulses", "spoil_frames"])
@emulated
def test_a_missing_frame_is_a_gap_and_moves_no_other(bench, fault):
    pulses_ns, frames_ns, (gap,) = play(bench, fault)
    assert frames_ns == pulses_ns[::2]
    assert [frame["pulse"] for frame in bench.events("frames")] == [0, 2]
    assert (gap.start_ns, gap.end_ns) == tuple(pulses_ns[1:])
    assert (gap.reason, gap.missed) == ("3 pulses but 2 frames", 1)


@emulated
def test_a_frame_with_no_pulse_is_kept_and_marked(bench):
    pulses_ns, frames_ns, (gap,) = play(bench, "stray_pulse")
    assert set(pulses_ns) < set(frames_ns)
    assert gap.reason == "3 pulses but 4 frames, 1 with no pulse"


def counted(bench, *steps):
    """The gaps after some steps: a trial's start, or a frame with its pulse's number or None."""
    bench.records.clear()
    counts = ExposureCounts(bench.device.service)
    for what, number, time_ms in steps:
        time_ns = time_ms * 1_000_000
        if what == "trial":
            counts.begin(number, time_ns)
        else:
            pulse = None if number is None else Pulse(number, time_ns)
            counts.add(Exposure(time_ns, pulse, Frame(0, time_ns, "picture")), False)
    return [record.gap.reason for record in bench.records if record.stream == "gaps"]


@emulated
def test_frames_that_miss_their_trial_s_video_mark_it(bench):
    late_start = [("frame", 1, 110), ("frame", 2, 120), ("trial", 1, 100), ("trial", 0, 200)]
    assert counted(bench, *late_start) == ["it began the trial 2 frames late"]
    late_frame = [("trial", 1, 100), ("trial", 0, 200), ("frame", 1, 150)]
    assert counted(bench, *late_frame) == ["a pulse or frame came after its video ended"]


@emulated
def test_frames_from_when_the_daq_s_clock_stopped_are_counted_apart(bench):
    frames = [("frame", 7, 110), ("frame", None, 120), ("frame", 0, 500)]
    assert counted(bench, ("trial", 1, 100), *frames, ("trial", 0, 600)) == []
    assert bench.events("counts") == [{"trial": 1, "pulses": 2, "frames": 2, "frames_at_stop": 1}]


@emulated
def test_a_frame_that_no_stop_explains_marks_its_trial(bench):
    for before in ([], [("frame", 6, 110), ("frame", 7, 120)]):
        frames = [*before, ("frame", None, 900), ("frame", 0, 1000)]
        (reason,) = counted(bench, ("trial", 1, 100), *frames, ("trial", 0, 1100))
        assert reason.endswith("1 with no pulse")


@emulated
def test_a_camera_that_is_unplugged_is_reported(bench):
    bench.simulator.inject("drop", {})
    bench.wait_for(lambda: bench.failures)
    assert "lost the camera" in bench.failures[0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"features": {"Gain": 9999}}, r"^`features.Gain`: .*refuses Gain 9999 \(.*48"),
        ({"width": 9000}, r"^`width`: .*4096"),
    ],
)
@emulated
def test_a_value_that_the_camera_refuses_is_laid_at_its_setting(settings, words):
    with pytest.raises(InputError, match=words):
        Bench(BaslerCamera, CAMERA | settings)


@emulated
def test_a_stored_set_of_features_undoes_no_setting_and_the_run_records_them():
    features = {"OffsetX": 32, "UserSetLoad": 1}
    with Bench(BaslerCamera, CAMERA | {"features": features, "exposure_ms": 3}) as bench:
        bench.begin_run()
        (sensor,) = bench.events("sensor")
        pulses_ns, frames_ns, gaps = play(bench)
    assert sensor.items() >= {"Width": 64, "OffsetX": 32, "ExposureTime": 3000}.items()
    assert (frames_ns, gaps) == (pulses_ns, [])


@emulated
def test_a_camera_whose_frames_all_arrive_damaged_does_not_open():
    features = {"ForceFailedBufferCount": 100, "ForceFailedBuffer": 1}
    with pytest.raises(HardwareError, match="every frame arrives damaged"):
        Bench(BaslerCamera, CAMERA | {"features": features})


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("daq/frames", "daq/frame", 13, "did you mean 'daq/frames'"),
        ("daq/frames", "daq/inputs", 13, "no device publishes the pulses"),
        ("width: 64", "features: {TriggerMode: Off}", 14, "sets the trigger"),
        ("width: 64", "features: {AcquisitionMode: SingleFrame}", 14, "remove it"),
        ("width: 64", "features: {Gain: [1]}", 14, "one number or word"),
        ("width: 64", "line: Software", 14, "like Line1"),
        ("daq/frames", "daq/steady\n    exposure_ms: 20", 13, "comes every 16.7 ms"),
    ],
)
def test_bad_settings_are_named_with_their_line(tmp_path, old, new, line, words):
    counter = "counters: {steady: {line: ctr0, rate_hz: 60}}"
    (rig_file := tmp_path / "rig.yaml").write_text(
        RIG.replace(old, new).replace("buffer_s: 1", counter)
    )
    (protocol := tmp_path / "filmed.yaml").write_text(PROTOCOL)
    (problem,) = load(protocol, rig_file).errors
    assert (problem.file, problem.line) == (str(rig_file), line)
    assert words in problem.message


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The camera ignores the run's first pulse."""
    with rig_up(tmp_path_factory.mktemp("filmed"), RIG) as rig:
        (protocol := rig.folder / "filmed.yaml").write_text(PROTOCOL)
        rig.load(protocol)
        rig.inject("camera", "ignore_pulses")
        return open_run(rig.finish(rig.start()))


def test_a_trial_that_lacks_a_frame_is_repeated_and_each_frame_has_its_pulse_s_time(run):
    assert [trial.outcome for trial in run.trials] == ["bad", "good", "good"]
    assert "10 pulses but 9 frames" in run.trials[0].reason
    counts = [(each["trial"], each["frames"]) for each in run.events("camera/counts")]
    assert counts == [(1, 9), (2, 10), (3, 10)]
    frames, pulses = run.read("camera/frames"), run.read("daq/frames")
    assert frames.time_s.tolist() == pulses.time_s[1:].tolist()
    assert frames["pulse"].tolist() == pulses["pulse"][1:].tolist()
    videos = sorted((run.folder / "files" / "camera").iterdir())
    assert [frames_in(path) for path in videos] == [9, 10, 10]


def test_the_sync_pulses_come_back_through_a_wire(run):
    copy = run.read("daq/inputs")
    found = run.align(copy["copy"], rate_hz=copy.rate_hz)
    assert len(found.pulses_s) > 0.8 * len(run.read("daq/sync"))
    sample = copy.time_s.searchsorted(found.pulses_s[-5])
    assert found.to_run(sample / copy.rate_hz) == pytest.approx(copy.time_s[sample], abs=0.001)
