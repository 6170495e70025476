"""Small StimControl files, on a rig with the targets that they use."""

import json

import numpy as np

from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions
from rigbus.waveforms.whole_output import render_output

ANALOG = ("led", "tone", "Aurora_out")
DIGITAL = ("valve", "cam", "QST_trigger", "FlashLED_ttl", "VibrationMotor_out", "Widefield1_a")
DIGITAL += ("TwoPhotonStart_a", "TwoPhotonStop_a", "pair_left", "pair_right")
THERMODE = {"device": "thermode", "port": "COM5", "max_celsius": 48, "trigger": "QST_trigger"}


class StimDesk:
    def __init__(self, folder):
        self.folder, self.rig = folder, folder / "rig.yaml"
        self.use()

    def use(self, rate_hz=1000, **plugins):
        outputs = {name: {"line": f"ao{n}"} for n, name in enumerate(ANALOG)}
        outputs |= {name: {"line": f"port0/line{n}"} for n, name in enumerate(DIGITAL)}
        daq = {"device": "daq", "rate_hz": rate_hz, "outputs": outputs}
        listed = {"daq": daq, "QST": THERMODE} | plugins
        rig = {"format_version": "1.0", "plugins": {k: v for k, v in listed.items() if v}}
        self.rig.write_text(json.dumps(rig))
        self.rate_hz = rate_hz

    def load(self, text, **options):
        (path := self.folder / "p.stim").write_bytes(text if type(text) is bytes else text.encode())
        self.loaded = load(path, self.rig, RunOptions(**{"seed": 1} | options))
        return self.loaded

    def experiment(self, text, **options):
        assert self.load(text, **options).errors == []
        return self.loaded.experiment

    def said(self, level):
        return [(p.line, p.message) for p in self.loaded.problems if p.level == level]

    def samples(self, experiment, output, step=0):
        trial = experiment.trial(step)
        cues = [(cue.offset_s, cue.params) for cue in trial.cues if cue.command == "waveform"]
        file = self.loaded.contents.__getitem__
        return render_output(output, cues, trial.duration_s, self.rate_hz, 0.0, file)


def tree(trials, definitions, general=""):
    """The trials begin on line 3."""
    return f"{general}\n~\n{trials}\n~\n{definitions}\n"


def edges(samples):
    """The samples at which a line rises, and those at which it falls."""
    steps = np.diff(samples != 0, prepend=False, append=False)
    return np.flatnonzero(steps)[::2].tolist(), np.flatnonzero(steps)[1::2].tolist()


def widths(samples):
    return [fall - rise for rise, fall in zip(*edges(samples), strict=True)]


def loads(experiment, step=0):
    """When each thermode is sent what."""
    cues = experiment.trial(step).cues
    return [(c.offset_s, c.device, c.params) for c in cues if c.command.startswith("load")]
