"""The labs' own protocols, run on simulators."""

import struct

import pytest
import yaml

from rigbus import open_run
from rigbus.recording.verify import verify
from support.corpus import REFUSED, each, listed_protocols
from support.protocols import check_json
from support.rigs import RIG, rig_up, rigbus, rigbus_json

AS_BUILT = "maDisplayTools/examples/SimpleYamlExperimentDemo/simple_protocol_v1.yaml"
AS_SPECIFIED = "maDisplayTools/_history/f1bbffa/examples/exampleProtocol.yaml"
OTHER_DIALECTS = (
    "G4_Display_Tools/G41_Tools/experimentTemplate.yaml",
    "webDisplayTools/tests/fixtures/v2_full_experiment_test.yaml",
    "cshl-2026-course/protocols/shared/p100_rig_test.yaml",
)
RUNNABLE = [listed for listed in listed_protocols() if listed.counts and listed.path not in REFUSED]
OLDER_HOST = """\
arena: G4_4x12
controller: {sim: {starts_in_mode_3: true, lit_by_position: false, position_in_any_mode: true}}
"""
SPEED = 25


def written_commands(path, trials):
    """Each trial's commands with their offsets, from the file as a plain YAML loader reads it."""
    file = yaml.load(path.read_text(encoding="utf-8"), yaml.BaseLoader)
    conditions = {entry["id"]: entry for entry in file["block"]["conditions"]}
    names = [trial.condition for trial in trials]
    assert (names[0], names[-1], set(names[2:-1:2])) == ("pretrial", "posttrial", {"intertrial"})
    assert len(names[1:-1:2]) == len(conditions) * int(file["experiment_structure"]["repetitions"])
    for start in range(0, len(names[1:-1:2]), len(conditions)):
        assert sorted(names[1:-1:2][start : start + len(conditions)]) == sorted(conditions)
    commands = []
    for trial in trials:
        cursor = 0.0
        for command in (conditions | file)[trial.condition]["commands"]:
            commands.append({**command, "trial": trial.number, "offset": cursor})
            cursor += float(command.get("duration", 0))
    return file, commands


def assert_whole(run, folder, trials, duration_s):
    assert verify(folder).problems == []
    assert [(trial.attempt, trial.outcome) for trial in run.trials] == [(1, "good")] * trials
    assert sum(trial.duration_s for trial in run.trials) == pytest.approx(duration_s)
    assert {command["outcome"] for command in run.events("*/commands")} == {"ok"}


def cued(run, device):
    return [command for command in run.events(f"{device}/commands") if command["trial"]]


def test_a_protocol_of_version_1_as_built_reaches_a_g41_arena_as_written(corpus, tmp_path):
    path = corpus / AS_BUILT
    with rig_up(tmp_path, RIG.replace("G4_4x12", "G41_2x12")) as rig:
        folder = rig.run(path, stand_ins=True, speed=SPEED, seed=3)
        seen = rig.seen("arena")
    run = open_run(folder)
    assert_whole(run, folder, 25, 75.5)
    _, commands = written_commands(path, run.trials)
    to_arena = [command for command in commands if command["type"] == "controller"]

    def on_the_wire(command):
        if command["command_name"] == "allOff":
            return "0100"
        fields = (int(command[key]) for key in ("mode", "pattern_ID", "frame_rate", "frame_index"))
        tenths = round(10 * float(command["duration"]))
        return struct.pack("<BBBHhHhH", 12, 8, *fields, int(command["gain"]), tenths).hex()

    # The card is checked before the run, and the arena is darkened before and after it.
    requests = " ".join(event["hex"] for event in seen if event["event"] == "request")
    before, played, after = requests.partition(" ".join(map(on_the_wire, to_arena)))
    assert played, requests
    assert set(after.split()) == {"0100"} and before.split()[-1] == "0100"
    assert [event["pattern"] for event in seen if event["event"] == "display_start"] == [
        int(command["pattern_ID"]) for command in to_arena if "pattern" in command
    ]

    assert [(c["trial"], c["params"].get("pattern", 0)) for c in cued(run, "arena")] == [
        (command["trial"], int(command.get("pattern_ID", 0))) for command in to_arena
    ]
    assert [(c["trial"], c["name"]) for c in cued(run, "analysis")] == [(25, "run")]
    for name in {path.name} | {command["pattern"] for command in to_arena if "pattern" in command}:
        assert (folder / "inputs" / name).read_bytes() == (path.parent / name).read_bytes()


