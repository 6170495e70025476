"""What a run's arena showed: from the G4 Host's log where that has it, and else worked out."""

import bisect
import contextlib
import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rigbus.arena.display import ShowParams
from rigbus.arena.functions import POSITION_RATE_HZ, read_function
from rigbus.arena.patterns import inspect_pattern
from rigbus.arena.screen import (
    LOGGED,
    ON,
    PATTERN,
    STATE_AFTER,
    STREAMED,
    UNKNOWN,
    Playback,
    Screen,
    TimedCommand,
)
from rigbus.errors import InputError
from rigbus.files import inside
from rigbus.parsing.document import read_document
from rigbus.parsing.forms import peek
from rigbus.parsing.problems import Problems
from rigbus.parsing.scalars import Flag
from rigbus.recording.hostlog import FRAMES, HOST, HostLogs
from rigbus.recording.inputs import arena_files, read_experiment
from rigbus.recording.manifest import Manifest
from rigbus.recording.store import RecordStore
from rigbus.recording.tally import rig_time, topic_of
from rigbus.recording.timebase import Timebase
from rigbus.service_names import ARENA, SCHEDULER

_FRESH_S = 2 / min(POSITION_RATE_HZ.values())
"""How long a logged frame stands for the picture: two refreshes."""
_PLAYING_STATES = ("running", "inter_trial")
_FOLLOWED = (*STATE_AFTER, "set_frame", "set_frame_rate")
_BREAK = "break"


class _Recording(Protocol):
    """The parts of a `Run` that are needed here."""

    folder: Path
    manifest: Manifest
    store: RecordStore
    timebase: Timebase
    host: HostLogs

    def events(self, stream: str) -> list[dict[str, Any]]: ...


class ScreenHistory:
    """Answers `Run.screen`, for the run as it stood when this was made."""

    def __init__(self, run: _Recording) -> None:
        self._run = run
        self._playback = _playback(run)
        self._commands = list(_with_breaks(_recorded(run, self._playback)))
        self._starts_s = [c.time_s for c in self._commands if c.name == "show"]

    def at(self, time_s: ArrayLike) -> Screen:
        try:
            times = np.asarray(time_s, np.float64)
        except (TypeError, ValueError):
            times = np.asarray(math.nan)
        if not np.isfinite(times).all():
            raise InputError("give times as numbers of seconds, such as a trial's `start_s`")
        if not times.size:
            return self._playback.screen((), times)
        first_s, last_s = float(times.min()), float(times.max())
        commands = heapq.merge(self._commands, self._steering(first_s, last_s), key=_when)
        return self._with_log(self._playback.screen(commands, times), first_s, last_s)

    def _steering(self, first_s: float, last_s: float) -> list[TimedCommand]:
        """The frames that trackers chose, since the start of the display at `first_s`."""
        store, timebase = self._run.store, self._run.timebase
        since_s = max((start for start in self._starts_s if start <= first_s), default=first_s)
        topics = {topic_of(source, "steering") for source in store.tally.stretches}
        start_ns, end_ns = map(timebase.nanoseconds, (since_s, last_s + _FRESH_S))
        steps = (
            TimedCommand(timebase.seconds(rig_time(record)), "steer", {"position": shown.integer})
            for record in store.records(topics, start_ns, end_ns)
            if (shown := record.event.fields.get("shown"))
        )
        return sorted(steps, key=_when)

    def _with_log(self, screen: Screen, first_s: float, last_s: float) -> Screen:
        run, stream = self._run, f"{HOST}/{FRAMES}"
        if stream not in run.host.streams:
            return screen
        blocks = [file.block for file in run.store.files if file.block]
        starts_s = [run.timebase.seconds(block.start_ns) for block in blocks]
        first, last = (bisect.bisect_right(starts_s, edge_s) for edge_s in (first_s, last_s))
        numbers = {block.number for block in blocks[max(first - 2, 0) : last + 1]}
        log = run.host.read(stream, first_s - _FRESH_S, last_s + _FRESH_S, numbers)
        if not len(log):
            return screen
        rows = np.searchsorted(log.time_s, screen.time_s, "right") - 1
        logged_s = np.where(rows >= 0, log.time_s[rows], -math.inf)
        # A frame that was logged before this display began belongs to the one before.
        shown_s = np.array([-math.inf, *self._starts_s])
        shown_s = shown_s[np.searchsorted(shown_s, screen.time_s, "right") - 1]
        is_fresh = logged_s >= np.maximum(screen.time_s - _FRESH_S, shown_s)
        has = (screen.state == PATTERN) & is_fresh
        frame = np.where(has, log["frame"][rows].astype(np.int64), screen.frame)
        return replace(screen, frame=frame, basis=np.where(has, LOGGED, screen.basis))


