"""Comments made after a run. They stand outside its hashes, so adding one alters no evidence."""

import contextlib
import json
import os
from pathlib import Path

from rigbus.errors import InputError
from rigbus.files import writing_to
from rigbus.recording.manifest import Manifest, timestamp

COMMENTS = "comments.jsonl"


def add_comment(folder: str | os.PathLike[str], text: str) -> None:
    """Add a comment to a run, finished or not. Raises InputError if it cannot be kept."""
    Manifest.read(Path(folder))
    if not text.strip():
        raise InputError("the comment is empty; give its text")
    path = Path(folder, COMMENTS)
    line = json.dumps({"time": timestamp(), "text": text}).encode() + b"\n"
    with writing_to(path):
        torn = path.exists() and path.read_bytes()[-1:] not in (b"", b"\n")
        with path.open("ab") as file:
            file.write(b"\n" + line if torn else line)
            file.flush()
            os.fsync(file.fileno())


def read_comments(folder: Path) -> list[dict[str, str]]:
    """The comments added to a run, each with `time` and `text`. A torn line is skipped."""
    path, comments = folder / COMMENTS, []
    for line in path.read_bytes().splitlines() if path.exists() else ():
        with contextlib.suppress(ValueError, KeyError, TypeError):
            values = json.loads(line)
            comments.append({"time": str(values["time"]), "text": str(values["text"])})
    return comments
