"""The lab's protocols on a rig made from its hardware files. The simulators are the witnesses."""

import csv

import numpy as np
import pytest

from rigbus import InputError, open_run
from rigbus.client import runs
from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions
from rigbus.recording.export import export
from support.daq import levels, rig_text
from support.rigs import rig_up, rigbus, until
from support.stim import loads


@pytest.fixture(scope="module")
def history(corpus):
    return corpus / "StimControl" / "history"


@pytest.fixture(scope="module")
def rig(history, tmp_path_factory):
    folder, config = tmp_path_factory.mktemp("lab"), history / "DavidLucha_StimControl" / "config"
    listed = config / "48AC-D74C.20251128-7b41766.json"
    table = config / "48AC-D74C_Dev1_ni_PCIe_6323.20251216-6131288.csv"
    said = rigbus("init", folder, "--from", listed, "--from", table).stdout
    assert "the camera 'Widefield1' and its settings were left out" in said
    text = (folder / "rig.yaml").read_text(encoding="utf-8")
    # A long buffer outlasts a busy computer.
    with rig_up(folder, text.replace("    rate_hz:", "    buffer_s: 1\n    rate_hz:")) as rig:
        yield rig


class Witnessed:
    """A run, with what the simulated board and thermode saw of it."""

    def __init__(self, rig, protocol, **options):
        before = {name: len(rig.seen(name)) for name in ("TriggerDAQ", "QST")}
        self.run = open_run(rig.run(protocol, seed=3, **options))
        self.board, self.thermode = (rig.seen(name)[count:] for name, count in before.items())
        self.trials = [trial for trial in self.run.trials if trial.phase == "block"]
        assert {trial.outcome for trial in self.run.trials} == {"good"}
        assert not [each for each in self.thermode if each["event"] == "refused"]

    def edges(self, output, value=1):
        """For each trial, the samples from its start at which an output went to a level."""
        starts = self._samples("TwoPhotonStart_scanImage", 1)
        found = np.array(self._samples(output, value))
        assert len(starts) == len(self.trials)
        spans = zip(starts, self.trials, strict=True)
        own = ((found - start, round(1000 * trial.duration_s)) for start, trial in spans)
        return [since[(since >= 0) & (since <= length)].tolist() for since, length in own]

    def told(self, letters):
        commands = (each["text"] for each in self.thermode if each["event"] == "command")
        return [text for text in commands if text[0] in letters]

    def _samples(self, output, value):
        changes = (each for each in levels(self.board, output) if each["sample"] is not None)
        return [each["sample"] for each in changes if each["value"] == pytest.approx(value)]


@pytest.mark.parametrize("only", ["stim5", pytest.param(None, marks=pytest.mark.corpus)])
def test_a_tree_file(rig, history, only):
    path = history / "DavidLucha_StimControl/stim/Example_StimProtocol.20251208-6087575.stim"
    seen = Witnessed(rig, path, speed=10, only=only)
    assert len(seen.trials) == (1 if only else 12)
    counts = {"stim1": 1, "stim2": 1, "stim3": 6}
    onsets = [
        [2000 + 2010 * n for n in range(counts.get(trial.condition, 10))] for trial in seen.trials
    ]
    assert seen.edges("QST_trigger") == onsets
    assert seen.edges("QST_trigger", 0) == [[n + 1000 for n in each] for each in onsets]
    lengths = [round(1000 * trial.duration_s) for trial in seen.trials]
    for camera in ("Widefield1_trigger", "Widefield2_trigger"):
        assert seen.edges(camera) == [list(range(0, length, 50)) for length in lengths]
    assert seen.edges("TwoPhotonStop_scanImage") == [[length - 1] for length in lengths]
    assert levels(seen.board, "TwoPhotonStop_scanImage")[-1]["value"] == 0

    expected, cool_counts = [], {"stim1": 1, "stim2": 0, "stim3": 3, "stim4": 2}
    experiment = load(path, rig.file, RunOptions(seed=3, only=only)).experiment
    for trial in seen.trials:
        targets = [params["target_c"] for *_, params in loads(experiment, trial.step)[1:]]
        assert targets.count(22) == cool_counts.get(trial.condition, 3)
        expected += [f"C0{10 * target:.0f}" for target in targets]
    assert len([each for each in seen.thermode if each["event"] == "stimulus"]) == len(expected)
    remaining = iter(seen.told("C"))
    changes = [
        now for before, now in zip([None, *expected], expected, strict=False) if now != before
    ]
    assert all(target in remaining for target in changes)
    assert set(seen.told("NSVRDTI")) == {
        "N320",
        "S11000",
        "V03000",
        "R03000",
        "D002000",
        "T001300",
        "I1",
    }
    assert seen.told("AO")[-3:] == ["A", "Osd", "A"] and "Om550" not in seen.told("O")


