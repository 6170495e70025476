"""Where the G4 Host looks for files under its root directory, and where it writes its logs."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Shelf:
    folder: str
    name: str

    def path(self, root: Path, number: int) -> Path:
        return root / self.folder / self.name.format(number)


PATTERNS = Shelf("Patterns", "pat{:04}.pat")
FUNCTIONS = Shelf("Functions", "fun{:04}.pfn")
AO_FUNCTIONS = Shelf("Analog Output Functions", "ao{:04}.afn")
LOGS = "Log Files"
