"""Where the G4 Host looks for files under its root directory, and where it writes its logs."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class NumberedFiles:
    """One kind of file that the Host finds by number: its folder, and how it is named."""

    folder: str
    name: str

    def path(self, root: Path, number: int) -> Path:
        return root / self.folder / self.name.format(number)


PATTERNS = NumberedFiles("Patterns", "pat{:04}.pat")
FUNCTIONS = NumberedFiles("Functions", "fun{:04}.pfn")
AO_FUNCTIONS = NumberedFiles("Analog Output Functions", "ao{:04}.afn")
LOGS = "Log Files"
