"""Looking up names that people type, whose letter case may stray."""

from collections.abc import Iterable

from rigbus.bus.description import nearest

_MOST_HINTS = 20
_MOST_COMPARED = 200


class Names:
    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)
        self._loose: dict[str, str | None] = {}
        for name in self._names:
            self._loose[name.casefold()] = None if name.casefold() in self._loose else name
        self._hints = 0

    def find(self, written: str) -> str | None:
        """The name as written, or else the only one that differs in case alone."""
        return written if written in self._names else self._loose.get(written.casefold())

    def hint(self, written: str) -> str:
        """The remedy for a name that was not found."""
        self._hints += 1
        # Comparing every wrong name with every right one would take quadratic time.
        if self._hints > _MOST_HINTS and len(self._names) > _MOST_COMPARED:
            return "check the spelling"
        return nearest(written[:100], self._names)[:300]
