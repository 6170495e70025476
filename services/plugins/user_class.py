"""A user's plugin class, in either of the labs' styles.

A class with `initialize` and `execute` has the life cycle of the MATLAB plugins, and is handed
every command. Of any other class, the public methods are the commands. Each run gets a new object.
"""

import contextlib
import copy
import inspect
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from serial import SerialException

from rigbus.bus import values
from rigbus.bus.description import BARRIER_TIMEOUT_S, describe_method
from rigbus.device import Device, Link, RunInfo
from rigbus.errors import CommandError, HardwareError
from rigbus.files import delete_file, sync_folder
from rigbus.user_code import constructor_arguments, explain, has_life_cycle, load_class
from rigbus.v1.description_pb2 import CommandInfo, Description
from rigbus.v1.value_pb2 import Value


class PluginLogger:
    """The `logger` that a plugin's constructor gets."""

    def __init__(self, service: Link) -> None:
        self._service = service

    def log(self, level: str, message: object) -> None:
        level = str(level).upper()
        self._service.log(level if level in ("DEBUG", "WARNING", "ERROR") else "INFO", str(message))


class UserClass(Device):
    """A user's Python class."""

    def __init__(
        self,
        module: str,
        class_name: str,
        config: Mapping[str, Any] | None = None,
        folder: str | None = None,
    ) -> None:
        self._class = load_class(module, class_name, folder)
        self._config = config or {}
        self._plugin: Any = None
        self._is_started = self._is_safe = False
        self._in_use = self.service.folder / "in_use"
        if self._in_use.exists() and hasattr(self._class, "make_safe"):
            # The object before this one ended without being made safe, so its outputs may be on.
            self._start(self.service.folder)
            self.release()

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        theirs = load_class(settings["module"], settings["class_name"], settings.get("folder"))
        description = super().describe(settings)
        description.summary = (theirs.__doc__ or theirs.__name__).strip().partition("\n")[0]
        description.has_safe_state = hasattr(theirs, "make_safe")
        description.has_outputs = description.has_safe_state
        description.pretrial_sets_up = True
        description.open_ended = has_life_cycle(theirs) or hasattr(theirs, "__getattr__")
        if not has_life_cycle(theirs):
            description.commands.extend(_describe_methods(theirs))
        return description

    def prepare_call(self) -> None:
        if not self._is_started:  # called by hand, outside a run
            self.release()
            self._start(self.service.folder)

    def perform(self, command: str, params: Mapping[str, Any]) -> Any:
        self.prepare_call()
        self._is_safe = False
        with _users_code():
            if has_life_cycle(self._class):
                return _recordable(self._plugin.execute(command, dict(params)))
            method = getattr(self._plugin, command)
            return _recordable(method(dict(params)) if _takes_map(method) else method(**params))

    def begin_run(self, run: RunInfo) -> None:
        if not self._is_safe:  # a call by hand may have left it on
            self.make_safe()
        self.release()
        started_in = self.service.folder / "started_in.txt"
        try:
            self._start(run.folder)
        except HardwareError as error:
            if started_in.exists() and started_in.read_text(encoding="ascii") == run.id:
                raise
            raise CommandError(str(error)) from error  # it was never there, so do not wait for it
        started_in.write_text(run.id, encoding="ascii")

    def end_run(self, run: RunInfo) -> None:
        self.release()

    def make_safe(self) -> None:
        if hasattr(type(plugin := self._plugin), "make_safe"):
            with _users_code():
                plugin.make_safe()
            self._is_safe = True

    def release(self) -> None:
        plugin, self._plugin, self._is_started = self._plugin, None, False
        if plugin is not None and self._is_safe:
            delete_file(self._in_use)
        try:
            with _users_code():
                if hasattr(type(plugin), "cleanup"):
                    plugin.cleanup()
        except (CommandError, HardwareError) as error:
            self.service.log("WARNING", f"cleanup failed: {error}")

    def _start(self, folder: Path) -> None:
        config = {"saveDir": str(folder), **copy.deepcopy(self._config)}
        config["simulated"] = self.service.simulated
        was_in_use, self._is_safe = self._in_use.exists(), False
        with contextlib.suppress(OSError):
            self._in_use.touch()
        sync_folder(self.service.folder)  # the hardware may stay on through a power cut
        try:
            with _users_code():
                # The object is kept at once, so that a Stop during `initialize` makes it safe.
                self._plugin = plugin = self._construct(config)
                if has_life_cycle(self._class):
                    plugin.initialize()
        except (CommandError, HardwareError):
            with contextlib.suppress(CommandError, HardwareError):
                self.make_safe()
            self._plugin = None
            if not was_in_use:
                delete_file(self._in_use)
            raise
        self._is_started = True
        self.make_safe()

    def _construct(self, config: dict[str, Any]) -> Any:
        logger = PluginLogger(self.service)
        given = constructor_arguments(self._class, self.service.name, config, logger)
        plugin = self._class(*given.args, **given.kwargs)
        if not given.signature.parameters and "config" not in dir(plugin):
            plugin.config = config
        return plugin


@contextlib.contextmanager
def _users_code() -> Iterator[None]:
    """A missing file is no lost hardware, and `sys.exit` no reason to end the service."""
    try:
        yield
    except HardwareError:
        raise
    except (SerialException, ConnectionError) as error:
        raise HardwareError(explain(error)) from error
    except (Exception, SystemExit) as error:
        raise CommandError(explain(error)) from error


def _takes_map(method: Callable[..., Any]) -> bool:
    """Whether a method wants its parameters as one map, as MATLAB methods do."""
    found = [p for p in inspect.signature(method).parameters.values() if p.name != "self"]
    return [(p.name, p.kind) for p in found] == [
        ("params", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    ]


def _describe_methods(theirs: type) -> Iterator[CommandInfo]:
    for name, method in inspect.getmembers(theirs, inspect.isroutine):
        if name.startswith("_"):
            continue
        if inspect.isfunction(inspect.getattr_static(theirs, name)) and not _takes_map(method):
            yield describe_method(name, method)
        else:
            yield CommandInfo(name=name, open_ended=True, barrier=True, timeout_s=BARRIER_TIMEOUT_S)


def _recordable(result: Any) -> Any:
    try:
        values.fill(Value(), result)
    except (TypeError, ValueError, RecursionError):
        return repr(result)
    return result
