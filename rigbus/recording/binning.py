"""A stream in bins of time, by one rule for the console, the reports and the averages."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from rigbus.recording.series import Floats, Series

_ROUNDING_S = 1e-9


class Windows:
    """Spans of a run's time, which may overlap. Each is given by the edges of its bins.

    All are filled in one pass over a stream, with little memory.
    """

    def __init__(self, edges_s: Sequence[Floats]) -> None:
        self._edges_s = np.concatenate([np.empty(0), *edges_s]) - _ROUNDING_S
        self._ends = np.cumsum([len(edges) for edges in edges_s], dtype=np.int64)

    def means(
        self, pieces: Iterable[Series], channels: Collection[str]
    ) -> tuple[dict[str, list[Floats]], str]:
        """Each channel's means in each window, and their unit. A bin with no value is NaN."""
        totals = {name: np.zeros((2, len(self._edges_s))) for name in channels}
        unit, intervals_s = "", []
        for piece in pieces:
            unit, rows = piece.unit, np.searchsorted(piece.time_s, self._edges_s)
            if len(piece) > 1:
                intervals_s.append(np.median(np.diff(piece.time_s[:1000])))
            for name in totals.keys() & piece.channels:
                has = np.isfinite(values := piece[name])
                for total, part in zip(totals[name], (np.where(has, values, 0), has), strict=True):
                    total += np.append(0, np.cumsum(part))[rows]
        hold_s = 1.5 * float(np.median(intervals_s)) if intervals_s else 0.0
        return {name: list(self._split(total, hold_s)) for name, total in totals.items()}, unit

    def _split(self, totals: Floats, hold_s: float) -> Iterable[Floats]:
        """Where values are sparser than bins, each holds for about its usual interval."""
        for start, end in zip([0, *self._ends], self._ends, strict=False):
            (sums, counts), edges_s = np.diff(totals[:, start:end]), self._edges_s[start:end]
            means = sums / np.where(counts, counts, np.nan)
            latest = np.maximum.accumulate(np.where(counts, np.arange(len(counts)), 0))
            is_fresh = (edges_s[:-1] - edges_s[latest] <= hold_s) & (np.diff(edges_s) > 0)
            yield np.where(is_fresh, means[latest], np.nan)


def trial_means(series: Series, channel: str, edges_s: Floats) -> Floats:
    """One channel's mean in each bin of a single window."""
    return Windows([edges_s]).means([series], [channel])[0][channel][0]


def trial_extremes(series: Series, channel: str, edges_s: Floats) -> tuple[Floats, Floats]:
    """One channel's lowest and highest value in each bin. They are NaN where it has none."""
    rows = np.searchsorted(series.time_s, edges_s - _ROUNDING_S)
    values = np.append(series[channel], np.nan)
    values[~np.isfinite(values)] = np.nan
    lows, highs = (
        np.where(np.diff(rows), pick.reduceat(values, rows)[:-1], np.nan)
        for pick in (np.fmin, np.fmax)
    )
    return lows, highs
