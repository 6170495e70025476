"""What a clocked device's outputs played, rendered again from the recorded parameters."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rigbus.errors import InputError
from rigbus.files import inside
from rigbus.recording.blockfile import FOREVER
from rigbus.recording.bodies import plain_record
from rigbus.recording.manifest import Manifest
from rigbus.recording.series import Series, join
from rigbus.recording.store import RecordStore
from rigbus.recording.tally import topic_of
from rigbus.recording.timebase import Timebase
from rigbus.recording.trials import TrialRow
from rigbus.waveforms.render import Floats
from rigbus.waveforms.waveform import WAVEFORM
from rigbus.waveforms.whole_output import render_output
from rigbus.words import nearest

_NEAR_NS = 1_000_000_000
"""A sample clock's times may lie a little outside the trial's own."""
_SAME_START_S = 0.002


class PlayedOutput(NamedTuple):
    """An output of a device that played segments in a run."""

    device: str
    name: str
    unit: str


def with_drift(
    counted_s: Floats, rate_hz: float, fits: Sequence[Mapping[str, Any]], least_s: float
) -> Floats:
    """Move counted times by as much as their clock's fits stray, unless that is very little."""
    if not fits:
        return counted_s
    samples, times_s = (np.array([fit[key] for fit in fits]) for key in ("sample", "time_s"))
    strays_s = times_s - times_s[0] - (samples - samples[0]) / rate_hz
    # A count that goes back belongs to a later start of the clock.
    if np.abs(strays_s).max() < least_s or np.any(np.diff(samples) <= 0):
        return counted_s
    return np.asarray(counted_s + np.interp(counted_s, times_s - strays_s, strays_s))


class PlayedWaveforms:
    """Renders the outputs of one recording."""

    def __init__(
        self, folder: Path, manifest: Manifest, store: RecordStore, timebase: Timebase
    ) -> None:
        self._store, self._timebase = store, timebase
        self._folder, self._manifest = folder, manifest

    @property
    def outputs(self) -> list[PlayedOutput]:
        firsts = (
            next(self._events(device, "segments"), {}) for device in self._store.tally.stretches
        )
        return [
            PlayedOutput(first["source"], output["name"], output["unit"])
            for first in firsts
            if "rate_hz" in first
            for output in first.get("outputs", ())
        ]

    def find(self, written: str) -> PlayedOutput:
        """The output called NAME, or DEVICE/NAME. Raises InputError."""
        outputs = self.outputs
        found = [each for each in outputs if written in (each.name, f"{each.device}/{each.name}")]
        if len(found) > 1:
            raise InputError(f"several outputs are '{written}'; write {found[0].device}/{written}")
        if not found:
            names = [each.name for each in outputs]
            remedy = nearest(written, names) if names else "this run had no DAQ"
            raise InputError(f"there is no output '{written}'; {remedy}")
        return found[0]

    def render(self, output: PlayedOutput, trial: TrialRow) -> Series:
        """An output's samples in a trial, as far as that was played."""
        cues, pieces = self._of_trial(output.device, "commands", trial), []
        fits = list(self._events(output.device, "sample_clock", trial.start_ns, trial.end_ns))
        for segment in self._of_trial(output.device, "segments", trial):
            if len(levels := self._levels(output.name, segment, cues)):
                start_s, rate_hz = segment["time_s"], segment["rate_hz"]
                if abs(start_s - trial.start_s) < _SAME_START_S * self._timebase.speed:
                    start_s = trial.start_s
                time_s = start_s + np.arange(len(levels)) / rate_hz
                until_s = self._broken_off_s(segment, trial)
                own = [fit for fit in fits if start_s <= fit["time_s"] < min(until_s, time_s[-1])]
                time_s = with_drift(time_s, rate_hz, own, _SAME_START_S * self._timebase.speed)
                piece = Series(time_s, levels[:, None], (output.name,), output.unit, rate_hz)
                pieces.append(piece.between(-np.inf, until_s))
        whole = join(pieces)
        return whole if trial.outcome in ("good", "bad") else whole.between(-np.inf, trial.end_s)

    def start_of(self, device: str, trial: TrialRow, recorded_s: float) -> float:
        """When a trial's samples begin, given the recorded time of the first.

        That is the trial's start, unless they begin at a trigger that came after other commands.
        """
        starts_s = [segment["time_s"] for segment in self._of_trial(device, "segments", trial)]
        own_s, trials_s = (
            min(starts_s, key=lambda start_s: abs(start_s - near_s), default=0.0)
            for near_s in (recorded_s, trial.start_s)
        )
        return trial.start_s if own_s - trials_s < _SAME_START_S * self._timebase.speed else own_s

    def _broken_off_s(self, segment: Mapping[str, Any], trial: TrialRow) -> float:
        """From when a segment is not known to have played: its device was made safe, or lost."""
        if trial.outcome == "good":
            return np.inf
        device, start_s = segment["source"], segment["time_s"]
        drops = self._events(device, "dropped_segments")
        gaps = self._events(device, "gaps")
        times_s = [drop["time_s"] for drop in drops if segment["id"] in drop["ids"]]
        times_s += [gap["start_s"] for gap in gaps if not gap["stream"] and gap["end_s"] > start_s]
        return float(min([*times_s, self._timebase.seconds(self._store.last_heard_ns(device))]))

    def _of_trial(self, device: str, stream: str, trial: TrialRow) -> list[dict[str, Any]]:
        near = self._events(device, stream, trial.start_ns - _NEAR_NS, trial.end_ns + _NEAR_NS)
        return [each for each in near if each.get("trial") == trial.number]

    def _events(
        self, device: str, stream: str, start_ns: int = 0, end_ns: int = FOREVER
    ) -> Iterator[dict[str, Any]]:
        records = self._store.records({topic_of(device, stream)}, start_ns, end_ns)
        return (plain_record(record, self._timebase) for record in records)

    def _levels(
        self, output: str, segment: Mapping[str, Any], cues: list[dict[str, Any]]
    ) -> Floats:
        rest = next(each["rest"] for each in segment["outputs"] if each["name"] == output)
        own = (
            (cue["result"]["onset_s"], cue["params"])
            for cue in cues
            if cue["name"] == WAVEFORM and cue["id"].startswith(f"{segment['id']}.")
        )
        return render_output(output, own, segment["length_s"], segment["rate_hz"], rest, self._copy)

    def _copy(self, key: str) -> Path:
        for entry in self._manifest.inputs:
            if entry["key"] == key and entry.get("path"):
                return inside(self._folder, entry["path"])
        raise InputError(f"{self._folder} lacks its copy of {key}; see `rigbus verify`")
