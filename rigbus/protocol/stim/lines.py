"""The lines of a StimControl file, and the faults and limits met in reading them."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from rigbus.errors import InputError, ProblemsError
from rigbus.parsing.decoding import read_text
from rigbus.parsing.limits import MAX_VALUES
from rigbus.parsing.problems import Problems, refusal

_MOST_ERRORS = 500


class StimLine(NamedTuple):
    """A line that says something, without its tags."""

    number: int
    text: str
    comment: str


class StimFile:
    """A file that is being read. `errors` counts those found so far."""

    def __init__(self, problems: Problems) -> None:
        self.path, self._problems = problems.path, problems
        self.errors = self._size = 0
        self._reported: set[tuple[str, int | None]] = set()
        self.lines: list[StimLine] = []
        # These files are often Latin-1, which shows only in comments, so that is not warned of.
        for number, whole in enumerate(read_text(Problems(self.path)).split("\n"), 1):
            content, _, comment = whole.partition("%")
            if text := content.partition("#")[0].strip():
                self.grow(len(text.split()), number)
                self.lines.append(StimLine(number, text, " ".join(comment.lstrip("% ").split())))

    def grow(self, values: int, line: int) -> None:
        """Count tokens, or what they expand to. Raises ProblemsError past the limit."""
        self._size += values
        if self._size > MAX_VALUES:
            raise refusal(
                f"with its groups and repeats expanded, the file is past the limit of "
                f"{MAX_VALUES:,} values; split it, or repeat whole trials instead",
                line,
            )

    def warn(self, message: str, line: int | None) -> None:
        self._problems.warn(message, line)

    def error(self, message: str, line: int | None) -> None:
        self.errors += 1
        self._reported.add((message, line))
        if len(self._reported) > _MOST_ERRORS:
            raise refusal(f"there are over {_MOST_ERRORS} errors; check the file's name", line)
        self._problems.error(message, line)

    @contextlib.contextmanager
    def catching(self, line: int) -> Iterator[None]:
        """Report an InputError, and go on after the block. A limit still ends the reading."""
        try:
            yield
        except ProblemsError:
            raise
        except InputError as error:
            self.error(str(error), line)


def quoted(token: str) -> str:
    return f"`{token[:100]}`"
