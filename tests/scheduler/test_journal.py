"""Journals, experiments and a spool, as paused runs left them in each format, still open."""

from pathlib import Path

import pytest

from rigbus import InputError
from rigbus.bus.frames import FrameWriter
from rigbus.bus.spool import read_spools
from rigbus.protocol.experiment import Experiment
from rigbus.protocol.sources.compose import compose
from rigbus.protocol.trial import Result
from rigbus.services.scheduler.journal import finished_lately, read_journal
from rigbus.v1.record_pb2 import Record

STATE = Path(__file__).parents[1] / "formats" / "state-1"


def test_a_run_goes_on_from_it_in_the_order_that_it_had():
    progress, owed = read_journal(STATE / "run.journal")
    assert (progress.finished, progress.pause) == (4, "the operator asked for it")
    assert Record.FromString(owed[0]).verdict.trial == 4
    source = compose(Experiment.from_json((STATE / "experiment.json").read_bytes()), print)
    source.restore(progress.source_state)
    trial, rest = progress.queue[0].trial, []
    while trial:
        rest.append((trial.condition, trial.repetition))
        source.tell(trial, Result(progress.trials + len(rest)))
        trial = source.next_trial()
    assert rest == [
        ("intertrial", 1),
        ("counterclockwise", 2),
        ("intertrial", 2),
        ("clockwise", 2),
        ("posttrial", 0),
    ]


def test_the_spool_gives_its_records():
    (batch,) = read_spools(STATE, "run")["lamp"]
    assert Record.FromString(batch[-1]).command.name == "glow"


def test_a_torn_journal_gives_the_step_before(tmp_path):
    (torn := tmp_path / "journal").write_bytes((STATE / "run.journal").read_bytes()[:-10])
    assert Record.FromString(read_journal(torn)[1][0]).block.number == 3


def test_a_later_format_is_refused_with_the_remedy(tmp_path):
    writer = FrameWriter(tmp_path / "journal")
    writer.append(b'{"format": 99}')
    writer.close()
    with pytest.raises(InputError, match="upgrade"):
        read_journal(writer.path)


def test_a_journal_of_format_2_goes_on_and_tells_of_its_finished_trials():
    state = STATE.with_name("state-2")
    progress, _ = read_journal(state / "run.journal")
    (finished,) = finished_lately(state / "run.journal")
    assert (finished.trial.condition, "valve" in finished.recorded) == ("c1", True)
    assert progress.queue[0].trial.cues[-1].ends_s == 0.1
    source = compose(Experiment.from_json((state / "experiment.json").read_bytes()), print)
    source.restore(progress.source_state)
    assert source.next_trial().condition == "c3"
