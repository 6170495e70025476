"""The examples and other Python protocols, on a real rig."""

import itertools
import statistics
import textwrap

import pytest

from rigbus import open_run, stimulus_sequences
from rigbus.recording.verify import verify
from support.rigs import EXAMPLES, rig_up, until

THRESHOLD = 33
RIG = f"""\
format_version: "1.0"
arena: G4_4x12
controller: {{host: 127.0.0.1, sim: {{threshold: {THRESHOLD}}}}}
"""
STAIRCASE = EXAMPLES / "staircase.py"

HEAD = f"""\
import pathlib, time
from rigbus import Protocol
from rigbus.commands import *
GRATING, STRIPE = {str(EXAMPLES / "patterns/grating.pat")!r}, {str(EXAMPLES / "patterns/stripe")!r}
class Mine(Protocol):
"""


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with rig_up(tmp_path_factory.mktemp("python"), RIG) as rig:
        yield rig


def write(folder, body):
    (path := folder / "mine.py").write_text(HEAD + textwrap.indent(textwrap.dedent(body), "    "))
    return path


def whole(folder):
    assert verify(folder).problems == []
    return open_run(folder)


def ending(run):
    last = run.events("scheduler/decisions")[-1]
    assert last["decision"] == "finish"
    return last["parameters"], last["state"]


@pytest.fixture(scope="module")
def left_alone(rig):
    return whole(rig.run(STAIRCASE))


def test_the_staircase_converges_on_the_flys_threshold(left_alone):
    assert len(STAIRCASE.read_text().splitlines()) <= 40
    assert set(ending(left_alone)[1]["reversed_at"][-2:]) == {THRESHOLD, THRESHOLD + 1}
    stored = left_alone.trials[0].parameters
    assert len(stored.pop("protocol_sha256")) == 64
    assert stored == {
        "frame_rate": 60,
        "reversals": 6,
        "turn_volts": 0.5,
        "protocol_identifier": "org.example.staircase",
        "protocol_version": "1",
        "protocol_trial": 1,
    }