def _when(command: TimedCommand) -> float:
    return command.time_s


def _playback(run: _Recording) -> Playback:
    if not (controllers := run.events(f"{ARENA}/controller")):
        raise InputError(f"{run.folder} was recorded without an arena, so it has no screen")
    experiment, functions = read_experiment(run.folder, run.manifest), {}
    patterns = {card["pattern"]: (card["frames"], 2) for card in run.events(f"{ARENA}/card")}
    for number, file in arena_files(experiment, run.manifest, "patterns").items():
        with contextlib.suppress(InputError):  # Without the file, its frames are unknown.
            header = inspect_pattern(inside(run.folder, file["file"]))
            patterns[number] = header.frames_x, header.levels
    for number, file in arena_files(experiment, run.manifest, "functions").items():
        with contextlib.suppress(InputError):
            samples = read_function(inside(run.folder, file["file"])).samples
            functions[number] = np.asarray(samples, np.int16)
    controller = controllers[-1]
    generation, firmware = controller["generation"], controller.get("firmware")
    return Playback(generation, patterns, functions, firmware, _subtracts_one(run))


def _subtracts_one(run: _Recording) -> bool:
    for entry in run.manifest.inputs:
        if entry["role"] == "rig" and entry.get("path"):
            problems = Problems(inside(run.folder, entry["path"]))
            node = peek(peek(read_document(problems), "controller"), "subtract_one")
            return node is not None and Flag().read(node, problems)
    return False


def _recorded(run: _Recording, playback: Playback) -> list[TimedCommand]:
    """The arena's commands as they acted, with a `break` wherever it may have been made safe."""
    found = [TimedCommand(-math.inf, UNKNOWN, {})]
    for event in run.events(f"{ARENA}/display"):
        if event["event"] == "shown":
            params = {field.name: event[field.name] for field in fields(ShowParams)}
            params["frame_index"] += playback.subtract_one  # It is recorded as it was sent.
            found.append(TimedCommand(event["time_s"], "show", params))
        elif event["event"] == "ended":
            name = UNKNOWN if event["how"] in ("lost", "error") else "stop_display"
            found.append(TimedCommand(event["time_s"], name, {"ends_display": True}))
    for command in run.events(f"{ARENA}/commands"):
        if command["name"] in _FOLLOWED and command["outcome"] != "error":
            name = command["name"] if command["outcome"] == "ok" else UNKNOWN
            found.append(TimedCommand(command["time_s"], name, command["params"]))
    states = (e for e in run.events(f"{SCHEDULER}/state") if e["state"] not in _PLAYING_STATES)
    for event in (*states, *run.events(f"{ARENA}/presence")):
        found.append(TimedCommand(event["time_s"], _BREAK, {}))
    found.append(TimedCommand(run.timebase.seconds(run.store.last_ns + 1), UNKNOWN, {}))
    return sorted(found, key=_when)


def _with_breaks(commands: list[TimedCommand]) -> Iterator[TimedCommand]:
    """Have each display last until its recorded end, and leave unknown what has no such end."""
    marks = [c for c in commands if c.name == "show" or c.params.get("ends_display")]
    ended = {id(c) for c, after in itertools.pairwise(marks) if after.name != "show"}
    is_open, due_s = False, math.inf
    for command in commands:
        if due_s < command.time_s:
            yield TimedCommand(due_s, UNKNOWN, {})
            is_open, due_s = False, math.inf
        if command.name == "show":
            is_open, duration_s = id(command) not in ended, command.params["duration_s"]
            due_s = command.time_s + duration_s if is_open and duration_s else math.inf
            command = command._replace(params={**command.params, "duration_s": 0})
        elif command.name in STATE_AFTER or (command.name == _BREAK and is_open):
            name = UNKNOWN if command.name == _BREAK else command.name
            command = command._replace(name=name)
            is_open, due_s = STATE_AFTER[name] in (ON, STREAMED), math.inf
        yield command
