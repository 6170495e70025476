"""Exports a run as CSV in StimControl's layout: a file of samples for each trial."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rigbus.errors import InputError
from rigbus.recording.export.csv_format import sample_rows, write_table
from rigbus.recording.export.job import ExportJob
from rigbus.recording.export.tables import table_of
from rigbus.recording.series import Floats, Series
from rigbus.recording.trials import TrialRow

_ROWS_AT_ONCE = 100_000


def write(job: ExportJob, target: Path) -> None:
    run, played = job.run, job.run.played_waveforms()
    outputs = played.outputs
    boards = {
        stream.removesuffix("/inputs") for stream in job.sampled if stream.endswith("/inputs")
    }
    boards |= {output.device for output in outputs}
    if not boards:
        raise InputError("this layout holds a DAQ's samples, and the run has none; remove --layout")
    if target.suffix.lower() == ".csv":
        raise InputError("this layout has a file for each trial; name a folder with --out")
    target.mkdir()
    trials = [trial for trial in run.trials if trial.phase != "intertrial"]
    conditions = [*run.manifest.conditions, *(trial.condition for trial in trials)]
    prefixes = {
        trial.number: f"{position:05}_stim{conditions.index(trial.condition) + 1:05}"
        for position, trial in enumerate(trials, 1)
    }
    for board in sorted(boards):
        stream, own = f"{board}/inputs", [output for output in outputs if output.device == board]
        inputs = job.channels(stream) if stream in job.sampled else []
        names = ["Time", *inputs, *(output.name for output in own)]
        (target / f"{board}_channelNames.csv").write_text(",".join(names) + "\n", "utf-8")
        for done, trial in enumerate(trials, 1):
            parts = [(run.read(stream, trial.number), inputs)] if inputs else []
            parts += [(played.render(output, trial), [output.name]) for output in own]
            name = prefixes[trial.number] + (f"_{board}" if len(boards) > 1 else "")
            _write_trial(target / f"{name}.csv", trial, parts)
            job.notify(stream, done / len(trials))
    files = [prefixes.get(trial.number, "") for trial in run.trials]
    write_table(target / "trials.csv", job.trials() | {"file": files}, job.plain_text)
    write_table(target / "run.csv", table_of([job.facts()]), job.plain_text)


def _write_trial(path: Path, trial: TrialRow, parts: Sequence[tuple[Series, list[str]]]) -> None:
    """Write each part's channels side by side. A sample that one lacks is left empty."""
    rate_hz = next((series.rate_hz for series, _ in parts if series.rate_hz), 1.0)
    rows = [_sample_numbers(series.time_s - trial.start_s, rate_hz) for series, _ in parts]
    numbers = np.unique(np.concatenate(rows))
    blocks = []
    for own, (series, channels) in zip(rows, parts, strict=True):
        blocks.append(block := np.full((len(numbers), len(channels)), np.nan))
        if len(series):
            block[np.searchsorted(numbers, own)] = series.with_channels(channels)
    values = np.hstack(blocks)
    time_s = numbers / rate_hz - trial.parameters.get("tPre_ms", 0) / 1000
    with path.open("wb") as file:
        for first in range(0, len(time_s), _ROWS_AT_ONCE):
            rest = slice(first, first + _ROWS_AT_ONCE)
            file.write(sample_rows(time_s[rest], values[rest]))


def _sample_numbers(time_s: Floats, rate_hz: float) -> Floats:
    """Count samples from the trial's start, step by step, so that a clock's drift adds nothing."""
    steps = np.diff(time_s, prepend=0.0) * rate_hz
    steps[1:] = np.maximum(steps[1:], 1)
    numbers: Floats = np.cumsum(np.rint(steps))
    return numbers
