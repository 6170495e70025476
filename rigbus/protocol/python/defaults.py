"""The values that a Python protocol starts from for this user: changing and importing them."""

import contextlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rigbus.errors import InputError
from rigbus.files import delete_file
from rigbus.parsing.scalars import fold
from rigbus.protocol.g4p.mat import read_variables
from rigbus.protocol.python import parameters as store
from rigbus.protocol.python.reader import opened
from rigbus.words import nearest


class SavedDefaults:
    """One protocol's parameters, with those that have been saved.

    forget: begin from none, whatever is stored.
    """

    def __init__(self, path: Path, *, forget: bool = False) -> None:
        if path.suffix.lower() != ".py":
            raise InputError(f"{path}: only a Python protocol has parameters")
        with contextlib.redirect_stdout(sys.stderr), opened(path.resolve()) as definition:
            self.identifier, self.declared = definition.identifier, definition.parameters
        saved = {} if forget else store.read_saved(self.identifier)
        self.saved = {name: value for name, value in saved.items() if name in self.declared.names}

    @property
    def values(self) -> dict[str, Any]:
        values = {**self.declared.defaults, **self.saved}
        return {name: values.get(name) for name in self.declared.names}

    def save(self, given: Mapping[str, Any]) -> None:
        """Add to those that are saved. Raises InputError, and saves nothing, if one is wrong."""
        self.saved |= self.declared.typed(given)
        if self.saved:
            store.save(self.identifier, self.saved)
        else:
            delete_file(store.saved_path(self.identifier))

    def from_matlab(self, path: Path) -> tuple[dict[str, Any], list[str]]:
        """The values in Symphony's `DefaultParameters.mat`, and why any others were left out."""
        types = {parameter.name: parameter.type for parameter in self.declared.info.parameters}
        names, values, notes = {fold(name): name for name in types}, {}, []
        for written, value in read_variables(path, "save it again from Symphony").items():
            if (name := names.get(fold(written))) is None:
                notes.append(
                    f"'{written}' is no parameter of the protocol; {nearest(written, types)}"
                )
            elif not _is_plain(value):
                notes.append(
                    f"'{written}' holds a MATLAB object, a complex number or an array of over two "
                    "dimensions; give it with --set"
                )
            else:
                values[name] = _as_type(value, types[name])
        if not values:
            raise InputError("\n".join([f"{path} holds none of the protocol's parameters", *notes]))
        try:
            return self.declared.typed(values), notes
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict | list):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return value is not ...


def _as_type(value: Any, wanted: str) -> Any:
    """MATLAB has one kind of number, and a vector is a matrix of one row or one column."""
    if wanted == "bool" and value in (0.0, 1.0):
        return bool(value)
    if value is None:
        return {"str": "", "list": []}.get(wanted)
    if not isinstance(value, list):
        return [value] if wanted == "list" else value
    return [item for row in value for item in row] if 1 in (len(value), len(value[0])) else value
