"""Files known by their content, and names that are safe to use as paths."""

import hashlib
import os
import re
import unicodedata
from pathlib import Path, PurePosixPath

from rigbus.errors import InputError

_KEY = re.compile(r"[0-9a-f]{64}/\w[\w.-]*", re.ASCII)
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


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


def replace_file(path: Path, content: bytes, *, durable: bool = False) -> None:
    """Write a file so that a reader, or a kill, finds the old content or the new."""
    partial = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        with partial.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
