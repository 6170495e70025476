"""The charts that compare groups of animals: time courses and tuning curves."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rigbus.recording.group.averages import Average, mean_of
from rigbus.recording.group.settings import Settings, curves
from rigbus.recording.report.charts import Chart
from rigbus.recording.report.markup import Markup, note, tag
from rigbus.recording.series import Floats
from rigbus.words import counted

_MOST_CHARTS = 200
_MOST_FAINT_LINES = 12
_MOST_ABREAST = 30


@dataclass(frozen=True)
class AnimalGroup:
    """The animals that are averaged together, by their rows in an `Average`."""

    name: str
    rows: Sequence[int]
    style: str

    @property
    def key(self) -> Markup:
        """Its name, beside its colour."""
        return tag("span", self.name, class_=f"keyed {self.style}")

    def summary(self, values: Floats) -> tuple[Floats, Floats]:
        """Its animals' mean, and the standard error of that. With one animal there is no error."""
        own = values[list(self.rows)]
        mean, counts = mean_of(own), np.isfinite(own).sum(axis=0)
        return mean, np.sqrt(mean_of((own - mean) ** 2) / np.where(counts > 1, counts - 1, np.nan))


def time_courses(
    averages: Mapping[str, Average], groups: Sequence[AnimalGroup]
) -> Iterator[Markup]:
    """A chart for each condition, all on one scale."""
    shown = list(averages.items())[:_MOST_CHARTS]
    has_faint = sum(len(group.rows) for group in groups) <= _MOST_FAINT_LINES
    scale = _scale([average.values for _, average in shown], groups, has_faint)
    figures = []
    for name, average in shown:
        time_s, half_s = average.time_s, abs(average.time_s).min()
        chart = Chart((250, 150), (time_s[0] - half_s, time_s[-1] + half_s), scale, "s")
        chart.shade(time_s[0] - half_s, 0)
        for group in groups:
            for row in group.rows if has_faint else ():
                chart.line(time_s, average.values[row], f"faint {group.style}")
            mean, error = group.summary(average.values)
            chart.band(time_s, mean - error, mean + error, group.style)
            chart.line(time_s, mean, group.style)
        counts = _counts(groups, average.trials[:, None] > 0)
        figures.append(_figure(name, counts, chart.svg(f"Mean response to {name}")))
    yield tag("div", figures, class_="charts")
    if left_out := len(averages) - len(shown):
        yield note(f"Left out to keep the page small: {counted(left_out, 'further condition')}.")


def tuning(
    averages: Mapping[str, Average],
    settings: Mapping[str, Settings],
    groups: Sequence[AnimalGroup],
) -> Iterator[Markup]:
    """A curve for each set of conditions that differ in one number, and then all the rest."""
    means = {name: mean_of(a.values[:, a.time_s > 0].T) for name, a in averages.items()}
    scale = _scale([np.transpose(list(means.values()))], groups, with_animals=True)
    found, figures = curves(settings), []

    def draw(title: str, ticks: Mapping[str, str], axis: str) -> None:
        values = np.transpose([means[name] for name in ticks])
        picture = _tuning_chart(values, list(ticks.values()), axis, groups, scale).svg(title)
        figure = _figure(title, _counts(groups, np.isfinite(values)), picture)
        figures.append(tag("div", figure, class_="wide" if _is_wide(len(ticks)) else None))

    for setting, values in found[:_MOST_CHARTS]:
        ticks = {name: f"{value:g}" for name, value in values.items()}
        first, *_, last = values
        draw(f"From “{first}” to “{last}”", ticks, setting.removeprefix("show ").replace("_", " "))
    rest = [name for name in means if not any(name in values for _, values in found)]
    for start in range(0, len(rest), _MOST_ABREAST):
        names = rest[start : start + _MOST_ABREAST]
        draw("Other conditions" if found else "By condition", {name: name for name in names}, "")
    yield tag("div", figures, class_="abreast")


def _is_wide(conditions: int) -> bool:
    return conditions > 12


def _tuning_chart(
    values: Floats,
    ticks: Sequence[str],
    axis: str,
    groups: Sequence[AnimalGroup],
    scale: tuple[float, float],
) -> Chart:
    """Animals × conditions as dots. Only where the axis is a number are the means joined."""
    size = (1040 if _is_wide(len(ticks)) else 510, 240)
    chart = Chart(size, (-0.5, len(ticks) - 0.5), scale, axis, ticks)
    step = min(0.5 / len(groups), len(ticks) * 24 / size[0])
    for place, group in enumerate(groups):
        x = np.arange(len(ticks), dtype=np.float64) + (place - (len(groups) - 1) / 2) * step
        for row in group.rows:
            chart.dots(x - step / 3, values[row], f"faint {group.style}")
        mean, error = group.summary(values)
        for column in range(len(ticks)):
            ends = mean[column] + np.array([-1, 1]) * error[column]
            chart.line(np.full(2, x[column]), ends, group.style)
        if axis:
            chart.line(x, mean, group.style)
        chart.dots(x, mean, f"large {group.style}")
    return chart


def _scale(
    arrays: Iterable[Floats], groups: Sequence[AnimalGroup], with_animals: bool
) -> tuple[float, float]:
    drawn = []
    for values in arrays:
        drawn += [values.ravel()] if with_animals else []
        for mean, error in (group.summary(values) for group in groups):
            drawn += [mean, mean - error, mean + error]
    finite = (joined := np.concatenate(drawn))[np.isfinite(joined)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    return low - (high - low) * 0.06, high + (high - low) * 0.06


def _counts(groups: Sequence[AnimalGroup], has: np.ndarray) -> Markup:
    """Each group's n, or its range over the conditions, from animals × conditions."""
    texts = []
    for group in groups:
        counts = has[list(group.rows)].sum(axis=0)
        text = "–".join(map(str, dict.fromkeys((counts.min(), counts.max()))))
        texts.append(tag("b", text, class_=f"count {group.style}", title=group.name))
    return tag("small", "n =", texts)


def _figure(title: str, counts: Markup, picture: Markup) -> Markup:
    return tag("figure", tag("figcaption", tag("b", title), counts), picture)
