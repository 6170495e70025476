"""What a benchmark is given, and what it gives back.

A benchmark is a module of this package with `measure(effort, scratch) -> list[Row]`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


class Skipped(Exception):
    """The benchmark cannot run on this computer, for the reason given."""


@dataclass(frozen=True)
class Effort:
    quick: bool = False

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full


@dataclass(frozen=True)
class Row:
    measure: str
    figure: str
    target: str = ""
    met: bool | None = None
    """None for a figure that has no target."""
    beside: str = ""
    data: Mapping[str, Any] = field(default_factory=dict)
    """The numbers behind the words, for the JSON file."""
