"""Whole runs on a simulated G4 rig, compared with what its Host saw and logged."""

import itertools

import pytest

from rigbus import open_run
from rigbus.recording.verify import verify
from support.g4 import protocol_of
from support.rigs import EXAMPLES, rig_up, rigbus_json, until

FOUR_ROWS = "G4_Display_Tools/G4_Protocol_Designer/test_protocols/test_protocol_4Rows"
GRATING = {"pattern": str(EXAMPLES / "patterns/grating.pat"), "frame_rate": 10, "duration": 1}


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with rig_up(tmp_path_factory.mktemp("g4")) as rig:
        yield rig


def listing(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def expected_display(trial):
    """Its pattern, mode and tenths of a second."""
    if trial.phase == "block":
        pattern = int(trial.condition.removeprefix("condition_"))
        return pattern, 1, 20 if pattern == 1 else 15
    return 5, 4, {"pretrial": 0xFFFF, "intertrial": 60, "posttrial": 20}[trial.phase]


def markers_by_log(seen):
    """The trial numbers that the Host was sent while each log was open."""
    logs, is_open = [], False
    for item in seen:
        if item["event"] in ("log_start", "log_stop"):
            is_open = item["event"] == "log_start"
            logs += [[]] * is_open
        elif item.get("name") in ("set_mode", "set_frame") or item.get("kind") == 1:
            assert is_open, f"{item} came outside a log"
            logs[-1] += [item["value"]] if "value" in item else []
    return logs


@pytest.mark.parametrize(
    "block_logging", ["--block-logging", "--no-block-logging"], ids=["blocks", "whole"]
)
@pytest.mark.parametrize("combined", ["", "--combined"], ids=["separate", "combined"])
@pytest.mark.parametrize("streaming", ["", "--streaming"], ids=["plain", "streaming"])
def test_the_labs_test_protocol_in_every_combination(
    rig, corpus, streaming, combined, block_logging
):
    protocol, out, mark = corpus / FOUR_ROWS, rig.new_folder(), len(rig.seen("arena"))
    before, flags = listing(protocol), filter(None, (streaming, combined, block_logging))
    rig.cli("run", protocol, "--sim", "--yes", "--speed", 60, "--out", out, *flags)
    assert listing(protocol) == before

    shown, run, seen = rigbus_json("show", out), open_run(out), rig.seen("arena")[mark:]
    assert (shown["status"], shown["lost"]) == ("completed", 0)
    assert [trial["outcome"] for trial in shown["trials"]] == ["good"] * 25
    assert len(shown["blocks"]) == (5 if block_logging == "--block-logging" else 1)
    assert verify(out).problems == []

    displays = [item for item in seen if item["event"] == "display_start"]
    assert [(d["pattern"], d["mode"], round(d["duration_s"] * 10)) for d in displays] == [
        expected_display(trial) for trial in run.trials
    ]
    assert {d["gain"] for d in displays if d["mode"] == 4} == {-10}
    starts = [item["name"] for item in seen if "ticks" in item]
    assert starts == ["combined" if combined else "start_display"] * 25
    assert not [
        item for item in seen if item["event"] == "refused" and "from 1" not in item["reason"]
    ]

    by_block = itertools.groupby(run.trials, lambda trial: trial.block)
    blocks = {block: [trial.number for trial in trials] for block, trials in by_block}
    assert markers_by_log(seen) == list(blocks.values())
    logs = sorted((out / "files/arena/tdms").iterdir())
    assert [int(log.name[:3]) for log in logs] == list(blocks)
    logged = [int(c["data"]) for c in run.host.commands() if c["name"] == "Sync Log"]
    assert logged == list(range(1, 26)) and not run.host.problems
    assert len(run.read("tdms/frames")) and len(run.read("tdms/ADC3"))

    assert ("arena/analog" in run.streams) == bool(streaming)
    if streaming:
        wing_beat = run.read("arena/analog")["ADC3"]
        assert [len(wing_beat)] == [item["samples"] for item in seen if "samples" in item]
        assert wing_beat.mean() == pytest.approx(2, abs=0.01)


def test_a_run_goes_on_past_an_end_that_is_never_reported(rig):
    protocol = protocol_of(rig.folder, GRATING | {"duration": 0.1}, least_s=1)
    rig.inject("arena", "lose_end")
    run = open_run(rig.run(protocol))
    assert [trial.outcome for trial in run.trials] == ["good"]
    assert run.events("arena/display")[-1]["how"] == "unreported"
    assert any("did not report the end" in line["text"] for line in run.events("arena/log"))


def test_a_log_that_fails_twice_to_start_ends_the_run_before_any_stimulus(rig):
    mark = len(rig.seen("arena"))
    rig.inject("arena", "refuse", command="start_log", count=2)
    protocol = protocol_of(rig.folder, GRATING)
    done = rig.cli("run", protocol, "--sim", "--yes", "--out", rig.new_folder(), exits=1)
    assert "failed twice to start its log" in done.said and "did not stop" not in done.said
    assert not [item for item in rig.seen("arena")[mark:] if item["event"] == "display_start"]


@pytest.mark.parametrize(
    ("fault", "params", "said"),
    [
        ("restart", {"seconds": 0.2}, "lost the connection"),
        ("stall", {"seconds": 3.5}, "did not answer"),
    ],
)
def test_a_trial_that_the_host_spoils_is_marked_and_repeated(rig, fault, params, said):
    mark = len(rig.seen("arena"))
    ticket = rig.start(protocol_of(rig.folder, GRATING, GRATING, GRATING))
    until(lambda: any(item["event"] == "display_start" for item in rig.seen("arena")[mark:]))
    rig.inject("arena", fault, **params)
    run = open_run(rig.finish(ticket))
    assert [trial.condition for trial in run.trials if trial.outcome == "good"] == ["1", "2", "3"]
    assert any(trial.outcome == "interrupted" for trial in run.trials)
    assert any(said in line["text"] for line in run.events("*/log"))
    logged = {int(c["data"]) for c in run.host.commands() if c["name"] == "Sync Log"}
    assert logged >= {trial.number for trial in run.trials if trial.outcome == "good"}
    assert verify(run.folder).problems == []
