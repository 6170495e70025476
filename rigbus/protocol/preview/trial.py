"""A trial's whole preview: the arena's part, and the samples of each waveform's output."""

import contextlib
import functools
from pathlib import Path

import numpy as np

from rigbus.drivers import describe_driver
from rigbus.errors import InputError
from rigbus.protocol.experiment import Experiment
from rigbus.protocol.model import SHOW
from rigbus.protocol.preview.arena import ArenaPreview
from rigbus.protocol.preview.trace import POINTS, Contents, Trace
from rigbus.protocol.trial import Cue
from rigbus.rig.model import Rig
from rigbus.service_names import ARENA
from rigbus.v1.description_pb2 import OutputInfo
from rigbus.waveforms.render import PlacedWaveform, nearest_sample
from rigbus.waveforms.value_files import read_values
from rigbus.waveforms.waveform import WAVEFORM, read_waveform

_BLOCK = 1 << 18
_MOST_SAMPLES = 1 << 27
_TRACKED = "A tracker will steer the pattern, which this cannot show."


class TrialPreview:
    """A planned trial's pictures and traces. What lacks its file or its device is left out.

    notes: what the pictures cannot show, in words.
    """

    def __init__(self, experiment: Experiment, step: int, rig: Rig, contents: Contents) -> None:
        trial = experiment.trial(step)
        self._experiment, self._rig, self._contents = experiment, rig, contents
        self._cues, self.duration_s = trial.cues, trial.duration_s
        self.notes: list[str] = []
        self.arena: ArenaPreview | None = None
        to_arena = [cue for cue in trial.cues if cue.device == ARENA]
        if rig.arena and self.duration_s and any(c.command in (SHOW, "all_on") for c in to_arena):
            setup, settings = experiment.setups[ARENA], rig.devices[ARENA].settings
            self.arena = ArenaPreview(
                rig.arena, settings, setup, to_arena, self.duration_s, contents
            )
            self.notes += self.arena.notes
            self.notes += [_TRACKED] * any(cue.command == "startClosedLoop" for cue in trial.cues)

    @functools.cached_property
    def traces(self) -> list[Trace]:
        """The arena's position and analog outputs, and each output that plays a waveform."""
        played: dict[tuple[str, str], list[Cue]] = {}
        for cue in self._cues if self.duration_s else ():
            if cue.command == WAVEFORM and "output" in cue.params:
                played.setdefault((cue.device, cue.params["output"]), []).append(cue)
        traces = list(self.arena.traces()) if self.arena else []
        for (device, output), cues in played.items():
            with contextlib.suppress(InputError, KeyError):  # `check` has said what is wrong
                traces.append(self._played(device, output, cues))
        return traces

    def _played(self, device: str, name: str, cues: list[Cue]) -> Trace:
        spec = ({spec.name: spec for spec in self._experiment.devices} | dict(self._rig.devices))[
            device
        ]
        clock = describe_driver(spec.driver, spec.settings, spec.folders).clock
        output: OutputInfo = {output.name: output for output in clock.outputs}[name]
        load = functools.cache(lambda key: read_values(Path(str(self._contents(key)))))
        count = max(nearest_sample(self.duration_s, clock.rate_hz), 1)
        width = -(-count // POINTS)
        lows, highs = (np.full(-(-count // width), edge) for edge in (np.inf, -np.inf))
        covered = np.zeros(len(lows))
        for cue in cues:
            wave = read_waveform(cue.params, load)
            placed = PlacedWaveform(wave, clock.rate_hz, cue.offset_s, output.rest)
            for first in range(placed.first, end := min(placed.end, count, _MOST_SAMPLES), _BLOCK):
                samples = placed.samples(first, min(first + _BLOCK, end))
                points = np.arange(first // width, (first + len(samples) - 1) // width + 1)
                starts = np.maximum(points * width - first, 0)
                lows[points] = np.minimum(lows[points], np.minimum.reduceat(samples, starts))
                highs[points] = np.maximum(highs[points], np.maximum.reduceat(samples, starts))
                covered[points] += np.diff(starts, append=len(samples))
        starts = np.arange(len(lows)) * width
        rests = covered < np.diff(starts, append=count)
        lows[rests], highs[rests] = (
            np.minimum(lows, output.rest)[rests],
            np.maximum(highs, output.rest)[rests],
        )
        return Trace(name, output.unit, starts / clock.rate_hz, lows, highs)
