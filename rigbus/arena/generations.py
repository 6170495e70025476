"""What differs between generations of arena, as one table that all other code asks.

A generation needs a row here and two folders, both named by the row's `folder`. For G4.1,
`rigbus/arena/g41` has `G41Rules` in rules.py, and `services/panel_host/g41` has `G41Driver` in
driver.py, `G41Simulator` in simulator.py and `run_probes` in probe.py.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

Generation = str
"""A key of `GENERATIONS`, such as 'G4.1'."""

PatternFormat = Literal["quadrants", "panels"]
"""How a file stores a frame: by interleaved 8 x 8 quadrants, or as a block for each panel."""


@dataclass(frozen=True)
class GenerationFacts:
    """The facts about one generation of arena."""

    name: Generation
    panel_pixels: int
    """The LEDs along one side of a panel."""
    folder: str | None = None
    """None for a generation that files may name but rigbus does not drive."""
    pattern_format: PatternFormat | None = None
    patterns_by: Literal["number", "slot", "name"] = "number"
    """How patterns are addressed: by our own number, by SD card slot, or by name on the card."""
    modes: tuple[int, ...] = ()
    firmwares: tuple[str, ...] = ()
    display_params: tuple[str, ...] = ()
    """The parameters of `show` that it has and some others lack."""
    controller_keys: tuple[str, ...] = ()
    """The keys of a rig file's `controller` that it has and some others lack."""
    commands: tuple[str, ...] = ()
    """The commands that mark a protocol without a rig as written for it."""
    usual_panels: tuple[int, int] = (2, 12)
    """The rows and columns to assume for a protocol without a rig."""
    centred_arcs: tuple[tuple[int, int], ...] = ()
    """The (installed, all) column counts of named arenas whose gap is split between both ends."""
    streams_analog_input: bool = False
    has_second_frame_axis: bool = False
    keeps_last_gain: bool = False
    """A closed-loop display without a gain uses the previous one, not 0."""
    has_open_pretrial: bool = False
    """A pretrial display of no duration lasts until the operator goes on."""
    plays_on_in: tuple[str, ...] = ()
    """The YAML dialects in which a display outlasts its duration, as in the labs' web runner."""
    motion: str = "rigbus.arena.modes:Motion"
    """The class that follows its displays through time."""

    @property
    def short_name(self) -> str:
        """The name without a dot, as in G41_2x12 and `G41Driver`."""
        return self.name.replace(".", "")


_ROWS = (
    GenerationFacts("G3", panel_pixels=8),
    GenerationFacts(
        "G4",
        panel_pixels=16,
        folder="g4",
        pattern_format="quadrants",
        modes=(1, 2, 3, 4, 5, 7),
        display_params=("function", "ao_functions", "offset"),
        controller_keys=("root", "ai_rate_hz", "ao6_rest_volts", "ao7_rest_volts", "min_gap_ms"),
        usual_panels=(4, 12),
        streams_analog_input=True,
        has_second_frame_axis=True,
        keeps_last_gain=True,
        has_open_pretrial=True,
    ),
    GenerationFacts(
        "G4.1",
        panel_pixels=16,
        folder="g41",
        pattern_format="quadrants",
        patterns_by="slot",
        modes=(2, 3, 4),
        firmwares=("qp", "slim"),
        controller_keys=("min_gap_ms", "check_card"),
        motion="rigbus.arena.g41.motion:G41Motion",
    ),
    GenerationFacts(
        "G6",
        panel_pixels=20,
        folder="g6",
        pattern_format="panels",
        patterns_by="name",
        modes=(2, 3, 4),
        firmwares=("old", "new"),
        display_params=("duty", "led_activation"),
        controller_keys=("serial", "gain_scale"),
        commands=("set_analog_out", "set_digital_out", "led_drive"),
        usual_panels=(2, 10),
        centred_arcs=((8, 10),),
        plays_on_in=("3",),
    ),
)

GENERATIONS: Mapping[Generation, GenerationFacts] = {row.name: row for row in _ROWS}

DEFAULT_GENERATION: Generation = "G4.1"
"""The guess for a protocol that has no rig and uses nothing particular to another generation."""

DESIGNER_GENERATION: Generation = "G4"
"""The generation of .g4p files and of the earliest YAML dialect, neither of which names one."""


def generation_named(written: str) -> GenerationFacts | None:
    """The row for a name in any case, with or without its dot; None if there is none."""
    for row in GENERATIONS.values():
        if written.upper() in (row.name.upper(), row.short_name.upper()):
            return row
    return None


def generation_with_param(name: str) -> GenerationFacts | None:
    """The first row that has a display parameter as its own; None if no row does."""
    return next((row for row in GENERATIONS.values() if name in row.display_params), None)


def generations_with(test: Callable[[GenerationFacts], object]) -> str:
    """The generations that pass a test, listed for a message, as in 'G4 or G4.1'."""
    names = [row.name for row in GENERATIONS.values() if test(row)]
    return " or ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def driven_generations() -> str:
    """The generations that rigbus drives, listed for a message."""
    return generations_with(lambda row: row.folder)
