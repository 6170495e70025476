"""Names for the files that devices write, which never replace one another."""

import itertools
from pathlib import Path

from rigbus.files import safe_name


def new_file(folder: Path, name: str, suffix: str) -> Path:
    """A path in `folder` that resembles `name` and is not taken."""
    stem = safe_name(name).removesuffix(suffix)
    stems = itertools.chain([stem], (f"{stem}_{count}" for count in itertools.count(2)))
    return next(path for stem in stems if not (path := folder / f"{stem}{suffix}").exists())
