"""A display as a call to the arena, checked against its files and the arena's generation."""

from dataclasses import dataclass, field
from typing import Any

from rigbus.arena import display as rules
from rigbus.arena.functions import POSITION_RATE_HZ, check_positions
from rigbus.arena.led import Activation
from rigbus.protocol.checking.arena_files import ArenaFiles, PatternFile
from rigbus.protocol.model import SHOW, Call, Display, ProtocolModel
from rigbus.reading.report import Report
from rigbus.rig.model import ARENA, Rig


@dataclass
class Displays:
    model: ProtocolModel
    rig: Rig
    files: ArenaFiles
    report: Report
    ao_channels: set[int] = field(default_factory=set)

    def call(self, display: Display, in_group: bool) -> Call:
        number, file = self.files.pattern(display)
        params = {"pattern": number, **display.params}
        duration_s = self._add_function(display, file, params)
        self._add_ao_functions(display, params)
        duration_s = duration_s if display.duration_s is None else display.duration_s
        # As in the web runner, for which these files are written.
        plays_on = (self.model.dialect, self.rig.arena.generation) == ("3", "G6") and not in_group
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

    @property
    def _counts_from_one(self) -> bool:
        return bool(self.rig.devices[ARENA].settings.get("subtract_one"))

    def _add_function(self, display: Display, file: PatternFile, params: dict[str, Any]) -> float:
        """Returns the position function's length."""
        if display.function is None:
            return 0.0
        line = display.lines.get("position_function", display.line)
        if params.setdefault("mode", 1) not in rules.FUNCTION_MODES:
            message = f"mode {params['mode']} plays no position function; remove it, or use mode 1"
            self.report.error(message, line)
        params["function"] = 1  # so that a faulty file is not also reported as none
        with self.report.catching(line):
            found = self.files.function(display.function, ".pfn", line)
            params["function"] = found.id
            if file.header and not file.stands_in:
                check_positions(found.function, file.header.frames_x, found.name, file.name)
            rate_hz = POSITION_RATE_HZ[file.header.levels if file.header else 2]
            return len(found.function.samples) / rate_hz
        return 0.0

    def _add_ao_functions(self, display: Display, params: dict[str, Any]) -> None:
        line = display.lines.get("ao_functions", display.line)
        for index, written in enumerate(display.ao_functions):
            if written is not None:
                with self.report.catching(line):
                    ids = params.setdefault("ao_functions", [0] * len(rules.AO_CHANNELS))
                    ids[index] = self.files.function(written, ".afn", line).id
                    self.ao_channels.add(rules.AO_CHANNELS[index])

    def _random_frames(self, display: Display, file: PatternFile) -> int:
        if not display.random_frame:
            return 0
        if file.header is None:
            message = f"a random frame needs the length of '{file.name}'; provide its file"
            self.report.error(message, display.lines.get("frame_index", display.line))
        return file.header.frames_x if file.header else 0

    def _check(self, display: Display, file: PatternFile, params: dict[str, Any]) -> None:
        generation = self.rig.arena.generation
        shown = rules.Display(**params)
        for reason in rules.refusals(generation, shown):
            about_mode = reason == rules.mode_refusal(generation, shown.mode)
            self.report.error(reason, (about_mode and display.lines.get("mode")) or display.line)
        if shown.led_activation is not None:
            with self.report.catching(line := display.lines.get("led_activation", display.line)):
                Activation.from_map(shown.led_activation)
            if shown.mode != 3:
                self.report.warn("led_activation acts only in mode 3; remove it, or use that", line)
        frames = file.header.frames_x if file.header and not file.stands_in else None
        frame, wraps = rules.wire_frame(shown.frame_index, frames, self._counts_from_one)
        if wraps:
            self.report.warn(
                f"frame_index {shown.frame_index} is past the end of {file.name}, which has "
                f"{frames} frames, so it wraps to {frame}; lower it",
                display.lines.get("frame_index", display.line),
            )
