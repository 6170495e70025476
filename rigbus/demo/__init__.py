"""The built-in experiment: a turning grating and a stripe on a G4 arena, with a serial light."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rigbus.arena.patterns import write_pattern

_HEIGHT, _WIDTH = 64, 192


def write_patterns(folder: Path) -> None:
    """Write the demo's two patterns. Each frame is the one before it, a pixel further round."""
    folder.mkdir(parents=True, exist_ok=True)
    column = np.arange(_WIDTH)
    for name, lit, frames in [("grating", column % 16 < 8, 16), ("stripe", column >= 8, _WIDTH)]:
        rows = np.stack([np.roll(lit, frame) for frame in range(frames)])
        write_pattern(folder / f"{name}.pat", np.repeat(rows[:, None], _HEIGHT, axis=1), "G4")


@contextlib.contextmanager
def files() -> Iterator[tuple[Path, Path]]:
    """The protocol and the rig file, in a folder that lasts as long as the context."""
    with tempfile.TemporaryDirectory(prefix="rigbus-demo-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        write_patterns(folder / "patterns")
        for file in ("protocol.yaml", "rig.yaml"):
            shutil.copy(Path(__file__).with_name(file), folder)
        yield folder / "protocol.yaml", folder / "rig.yaml"
