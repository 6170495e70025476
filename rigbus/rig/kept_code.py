"""The copy of a device's code that its host keeps, and from which the device runs.

An edit therefore reaches a device only through a new launch, never through a restart.
"""

import contextlib
import sys
from collections.abc import Callable, Sequence
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType

from rigbus.bus.site import Site
from rigbus.errors import RigbusError
from rigbus.files import key_of, replace_file
from rigbus.rig.device_code import DeviceCode, is_own_source, read_code
from rigbus.rig.model import DeviceSpec

_UNFORESEEN = "unforeseen_imports.txt"
"""In a device's folder: modules that it imported by a computed name, to be kept from then on."""


def keep_code(site: Site, spec: DeviceSpec) -> DeviceCode:
    """Copy a device's code, as it now stands, among the host's files."""
    noted = site.folder_of(spec.name) / _UNFORESEEN
    code, contents = read_code(spec, noted.read_text("utf-8").split() if noted.exists() else ())
    for key, content in contents.items():
        copy = site.file(key)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.parent.touch()  # marks it as in use
        if not copy.exists() or copy.read_bytes() != content:
            replace_file(copy, content, durable=True)
    return code


def import_from_copy(
    site: Site, spec: DeviceSpec, code: DeviceCode, warn: Callable[[str], None]
) -> None:
    """Make this process import a device's modules from their copies.

    Raises RigbusError if it would run other code than that.
    """
    for name, version in code.packages.items():
        if (installed := metadata.version(name)) != version:
            raise RigbusError(
                f"it began with {name} {version}, and {installed} is now installed; "
                "end any run, then `rigbus up`"
            )
    if code.modules:
        sys.meta_path.insert(0, _CopyFinder(site, spec, code, warn))


class _CopyFinder:
    """Finds the kept modules, and notes any other that comes from the user's folders."""

    def __init__(
        self, site: Site, spec: DeviceSpec, code: DeviceCode, warn: Callable[[str], None]
    ) -> None:
        self._site, self._code, self._warn = site, code, warn
        self._folders = spec.folders
        self._noted = site.folder_of(spec.name) / _UNFORESEEN

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if file := self._code.modules.get(name):
            source = (copy := self._site.file(file.key)).read_bytes()
            if key_of(copy.name, source) != file.key:
                raise ImportError(f"{copy} is damaged; end any run, then `rigbus up`")
            loader = _CopyLoader(name, file.origin, source)
            return spec_from_file_location(name, file.origin, loader=loader)
        found = PathFinder.find_spec(name, path)
        origin = found.origin if found else None
        if (
            origin
            and is_own_source(origin)
            and any(map(Path(origin).is_relative_to, self._folders))
        ):
            self._warn(
                f"{origin} is imported by a computed name, so only later runs record it; "
                "name it in an import statement"
            )
            with contextlib.suppress(OSError), self._noted.open("a", encoding="utf-8") as noted:
                print(name, file=noted)
        return None


class _CopyLoader(SourceFileLoader):
    """Loads a module from its copy, under its own file's path, so that it finds its data files."""

    def __init__(self, name: str, origin: str, source: bytes) -> None:
        super().__init__(name, origin)
        self._source = source

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source, self.path, "exec", dont_inherit=True)
