import json
import re

import pytest

from rigbus.errors import InputError
from rigbus.files import key_of
from rigbus.recording.comments import add_comment
from rigbus.recording.recover import recover
from rigbus.recording.summary import describe, summarise
from rigbus.recording.verify import verify
from rigbus.v1 import record_pb2 as pb
from support.recordings import Session, new_writer, ns, two_repetitions
from support.rigs import rigbus


@pytest.fixture
def folder(tmp_path):
    (protocol := tmp_path / "protocol.yaml").write_text("version: 1")
    session, run = two_repetitions(), tmp_path / "run"
    writer = new_writer(run, {key_of(protocol.name, protocol): protocol}, plan=session.plan, seed=7)
    (run / "files/camera").mkdir(parents=True)
    (run / "files/camera/1.mkv").write_bytes(b"video")
    session.deliver(writer)
    writer.close("completed")
    return run


def faults(folder):
    return "\n".join(verify(folder).problems)


def test_the_commands_show_verify_and_comment(folder):
    rigbus("comment", folder, "wings\nclipped")
    shown = json.loads(rigbus("show", folder, "--json").stdout)
    assert (shown["status"], shown["seed"], shown["lost"]) == ("completed", 7, 0)
    assert shown["blocks"][1] == "blocks/002_repetition_1.mcap"
    assert [t["outcome"] for t in shown["trials"][2:5]] == ["bad", "interrupted", "good"]
    assert [c["text"] for c in shown["comments"]] == ["wings\nclipped"]
    assert faults(folder) == ""
    (folder / "files/camera/1.mkv").unlink()
    assert "files/camera/1.mkv is missing" in rigbus("verify", folder, exits=1).stdout
    assert "is not a run" in rigbus("verify", folder.parent, exits=2).stderr


@pytest.mark.parametrize("name", ["inputs/protocol.yaml", "files/camera/1.mkv", "plan.json"])
def test_a_changed_file_is_named(folder, name):
    (folder / name).write_bytes((folder / name).read_bytes() + b" ")
    assert faults(folder) == f"{name} has changed since it was recorded"


def test_a_plan_that_cannot_be_read_is_a_fault(folder):
    (folder / "plan.json").write_text("[1]")
    assert "plan.json is damaged" in faults(folder)


def test_a_deleted_block_is_named_with_its_records_and_trials(folder):
    (folder / "blocks/003_repetition_2.mcap").unlink()
    found = faults(folder)
    assert "blocks/003_repetition_2.mcap is missing" in found
    assert "missing: records 45 to 87 of 'arena'" in found
    assert "no record of trial 4, 5" in found
    assert "'right' of repetition 2" in found
    assert summarise(folder)["lost"] == 51


