"""The experiment folder that the G4 Host reads, laid out afresh so the user's is never touched.

Files are numbered from 1 without gaps, so that it does not matter whether the Host goes by a
file's number or by its place; an id that the protocol does not use gets a blank. Patterns get
version 1 headers, and the path is ASCII: nothing else is known to work.
"""

import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from rigbus.arena.functions import encode_function, read_function
from rigbus.arena.g4.host_paths import AO_FUNCTIONS, FUNCTIONS, LOGS, PATTERNS, NumberedFiles
from rigbus.arena.geometry import Arena
from rigbus.arena.patterns import as_version_1, dark_pattern
from rigbus.errors import InputError
from rigbus.files import delete_file, replace_file, safe_name, write_fault

from ..driver import ArenaFile, Setup


def choose_folder(root: str | None, private: Path, name: str) -> Path:
    """Where to lay out an experiment: under the rig's `root`, or else in a place of our own."""
    spare = Path(tempfile.gettempdir(), "rigbus-experiments")
    places = [Path(root)] if root else [private / "experiments", spare]
    for place in places:
        if str(place.absolute()).isascii():
            return place.absolute() / safe_name(name)
    raise InputError(
        f"the G4 Host needs a path of ASCII characters, and {places[0]} is not one; "
        "set `controller: {root: ...}` in the rig file to a folder such as C:\\g4"
    )


def resting_function(setup: Setup) -> int:
    """The id of the analog function that stays at 0 V, which comes after the protocol's own."""
    return max(setup.ao_functions, default=0) + 1


def lay_out(folder: Path, setup: Setup, arena: Arena) -> None:
    resting = {resting_function(setup): None} if setup.ao_channels else {}
    ao_functions = {**setup.ao_functions, **resting}
    try:
        (folder / LOGS).mkdir(parents=True, exist_ok=True)
        _stock(folder, PATTERNS, setup.patterns, _pattern_bytes, partial(dark_pattern, arena))
        _stock(folder, FUNCTIONS, setup.functions, _function_bytes, _blank_function)
        _stock(folder, AO_FUNCTIONS, ao_functions, _function_bytes, _blank_function)
    except OSError as error:  # the disk's fault, which reconnecting to the arena would not mend
        raise InputError(
            f"cannot lay out the Host's experiment folder {folder}: {write_fault(error)}, "
            "or set `controller: {root: ...}` in the rig file"
        ) from error


def _stock(
    folder: Path,
    numbered: NumberedFiles,
    files: Mapping[int, ArenaFile | None],
    convert: Callable[[bytes, str, Path], bytes],
    blank: Callable[[], bytes],
) -> None:
    (folder / numbered.folder).mkdir(exist_ok=True)
    unwanted = set((folder / numbered.folder).iterdir())
    for number in range(1, max(files, default=0) + 1):
        path, file = numbered.path(folder, number), files.get(number)
        if file is None:
            content = convert(blank(), path.name, path)
        elif file.path is None:
            raise InputError(f"the G4 Host needs the file of '{file.name}'; name one that exists")
        else:
            content = convert(file.path.read_bytes(), file.name, path)
        # After a restart in mid-run, the Host may have the file open.
        if path not in unwanted or path.read_bytes() != content:
            replace_file(path, content)
        unwanted.discard(path)
    for path in unwanted:
        delete_file(path)


def _pattern_bytes(data: bytes, name: str, _: Path) -> bytes:
    return as_version_1(data, name)


def _function_bytes(data: bytes, name: str, path: Path) -> bytes:
    return encode_function(read_function(data, name).samples, path.stem)


def _blank_function() -> bytes:
    return encode_function([0], "blank")
