"""Every protocol in StimControl's history gives its figures, or its refusal."""

import json
import re
import shutil
from collections import Counter
from random import Random

import pytest

from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions
from rigbus.protocol.timeline import play


@pytest.fixture(scope="module")
def history(corpus):
    folder = corpus / "StimControl" / "history"
    return folder, json.loads((folder / "expected.json").read_text(encoding="utf-8"))


def _faults(expected):
    lines = expected.get("lines", ())
    return [*filter(None, [expected.get("refused")]), *(f for one in lines for f in one["faults"])]


def _check_figures(experiment, expected, total_s):
    trials = [trial for trial in experiment.plan() if trial["phase"] == "block"]
    assert len(trials) == expected["trials"]
    assert sum(trial["duration_s"] for trial in trials) == pytest.approx(expected["trials_s"])
    assert experiment.duration_s == pytest.approx(total_s)
    assert {trial["phase"] for trial in experiment.plan()[1::2]} <= {"intertrial", "block"}
    return Counter((trial["condition"], trial["duration_s"]) for trial in trials)


def test_each_flat_file(history):
    folder, listed = history
    flat = {name: expected for name, expected in listed.items() if expected["format"] == "flat"}
    assert len(flat) > 50
    for name, expected in flat.items():
        loaded = load(folder / name)
        said = [problem.message for problem in loaded.errors]
        assert said[:1] == [m for m in said[:1] if m.startswith(expected.get("refused", "?"))], name
        assert bool(said) == ("refused" in expected), name
        assert all(problem.line for problem in loaded.errors), name
        if "trials" in expected:
            lines = enumerate(zip(expected["lengths_ms"], expected["repeats"], strict=True), 1)
            wanted = {(f"stim{n}", ms / 1000): times * expected["runs"] for n, (ms, times) in lines}
            assert _check_figures(loaded.experiment, expected, expected["total_s"]) == wanted, name


def test_each_tree_file(history, tmp_path):
    folder, listed = history
    trees = {name: expected for name, expected in listed.items() if expected["format"] == "tree"}
    assert len(trees) > 10
    (tmp_path / "ArbitraryExample_20Hz_200ms.csv").write_text("0,1,0,-1")
    for name, expected in trees.items():
        path = shutil.copy(folder / name, tmp_path)
        loaded = load(path)
        said = [problem.message for problem in loaded.errors]
        assert all(any(fault in message for message in said) for fault in _faults(expected)), name
        if "refused" in expected:
            continue
        assert len(said) == len(_faults(expected)), (name, said)
        experiment = loaded.experiment
        _check_figures(experiment, expected, expected["total_s_pause_in_ms"])
        in_seconds = load(path, options=RunOptions(time_unit="s")).experiment
        _check_figures(in_seconds, expected, expected["total_s_pause_in_s"])
        for line in expected["lines"]:
            condition = experiment.library[f"stim{line['line']}"]
            here = [problem for problem in loaded.errors if problem.line == condition.line]
            assert len(here) == len(line["faults"]), name
            assert condition.parameters["tPre_ms"] == line["tPre_ms"]
            assert condition.parameters["tPost_ms"] == line["tPost_ms"]
            if not here:
                assert _span_ms(condition, line["tPre_ms"]) == line["span_ms"], (name, line)


def _span_ms(condition, pre_ms):
    """To the end of the last stimulus that is not a camera's or a microscope's trigger."""
    ends_s = [
        onset_s + call.duration_s
        for onset_s, call in play(condition.commands, Random(1))[0]
        if not re.match("Widefield|TwoPhoton|GPIO[345]", call.params["output"])
    ]
    return round(1000 * max(ends_s) - pre_ms) if ends_s else 0
