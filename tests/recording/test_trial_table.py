"""How the scheduler's records and the sources' gaps become a trial's row, and where it is shown."""

import csv

import numpy as np
import pytest
from pynwb import NWBHDF5IO
from scipy.io import loadmat

from rigbus import open_run
from rigbus.recording.export import export
from rigbus.recording.report import report_html
from rigbus.recording.summary import describe, summarise
from rigbus.services.console.review_jobs import review
from rigbus.v1 import record_pb2 as pb
from support.recordings import ns, two_repetitions


def record_again(session, number, **changes):
    """Publish a trial's last record once more, with changes."""
    records = map(pb.Record.FromString, session.scheduler.records)
    trial = [record.trial for record in records if record.trial.number == number][-1]
    trial.MergeFrom(pb.Trial(**changes))
    session.scheduler.add("trials", session.now_s, trial=trial)


def test_the_figures_of_timing_reach_every_output(tmp_path):
    session = two_repetitions()
    record_again(session, 1, late_ns=0, length_error_ns=3_000_000)
    record_again(session, 2, late_ns=80_000_000, length_error_ns=-27_000_000)
    folder = session.save(tmp_path / "run")
    late, length = [0, 80, *[np.nan] * 5], [3, -27, *[np.nan] * 5]
    summary = summarise(folder)
    assert [t["late_ms"] for t in summary["trials"][:3]] == [0, 80, None]
    said = "worst lateness 80.0 ms (trial 2), worst length error -27.0 ms (trial 2)"
    assert said in describe(summary)
    page = report_html(folder)
    assert "<b>80.00 ms</b>worst lateness" in page
    assert "<b>-27.00 ms</b>worst length error" in page
    assert '<td class="n">80.0</td><td class="n">-27.0</td>' in page
    assert review(str(folder), "", over=True)["trials"][1]["length_error_ms"] == -27
    for to in ("csv", "mat", "nwb"):
        export(folder, to, tmp_path / f"out.{to}")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    tables = [
        {name: [float(row[name] or "nan") for row in rows] for name in rows[0] if "_ms" in name},
        loadmat(tmp_path / "out.mat", simplify_cells=True)["trials"],
    ]
    with NWBHDF5IO(tmp_path / "out.nwb") as file:
        tables.append(file.read().trials.to_dataframe())
    for table in tables:
        np.testing.assert_array_equal(table["late_ms"], late)
        np.testing.assert_array_equal(table["length_error_ms"], length)


def test_the_later_record_stands_even_when_an_earlier_block_is_read_again(tmp_path):
    session = two_repetitions()
    record_again(session, 2, outcome="interrupted", reason="the rig went down")
    session.play(1, outcome=None)
    record_again(session, 8, start_ns=ns(7.25))
    writer = session.begin(tmp_path)
    run = open_run(tmp_path)
    writer.seal_before(ns(5))
    writer.release()
    run.refresh()
    assert (run.trial(2).outcome, run.trial(8).start_s) == ("interrupted", 7.25)


def test_a_trials_own_reason_is_joined_with_its_verdicts(tmp_path):
    session = two_repetitions()
    record_again(session, 3, outcome="bad", reason="'lamp' was 80 ms late")
    trial = open_run(session.save(tmp_path)).trial(3)
    assert (trial.outcome, trial.reason) == ("bad", "'lamp' was 80 ms late; not flying")


@pytest.mark.parametrize(("critical", "bad"), [(False, [3]), (True, [1, 2, 3])])
def test_a_critical_gap_makes_bad_the_trials_that_it_overlaps(tmp_path, critical, bad):
    session = two_repetitions()
    writer = session.begin(tmp_path)
    run = open_run(tmp_path)
    gap = pb.Gap(start_ns=ns(0.5), end_ns=ns(4), stream="analog", critical=critical)
    session.arena.add("gaps", 7, gap=gap)
    session.deliver(writer)
    writer.release()
    run.refresh()
    assert [trial.number for trial in run.trials if trial.outcome == "bad"] == bad
    assert run.trial(1).reason == "'arena' has a gap of 3.500 s in 'analog'" * critical
