"""Finding a protocol by its name: in the rig's `protocols` folders, then among entry points."""

import importlib.util
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from rigbus.errors import InputError
from rigbus.parsing.names import Names
from rigbus.protocol.model import STIM_SUFFIXES
from rigbus.user_code import explain

ENTRY_POINTS = "rigbus.protocols"

_SUFFIXES = (".py", ".yaml", ".yml", ".g4p", *STIM_SUFFIXES)


def filed_protocols(folders: Iterable[Path]) -> dict[str, list[Path]]:
    """The protocols in some folders: the paths that each name could mean. Nothing is run."""
    filed: dict[str, list[Path]] = {}
    for folder in folders:
        for path in sorted(folder.glob("*")):
            if found := _protocol_at(path):
                filed.setdefault(path.name if path.is_dir() else path.stem, []).append(found)
    return filed


def find_protocol(name: str, folders: Iterable[Path]) -> Path:
    """The path of the protocol that has a name. Raises InputError for none, or several."""
    filed = filed_protocols(folders)
    installed = {entry.name: entry.module for entry in metadata.entry_points(group=ENTRY_POINTS)}
    names = Names([*filed, *installed])
    if (known := names.find(name)) is None:
        remedy = names.hint(name) if filed or installed else "give the path of a protocol's file"
        raise InputError(f"there is no such file, and no protocol of that name; {remedy}")
    first, *others = filed.get(known) or [_file_of(installed[known])]
    if others:
        raise InputError(f"'{name}' could be {first} or {others[0]}; give the path of one")
    return first


def _protocol_at(path: Path) -> Path | None:
    if not path.is_dir():
        return path if path.suffix.lower() in _SUFFIXES else None
    if (path / "protocol.py").is_file():
        return path / "protocol.py"
    return path if any(path.glob("*.g4p")) else None


def _file_of(module: str) -> Path:
    try:
        spec = importlib.util.find_spec(module)
    except Exception as error:  # it imports the module's package, which may raise anything
        raise InputError(f"cannot import '{module}': {explain(error)}") from None
    if spec is None or spec.origin is None:
        raise InputError(f"its entry point names '{module}', which is missing; reinstall it")
    return Path(spec.origin)
