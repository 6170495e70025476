"""Putting a protocol's patterns on a G6 controller's card, and finding their ids there.

An id is a place in the card's sorted list, which any upload may change, so patterns are known by
name until the last is in place. Each is read back and checked before it is used, since a bad frame
lights the arena. A file that is already on the card is never changed. The display must be off.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial

from rigbus.arena import patterns
from rigbus.arena.g6 import wire
from rigbus.arena.geometry import Arena
from rigbus.device import Link, RunInfo
from rigbus.errors import CommandError, HardwareError, InputError
from rigbus.files import replace_file, safe_name
from rigbus.words import nearest

from ..driver import ArenaFile, Setup
from .connection import G6Connection

_ACCOUNT_FORMAT = 1
_TAG_DIGITS = 8


@dataclass(frozen=True)
class Stored:
    """A pattern that is on the card and can be played."""

    name: str
    frames: int
    sha256: str
    uploaded: bool
    id: int = 0


def stock_card(
    connection: G6Connection, service: Link, arena: Arena, setup: Setup, run: RunInfo | None
) -> dict[int, Stored]:
    """Have every pattern on the card, and say what each of the protocol's numbers is there.

    A run keeps this account, with a copy of each pattern that was only on the card. A controller
    that is reopened in mid-run is held to the account, since reading its card again is slow.
    """
    card = _Card(connection, arena, partial(service.log, "WARNING"))
    account = run.folder / "card.json" if run else None
    if account and account.exists():
        earlier = json.loads(account.read_bytes())
        if earlier["names"] == card.names:
            return {int(number): Stored(**item) for number, item in earlier["patterns"].items()}
    provided = {}
    for number, pattern in setup.patterns.items():
        provided[number], data = card.provide(pattern)
        if run and pattern.path is None:
            replace_file(run.folder / safe_name(provided[number].name), data)
    found = {number: replace(item, id=card.id_of(item.name)) for number, item in provided.items()}
    if account:
        listed = {number: asdict(item) for number, item in found.items()}
        content = {"format": _ACCOUNT_FORMAT, "names": card.names, "patterns": listed}
        replace_file(account, json.dumps(content, indent=1).encode())
    return found


class _Card:
    """A G6 controller's SD card, on which patterns are found or uploaded."""

    def __init__(self, connection: G6Connection, arena: Arena, warn: Callable[[str], None]) -> None:
        self._connection = connection
        self._arena = arena
        self._warn = warn
        self.names = self._list()
        self._names_at_first = self.names

    def id_of(self, name: str) -> int:
        return self.names.index(name) + 1

    def provide(self, pattern: ArenaFile) -> tuple[Stored, bytes]:
        """Find or upload a pattern. Also returns the file as the card holds it."""
        if pattern.path is None:
            name, uploaded = self._name_on_card(pattern), False
            data = self._connection.download(self.id_of(name))
            if patterns.for_g6_controller(data, self._arena, f"{name} on the card") != data:
                raise InputError(
                    f"{name} on the card is in a layout that the controller cannot play; "
                    "put the file beside the protocol, and rigbus will upload it converted"
                )
        else:
            local = pattern.path.read_bytes()
            data = patterns.for_g6_controller(local, self._arena, pattern.name)
            if data != local and patterns.read_pattern(data).brightness.max() <= 1:
                self._warn(
                    f"{pattern.name} has a duty of at most 1 in 255; give its trials a `duty`"
                )
            name, uploaded = self._place(pattern.name, data)
        self._connection.ask(wire.FILE_INFO(self.id_of(name)))  # the firmware's own check
        frames = patterns.inspect_pattern(data).frames
        return Stored(name, frames, hashlib.sha256(data).hexdigest(), uploaded), data

    def _name_on_card(self, pattern: ArenaFile) -> str:
        found = self._namesakes(pattern.name)
        exact = [name for name in found if pattern.name in (name, name.removesuffix(".pat"))]
        if len(found) == 1 or exact:
            return (exact or found)[0]
        if found:
            raise InputError(
                f"'{pattern.name}' could be {' or '.join(found)} on the card; give its whole name"
            )
        if pattern.fallback_id and pattern.fallback_id <= len(self._names_at_first):
            name = self._names_at_first[pattern.fallback_id - 1]
            self._warn(
                f"the card has no '{pattern.name}'; using pattern {pattern.fallback_id}, {name}"
            )
            return name
        raise InputError(
            f"there is no file for the pattern '{pattern.name}', and the controller's card does "
            f"not have it either; {nearest(pattern.name, map(wire.bare_name, self.names))}"
        )

    def _place(self, wanted: str, data: bytes) -> tuple[str, bool]:
        """The card's name for this content, and whether it had to be uploaded."""
        stem = safe_name(wire.bare_name(wanted))[: wire.LONGEST_NAME - len("-.pat") - _TAG_DIGITS]
        plain, tagged = (
            f"{stem}.pat",
            f"{stem}-{hashlib.sha256(data).hexdigest()[:_TAG_DIGITS]}.pat",
        )
        namesakes = self._namesakes(wanted, plain)
        name = tagged if namesakes else plain
        for candidate in [*namesakes, tagged]:
            if candidate in self.names and self._holds(candidate, data):
                return candidate, False
        if namesakes:
            self._warn(f"{namesakes[0]} on the card differs from {wanted}; uploading it as {name}")
        self._upload(name, data)
        return name, True

    def _namesakes(self, wanted: str, also: str = "") -> list[str]:
        bare = wire.bare_name(wanted).lower()  # the card's file system ignores case
        return [
            n for n in self.names if wire.bare_name(n).lower() == bare or n.lower() == also.lower()
        ]

    def _holds(self, name: str, data: bytes) -> bool:
        try:
            info = self._connection.numbers(wire.FILE_INFO_REPLY, wire.FILE_INFO(self.id_of(name)))
        except CommandError:  # its header is bad
            return False
        *_, size, _duty = info
        return size == len(data) and self._connection.download(self.id_of(name)) == data

    def _upload(self, name: str, data: bytes) -> None:
        if name in self.names:  # a name that holds the hash of other content: a failed upload
            self._delete(name)
        if len(self.names) >= wire.MOST_FILES:
            raise InputError(f"the card is full, with {wire.MOST_FILES} patterns; delete some")
        self._connection.upload(0, data)
        (file,) = self._connection.numbers("<H", wire.rename(0, name), slow=True)
        self.names = [*self.names[: file - 1], name, *self.names[file - 1 :]]
        if self._connection.download(file) != data:
            self._delete(name)
            raise HardwareError(f"{name} was damaged on its way to the card; check card and cable")

    def _delete(self, name: str) -> None:
        self._connection.ask(wire.DELETE(self.id_of(name)), slow=True)
        self.names = self._list()

    def _list(self) -> list[str]:
        (count,) = self._connection.numbers("<H", wire.FILE_COUNT())
        replies = (self._connection.ask(wire.FILE_NAME(file + 1)) for file in range(count))
        return [reply[1:].decode("latin-1") for reply in replies]