def test_the_staircase_ends_the_same_if_killed_halfway(rig, left_alone):
    ticket = rig.start(STAIRCASE)
    rig.wait_for_trial(len(left_alone.trials) // 4)
    rig.kill("analyst")
    rig.wait_for_trial(len(left_alone.trials) // 2)
    rig.wait_until_replaced("scheduler", rig.kill("scheduler"))
    run = whole(rig.finish(ticket))
    assert ending(run) == ending(left_alone)


def test_queued_trials_keep_their_own_parameters_and_no_update_is_lost(rig, tmp_path):
    (tmp_path / "mine_helper.py").write_text("STEP = 10")
    body = """
        from mine_helper import STEP
        depends_on_results = False
        files = [STRIPE]
        rate: int = 10
        def default_state(self): return {"built": 1, "told": []}
        def should_continue(self): return self.number <= 3
        def next_parameters(self):
            self.rate += self.STEP
            self.state.built += 1
        def trial(self): return show(GRATING, 0.3, frame_rate=self.rate)
        def present(self, commands):
            return show(STRIPE, 0.3, frame_rate=-1) if self.number == 2 else commands
        def completed(self, response):
            (sent,) = response.events("arena/commands")
            self.state.told.append([self.rate, sent["params"]["frame_rate"], self.simulated])
    """
    run = whole(rig.run(write(tmp_path, body)))
    decisions = run.events("scheduler/decisions")
    told = [[10, 10, True], [20, -1, True], [30, 30, True]]
    assert [each["state"] for each in decisions if each["decision"] == "completed"][-1] == {
        "built": 3,
        "told": told,
    }
    changed = [each["changed"] for each in decisions if each["decision"] == "present"]
    assert changed == [False, True, False]
    order = [(each["decision"], each["number"]) for each in decisions]
    assert order.index(("next_trial", 2)) < order.index(("completed", 1))


def test_a_bad_trial_is_repeated_before_the_protocol_hears_of_it(rig, tmp_path):
    (judge := tmp_path / "judge.py").write_text("def bad(r): return r.number in (1, 3, 4)")
    body = """
        def default_state(self): return {"heard": []}
        def should_continue(self): return self.number <= 2
        def trial(self): return wait(0.05)
        def completed(self, response): self.state.heard.append([response.number, response.bad])
        def posttrial(self): return log("done")
    """
    run = whole(rig.run(write(tmp_path, body), judge=f"{judge}:bad"))
    assert [(trial.condition, trial.attempt) for trial in run.trials] == [
        *[("trial_1", 1), ("trial_1", 2), ("trial_2", 1), ("trial_2", 2), ("posttrial", 1)]
    ]
    assert ending(run)[1] == {"heard": [[2, False], [4, True]]}


ONE_AT_A_TIME = """
def should_continue(self): return True
def trial(self): return show(GRATING if self.number == 1 else STRIPE, 0.05)
def completed(self, response):
"""


@pytest.mark.parametrize(
    ("hook", "line", "words"),
    [
        ("1 / 0", 10, "in completed: ZeroDivisionError"),
        ("pass", 8, "was not sent to the arena before the run; list it in `files`"),
    ],
)
def test_a_failure_in_mid_run_points_at_the_users_line(rig, tmp_path, hook, line, words):
    path = write(tmp_path, f"{ONE_AT_A_TIME}    {hook}")
    run = whole(rig.finish(rig.start(path), "failed"))
    assert run.manifest.reason.startswith(f"{path}:{line}: error: ")
    assert words in run.manifest.reason
    assert [trial.outcome for trial in run.trials] == ["good"]


def test_a_hung_hook_blocks_neither_stop_nor_the_heartbeat(rig, tmp_path):
    hung = tmp_path / "hung"
    hook = f"    pathlib.Path({str(hung)!r}).touch(); time.sleep(1000)"
    ticket = rig.start(write(tmp_path, ONE_AT_A_TIME + hook))
    until(hung.exists)
    assert rig.remote.card("analyst").alive
    rig.call("scheduler", "stop")
    assert [trial.outcome for trial in whole(rig.finish(ticket, "stopped")).trials] == ["good"]


def test_a_custom_order_can_be_paused_and_plays_its_plan(rig):
    ticket = rig.start(EXAMPLES / "custom_order.py", speed=10, parameters={"pairs": 2})
    rig.call("scheduler", "pause_after")
    rig.wait("paused")
    rig.call("scheduler", "resume")
    run = whole(rig.finish(ticket))
    assert [trial.step for trial in run.trials] == list(range(9))


def beginnings(observations):
    commands = {"LEVEL 10": "dim", "LEVEL 90": "bright", "OPEN": "open"}
    for seen in observations:
        if seen["event"] == "display_start":
            yield "show", seen["time_ns"]
        for line in seen["text"].splitlines() if seen["event"] == "write" else ():
            if line in commands:
                yield commands[line], seen["time_ns"]


def test_the_simulators_see_a_trees_onsets(rig):
    devices = ("arena", "light", "valve")
    before = {device: len(rig.seen(device)) for device in devices}
    run = whole(rig.run(EXAMPLES / "oddball.yaml", seed=4, only="flashes"))
    (planned, *_) = stimulus_sequences(EXAMPLES / "oddball.yaml", seed=4)
    start_ns = run.trials[0].start_ns - rig.remote.bus.site.epoch_ns
    lateness_s = []
    for device, record in planned["devices"].items():
        stimuli = [record["params"][index - 1] for index in record["sequence"]]
        lengths = [0, *(stimulus["duration_s"] for stimulus in stimuli[:-1])]
        onsets = itertools.accumulate(map(sum, zip(lengths, record["delay"], strict=True)))
        seen = list(beginnings(rig.seen(device)[before[device] :]))
        assert [what for what, _ in seen] == [stimulus["command"] for stimulus in stimuli]
        times_s = [(time_ns - start_ns) / 1e9 for _, time_ns in seen]
        lateness_s += [time_s - onset for time_s, onset in zip(times_s, onsets, strict=True)]
    # The nearest two onsets are 50 ms apart, so this tells each from every other.
    assert min(lateness_s) > -0.002
    assert statistics.median(lateness_s) < 0.025
