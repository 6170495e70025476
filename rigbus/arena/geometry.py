"""The shape of an arena."""

from dataclasses import dataclass
from typing import Literal

from rigbus.arena.generations import GENERATIONS, Generation, GenerationFacts


@dataclass(frozen=True)
class Arena:
    """An arena's generation, and how its panels are laid out."""

    generation: Generation
    rows: int
    columns: int
    """Panel columns in the full circle."""
    columns_installed: tuple[int, ...] | None = None
    """0-based. None means all."""
    orientation: Literal["normal", "inverted"] = "normal"
    column_order: Literal["cw", "ccw"] = "cw"
    angle_offset_deg: float = 0.0

    @property
    def facts(self) -> GenerationFacts:
        """The row of the arena's generation."""
        return GENERATIONS[self.generation]

    @property
    def installed(self) -> int:
        """How many panel columns a pattern must have."""
        return self.columns if self.columns_installed is None else len(self.columns_installed)

    def __str__(self) -> str:
        part = "" if self.installed == self.columns else f"{self.installed}of"
        return f"{self.generation.replace('.', '')}_{self.rows}x{part}{self.columns}"
