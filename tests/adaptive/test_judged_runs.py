"""Bad trials and flow control on a real rig, whose simulated fly rests in chosen displays."""

import json

import pytest

from rigbus import open_run
from rigbus.recording.verify import verify
from support.g4p import row, write_experiment
from support.rigs import rig_up

RESTS = [2, 8, 12, 14]
RIG = f"""\
format_version: "1.0"
arena: G4_2x12
controller: {{host: 127.0.0.1, sim: {{stops_in_displays: {RESTS}}}}}
"""

SENSOR = """\
class Sensor:
    def __init__(self):
        self.readings = iter([4.0, 3.0, 1.0])

    def read(self):
        return {"effort": [next(self.readings), float("nan")]}
"""


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with rig_up(write_experiment(tmp_path_factory.mktemp("judged")), RIG) as rig:
        yield rig


def whole(folder):
    assert verify(folder).problems == []
    return open_run(folder)


def decisions(run):
    return run.events("scheduler/decisions")


def version_3(rig, experiment, conditions, **more):
    listed = [{"name": name, "commands": commands} for name, commands in conditions.items()]
    protocol = {"version": 3, "experiment_info": {"name": "flow"}, "rig": "rig.yaml"}
    protocol |= {"requires": ["flow_control"], "experiment": experiment, "conditions": listed}
    (path := rig.folder / "flow.yaml").write_text(json.dumps(protocol | more, indent=1))
    return path


def test_exactly_the_conditions_in_which_the_fly_stopped_are_repeated(rig, tmp_path):
    phases = dict.fromkeys(("pretrial", "intertrial", "posttrial"), row(duration=1))
    trials = [row(rate=rate, duration=2) for rate in (1, 2, 3)]
    write_experiment(tmp_path, trials, repetitions=2, is_randomized=1, **phases)
    before = len(rig.seen("arena"))
    run = whole(rig.run(tmp_path, seed=3, speed=3, streaming=True, retries=2))

    trials = [trial for trial in run.trials if trial.phase == "block"]
    assert [trial.condition[-1] for trial in trials[:6]] != list("123123")
    assert [trial.number for trial in run.trials if trial.outcome == "bad"] == RESTS
    assert [(t.condition, t.repetition, t.attempt) for t in trials[6:]] == [
        (trials[index].condition, trials[index].repetition, attempt)
        for index, attempt in [(0, 2), (3, 2), (5, 2), (0, 3)]
    ]
    assert run.trials[-1].phase == "posttrial"
    displays = [seen for seen in rig.seen("arena")[before:] if seen["event"] == "display_start"]
    assert [d["frame_rate"] for d in displays[1::2]][:10] == [int(t.condition[-1]) for t in trials]
    assert trials[1].measures["mean_frequency_hz"] == pytest.approx(200, abs=50)


def test_a_users_judge_and_its_failure(rig, tmp_path):
    # The fly needs its time to turn, and a sped-up rehearsal may cut a late display short.
    write_experiment(tmp_path, [row(rate=rate, duration=2) for rate in (50, 0, 50)])
    (judge := tmp_path / "judge.py").write_text(
        "def idle(response):\n"
        "    if response.number == 4:\n"
        "        open('/no/such/file')\n"
        "    return response['arena/analog']['ADC0'][-10:].max() < 0.7 and 'it did not turn'\n"
    )
    ticket = rig.start(tmp_path, streaming=True, judge=f"{judge}:idle")
    run = open_run(rig.finish(ticket, "failed"))
    assert [(trial.condition[-1], trial.reason) for trial in run.trials[:3]] == [
        *[("1", ""), ("2", "it did not turn"), ("3", "")]
    ]
    assert run.trials[3].condition == "condition_2"
    assert f"{judge}:3: error: in idle: FileNotFoundError" in run.manifest.reason


def test_no_trial_starts_while_the_host_streams_nothing(rig, tmp_path):
    write_experiment(tmp_path, [row(duration=0.2)])
    rig.load(tmp_path, streaming=True)
    rig.inject("arena", "lose_samples", seconds=600)
    try:
        ticket = rig.start()
        rig.wait("paused")
    finally:
        rig.call("scheduler", "stop")
        rig.inject("arena", "lose_samples", seconds=0)
    run = open_run(rig.finish(ticket, "stopped"))
    assert not run.trials and run.events("arena/gaps")


def test_flow_control_acts_on_what_was_recorded(rig):
    (rig.folder / "flow_sensor.py").write_text(SENSOR)
    look = {"type": "controller", "command_name": "trialParams", "pattern": "Patterns/pat0001.pat"}
    look |= {"duration": 2, "mode": 3}
    read = {"type": "plugin", "plugin_name": "sensor", "command_name": "read"}
    pause = {"type": "wait", "duration": 1}
    below = {"statistic": "mean", "stop_when": "below"}
    check = {
        "criterion": below | {"metric": "wing_beat_frequency", "threshold": 120},
        "on_fail": {"run": "wake"},
        "max_attempts": 2,
    }
    tired = below | {"metric": "effort", "baseline": "base", "fraction": 0.5}
    sensor = {"name": "sensor", "type": "class", "provides_metric": "effort"}
    protocol = version_3(
        rig,
        [
            {"trials": ["look"], "repetitions": 2, "trial_check": check},
            "base",
            {"trials": ["work"], "flow_control": "repeat_until", "max_repeats": 9}
            | {"criterion": tired},
            "wake",
        ],
        {"look": [look], "wake": [pause], "base": [read, pause], "work": [read, pause]},
        bad_trials={"min_frequency_hz": 0, "reject_flat": False},
        plugins=[sensor | {"python": {"module": "flow_sensor", "class": "Sensor"}}],
    )
    run = whole(rig.run(protocol, speed=3, streaming=True, retries=0))
    assert " ".join(trial.condition for trial in run.trials) == (
        "look look wake look base work work wake"
    )
    flow = [each for each in decisions(run) if each["decision"] != "bad_trial"]
    assert [each["action"] for each in flow] == ["pass", "retry", "pass", "repeat", "stop"]
    assert [(each["value"], each["limit"]) for each in flow[3:]] == [(3, 2), (1, 2)]
    assert run.trials[1].outcome == "bad"


def test_a_runtime_control_applies_from_the_next_trial_and_is_recorded(rig):
    (protocol := rig.folder / "control.yaml").write_text(
        "version: 3\nexperiment_info: {name: control}\nrig: rig.yaml\n"
        "variables: {rate: &rate 10}\n"
        "runtime_controls: {rate: {type: integer, minimum: 1, maximum: 50}}\n"
        "experiment: [{trials: [turn], repetitions: 1000}]\n"
        "conditions:\n  - name: turn\n    commands:\n"
        "      - {type: controller, command_name: trialParams, pattern: Patterns/pat0001.pat,\n"
        "         duration: 0.2, mode: 2, frame_rate: *rate}\n"
    )
    ticket = rig.start(protocol)
    rig.wait_for_trial(1)
    rig.call("scheduler", "control", name="rate", value=30)
    rig.wait_for_trial(rig.wait_for_trial(1)["run"]["trial"]["number"] + 3)
    rig.call("scheduler", "end_after")
    run = whole(rig.finish(ticket, "ended"))
    stored = [trial.parameters["rate"] for trial in run.trials]
    assert (stored[0], stored[-1], stored) == (10, 30, sorted(stored))
    sent = [call["params"] for call in run.events("arena/commands") if call["name"] == "show"]
    assert [params["frame_rate"] for params in sent] == stored
    assert [(each["name"], each["was"], each["value"]) for each in decisions(run)] == [
        ("rate", 10, 30)
    ]
