"""How quickly the console's page follows the rig, and what watching costs the run.

A streaming run of short displays is watched in headless Chromium. A trial's lag runs from its
start in the recording to the first animation frame in which the page names it. The same run
without a browser takes turns with it, for the lateness of the arena's cues.
"""

import re
import shutil
import time
from pathlib import Path
from typing import TYPE_CHECKING

import rigbus
from bench.rigs import LiveRig, display, rig_up, until
from bench.rounds import Spread, as_data, interleave, lasting, spreads, times
from bench.rows import Effort, Row, Skipped
from bench.usage import cpu_seconds, megabytes
from rigbus.client.remote import reach_rig

if TYPE_CHECKING:
    from playwright.sync_api import Browser

_TRIAL_S = 0.43  # no multiple of any polling period
_TARGET_S = 0.2
_RELOADS = 5
_UNTIL_AT_REST_S = 4.0

_NOTE_SIGHTINGS = """() => {
  window.sightings = [];
  const heading = document.getElementById("trial-heading");
  new MutationObserver(() => {
    const text = heading.textContent;
    requestAnimationFrame(() => sightings.push([text, Date.now()]));
  }).observe(heading, { childList: true });
}"""
_CAUGHT_UP = (
    "() => document.getElementById('figures').textContent.includes('Bad') && performance.now()"
)


def measure(effort: Effort, scratch: Path) -> list[Row]:
    if not (chromium := shutil.which("chromium")):
        raise Skipped("chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    rounds, count = effort.pick((2, 25), (1, 10))
    with rig_up(scratch) as rig, sync_playwright() as playwright:
        trials = _Trials(rig, playwright.chromium.launch(executable_path=chromium), count)
        late = spreads(interleave({"watched": trials.watched, "alone": trials.alone}, rounds))
        memory = megabytes(rig.processes())["console"]
    lag, reload = Spread.of(trials.lags), Spread.of(trials.reloads)
    return [
        Row(
            f"The console's page follows the rig, over {lag.count} trials",
            str(lag),
            "within 200 ms",
            lag.worst <= _TARGET_S,
            beside=f"a reloaded page has caught up in {lasting(reload.median)}",
            data=as_data({"lag": lag, "reload": reload}),
        ),
        Row(
            "Lateness of the arena's cues while a browser watches",
            f"{late['watched']}: {times(late['watched'].median / late['alone'].median)} unwatched",
            beside=f"unwatched {late['alone']}",
            data=as_data(late),
        ),
        Row(
            "The console's process while a browser watches a run",
            f"{max(trials.cores):.0%} of a core, {memory:.0f} MB",
            data={"cores": trials.cores, "megabytes": memory},
        ),
    ]


class _Trials:
    """Both kinds of turn return how late each of the arena's cues was."""

    def __init__(self, rig: LiveRig, browser: "Browser", count: int) -> None:
        self.lags: list[list[float]] = []
        self.reloads: list[list[float]] = []
        self.cores: list[float] = []
        self._rig, self._browser = rig, browser
        self._protocol = rig.protocol([[display(_TRIAL_S)]] * count)
        with reach_rig(rig.file) as remote:
            self._url = until(lambda: remote.console)
            until(lambda: remote.bus.heartbeats.answered.is_set())
            self._rig_ahead_ns = remote.bus.clock.rig_now_ns() - time.time_ns()

    def alone(self) -> list[float]:
        time.sleep(_UNTIL_AT_REST_S)
        return _lateness(self._rig.run(self._protocol, streaming=True))

    def watched(self) -> list[float]:
        processes = {"console": self._rig.processes()["console"]}  # each run replaces the analyst
        with self._browser.new_context(viewport={"width": 1366, "height": 768}) as context:
            page = context.new_page()
            page.goto(self._url)
            page.wait_for_selector("[name=fly_name]")
            page.evaluate(_NOTE_SIGHTINGS)
            used_s, began = cpu_seconds(processes)["console"], time.perf_counter()
            folder = self._rig.run(self._protocol, streaming=True)
            used_s = cpu_seconds(processes)["console"] - used_s
            self.cores.append(used_s / (time.perf_counter() - began))
            self.lags.append(self._lags(folder, page.evaluate("sightings")))
            self.reloads.append([])
            for _ in range(_RELOADS):
                page.reload()
                self.reloads[-1].append(page.wait_for_function(_CAUGHT_UP).json_value() / 1000)
        return _lateness(folder)

    def _lags(self, folder: Path, sightings: list[tuple[str, int]]) -> list[float]:
        """A trial that the page never named counts until the page named a later one."""
        seen = [
            (int(m[1]), ms) for text, ms in sightings if (m := re.fullmatch(r"Now: c(\d+)", text))
        ]
        lags = []
        for index, trial in enumerate(rigbus.open_run(folder).trials):
            seen_ms = min((ms for n, ms in seen if n >= index), default=sightings[-1][1])
            lags.append(max(seen_ms * 10**6 + self._rig_ahead_ns - trial.start_ns, 0) / 1e9)
        return lags


def _lateness(folder: Path) -> list[float]:
    commands = (record.command for record in rigbus.open_run(folder).records("arena/commands"))
    return [(cue.actual_ns - cue.planned_ns) / 1e9 for cue in commands if cue.planned_ns]