def test_a_flat_file_and_its_export(rig, history, tmp_path):
    path = history / "WhitmireLab_StimControl/qst/coolwarmBaseline32.20250506-d8c9f05.qst"
    seen = Witnessed(rig, path, speed=12)
    assert (
        seen.edges("QST_trigger") == [[5000]] * 2 and seen.edges("QST_trigger", 0) == [[5101]] * 2
    )
    assert seen.edges("Widefield1_trigger") == [list(range(0, 20000, 50))] * 2
    given = [each["settings"] for each in seen.thermode if each["event"] == "stimulus"]
    targets = [{"stim1": "C0220", "stim2": "C0420"}[trial.condition] for trial in seen.trials]
    rest = ["V03000", "R03000", "D005000", "T001300", "I1"]
    assert given == [["N320", "S11000", target, *rest] for target in targets]
    heat = seen.run.read("QST/temperatures")
    assert (heat["area1_c"].min(), heat["area1_c"].max(), set(heat["area3_c"])) == (22, 42, {32})

    out = tmp_path / "csv"
    rigbus("export", seen.run.folder, "--to", "csv", "--layout", "stimcontrol", "--out", out)
    names = (out / "TriggerDAQ_channelNames.csv").read_text().strip().split(",")
    assert len(names) == 31 and names[:2] == ["Time", "QST_thermodeA"]
    for position, trial in enumerate(seen.trials, 1):
        rows = np.loadtxt(out / f"0000{position}_stim0000{trial.condition[-1]}.csv", delimiter=",")
        assert rows[:, 0] == pytest.approx(np.arange(-5000, 15000) / 1000)
        assert rows[rows[:, names.index("QST_trigger")] == 1, 0][0] == 0
        assert list(rows[:, 1]) == list(seen.run.read("TriggerDAQ/inputs", trial.number)[names[1]])
    with pytest.raises(InputError, match="name a folder"):
        export(seen.run.folder, "csv", tmp_path / "one.csv", layout="stimcontrol")


def test_stop_aborts_the_heat_and_rests_every_line(rig):
    (path := rig.folder / "long.qst").write_text("C0440 D090000 tPre1000 tPost99000 VibDur90000")
    before = len(rig.seen("QST"))
    ticket = rig.start(path)
    until(lambda: any(each["event"] == "stimulus" for each in rig.seen("QST")[before:]))
    rig.cli("stop")
    rig.finish(ticket, "stopped")
    assert [each.get("text") for each in rig.seen("QST")[-3:]] == ["A", "Osd", "A"]
    assert [each["value"] for each in levels(rig.seen("TriggerDAQ"), "VibrationMotor_out")][
        -2:
    ] == [1, 0]
    until(lambda: rig.call("QST", "temperatures")["area1_c"] == 32)


def test_passive_trials_start_at_an_edge_and_two_boards_keep_their_files_apart(tmp_path):
    board = {"device": "daq", "rate_hz": 1000, "buffer_s": 1}
    scope = board | {"inputs": {"TwoPhoton_start": {"line": "port0/line0", "pulses": True}}}
    other = board | {"rate_hz": 500, "inputs": {"Wheel_A": {"line": "ai0"}}}
    trigger = {"stream": "daq/TwoPhoton_start", "duration": 0.2}
    with rig_up(tmp_path, rig_text(scope, plugins={"side": other}, trigger=trigger)) as rig:
        runs.start(rig.remote, ticket := runs.Ticket.new(rig.new_folder()), "start_passive")
        rig.wait(lambda now: now["run"] and now["run"]["recording"])

        def has_begun():
            rig.inject("daq", "edge", line="TwoPhoton_start")
            return rig.status()["run"]["trial"]

        until(has_begun)
        rig.cli("end")
        folder = rig.finish(ticket, "ended")
    export(folder, "csv", out := tmp_path / "csv", layout="stimcontrol")
    with (out / "trials.csv").open() as table:
        assert next(csv.DictReader(table))["file"] == "00001_stim00001"
    first, second = (
        np.loadtxt(out / f"00001_stim00001_{n}.csv", delimiter=",") for n in ("daq", "side")
    )
    assert list(first[0]) == [0, 1]
    assert (len(first), len(second)) == (pytest.approx(200, abs=1), pytest.approx(100, abs=1))
