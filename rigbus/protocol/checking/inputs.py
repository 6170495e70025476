"""Keeping account of the files that a run depends on, and of what stands in for missing ones."""

from pathlib import Path

from rigbus.errors import InputError
from rigbus.files import key_of
from rigbus.protocol.experiment import Input


class Inputs:
    """The files that a run depends on, and the stand-ins for missing ones."""

    def __init__(self) -> None:
        self.contents: dict[str, Path | bytes] = {}
        self._listed: dict[Input, None] = {}
        self._stand_ins: dict[str, None] = {}

    def add_file(self, role: str, path: Path, device: str | None = None) -> str:
        """List a file and return its key. Raises InputError if it cannot be read."""
        try:
            key = key_of(path.name, path)
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}); check it") from None
        return self._add(Input(key, role, str(path.resolve()), device), path.resolve())

    def add_stand_in_file(self, role: str, name: str, data: bytes, device: str) -> str:
        return self._add(Input(key_of(name, data), role, "stand-in", device), data)

    def add_made_file(
        self, role: str, name: str, data: bytes, description: str, device: str
    ) -> str:
        """List a file that was made from a description, which is kept as its origin."""
        return self._add(Input(key_of(name, data), role, description, device), data)

    def note_stand_in(self, replaces: str) -> None:
        self._stand_ins[replaces] = None

    @property
    def listed(self) -> tuple[Input, ...]:
        return tuple(self._listed)

    @property
    def stand_ins(self) -> tuple[str, ...]:
        return tuple(self._stand_ins)

    def _add(self, item: Input, content: Path | bytes) -> str:
        self._listed[item] = None
        self.contents[item.key] = content
        return item.key


OR_STAND_INS = "or try the protocol with --sim --stand-ins"
