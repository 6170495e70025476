"""The whole rig dies, and its disk forgets what was written last."""

import os

from rigbus import open_run
from support.rigs import rigbus, rigbus_json, until
from support.valve_rig import call, file_of, outcomes, pins, protocol, pulse, valve_rig


def test_resume_plays_again_the_trials_whose_records_are_gone(tmp_path):
    with valve_rig(tmp_path) as rig:
        (held := file_of(rig, "valve", "held")).touch()
        gate = call("valve", "open_after_priming")
        ticket = rig.start(protocol(rig, pulse(1), pulse(2), pulse(3), [gate], pulse(5)))
        until(lambda: "priming" in pins(rig) and rig.status()["run"]["finished"] == 3)
        rig.kill_everything()
        # The valve's spool ends within the second trial's records.
        (spool,) = file_of(rig, "valve", "spools").rglob("*.spool")
        os.truncate(
            spool, spool.read_bytes().rindex(b"close", 0, spool.read_bytes().rindex(b"close"))
        )
        for block in ticket.folder.glob("blocks/*"):
            block.unlink()
        held.unlink()

        rigbus("run", "--resume", ticket.folder)
        run = open_run(ticket.folder)
        assert [name for name, outcome in outcomes(run.folder) if outcome == "good"][-4:] == [
            f"c{number}" for number in range(2, 6)
        ]
        assert all("records were lost" in run.trial(number).reason for number in (2, 3))
        assert [trial.attempt for trial in run.trials[-4:]] == [2, 2, 2, 1]
        assert {gap["source"] for gap in run.events("*/gaps")} >= {"valve", "arena"}
        assert any("missing" in note for note in rigbus_json("show", run.folder)["caveats"])
