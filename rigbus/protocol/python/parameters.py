"""A Python protocol's parameters: declared in its code, saved by its user, and set for one run."""

import contextlib
import inspect
import json
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

from rigbus.bus.description import check_params, describe_parameter
from rigbus.bus.values import read
from rigbus.errors import InputError
from rigbus.files import replace_file, safe_name, writing_to
from rigbus.parsing.names import as_declared
from rigbus.protocol.python.api import Protocol
from rigbus.protocol.python.values import plain
from rigbus.rig.state_root import state_root
from rigbus.v1.description_pb2 import CommandInfo

FORMAT = 1

STAMP_PREFIX = "protocol_"
"""Of what rigbus itself stores among a trial's parameters."""

_NO_DEFAULT = inspect.Parameter.empty
_GIVEN_TO_HOOKS = ("state", "number", "random", "simulated")


@dataclass(frozen=True)
class Parameters:
    """The parameters that a Python protocol declares, with their types and defaults."""

    info: CommandInfo
    defaults: Mapping[str, Any]

    @classmethod
    def of_class(cls, protocol: type[Protocol]) -> Self:
        own = typing.get_type_hints(Protocol)
        for name in _GIVEN_TO_HOOKS:
            if hasattr(protocol, name):
                raise InputError(f"rigbus sets `self.{name}` itself; call yours something else")
        declared = {
            name: (hint, getattr(protocol, name, _NO_DEFAULT))
            for name, hint in typing.get_type_hints(protocol, include_extras=True).items()
            if not (name in own or name.startswith("_") or _is_constant(hint))
        }
        return cls._of(declared)

    @classmethod
    def of_function(cls, function: Callable[..., Any]) -> Self:
        hints = typing.get_type_hints(function, include_extras=True)
        arguments = list(inspect.signature(function).parameters.values())[1:]
        return cls._of(
            {
                each.name: (hints.get(each.name, type(each.default)), each.default)
                for each in arguments
                if each.name != "random"
            }
        )

    @classmethod
    def _of(cls, declared: Mapping[str, tuple[Any, Any]]) -> Self:
        for name in declared:
            if name.startswith(STAMP_PREFIX) or hasattr(Protocol, name):
                raise InputError(f"rigbus uses the name '{name}' itself; rename the parameter")
        described = [describe_parameter(name, *each) for name, each in declared.items()]
        defaults = {name: each[1] for name, each in declared.items() if each[1] is not _NO_DEFAULT}
        return cls(CommandInfo(name="parameters", parameters=described), plain(defaults))

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.info.parameters]

    def described(self, chosen: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        return tuple(
            {
                "name": each.name,
                "type": each.type,
                "value": chosen[each.name],
                "default": self.defaults.get(each.name),
                "minimum": each.minimum if each.HasField("minimum") else None,
                "maximum": each.maximum if each.HasField("maximum") else None,
                "choices": [read(choice) for choice in each.choices],
            }
            for each in self.info.parameters
        )

    def checked(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Copy all the values in their declared types. Raises InputError naming the wrong ones."""
        return check_params(self.info, plain(values))

    def typed(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Check the values that a user typed for some of the parameters. Raises InputError."""
        optional = CommandInfo()
        optional.CopyFrom(self.info)
        for parameter in optional.parameters:
            parameter.required = False
        return check_params(optional, plain(as_declared(given, optional)))


def _is_constant(hint: Any) -> bool:
    return hint is ClassVar or typing.get_origin(hint) is ClassVar


def saved_path(identifier: str) -> Path:
    """The file of a protocol's saved parameters.

    It is kept apart from the code, which may be shared or read-only.
    """
    return state_root() / "defaults" / f"{safe_name(identifier)}.json"


def read_saved(identifier: str) -> dict[str, Any]:
    path = saved_path(identifier)
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        if not path.exists():
            return {}
        stored = json.loads(path.read_bytes())
        if stored["format"] > FORMAT:
            raise InputError(f"{path} is from a later rigbus; upgrade")
        return dict(stored["parameters"])
    raise InputError(f"{path} is damaged; forget it with `rigbus defaults PROTOCOL --reset`")


def save(identifier: str, values: Mapping[str, Any]) -> None:
    path = saved_path(identifier)
    stored = {"format": FORMAT, "identifier": identifier, "parameters": dict(values)}
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, json.dumps(stored, indent=1).encode(), durable=True)
