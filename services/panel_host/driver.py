"""What the panel host asks of the driver of one generation of arena.

The panel host keeps the deadlines, applies the frame-index rule, refuses what the generation
cannot show and publishes the `display` stream. A driver only speaks its controller's protocol.
It raises CommandError when the controller refuses, and HardwareError or OSError when it is lost.

Methods marked `@command` or `@query` become commands of the arena. Importing a driver must stay
cheap, because describing an arena does so.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from rigbus.arena.display import ShowParams
from rigbus.arena.generations import GENERATIONS, driven_generations
from rigbus.arena.geometry import Arena
from rigbus.bus.description import Range
from rigbus.device import BlockInfo, Link, RunInfo, TrialInfo
from rigbus.drivers import import_named
from rigbus.errors import InputError

U16 = Annotated[int, Range(0, 65535)]
I16 = Annotated[int, Range(-32768, 32767)]
Volts = Annotated[float, Range(-10, 10)]

EndListener = Callable[[Literal["completed", "error"], str], None]
"""Takes the controller's own word on how a display ended, and its text, from any thread."""


@dataclass(frozen=True)
class Settings:
    """The rig file's account of the arena and its controller."""

    arena: Arena
    host: str | None = None
    port: int = 62222
    serial: str | None = None
    firmware: str = "any"
    min_gap_ms: float = 0.0
    subtract_one: bool = False
    root: str | None = None
    ai_rate_hz: float | None = None
    check_card: bool = True
    gain_scale: int | None = None
    rest_volts: tuple[float, float] = (0.0, 0.0)
    """The safe state of a G4 Host's AO6 and AO7."""
    io: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class ArenaFile:
    """A pattern or function that cues name by `id`."""

    id: int
    name: str
    path: Path | None
    """None for a pattern that is only on the controller's card."""
    fallback_id: int | None = None


@dataclass(frozen=True)
class Setup:
    """What a protocol needs the arena to have ready, with local paths."""

    patterns: Mapping[int, ArenaFile] = field(default_factory=dict)
    functions: Mapping[int, ArenaFile] = field(default_factory=dict)
    ao_functions: Mapping[int, ArenaFile] = field(default_factory=dict)
    ao_channels: tuple[int, ...] = ()
    ai_rates: tuple[int, ...] = ()

    @classmethod
    def read(cls, setup: Mapping[str, Any], file: Callable[[str], Path]) -> Self:
        def arena_file(item: Mapping[str, Any]) -> ArenaFile:
            path = file(item["file"]) if item.get("file") else None
            return ArenaFile(item["id"], item.get("name", ""), path, item.get("fallback_id"))

        def files_of(kind: str) -> dict[int, ArenaFile]:
            return {item["id"]: arena_file(item) for item in setup.get(kind) or ()}

        return cls(
            files_of("patterns"),
            files_of("functions"),
            files_of("ao_functions"),
            tuple(setup.get("ao_channels") or ()),
            tuple(setup.get("ai_rates") or ()),
        )


@dataclass(frozen=True)
class Started:
    """When a display was started, and whether the controller will report its end."""

    time_ns: int
    """When the command that starts the display was sent."""
    reports_after_s: float | None = None
    """When the controller will end it and say so. None if it will not say.

    If this is the display's duration, the panel host awaits the report. Otherwise it calls `stop`
    at its own deadline, or `start` again if the display must last longer.
    """


class ArenaDriver:
    """The base class of each generation's driver.

    The constructor connects, or raises within 2 s naming the address and the remedy.
    """

    needs_stop: ClassVar[bool] = False
    """Whether `stop` must follow every display, even one that is replaced or has run out."""

    darkening: ClassVar[tuple[str, ...]] = ()
    """The driver's own commands that end a display."""

    streams: ClassVar[Mapping[str, str]] = {}
    """What it publishes besides `display`."""

    def __init__(self, service: Link, settings: Settings, on_end: EndListener) -> None:
        self.service = service
        self.settings = settings
        self.on_end = on_end
        self.speed = 1.0
        """The present run's, kept up to date by the panel host."""
        self.identity: dict[str, Any] = {}
        """What the controller said of itself on connecting."""

    @abstractmethod
    def prepare(self, setup: Setup, run: RunInfo | None) -> None:
        """Make the patterns ready: before a run, after a reopening, or with no run for `load`."""

    def set_up_s(self, display: ShowParams) -> float:
        """How long it takes to end one display and `set_up` the next."""
        return 0.0

    def set_up(self, display: ShowParams) -> None:
        """Send all of a display that can go ahead of its start without showing anything."""

    @abstractmethod
    def start(self, display: ShowParams) -> Started:
        """Start the display that was set up. Its `frame_index` is the 0-based frame to send."""

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def all_on(self) -> None: ...

    @abstractmethod
    def all_off(self) -> None: ...

    @abstractmethod
    def set_frame(self, frame: int) -> None:
        """Show a 0-based frame of the present pattern."""

    @abstractmethod
    def make_safe(self) -> None:
        """Darken the arena and rest its outputs, quickly, even while another call is stuck.

        Raises unless the controller has acknowledged all of that.
        """

    @abstractmethod
    def release(self) -> None: ...

    def frame_count(self, pattern: int) -> int | None:
        """How many frames a pattern has that is only on the card, if the controller can say."""
        return None

    def steering_volts(self) -> tuple[float, float] | None:
        """The steering input's mean since the latest start, and its latest value, if known."""
        return None

    def begin_block(self, block: BlockInfo) -> None: ...

    def begin_trial(self, trial: TrialInfo) -> None: ...

    def end_trial(self, trial: TrialInfo) -> None: ...

    def end_block(self, block: BlockInfo) -> None: ...

    def end_run(self, run: RunInfo) -> None: ...


def driver_class(arena: Mapping[str, Any]) -> type[ArenaDriver]:
    try:
        generation = Arena(**arena).generation
    except TypeError as fault:
        raise InputError(f"'arena' must describe an arena ({fault})") from None
    row = GENERATIONS.get(generation)
    if not (row and row.folder):
        raise InputError(f"rigbus does not drive {generation} arenas; use {driven_generations()}")
    driver: type[ArenaDriver] = import_named(
        f"{__package__}.{row.folder}.driver:{row.short_name}Driver"
    )
    return driver
