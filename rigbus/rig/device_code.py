"""Which code a device runs: a user's modules, known by their content, or an installed package.

The modules are found by reading their imports, so none of them is run.
"""

import ast
import contextlib
import functools
import importlib
import importlib.util
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any, Self

from rigbus.files import key_of
from rigbus.rig.model import DeviceSpec
from rigbus.user_code import is_users

_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}


@dataclass(frozen=True)
class SourceFile:
    """One module of a user's, as it was when it was read."""

    origin: str
    key: str


@dataclass(frozen=True)
class DeviceCode:
    """All that a device runs besides rigbus and the libraries that it imports."""

    modules: Mapping[str, SourceFile] = field(default_factory=dict)
    packages: Mapping[str, str] = field(default_factory=dict)
    """The version of the installed package that holds its class, by name."""

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        modules = {name: SourceFile(**file) for name, file in fields["modules"].items()}
        return cls(modules, fields["packages"])


_last_read: dict[str, DeviceCode] = {}


def read_code(spec: DeviceSpec, also: Iterable[str] = ()) -> tuple[DeviceCode, dict[str, bytes]]:
    """A device's code as it now stands, and the content behind each key.

    also: modules that it is known to import, though no import statement names them.
    """
    importlib.invalidate_caches()
    roots, packages = list(spec.imports), {}
    if not roots and spec.driver not in _built_in():
        for entry in metadata.entry_points(group="rigbus.devices", name=spec.driver):
            if entry.dist:
                roots, packages = [entry.module], {entry.dist.name: entry.dist.version}
    folders = list(spec.folders)
    for top in (name.partition(".")[0] for name in roots):
        found = _installed(top)
        if found and found.origin and is_own_source(found.origin):
            folders.append(str(Path(found.origin).parents[bool(found.submodule_search_locations)]))
        elif found and found.origin and not packages and top != "rigbus":
            names = metadata.packages_distributions().get(top, [])
            packages = {name: metadata.version(name) for name in names}
    modules, contents = {}, {}
    for name, origin, source in _sources([*roots, *also] if roots else [], folders):
        contents[key := key_of(Path(origin).name, source)] = source
        modules[name] = SourceFile(origin, key)
    return DeviceCode(dict(sorted(modules.items())), packages), contents


def forget_if_edited(spec: DeviceSpec) -> None:
    """Have a device imported anew if it has been edited, since a notebook outlives edits."""
    if spec.imports:
        code = read_code(spec)[0]
        if (last := _last_read.get(spec.driver, code)) != code:
            for name in last.modules:
                sys.modules.pop(name, None)
        _last_read[spec.driver] = code


def is_own_source(file: str) -> bool:
    """Whether a file is Python source that a user may edit, which no version number covers."""
    return file.endswith(".py") and is_users(file) and _PACKAGE_FOLDERS.isdisjoint(Path(file).parts)


@functools.cache
def _built_in() -> set[str]:
    """The names of rigbus's own drivers. Looking through every package for them would be slow."""
    return metadata.distribution("rigbus").entry_points.select(group="rigbus.devices").names


def _sources(wanted: list[str], folders: Sequence[str]) -> Iterator[tuple[str, str, bytes]]:
    """Those modules and all that they import from the folders, each with its file and content."""
    seen = set()
    while wanted:
        if (name := wanted.pop()) in seen or not name:
            continue
        seen.add(name)
        parent = name.rpartition(".")[0]
        wanted.append(parent)
        found = _find(name, folders)
        if found and found.origin and is_own_source(found.origin):
            with contextlib.suppress(OSError):  # the device reports it, when it fails to import
                source = Path(found.origin).read_bytes()
                wanted += _imported(source, name if found.submodule_search_locations else parent)
                yield name, found.origin, source


def _find(name: str, folders: Sequence[str]) -> ModuleSpec | None:
    top, *rest = name.split(".")
    found = PathFinder.find_spec(top, list(folders))
    installed = found and _installed(top)
    if installed and installed.origin and not is_own_source(installed.origin):
        return None  # an installed module hides one in a folder
    for part in rest:
        within = found and found.submodule_search_locations
        found = PathFinder.find_spec(part, list(within)) if within else None
    return found


def _installed(top: str) -> ModuleSpec | None:
    try:
        return importlib.util.find_spec(top)
    except (ValueError, ImportError):
        return None


def _imported(source: bytes, package: str) -> Iterator[str]:
    """Every name that an import statement anywhere in a module could mean a module by."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)
