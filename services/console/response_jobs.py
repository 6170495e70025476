"""A growing recording's responses and its protocol's own figure. See `job_runner.py`."""

import functools
from pathlib import Path
from typing import Any

from rigbus.recording.reader import Run

from .growing_run import finished_trials, for_a_while
from .own_figure import OwnFigure
from .running_means import RunningMeans, channels_in, is_response

_TRIALS_SEARCHED = 30


def responses(folder: str, chosen: list[str], over: bool) -> dict[str, Any]:
    """The responses on the chosen stream and channel, or else on the first that there is."""
    return _responses_of(folder).advance((*chosen,), over)


@functools.cache
def _responses_of(folder: str) -> "_GrowingResponses":
    return _GrowingResponses(Run(Path(folder)))


class _GrowingResponses:
    """What has been summed of one recording, so that each call reads only what is new."""

    def __init__(self, run: Run) -> None:
        self._run, self._figure = run, OwnFigure(run)
        self._channels: dict[tuple[str, ...], None] = {}
        self._searched = 0
        self._means: dict[tuple[str, ...], RunningMeans] = {}

    def advance(self, chosen: tuple[str, ...], over: bool) -> dict[str, Any]:
        run = self._run
        run.refresh()
        finished = list(filter(is_response, finished_trials(run, over=over)))
        for trial in finished[self._searched : _TRIALS_SEARCHED]:
            self._channels |= dict.fromkeys(channels_in(run, trial))
            self._searched += 1
        shown = {"choices": list(self._channels), "figure": self._figure.latest(finished)}
        if not self._channels:
            return shown | {"whole": over}
        chosen = chosen if chosen in self._channels else next(iter(self._channels))
        means = self._means.get(chosen) or RunningMeans(run, *chosen)
        self._means = {chosen: means}
        for trial in for_a_while(filter(means.wants, finished)):
            means.take(trial)
        return shown | means.as_data() | {"whole": over and not any(map(means.wants, finished))}
