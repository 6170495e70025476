"""Files known by their content, names that are safe as paths, and writing files safely."""

import contextlib
import errno
import hashlib
import os
import re
import sys
import time
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import TypeVar

from rigbus.errors import HardwareError, InputError

T = TypeVar("T")

_KEY = re.compile(r"[0-9a-f]{64}/\w[\w.-]*", re.ASCII)
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)

_HELD = "another program holds the file; close that program, or exempt the folder from it"
_HELD_PAUSES_S = (0.002, 0.005, 0.01, 0.02, 0.05, *[0.1] * 19)
_WINDOWS_DENIED = 5
_WINDOWS_HELD = (32, 33)  # Python reports these sharing violations as a lack of permission.
_WRITE_FAULTS = {
    (errno.ENOSPC,): "the disk is full; free some space",
    (errno.EDQUOT,): "this user's disk quota is used up; free some space",
    (errno.ENOENT,): "its folder is missing; make the folder or put it back, or connect its disk",
    (errno.ENOTDIR, errno.EEXIST): "a file stands where a folder is needed; move that file",
    (errno.EISDIR,): "a folder stands where a file is needed; move that folder",
    (errno.EACCES, errno.EPERM): "there is no permission; let this user write there",
    (errno.EROFS,): "the disk is read-only; mount it for writing",
    (errno.EBUSY, errno.ETXTBSY): _HELD,
    (errno.EFBIG,): "a size limit is reached; raise the limit, or use a disk for larger files",
    (errno.EMFILE, errno.ENFILE): "too many files are open; raise the system's limit",
    (errno.ENAMETOOLONG,): "the path is too long; use a shorter one",
}


def safe_name(text: str, limit: int = 80) -> str:
    """An ASCII file name, valid on any system, that resembles `text` and keeps its suffix."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = re.sub(r"[^\w.-]+", "_", plain).strip(".-") or "_"
    if len(name) > limit:
        suffix = PurePosixPath(name).suffix[:10]
        name = name[: limit - len(suffix)] + suffix
    return f"_{name}" if _WINDOWS_DEVICE.match(name) else name


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def key_of(name: str, content: Path | bytes) -> str:
    """The key under which a file travels between hosts: '<sha256>/<name>'."""
    digest = (
        sha256_of(content) if isinstance(content, Path) else hashlib.sha256(content).hexdigest()
    )
    return f"{digest}/{safe_name(name)}"


def check_key(key: str) -> str:
    if not _KEY.fullmatch(key):
        raise InputError(f"'{key}' is not a file key; it must read '<sha256>/<name>'")
    return key


def inside(folder: Path, relative: str) -> Path:
    """Join a relative path to a folder, and refuse one that leads out of the folder."""
    path = (folder / relative).resolve()
    if "\\" in relative or folder.resolve() not in path.parents:
        raise InputError(f"'{relative}' leads outside {folder}")
    return path


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write a user's file into an error that gives the cause and the remedy."""
    try:
        yield
    except OSError as error:
        raise InputError(write_problem(path, error)) from None


def write_for_script(path: Path, content: bytes) -> None:
    """Replace a file. A failure gives the remedy too, but is the OSError that a script expects."""
    try:
        replace_file(path, content)
    except OSError as error:
        raise OSError(error.errno, write_problem(path, error)) from None


def write_problem(path: Path | str, error: OSError) -> str:
    """Say why `path` could not be written, and what to do about it."""
    return f"cannot write to {path}: {write_fault(error)}"


def write_fault(error: OSError) -> str:
    """The cause of a failed write and its remedy, for a message that names the file itself."""
    number = getattr(error, "winerror", None)
    # A file that is open cannot be replaced either, which Windows calls a denial of access.
    if number in _WINDOWS_HELD or (number == _WINDOWS_DENIED and error.filename2):
        return _HELD
    known = (fault for numbers, fault in _WRITE_FAULTS.items() if error.errno in numbers)
    return next(known, f"{error.strerror or error}; check the disk and its connection")


def sync_folder(folder: Path) -> None:
    """Make new names outlast a power cut, on systems that let a folder be opened."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def replace_file(path: Path, content: bytes, *, durable: bool = False) -> None:
    """Write a file so that a reader, or a kill, finds the old content or the new."""
    partial = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        with partial.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        move_file(partial, path)
    finally:
        delete_file(partial)


def move_file(source: Path, target: Path) -> None:
    """Give a file a new name, in place of any file of that name."""
    _once_free(lambda: source.replace(target))


def delete_file(path: Path) -> None:
    """Delete a file, if it is there."""
    _once_free(lambda: path.unlink(missing_ok=True))


def read_file(path: Path) -> bytes:
    """Read a file that another process may be replacing."""
    return _once_free(path.read_bytes)


def _once_free(action: Callable[[], T]) -> T:
    """Act on a file, waiting a little if Windows says that a reader or a virus scanner has it."""
    for pause_s in _HELD_PAUSES_S if sys.platform == "win32" else ():
        with contextlib.suppress(PermissionError):
            return action()
        time.sleep(pause_s)
    return action()


def take_lock(name: str, if_held: str) -> Callable[[], None]:
    """Take a lock that all rigs on this computer share. Returns the function that releases it.

    It is also released when its process dies. Raises HardwareError, with `if_held`, if it is taken.
    """
    import tempfile

    import filelock

    path = Path(tempfile.gettempdir(), f"rigbus-{name}.lock")
    lock = filelock.FileLock(path, mode=0o666, thread_local=False)  # whoever's rig comes next
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise HardwareError(if_held) from None
    except PermissionError:
        if sys.platform == "win32":
            raise
        import fcntl

        # Another user's rig made the file, and filelock distrusts it. Reading it is enough to lock.
        file = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(file)
            raise HardwareError(if_held) from None
        return os.fdopen(file, "rb").close
    return lock.release
