"""A folder of runs, and their responses as a labelled array."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rigbus.errors import InputError
from rigbus.recording.group.animals import animals_of, find_runs, select
from rigbus.recording.group.averages import Averages, Method, average
from rigbus.recording.group.settings import differing
from rigbus.recording.reader import Run
from rigbus.waveforms.waveform import is_number
from rigbus.words import counted

if TYPE_CHECKING:
    import xarray


def open_runs(folder: str | os.PathLike[str]) -> "Runs":
    """Open every run in a folder, at any depth. It warns of each that is left out."""
    runs, left_out = find_runs(Path(folder))
    for note in left_out:
        warnings.warn(note, stacklevel=2)
    return Runs(runs)


class Runs:
    """Some runs, in order of their start. `open_runs` makes one."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self._runs = list(runs)

    def __repr__(self) -> str:
        return f"<Runs: {counted(len(self), 'run')}>"

    def __len__(self) -> int:
        return len(self._runs)

    def __iter__(self) -> Iterator[Run]:
        return iter(self._runs)

    def __getitem__(self, place: int) -> Run:
        return self._runs[place]

    def select(self, **wanted: object) -> "Runs":
        """The runs whose fields have these values. A list allows any of several."""
        return Runs(select(self._runs, wanted))

    def responses(
        self,
        signal: str,
        *,
        rate_hz: float = 100.0,
        baseline_s: float = Method.baseline_s,
        subtract_baseline: bool = False,
        fold: bool | Mapping[str, str] = False,
        flip: bool | None = None,
        pool: bool = False,
        wing_beat_hz: tuple[float, float] | None = None,
    ) -> "xarray.DataArray":
        """Each animal's mean of its good trials, as animals × conditions × time.

        It warns of conditions that are not the same in every run, and of runs that are not whole.
        """
        try:
            import xarray
        except ModuleNotFoundError:
            raise InputError("this needs xarray; run `pip install 'rigbus[analysis]'`") from None
        method = Method(
            baseline_s, subtract_baseline, rate_hz or 0.0, fold, flip, pool, wing_beat_hz
        )
        result = average(animals_of(self._runs), [signal], method)
        for note in result.notes:
            warnings.warn(note, stacklevel=2)
        parts = list(result.signals[signal].values())
        time_s = max((part.time_s for part in parts), key=len)
        values = np.full((len(result.animals), len(parts), len(time_s)), np.nan)
        for column, part in enumerate(parts):
            values[:, column, : len(part.time_s)] = part.values
        coordinates = _labels(result) | {
            "time": ("time", time_s.round(9), {"units": "s"}),
            "trials": (("animal", "condition"), np.transpose([part.trials for part in parts])),
        }
        # Attributes are text, so that the array can be saved as netCDF.
        attributes = {
            "units": result.units.get(signal, ""),
            "excluded": "\n".join(map(_line, map(asdict, result.excluded))),
            "notes": "\n".join(result.notes),
        }
        name = signal.replace("/", "_")
        return xarray.DataArray(
            values, coordinates, ("animal", "condition", "time"), name, attributes
        )


def _line(left_out: Mapping[str, Any]) -> str:
    trial = f"trial {left_out['trial']}" if left_out["trial"] else "a trial"
    return f"{left_out['run']}, {trial} ({left_out['condition']}): {left_out['reason']}"


def _labels(result: Averages) -> dict[str, Any]:
    """The animals' fields, and the numbers in which the conditions differ, as coordinates."""
    animals, conditions = result.animals, result.conditions
    settings = [condition.own_settings for condition in conditions]
    numbers = [n for n in differing(settings) if all(is_number(s.get(n, 0)) for s in settings)]
    endings = [name.rpartition(" ")[2] for name in numbers]
    labels: dict[str, Any] = {}
    for name, ending in zip(numbers, endings, strict=True):
        label = ending if endings.count(ending) == 1 else name.replace(" ", "_")
        labels[label] = "condition", [each.get(name, 0) for each in settings]
    for name in dict.fromkeys(name for animal in animals for name in animal.facts):
        labels[name] = "animal", [animal.facts.get(name, "") for animal in animals]
    return labels | {
        "animal": [animal.name for animal in animals],
        "condition": [condition.name for condition in conditions],
        "duration_s": ("condition", [condition.duration_s for condition in conditions]),
    }
