"""Importing a user's class, choosing its arguments, and placing its errors."""

import contextlib
import importlib
import inspect
import os
import sys
import sysconfig
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rigbus.errors import InputError

_NOT_THE_USERS = (
    "<",  # frozen modules
    f"{Path(__file__).parent}{os.sep}",
    f"{Path(__file__).parent.with_name('services')}{os.sep}",
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
)


class MissingCodeError(InputError):
    """A class or script is not here to be run, so a stand-in could take its place."""


def is_users(file: str) -> bool:
    """Whether a source file is neither rigbus's own nor an installed package's."""
    return not file.startswith(_NOT_THE_USERS)


def explain(error: BaseException) -> str:
    """One line for an error in a user's code, with the innermost place that is theirs."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}:{error.lineno}: SyntaxError: {error.msg}"
    what = f"{type(error).__name__}: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if is_users(frame.filename)]
    place = (theirs or frames)[-1:]
    return f"{place[0].filename}:{place[0].lineno}: {what}" if place else what


def load_class(module: str, name: str, folder: str | None = None) -> type:
    """Import a class as its file now stands, looking in `folder` as well as among packages."""
    if folder:
        _forget_modules_of(folder)
        # Last, so that a user's `serial.py` cannot hide a package that rigbus needs.
        sys.path += [] if folder in sys.path else [folder]
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output may be kept for JSON
            imported = importlib.import_module(module)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise MissingCodeError(
                f"there is no module '{module}'; install it, or put it beside the protocol"
            ) from error
        raise InputError(f"cannot import '{module}': {explain(error)}") from error
    if not isinstance(found := getattr(imported, name, None), type):
        beside = Path(folder or "", f"{module}.py")
        if folder and beside.is_file() and source_of(module) != beside:
            raise InputError(f"an installed module is also called '{module}'; rename {beside}")
        raise InputError(f"module '{module}' has no class '{name}'; check the spelling")
    return found


def source_of(module: str) -> Path | None:
    """The file of a module that has been imported."""
    file = getattr(sys.modules[module], "__file__", None)
    return Path(file) if file else None


def has_life_cycle(theirs: type) -> bool:
    """Whether a class is written like the MATLAB plugins, to be handed every command."""
    return hasattr(theirs, "initialize") and hasattr(theirs, "execute")


def constructor_arguments(
    theirs: type, name: str, config: dict[str, Any], logger: object
) -> inspect.BoundArguments:
    """Choose the arguments that a constructor asks for, since the labs' formats leave that open."""
    signature = inspect.signature(theirs)
    parameters = signature.parameters
    offered = {"name": name, "config": config, "logger": logger}
    named = offered | config
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    try:
        if has_life_cycle(theirs) and len(parameters) == len(offered) and not takes_any:
            return signature.bind(*offered.values())
        if _wants_whole_config(parameters, named):
            return signature.bind(config)
        wanted = {key: named[key] for key in parameters if key in named}
        return signature.bind(**(config | wanted if takes_any else wanted))
    except TypeError as fault:
        raise InputError(f"cannot make a {theirs.__name__} ({fault}); add it to `config`") from None


def _wants_whole_config(
    parameters: Mapping[str, inspect.Parameter], named: Mapping[str, Any]
) -> bool:
    if len(parameters) != 1:
        return False
    (only,) = parameters.values()
    is_open = only.default is only.empty or only.default is None or only.default == {}
    return is_open and only.kind is not only.VAR_KEYWORD and only.name not in named


_searched: set[str] = set()


def _forget_modules_of(folder: str) -> None:
    """Undo earlier loads: a console outlives edits, and two protocols may share a module name."""
    _searched.add(folder)
    sys.path[:] = [entry for entry in sys.path if entry == folder or entry not in _searched]
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if file and is_users(file) and _root_of(name, file) in _searched:
            del sys.modules[name]
    importlib.invalidate_caches()


def _root_of(module: str, file: str) -> str:
    """The entry of `sys.path` through which a module was found."""
    path = Path(file)
    depth = module.count(".") + (path.stem == "__init__")
    return str(path.parents[min(depth, len(path.parents) - 1)])