def test_a_protocol_of_version_1_as_specified_reaches_its_devices_as_written(corpus, tmp_path):
    path = corpus / AS_SPECIFIED
    with rig_up(tmp_path, OLDER_HOST) as rig:
        folder = rig.run(path, stand_ins=True, speed=SPEED, seed=3)
        arena, light = rig.seen("arena"), rig.seen("background_light")
    run = open_run(folder)
    assert_whole(run, folder, 19, 38.15)
    file, commands = written_commands(path, run.trials)

    def calls_to(plugin):
        return [command for command in commands if command.get("plugin") == plugin]

    displays = [command for command in commands if "pattern" in command]
    starts = [event for event in arena if event["event"] == "display_start"]
    assert len(starts) == len(displays) == len(cued(run, "arena")) == 19
    for start, recorded, display in zip(starts, cued(run, "arena"), displays, strict=True):
        expected = {key: int(display[key]) for key in ("mode", "frame_index", "frame_rate", "gain")}
        expected["duration_s"] = int(display["duration"]) / 1000
        expected["pattern"] = 2 if "blank" in display["pattern"] else 1
        assert start.items() >= expected.items()
        assert recorded["params"].items() >= expected.items()
        assert recorded["trial"] == display["trial"]
    assert [event for event in arena if event["event"] == "refused"] == []

    # The light is also switched off before the run and after it.
    strings = file["plugins"][0]["commands"]
    sent = "".join(strings[call["command"]] for call in calls_to("background_light"))
    received = "".join(event["text"] for event in light if event["event"] == "write")
    before, played, after = received.partition(sent)
    assert played, received
    assert before.replace("OFF", "") == after.replace("OFF", "") == ""

    assert [(c["trial"], c["name"]) for c in cued(run, "background_light")] == [
        (call["trial"], call["command"]) for call in calls_to("background_light")
    ]
    assert [(c["trial"], c["name"], c["params"]) for c in cued(run, "flyris")] == [
        (call["trial"], call["method"], {"width": call.get("params", call)["width"]})
        for call in calls_to("flyris")
    ]
    assert [command["trial"] for command in cued(run, "run_something")] == [19]

    # Where no barrier comes between, cues are planned exactly as far apart as they are written.
    shown_ns = {command["trial"]: command["planned_ns"] for command in cued(run, "arena")}
    for recorded, call in zip(
        cued(run, "background_light"), calls_to("background_light"), strict=True
    ):
        if run.trial(call["trial"]).condition != "activate_background":
            apart_ms = (recorded["planned_ns"] - shown_ns[call["trial"]]) * SPEED / 1e6
            assert apart_ms == pytest.approx(call["offset"])


def assert_it_completes(corpus, listed, folder):
    arguments = (corpus / listed.path, "--sim", "--stand-ins", "--seed", 1, *listed.flags)
    rigbus("run", *arguments, "--speed", SPEED, "--yes", "--out", folder)
    rigbus("verify", folder)
    shown, (_, checked) = rigbus_json("show", folder), check_json(*arguments)
    assert (shown["status"], shown["lost"]) == ("completed", 0)
    assert [t["condition"] for t in shown["trials"]] == [t["condition"] for t in checked["trials"]]
    assert_whole(open_run(folder), folder, sum(listed.counts), listed.duration_s)


@each(listed for listed in RUNNABLE if listed.path in OTHER_DIALECTS)
def test_a_sample_of_each_other_dialect_completes(corpus, listed, tmp_path):
    assert_it_completes(corpus, listed, tmp_path / "run")


@pytest.mark.corpus
@pytest.mark.timeout(400)
@each(RUNNABLE)
def test_every_runnable_protocol_completes(corpus, listed, tmp_path):
    assert_it_completes(corpus, listed, tmp_path / "run")
