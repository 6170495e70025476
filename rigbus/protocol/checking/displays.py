"""A display as a call to the arena, checked against its files and the arena's generation."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from rigbus.arena.display import (
    AO_CHANNELS,
    CLOSED_LOOP_MODES,
    FUNCTION_MODES,
    ShowParams,
    mode_refusal,
    wire_frame,
)
from rigbus.arena.functions import POSITION_RATE_HZ, check_positions
from rigbus.arena.generations import generation_with_param
from rigbus.arena.geometry import Arena
from rigbus.arena.rules import ArenaRules, rules_for
from rigbus.errors import InputError
from rigbus.parsing.problems import Problems
from rigbus.protocol.checking.arena_files import FileLookup, PatternFile
from rigbus.protocol.checking.descriptions import function_in_display
from rigbus.protocol.controls import extremes
from rigbus.protocol.model import SHOW, Call, Command, Display, Group, ProtocolModel, walk
from rigbus.service_names import ARENA
from rigbus.stimuli.descriptions import from_text, is_description
from rigbus.stimuli.pattern_plan import PatternPlan, plan_pattern
from rigbus.stimuli.speeds import frame_rate_for, skipping
from rigbus.words import counted

_DARKENING = ("all_on", "all_off", "stop_display")


@dataclass
class Displays:
    """Turns a protocol's displays into checked calls to the arena."""

    model: ProtocolModel
    arena: Arena
    settings: Mapping[str, Any]
    """Those of the arena's device."""
    files: FileLookup
    problems: Problems
    ao_channels: set[int] = field(default_factory=set)
    _shown: dict[int, PatternFile] = field(default_factory=dict)

    def call(self, display: Display, in_group: bool) -> Call:
        number, file = self.files.pattern(display)
        self._shown[number] = file
        params = {"pattern": number, **display.params}
        self._add_speed(display, file, params)
        duration_s = self._add_function(display, file, params)
        duration_s = duration_s if display.duration_s is None else display.duration_s
        self._add_ao_functions(display, duration_s, params)
        plays_on = self.model.dialect in self.arena.facts.plays_on_in and not in_group
        params |= {} if plays_on else {"duration_s": duration_s}
        self._check(display, file, params)
        return Call(
            ARENA,
            SHOW,
            params,
            duration_s,
            line=display.line,
            blocks=self.model.blocking or in_group,
            random_frames=self._random_frames(display, file),
            first_frame=int(self._counts_from_one),
            bindings=display.bindings,
        )

    def check_frames(self, commands: Iterable[Command]) -> None:
        """Check each frame that a condition sets against the display that is up by then."""
        file, left_s = None, math.inf  # an earlier condition may have left any pattern up
        for command in commands:
            if isinstance(command, Group):
                file, left_s = None, math.inf
                continue
            if isinstance(command, Call) and command.device == ARENA:
                if command.command == SHOW:
                    file = self._shown.get(command.params.get("pattern", 0))
                    left_s = command.params.get("duration_s") or math.inf
                elif command.command == "set_frame":
                    self._check_frame(command, file, is_up=left_s > 0)
                if command.command in _DARKENING or command.then in _DARKENING:
                    file, left_s = None, 0.0
            if not isinstance(command, Call) or command.blocks:
                left_s -= command.duration_s or 0

    def check_rates(self, commands: Iterable[Command]) -> None:
        """Warn of each display of a condition that would stand still for want of a rate."""
        calls = [c for c in walk(commands) if isinstance(c, Call) and c.device == ARENA]
        for call, following in itertools.zip_longest(calls, calls[1:]):
            if call.command != SHOW or call.params.get("mode", 2) != 2:
                continue
            file = self._shown.get(call.params.get("pattern", 0))
            is_set_later = following and following.command == "set_frame_rate"
            if not ("frame_rate" in call.params or is_set_later or (file and file.frames == 1)):
                self.problems.warn(
                    "mode 2 plays at a constant rate, and with no 'frame_rate' the pattern stands "
                    "still; add one, or use mode 3 to show one frame",
                    call.line,
                )

    def _check_frame(self, call: Call, file: PatternFile | None, *, is_up: bool) -> None:
        if not is_up and (refusal := self._rules.idle_frame_refusal()):
            self.problems.error(refusal, call.line)
        elif file and isinstance(index := call.params.get("index"), int):
            self._warn_of_wrapping("posX", index, file, call.line)

    @cached_property
    def _rules(self) -> ArenaRules:
        return rules_for(self.arena.generation, self.settings)

    @property
    def _counts_from_one(self) -> bool:
        return bool(self.settings.get("subtract_one"))

    def _plan(self, display: Display, file: PatternFile) -> PatternPlan | None:
        """The plan of a display's pattern, if that is described and has no fault."""
        if display.pattern and is_description(display.pattern) and file.header:
            return plan_pattern(from_text(display.pattern), self.arena)
        return None

    def _add_speed(self, display: Display, file: PatternFile, params: dict[str, Any]) -> None:
        """Turn a display's degrees a second into its frame rate."""
        if display.degrees_per_s is None:
            return
        params.setdefault("frame_rate", 1)  # so that a faulty speed is not also reported as none
        with self.problems.catching(display.lines.get("degrees_per_s", display.line)):
            if "frame_rate" in display.params:
                raise InputError("`degrees_per_s` and `frame_rate` both set the speed; keep one")
            if params.get("mode", 2) != 2 or display.function:
                raise InputError("`degrees_per_s` is the speed in mode 2; remove it, or use that")
            if not is_description(display.pattern):
                raise InputError(
                    "a file does not say how many degrees its frames are apart; "
                    "give `frame_rate`, or describe the pattern"
                )
            if plan := self._plan(display, file):
                params["frame_rate"] = frame_rate_for(display.degrees_per_s, plan, self._rules)

    def _add_function(self, display: Display, file: PatternFile, params: dict[str, Any]) -> float:
        """Add a display's position function to its parameters, and return its length in seconds."""
        if display.function is None:
            return 0.0
        line = display.lines.get("position_function", display.line)
        if params.setdefault("mode", 1) not in FUNCTION_MODES:
            message = f"mode {params['mode']} plays no position function; remove it, or use mode 1"
            self.problems.error(message, line)
        params["function"] = 1  # so that a faulty file is not also reported as none
        written, levels = display.function, file.header.levels if file.header else 2
        with self.problems.catching(line):
            if is_description(written):
                if file.header is None:  # which has been reported
                    return 0.0
                pattern = display.pattern if is_description(display.pattern) else None
                written = function_in_display(written, levels=levels, pattern=pattern)
            found = self.files.function(written, ".pfn", line)
            params["function"] = found.id
            if file.frames:
                check_positions(found.function, file.frames, found.name, file.name)
            return len(found.function.samples) / POSITION_RATE_HZ[levels]
        return 0.0

    def _add_ao_functions(
        self, display: Display, duration_s: float, params: dict[str, Any]
    ) -> None:
        line = display.lines.get("ao_functions", display.line)
        timers = {binding.control for binding in display.bindings if not binding.path}
        limits = (extremes(control) for control in self.model.controls if control.name in timers)
        longest_s = max([duration_s, *itertools.chain(*limits)])
        for index, written in enumerate(display.ao_functions):
            if written is not None:
                with self.problems.catching(line):
                    ids = params.setdefault("ao_functions", [0] * len(AO_CHANNELS))
                    wanted = written
                    if is_description(written):
                        wanted = function_in_display(written, least_s=longest_s)
                    ids[index] = self.files.function(wanted, ".afn", line).id
                    self.ao_channels.add(AO_CHANNELS[index])

    def _random_frames(self, display: Display, file: PatternFile) -> int:
        if not display.random_frame:
            return 0
        if file.header is None:
            message = f"a random frame needs the length of '{file.name}'; provide its file"
            self.problems.error(message, display.lines.get("frame_index", display.line))
        return file.header.frames_x if file.header else 0

    def _check(self, display: Display, file: PatternFile, params: dict[str, Any]) -> None:
        generation = self.arena.generation
        shown = ShowParams(**params)
        for reason in self._rules.display_refusals(shown):
            about_mode = reason == mode_refusal(generation, shown.mode)
            self.problems.error(reason, (about_mode and display.lines.get("mode")) or display.line)
        with self.problems.catching(display.line):
            self._rules.check_firmware(shown)
        for warning in self._rules.display_warnings(shown):
            self.problems.warn(warning, display.lines.get("mode", display.line))
        if shown.mode == 2 and file.frames and file.frames > 1:
            self._check_refresh(display, file, shown.frame_rate)
        # The reader of .g4p files says this itself, since it has no lines to point at.
        if shown.mode in CLOSED_LOOP_MODES and shown.gain is None and display.line:
            keeps = self.arena.facts.keeps_last_gain
            outcome = "the Host keeps the last that it had" if keeps else "it is 0"
            self.problems.warn(f"closed loop needs a 'gain', or {outcome}; add one", display.line)
        if shown.led_activation is not None:
            self._check_led(shown, file, display.lines.get("led_activation", display.line))
        line = display.lines.get("frame_index", display.line)
        self._warn_of_wrapping("frame_index", shown.frame_index, file, line)

    def _check_refresh(self, display: Display, file: PatternFile, frame_rate: int) -> None:
        if file.header and (fault := skipping(frame_rate, file.header.levels, self._rules)):
            # A lab may have a file whose frames are meant to be skipped.
            report = self.problems.error if is_description(display.pattern) else self.problems.warn
            report(fault, display.lines.get("frame_rate", display.line))

    def _check_led(self, shown: ShowParams, file: PatternFile, line: int | None) -> None:
        rules, owner = self._rules, generation_with_param("led_activation")
        if owner and "led_activation" not in self.arena.facts.display_params:
            # The wrong arena has been reported, and should not hide the other faults.
            rules = rules_for(owner.name)
        with self.problems.catching(line):
            for warning in rules.led_warnings(shown.led_activation or {}, file.name, file.frames):
                self.problems.warn(warning, line)
        if shown.mode != 3:
            self.problems.warn("led_activation acts only in mode 3; remove it, or use that", line)

    def _warn_of_wrapping(self, key: str, index: int, file: PatternFile, line: int | None) -> None:
        frame, wraps = wire_frame(index, file.frames, self._counts_from_one)
        if wraps and file.frames:
            self.problems.warn(
                f"{key} {index} is past the end of {file.name}, which has "
                f"{counted(file.frames, 'frame')}, so it wraps to {frame}; lower it",
                line,
            )