def test_damage_anywhere_in_a_block_is_found_and_the_rest_is_still_checked(folder):
    path = folder / "blocks/002_repetition_1.mcap"
    whole = path.read_bytes()
    for at in range(0, len(whole), len(whole) // 30):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :])
        assert "002_repetition_1.mcap has changed" in faults(folder)
    path.write_bytes(whole[:-50])
    assert "is damaged" in faults(folder)
    assert "missing: records 17 to 44 of 'arena'" in faults(folder)


def test_holes_are_counted_even_at_the_end_of_a_life(tmp_path):
    session = two_repetitions()
    del session.arena.records[-2:], session.arena.records[10]
    session.arena.restart(7)
    session.save(tmp_path)
    assert verify(tmp_path).problems == [
        "missing: record 11 of 'arena' (incarnation 1)",
        "missing: records 100 to 101 of 'arena' (incarnation 1)",
    ]
    summary = summarise(tmp_path)
    assert (summary["lost"], summary["restarts"]) == (3, [{"time_s": 7, "service": "arena"}])


def test_a_record_in_the_wrong_block_is_found(tmp_path):
    session = two_repetitions()
    writer = new_writer(tmp_path, plan=session.plan)
    writer.append(session.scheduler.records[:-5])
    writer.append(session.arena.records)  # before the last boundary is known
    session.deliver(writer)
    writer.close("completed")
    assert "003_repetition_2.mcap holds 14 records of 'arena' from another" in faults(tmp_path)


@pytest.mark.parametrize(
    ("steps", "status", "fault"),
    [
        ([0, 1, 2], "completed", ""),
        ([0, 1], "stopped", ""),
        ([0, 1], "completed", "not played to the end, of 3 planned trials: 'c' of repetition 1"),
        (
            [0, 1, 1, 2],
            "completed",
            "trial 3, 'b' of repetition 1, repeats trial 2, which was good",
        ),
        ([0, 2, 1], "completed", "trial 3, 'b' of repetition 1, came later than planned"),
    ],
)
def test_trials_are_held_to_the_plan(tmp_path, steps, status, fault):
    session = Session()
    session.block("all")
    for condition in "abc":
        session.planned(condition, 1)
    for step in steps:
        session.play(step)
    assert faults(session.save(tmp_path, status)) == fault


def test_a_trial_that_the_plan_does_not_have_is_found(tmp_path):
    session = two_repetitions()
    session.plan[1]["condition"] = "up"
    assert "stands where the plan has 'up'" in faults(session.save(tmp_path))


def test_a_gap_is_a_note_but_dropped_records_are_lost(tmp_path):
    session = two_repetitions()
    span = {"start_ns": ns(1), "end_ns": ns(2)}
    session.arena.add("gaps", 7, gap=pb.Gap(**span, stream="analog", missed=1000, reason="deaf"))
    session.arena.add("gaps", 7, gap=pb.Gap(**span, missed=4, reason="disk full"))
    found = verify(session.save(tmp_path))
    assert "arena/analog has a gap from 1.000 to 2.000 s: deaf" in found.notes
    assert found.problems == ["'arena' had to drop 4 records: disk full"]
    assert summarise(tmp_path)["lost"] == 4


def test_an_open_run_is_shown_but_does_not_pass(tmp_path):
    session = two_repetitions()
    session.play(1, outcome=None, gain=float("nan"))
    writer = session.begin(tmp_path)
    summary = summarise(tmp_path)
    assert (summary["status"], summary["playing"], len(summary["trials"])) == ("running", 8, 7)
    assert "still being recorded" in faults(tmp_path)
    writer.release()
    summary = json.loads(json.dumps(summarise(tmp_path), allow_nan=False))
    assert summary["trials"][-1]["outcome"] == "interrupted"
    assert describe(summary).startswith("test: never closed")
    assert "rigbus recover" in faults(tmp_path)


def test_a_torn_comment_does_not_spoil_the_next(folder):
    (folder / "comments.jsonl").write_text('{"time": "20')
    add_comment(folder, "Größe")
    assert [comment["text"] for comment in summarise(folder)["comments"]] == ["Größe"]
    with pytest.raises(InputError, match="empty"):
        add_comment(folder, " ")


def test_a_change_to_any_field_of_the_manifest_is_found(folder):
    path = folder / "manifest.json"
    values = json.loads(path.read_bytes())
    path.write_text(json.dumps(dict(reversed(values.items()))))
    assert faults(folder) == ""
    others = {str: "x", int: 1, float: 2.0, dict: {"fly_genotype": "x"}, list: []}
    changed = [values | {"added": 1}]
    for name, value in values.items():
        other = not value if isinstance(value, bool) else others[type(value)]
        changed += [values | {name: other}] if other != value else []
        changed += [{k: v for k, v in values.items() if k != name}] if name != "format" else []
    as_format_1 = {k: v for k, v in values.items() if k != "sha256"} | {"format": 1}
    for manifest in [*changed, as_format_1]:
        path.write_text(json.dumps(manifest))
        assert re.search("manifest.json (has changed|is damaged)", faults(folder)), manifest


def test_closing_a_run_does_not_hide_a_changed_manifest(tmp_path):
    two_repetitions().begin(tmp_path, seed=7).release()
    path = tmp_path / "manifest.json"
    path.write_text(path.read_text().replace('"seed": 7', '"seed": 8'))
    recover(tmp_path)
    assert "manifest.json has changed" in faults(tmp_path)
