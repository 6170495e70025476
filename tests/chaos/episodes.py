"""An episode: runs under one schedule of faults, played to their end and then judged."""

import contextlib
import shutil
import time
from collections import Counter
from functools import partial

from chaos.attendant import Attendant, Notebook
from chaos.hardware import now_ns
from chaos.judge import Judge
from chaos.lab import Lab
from chaos.lab_devices import PROMISED_AFTER_S
from chaos.saboteur import Saboteur
from rigbus import RigbusError, open_run
from rigbus.recording.manifest import MANIFEST, Manifest
from support.rigs import until

_FINISH_S = 400
"""Long enough for a computer so busy that every trial is bad, and is played again."""


@contextlib.contextmanager
def attended_lab(folder):
    """A lab whose rig is up, and its attendant."""
    with contextlib.closing(Lab(folder)) as lab:
        attendant = Attendant(lab)
        try:
            for host in lab.computers:
                lab.up(host)
            with attendant.hands:
                attendant.connect()
            yield lab, attendant
        finally:
            attendant.leave()


def play_episode(lab, attendant, faults):
    """Returns the judge's findings, the faults that were carried out, and what was recorded."""
    notebook = attendant.notebook = Notebook()
    saboteur = Saboteur(lab, attendant)
    try:
        attendant.wants_runs = True
        _within("no run began", lambda: notebook.folders)
        saboteur.play(faults)
        attendant.wants_runs = False
        _within("the last run did not end", lambda: attendant.ticket is None)
        time.sleep(2 * PROMISED_AFTER_S)  # a stimulus that is still to come belongs to this episode
        _within("the hardware did not look", partial(lab.hardware.has_looked_since, now_ns()))
        folders = [folder for folder in notebook.folders if (folder / MANIFEST).exists()]
        for folder in folders:
            if Manifest.read(folder).missing:
                lab.rigbus("near", "collect", folder)
        runs = [open_run(folder) for folder in folders]
        findings = Judge(lab, notebook, runs).findings()
    except (AssertionError, RigbusError) as error:
        return [f"working: {error}"], saboteur.done, Counter()
    recorded = Counter(f"{run.manifest.status} runs" for run in runs)
    recorded.update(f"{trial.outcome} trials" for run in runs for trial in run.trials)
    recorded["records"] = sum(run.manifest.records for run in runs)
    recorded["outputs said to be safe"] = sum(len(said.outputs) for said in notebook.said_safe)
    for folder in [] if findings else folders:
        shutil.rmtree(folder)
    return findings, saboteur.done, recorded


def _within(complaint, condition):
    try:
        until(condition, _FINISH_S)
    except AssertionError:
        raise AssertionError(f"{complaint} within {_FINISH_S} s") from None
