"""Finding the files that a file names, when its author's folders are not ours.

A path is taken from the folder of the file that names it. Failing that it is sought from each
parent folder and the labs' tool checkouts there, and a foreign absolute path by its longest tail.
Letter case, the form of accents and the kind of slash do not count, as on the author's system.
"""

import filecmp
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from rigbus.errors import InputError

_CHECKOUTS = ("maDisplayTools", "webDisplayTools")
_ABSOLUTE = re.compile(r"[A-Za-z]:|[/\\~]")
_CARD_NUMBER = re.compile(r"^\d+[_-]")
_LONGEST_PATH = 4096


class Found(NamedTuple):
    """A file or folder that was found, and whether it took a search."""

    path: Path
    searched: bool
    """Whether it is somewhere other than where the name points, which the user should be told."""


class Finder:
    """Resolves the paths that are written in the files of one folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self._listings: dict[Path, dict[str, list[str]]] = {}

    @cached_property
    def parents(self) -> list[Path]:
        return [self.folder, *self.folder.parents]

    @cached_property
    def roots(self) -> list[Path]:
        checkouts = (self.under(parent, [name]) for parent in self.parents for name in _CHECKOUTS)
        return self.parents + [path for found in checkouts for path in found]

    def file(
        self,
        written: str,
        suffix: str = "",
        *,
        library: Sequence[Path] = (),
        elsewhere: Sequence[Path] = (),
    ) -> Found | None:
        """Find the file that a written path means, or return None.

        Raises InputError if two different files have an equal claim.

        suffix: may be left out of the name.
        library: folders that come first for a bare name.
        elsewhere: further folders to search.
        """
        for searched, places in self._places(written, library, elsewhere):
            paths = [path for base, parts in places for path in self._files(base, parts, suffix)]
            if paths:
                return Found(_only(written, paths), searched)
        return None

    def folders(self, written: str) -> list[Found]:
        """The folders that match a written path best."""
        for searched, places in self._places(written, (), ()):
            paths = (path for base, parts in places for path in self.under(base, parts))
            if found := [path for path in paths if os.path.isdir(path)]:  # noqa: PTH112
                return list(dict.fromkeys(Found(path.resolve(), searched) for path in found))
        return []

    def under(self, base: Path, parts: Sequence[str]) -> list[Path]:
        """The paths that exist at `base / parts`, spelt exactly so or else nearly."""
        if os.path.exists(exact := base.joinpath(*parts)):  # noqa: PTH110 (Path's may raise)
            return [exact]
        paths = [base]
        for part in parts:
            paths = [
                path / name
                for path in paths
                for name in ([part] if part == ".." else self.listing(path).get(_loose(part), ()))
            ]
        return paths

    def listing(self, folder: Path) -> dict[str, list[str]]:
        """A folder's names, by their loose spelling."""
        if folder not in self._listings:
            names = self._listings[folder] = {}
            try:
                for path in sorted(folder.iterdir()):
                    names.setdefault(_loose(path.name), []).append(path.name)
            except (OSError, ValueError):
                pass
        return self._listings[folder]

    def _places(
        self, written: str, library: Sequence[Path], elsewhere: Sequence[Path]
    ) -> Iterator[tuple[bool, list[tuple[Path, list[str]]]]]:
        """Sets of equally good locations for a written path, best first."""
        parts = [part for part in re.split(r"[/\\]", written) if part not in ("", ".")]
        if len(written) > _LONGEST_PATH:
            return
        if not _ABSOLUTE.match(written):
            if len(parts) == 1:
                yield False, [(folder, parts) for folder in library]
            yield bool(library) and len(parts) == 1, [(self.folder, parts)]
            yield True, [(base, parts) for base in (*self.roots, *elsewhere)]
            return
        native = Path(os.path.expanduser(written.replace("\\", "/")))  # noqa: PTH111
        if native.is_absolute():
            yield False, [(Path(native.anchor), list(native.parts[1:]))]
        for start in range(len(parts)):
            yield True, [(base, parts[start:]) for base in (*library, *self.roots, *elsewhere)]

    def _files(self, base: Path, parts: Sequence[str], suffix: str) -> list[Path]:
        if not parts:
            return []
        *folders, name = parts
        name += "" if name.lower().endswith(suffix) else suffix
        paths = self.under(base, [*folders, name]) or self.under(base, parts)
        if not paths and suffix == ".pat":
            paths = [
                p for folder in self.under(base, folders) for p in self._numbered(folder, name)
            ]
        return [path for path in paths if os.path.isfile(path)]  # noqa: PTH113

    def _numbered(self, folder: Path, name: str) -> list[Path]:
        """The files `NNN_name.pat` in a folder, as the web tools keep the pattern `name`."""
        wanted = _loose(name)
        return [
            folder / spelling
            for loose, spellings in self.listing(folder).items()
            if loose.endswith(wanted) and _CARD_NUMBER.sub("", loose) == wanted
            for spelling in spellings
        ]


def last_part(written: str) -> str:
    return re.split(r"[/\\]", written)[-1]


def _loose(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold().replace("\xa0", " ")


def _only(written: str, paths: Iterable[Path]) -> Path:
    first, *others = (Path(os.path.normpath(path)) for path in paths)
    for other in others:
        try:
            same = filecmp.cmp(first, other, shallow=False)
        except OSError:
            same = False
        if not same:
            raise InputError(
                f"'{written}' could be {first} or {other}, which differ; give the path of one"
            )
    return first
