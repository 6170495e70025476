"""The arena as a device: the commands that every generation has, on top of its driver."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from rigbus.arena.display import CLOSED_LOOP_MODES, ShowParams, wire_frame
from rigbus.arena.generations import GENERATIONS
from rigbus.arena.geometry import Arena
from rigbus.arena.patterns import check_pattern
from rigbus.arena.rules import rules_for
from rigbus.bus import values
from rigbus.bus.description import Range, command, describe_class, find_command, query
from rigbus.device import BlockInfo, Device, RunInfo, TrialInfo
from rigbus.errors import CommandError, InputError
from rigbus.v1.description_pb2 import Description

from .controller_lock import lock_controller
from .displays import DisplayTracker, Showing
from .driver import I16, U16, Settings, Setup, Volts, driver_class

if TYPE_CHECKING:
    from .preview import Preview

    _Firmware = str
else:  # The choices are read from the annotation, and a type checker cannot follow the table.
    _Firmware = Literal[*(name for row in GENERATIONS.values() for name in row.firmwares), "any"]

_LEAVE_PREPARED = ("show", "steer", "picture")


class PanelHost(Device):
    """The LED arena."""

    streams: ClassVar = {
        "display": "Each display as it is shown, and how it ended.",
        "controller": "What the controller says of itself, at a run's start and on reconnecting.",
    }
    prepared_commands = ("show",)
    simulator = f"{__package__}.sim.choose:arena_simulator"
    probe = f"{__package__}.probing.run:probe_arena"

    def __init__(
        self,
        arena: Mapping[str, Any],
        host: str | None = None,
        port: Annotated[int, Range(1, 65535)] = 62222,
        serial: str | None = None,
        firmware: _Firmware = "any",
        min_gap_ms: Annotated[float, Range(0, 200)] = 0.0,
        subtract_one: bool = False,
        root: str | None = None,
        ai_rate_hz: Annotated[float, Range(1)] | None = None,
        check_card: bool = True,
        gain_scale: Literal[1, 100] | None = None,
        ao6_rest_volts: Volts = 0.0,
        ao7_rest_volts: Volts = 0.0,
        io: Mapping[str, Any] | None = None,
        sim: Mapping[str, Any] | None = None,
    ) -> None:
        self._settings = Settings(
            arena=Arena(**arena),
            host=host,
            port=port,
            serial=serial,
            firmware=firmware,
            min_gap_ms=min_gap_ms,
            subtract_one=subtract_one,
            root=root,
            ai_rate_hz=ai_rate_hz,
            check_card=check_card,
            gain_scale=gain_scale,
            rest_volts=(ao6_rest_volts, ao7_rest_volts),
            io=io or {},
        )
        if not (host or serial):
            raise InputError("the arena has no address; add `controller: {host: ...}` to the rig")
        with contextlib.ExitStack() as opened:
            if not self.service.simulated:  # a simulator is never shared
                opened.callback(lock_controller(self._settings))
            self._driver = driver_class(arena)(self.service, self._settings, self._hear)
            opened.callback(self._driver.release)
            self._opened = opened.pop_all()
        self._displays = DisplayTracker(self.service, self._driver, self._frame_now)
        self._rules = rules_for(self._settings.arena.generation)
        self._loaded: Preview | None = None
        self._lit = False
        self._wrapped: set[tuple[int, int]] = set()

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        driver = driver_class(settings["arena"])
        description = super().describe(settings)
        description.commands.extend(describe_class(driver).commands)
        for name, summary in driver.streams.items():
            description.streams.add(name=name, summary=summary)
        description.acts_at_return = True
        description.idle_after.extend(["all_on", "all_off", "stop_display", *driver.darkening])
        mode = next(p for p in find_command(description, "show").parameters if p.name == "mode")
        for choice in GENERATIONS[settings["arena"]["generation"]].modes:
            values.fill(mode.choices.add(), choice)
        return description

    def perform(self, command: str, params: Mapping[str, Any]) -> Any:
        if command not in _LEAVE_PREPARED:
            self._displays.forget_preparation()
        if hasattr(self, command):
            return super().perform(command, params)
        method = getattr(self._driver, command)
        if command in self._driver.darkening:
            self._lit = False
            return self._displays.clear_for(lambda: method(**params))
        return method(**params)

    def preparation_s(self, command: str, params: Mapping[str, Any]) -> float:
        return self._driver.set_up_s(self._checked(ShowParams(**params)))

    def prepare_cue(self, command: str, params: Mapping[str, Any]) -> None:
        self._displays.prepare(self._checked(ShowParams(**params)))

    @command(barrier=False)
    def show(
        self,
        pattern: Annotated[int, Range(1, 65535)],
        mode: int = 2,
        duration_s: Annotated[float, Range(0, 1e9)] = 0.0,
        frame_index: U16 = 0,
        frame_rate: I16 = 0,
        gain: I16 | None = None,
        offset: I16 = 0,
        function: U16 = 0,
        ao_functions: list[int] | None = None,
        duty: Annotated[int, Range(0, 255)] = 0,
        led_activation: Mapping[str, Any] | None = None,
    ) -> None:
        """Start a pattern. It ends after `duration_s`, or with 0 at the next display command."""
        display = ShowParams(
            pattern=pattern,
            mode=mode,
            duration_s=duration_s,
            frame_index=frame_index,
            frame_rate=frame_rate,
            gain=gain,
            offset=offset,
            function=function,
            ao_functions=None if ao_functions is None else tuple(ao_functions),
            duty=duty,
            led_activation=led_activation,
        )
        self._displays.show(self._checked(display))
        self._lit = False

    @command(barrier=False)
    def all_on(self) -> None:
        """Light every LED."""
        self._displays.clear_for(self._driver.all_on)
        self._lit = True

    @command(barrier=False)
    def all_off(self) -> None:
        """Darken every LED."""
        self._displays.clear_for(self._driver.all_off)
        self._lit = False

    @command(barrier=False)
    def stop_display(self) -> None:
        """End the present display."""
        self._displays.stop()
        self._lit = False

    @command(barrier=False)
    def set_frame(self, index: U16) -> None:
        """Show one frame of the present pattern. Meant for mode 3."""
        showing = self._displays.showing
        self._move_to(self._wire_frame(showing.display.pattern if showing else 0, index))

    @query
    def steer(self, position: int) -> int | None:
        """Show frame `position` modulo the pattern's frames, if a mode 3 display is up."""
        showing = self._displays.showing
        if showing is None or showing.display.mode != 3:
            return None
        frame = position % (self._frame_count(showing.display.pattern) or self._circle_pixels)
        self._move_to(frame)
        return frame

    @query
    def picture(self, plain: bool = True) -> dict[str, Any]:
        """What should be showing, as a PNG with its pattern, frame and state.

        plain: draw a dark or fully lit arena too, which loads NumPy and Pillow if nothing has.
        In closed loop, `steering` says whether the frame has followed the animal or is unknown.
        """
        if showing := self._displays.showing:
            pattern, frame = showing.display.pattern, self._frame_now(showing)
            png = self._preview.png(pattern, frame)
            picture = {"png": png, "pattern": pattern, "frame": frame, "state": "showing"}
            if showing.display.mode in CLOSED_LOOP_MODES:
                picture["steering"] = "followed" if self._driver.steering_volts() else "unknown"
            return picture
        even = self._preview.plain_png(lit=self._lit) if plain else None
        return {"png": even, "pattern": None, "frame": None, "state": "on" if self._lit else "off"}

    @command(timeout_s=120)
    def load(self, setup: Mapping[str, Any]) -> None:
        """Prepare patterns and functions outside a run."""
        self._prepare(setup, None)

    def make_safe(self) -> None:
        how, time_ns, self._lit = "lost", self.service.now_ns(), False
        self._displays.forget_preparation()
        try:
            self._driver.make_safe()
            how = "safe"
        finally:
            self._displays.note_end(how, time_ns)

    def release(self) -> None:
        self._opened.close()

    def begin_run(self, run: RunInfo) -> None:
        self._driver.speed = run.speed
        generation = {"generation": self._settings.arena.generation}
        self.service.publish("controller", generation | self._driver.identity)
        self._prepare(run.setup, run)

    def begin_block(self, block: BlockInfo) -> None:
        self._driver.begin_block(block)

    def begin_trial(self, trial: TrialInfo) -> None:
        self._driver.begin_trial(trial)

    def end_trial(self, trial: TrialInfo) -> None:
        self._displays.end_trial()
        self._driver.end_trial(trial)

    def end_block(self, block: BlockInfo) -> None:
        self._displays.stop_if_due()
        self._driver.end_block(block)

    def end_run(self, run: RunInfo) -> None:
        try:
            self._driver.end_run(run)
        finally:
            self._driver.speed = 1.0
            self._loaded = None

    def _checked(self, display: ShowParams) -> ShowParams:
        """A display as the driver takes it. Raises CommandError if the arena cannot show it."""
        frame = self._wire_frame(display.pattern, display.frame_index)
        functions = None if display.ao_functions is None else tuple(display.ao_functions)
        display = replace(display, frame_index=frame, ao_functions=functions)
        if reasons := list(self._rules.display_refusals(display)):
            raise CommandError("; ".join(reasons))
        return display

    def _prepare(self, described: Mapping[str, Any], run: RunInfo | None) -> None:
        setup = Setup.read(described, self.service.file)
        self._loaded = _preview_of(self._settings.arena, setup)
        self._loaded.plain_png(lit=False)  # Pillow's first picture is slow, and must delay no cue
        for number, header in self._loaded.headers.items():
            check_pattern(header, self._settings.arena, setup.patterns[number].name)
        self._wrapped.clear()
        self._driver.prepare(setup, run)

    @property
    def _preview(self) -> "Preview":
        return self._loaded or _preview_of(self._settings.arena, Setup())

    @property
    def _circle_pixels(self) -> int:
        """The frames of a pattern that turns once, which is our guess for one we cannot see."""
        arena = self._settings.arena
        return arena.columns * arena.facts.panel_pixels

    def _frame_count(self, pattern: int) -> int | None:
        header = self._loaded.headers.get(pattern) if self._loaded else None
        return header.frames_x if header else self._driver.frame_count(pattern)

    def _frame_now(self, showing: Showing) -> int:
        elapsed_s = (self.service.now_ns() - showing.started.time_ns) / 1e9 * self._driver.speed
        return self._preview.frame(showing.display, elapsed_s, self._driver.steering_volts())

    def _wire_frame(self, pattern: int, index: int) -> int:
        frames = self._frame_count(pattern)
        frame, wrapped = wire_frame(index, frames, self._settings.subtract_one)
        if wrapped and (pattern, index) not in self._wrapped:
            self._wrapped.add((pattern, index))
            self.service.log(
                "WARNING",
                f"frame index {index} is past the end of pattern {pattern}, which has {frames} "
                f"frames; it wraps to {frame}",
            )
        return frame

    def _move_to(self, frame: int) -> None:
        self._driver.set_frame(frame)
        if showing := self._displays.showing:
            showing.display = replace(showing.display, frame_index=frame)

    def _hear(self, how: str, text: str) -> None:
        time_ns = self.service.now_ns()
        self.service.call_at(time_ns, lambda: self._displays.hear(how, text, time_ns))


def _preview_of(arena: Arena, setup: Setup) -> "Preview":
    from .preview import Preview  # NumPy and Pillow, which describing an arena does without

    return Preview(arena, setup)
