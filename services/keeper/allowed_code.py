"""Finding a module or a script among the code that a host allows, without running any of it."""

import ast
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from rigbus.files import key_of, safe_name
from rigbus.recording.manifest import MANIFEST

_SCRIPTS = (".py", ".m")
_MOST_REEXPORTS = 8


@dataclass(frozen=True)
class Module:
    """A module that a host allows, and where its source is."""

    name: str
    source: Path
    folder: Path | None
    """The allowed folder that it is imported from. None if it is in an allowed package."""


@dataclass(frozen=True)
class AllowedCode:
    """The folders and packages whose code a host lets a protocol run."""

    folders: tuple[Path, ...]
    packages: tuple[str, ...]

    def namesakes(self, key: str) -> Iterator[Path]:
        """The scripts in the allowed folders that have the name of a file's key."""
        name = key.partition("/")[2]
        for top in self.folders if name.lower().endswith(_SCRIPTS) else ():
            for parent, children, files in os.walk(top):
                if _is_filled_by_the_bus(Path(parent)):
                    children.clear()
                    continue
                children[:] = [child for child in children if not child.startswith(".")]
                yield from (Path(parent, file) for file in files if safe_name(file) == name)

    def identical_script(self, key: str) -> Path | None:
        """The script in the allowed folders that has a key's name and content, byte for byte."""
        return next((path for path in self.namesakes(key) if key_of(path.name, path) == key), None)

    def module(self, name: str) -> Module | None:
        """The module that importing a name would run, if that is allowed.

        An installed module hides one in a folder, so the name alone proves nothing.
        """
        top, *rest = parts = name.split(".")
        spec = self._top_level(top) if all(map(str.isidentifier, parts)) else None
        for part in rest:
            within = spec and spec.submodule_search_locations
            spec = PathFinder.find_spec(part, list(within)) if within else None
        if not (spec and spec.has_location and spec.origin):
            return None
        source = Path(spec.origin)
        root = source.parents[len(rest) + (source.stem == "__init__")]
        if root in self.folders:
            between = [folder for folder in source.parents if folder.is_relative_to(root)]
            filled = any(map(_is_filled_by_the_bus, between))
            return None if filled else Module(name, source, root)
        return Module(name, source, None) if top in self.packages and top != "rigbus" else None

    def defines(self, module: Module, name: str, hops: int = _MOST_REEXPORTS) -> bool:
        """Whether the class is written in allowed code. Any module also holds what it imports."""
        try:
            nodes = list(ast.walk(ast.parse(module.source.read_bytes())))
        except (SyntaxError, ValueError):
            return False
        if any(isinstance(node, ast.ClassDef) and node.name == name for node in nodes):
            return True
        package = (
            module.name if module.source.stem == "__init__" else module.name.rpartition(".")[0]
        )
        for node in nodes if hops else ():
            if not isinstance(node, ast.ImportFrom) or node.level > len(package.split(".")):
                continue
            for alias in node.names:
                if (alias.asname or alias.name) in (name, "*") and (package or not node.level):
                    written = "." * node.level + (node.module or "")
                    other = self.module(importlib.util.resolve_name(written, package))
                    if other and self.defines(other, alias.name.strip("*") or name, hops - 1):
                        return True
        return False

    def _top_level(self, name: str) -> ModuleSpec | None:
        importlib.invalidate_caches()
        try:
            installed = importlib.util.find_spec(name)
        except ValueError:
            return None
        if installed and installed.origin:
            return installed
        return PathFinder.find_spec(name, [*sys.path, *map(str, self.folders)]) or installed


def _is_filled_by_the_bus(folder: Path) -> bool:
    """Whether a folder is a recording or a host's state, which hold whatever protocols brought.

    A recording's inputs are written before its manifest, so their folder is known by name alone.
    """
    from rigbus.recording.folder import INPUTS

    is_run = (folder / MANIFEST).exists() and (folder / INPUTS).is_dir()
    return is_run or folder.name.lower() == INPUTS or (folder / "site.json").exists()
