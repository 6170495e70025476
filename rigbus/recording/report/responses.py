"""The mean response to each condition: a row of small charts for each channel."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rigbus.recording.binning import trial_means
from rigbus.recording.hostlog import FRAMES, HOST
from rigbus.recording.reader import Run
from rigbus.recording.report.charts import Chart
from rigbus.recording.report.markup import Markup, note, tag
from rigbus.recording.series import Floats
from rigbus.recording.trials import TrialRow, presentations
from rigbus.service_names import SCHEDULER
from rigbus.words import counted

_BINS = 150
_MOST_CHARTS = 600
_OPEN_CHANNELS = 4
_LEAST_EVENTS_PER_TRIAL = 5
_BOOKKEEPING = ("display", "controller", "sync", "frames", "timestamps")


@dataclass(frozen=True)
class _Mean:
    """One channel's mean response to one condition, with its standard error."""

    time_s: Floats
    mean: Floats
    error: Floats
    trials: int


def responses_section(run: Run, styles: Mapping[str, str]) -> Iterator[Markup]:
    due = presentations(run.trials, run.manifest.plan)
    good = {name: [trial for trial in due[name] if trial] for name in run.conditions}
    channels = [channel for stream in _streams(run) for channel in _means(run, stream, good)]
    if not channels:
        yield note("No signal was recorded during a good trial.")
        return
    yield note(
        "The mean of the good trials of each condition, with its standard error. "
        "A repeat stands in for a bad trial."
    )
    shown = channels[: max(_MOST_CHARTS // len(good), 1)]
    rows = (
        _row(title, means, styles, is_open=place < _OPEN_CHANNELS)
        for place, (title, means) in enumerate(shown)
    )
    yield tag("div", rows, class_="abreast" if len(good) <= 2 else None)
    if left_out := len(channels) - len(shown):
        yield note(f"Left out to keep the page small: {counted(left_out, 'further channel')}.")


def _streams(run: Run) -> list[str]:
    """The streams whose responses are drawn.

    The Host's log of the inputs is drawn only if they were not streamed as well.
    """
    kinds, counts = run.streams, run.store.tally.streams
    sampled = [name for name, kind in kinds.items() if kind == "samples"]
    if any(name.endswith("/analog") for name in sampled):
        sampled = [name for name in sampled if not name.startswith(f"{HOST}/ADC")]
    measured = [
        name
        for name, kind in kinds.items()
        if kind == "event"
        and not name.startswith(f"{SCHEDULER}/")
        and name.partition("/")[2] not in _BOOKKEEPING
        and counts[f"/{name}"].count >= _LEAST_EVENTS_PER_TRIAL * len(run.trials)
    ]
    return sorted(sampled + measured, key=lambda name: name == f"{HOST}/{FRAMES}")


def _means(
    run: Run, stream: str, good: Mapping[str, Sequence[TrialRow]]
) -> Iterator[tuple[str, dict[str, _Mean]]]:
    """Each channel's title, and its mean for each condition that has one."""
    channels: dict[tuple[str, str], dict[str, _Mean]] = {}
    for condition, trials in good.items():
        length_s = max((t.duration_s or t.end_s - t.start_s for t in trials), default=0.0)
        rows: dict[tuple[str, str], list[Floats]] = {}
        for trial in trials if length_s > 0 else ():
            series = run.read(stream, trial.number)
            edges_s = trial.start_s + np.linspace(0, length_s, _BINS + 1)
            for name in series.channels:
                binned = trial_means(series, name, edges_s)
                if np.isfinite(binned).any():
                    rows.setdefault((name, series.unit_of(name)), []).append(binned)
        for channel, binned_trials in rows.items():
            channels.setdefault(channel, {})[condition] = _mean(np.array(binned_trials), length_s)
    for (name, unit), means in channels.items():
        title = stream if stream.startswith(f"{HOST}/") else f"{stream}: {name}"
        yield title + (f" ({unit})" if unit else ""), means


def _mean(trials: Floats, length_s: float) -> _Mean:
    counts = np.isfinite(trials).sum(axis=0)
    mean = np.nansum(trials, axis=0) / np.where(counts, counts, np.nan)
    variance = np.nansum((trials - mean) ** 2, axis=0) / np.maximum(counts - 1, 1)
    time_s = (np.arange(_BINS) + 0.5) * length_s / _BINS
    return _Mean(time_s, mean, np.sqrt(variance / np.maximum(counts, 1)), len(trials))


def _row(
    title: str, means: Mapping[str, _Mean], styles: Mapping[str, str], is_open: bool
) -> Markup:
    """One channel: a chart for each condition, all on one scale."""
    low = min(np.nanmin(m.mean - m.error) for m in means.values())
    high = max(np.nanmax(m.mean + m.error) for m in means.values())
    scale = low - (high - low) * 0.06, high + (high - low) * 0.06
    figures = (_figure(name, means.get(name), scale, style) for name, style in styles.items())
    charts = tag("div", figures, class_="charts")
    return tag("details", tag("summary", title), charts, open="" if is_open else None)


def _figure(condition: str, mean: _Mean | None, scale: tuple[float, float], style: str) -> Markup:
    if mean is None:
        picture = tag("p", "no good trial with data", class_="empty")
    else:
        chart = Chart((250, 140), (0, mean.time_s[0] + mean.time_s[-1]), scale, "s")
        chart.band(mean.time_s, mean.mean - mean.error, mean.mean + mean.error)
        chart.line(mean.time_s, mean.mean)
        picture = chart.svg(f"Mean response to {condition}")
    count = tag("small", f"n = {mean.trials if mean else 0}")
    return tag("figure", tag("figcaption", tag("b", condition), count), picture, class_=style)
