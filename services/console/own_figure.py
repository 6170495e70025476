"""A Python protocol's own figure, drawn from the recording so that it can never delay the run."""

import io
import sys
from typing import Any

from rigbus.errors import RigbusError
from rigbus.files import inside
from rigbus.protocol.python.hooks import Hooks, Moment, protocol_in
from rigbus.protocol.python.parameters import STAMP_PREFIX
from rigbus.protocol.user_file import run_file, users_code
from rigbus.recording.inputs import read_experiment
from rigbus.recording.reader import Run
from rigbus.recording.tally import rig_time, topic_of
from rigbus.recording.trials import TrialRow
from rigbus.response import Response
from rigbus.service_names import SCHEDULER

from .to_json import picture_url

_INCHES, _DPI = (4.4, 2.4), 150


class OwnFigure:
    """Calls a protocol's `draw_figure` for the latest trial, if it has that method."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._program = read_experiment(run.folder, run.manifest).get("program") or {}
        self._state: dict[str, Any] = self._program.get("start", {}).get("state", {})
        self._read_ns = 0
        self._hooks: Hooks | None = None
        self._drawn: tuple[int, Moment] | None = None
        self._shown: dict[str, Any] | None = None

    def latest(self, finished: list[TrialRow]) -> dict[str, Any] | None:
        """The picture's `url`, or else the `trouble`. None if there is nothing to draw."""
        trials = [trial for trial in finished if trial.phase == "block"]
        if "draw_figure" not in self._program.get("hooks", ()) or not trials:
            return None
        if (wanted := (trials[-1].number, self._moment(trials[-1]))) != self._drawn:
            self._drawn = wanted
            try:
                self._shown = {"url": self._draw(trials[-1], wanted[1])}
            except RigbusError as error:
                self._shown = {"trouble": str(error)}
        return self._shown

    def _moment(self, trial: TrialRow) -> Moment:
        """The trial's own parameters, with the latest state."""
        start, topics = self._program["start"], {topic_of(SCHEDULER, "decisions")}
        for record in self._run.store.records(topics, self._read_ns):
            self._read_ns = rig_time(record)
            self._state = self._run.plain(record).get("state", self._state)
        parameters = {name: trial.parameters[name] for name in start["parameters"]}
        return Moment(trial.parameters[f"{STAMP_PREFIX}trial"], parameters, self._state)

    def _draw(self, trial: TrialRow, moment: Moment) -> str:
        try:
            from matplotlib import style
            from matplotlib.figure import Figure
        except ImportError:
            raise RigbusError("a figure needs matplotlib; install rigbus[plot]") from None
        self._hooks = self._hooks or self._load()
        response = Response(self._run, trial.number, trial.outcome == "bad", trial.reason)
        with style.context("dark_background"), io.BytesIO() as file:
            figure = Figure(_INCHES, layout="constrained")
            self._hooks.draw(moment, figure, response)
            with users_code(self._program["origin"]):  # much of a figure fails only when drawn
                figure.savefig(file, format="png", dpi=_DPI, transparent=True)
            return picture_url("image/png", file.getvalue())

    def _load(self) -> Hooks:
        """Run the copy of the protocol that the recording holds."""
        manifest, program = self._run.manifest, self._program
        copies = {
            e["key"]: inside(self._run.folder, e["path"]) for e in manifest.inputs if e.get("path")
        }
        sys.path += [str(copies[key].parent) for key in program["modules"]]
        protocol = protocol_in(run_file(copies[program["code"]], program["origin"]))
        assert isinstance(protocol, type)
        return Hooks(protocol, program["origin"], manifest.seed or 0, manifest.simulated)
