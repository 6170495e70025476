"""Importing a user's class, and saying where in their files something went wrong."""

import importlib
import sys
import sysconfig
import traceback
from pathlib import Path

from rigbus.errors import InputError

_NOT_THE_USERS = (
    "<",  # frozen modules
    str(Path(__file__).parent),
    str(Path(__file__).parent.with_name("services")),
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
)


class MissingCodeError(InputError):
    """A class or script is not here to be run, so a stand-in could take its place."""


def explain(error: BaseException) -> str:
    """One line for an error in a user's code, with the innermost place that is theirs."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}:{error.lineno}: SyntaxError: {error.msg}"
    what = f"{type(error).__name__}: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not frame.filename.startswith(_NOT_THE_USERS)]
    place = (theirs or frames)[-1:]
    return f"{place[0].filename}:{place[0].lineno}: {what}" if place else what


def load_class(module: str, name: str, folder: str | None = None) -> type:
    """The class as its file now stands, looking in `folder` as well as among packages."""
    if folder:
        _forget_modules_of(folder)
        # Last, so that a user's `serial.py` cannot hide a package that rigbus needs.
        sys.path.append(folder)
    try:
        found = getattr(importlib.import_module(module), name, None)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise MissingCodeError(
                f"there is no module '{module}'; install it, or put it beside the protocol"
            ) from error
        raise InputError(f"cannot import '{module}': {explain(error)}") from error
    if not isinstance(found, type):
        raise InputError(f"module '{module}' has no class '{name}'; check the spelling")
    return found


_searched: set[str] = set()


def _forget_modules_of(folder: str) -> None:
    """Undo earlier loads: a console outlives edits, and two protocols may share a module name."""
    _searched.add(folder)
    sys.path[:] = [entry for entry in sys.path if entry not in _searched]
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if file and not file.startswith(_NOT_THE_USERS) and _root_of(name, file) in _searched:
            del sys.modules[name]
    importlib.invalidate_caches()


def _root_of(module: str, file: str) -> str:
    """The entry of `sys.path` through which a module was found."""
    path = Path(file)
    depth = module.count(".") + (path.stem == "__init__")
    return str(path.parents[min(depth, len(path.parents) - 1)])
