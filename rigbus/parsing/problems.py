"""Collecting the problems of a set of files, so that all are told at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from rigbus.errors import InputError, Problem, ProblemsError


@dataclass(frozen=True)
class Problems:
    """The problems so far, and the file that new ones are about. Each is kept once."""

    path: Path
    _found: dict[Problem, None] = field(default_factory=dict)

    def about(self, path: Path) -> "Problems":
        """The same collection, for another file."""
        return Problems(path, self._found)

    def error(self, message: str, line: int | None = None) -> None:
        self.extend([Problem("error", message, line=line)])

    def warn(self, message: str, line: int | None = None) -> None:
        self.extend([Problem("warning", message, line=line)])

    def extend(self, problems: Iterable[Problem]) -> None:
        for problem in problems:
            self._found[replace(problem, file=problem.file or str(self.path))] = None

    @contextmanager
    def catching(self, line: int | None = None, subject: str = "") -> Iterator[None]:
        """Report an InputError, and go on after the block."""
        try:
            yield
        except ProblemsError as error:
            self.extend(error.problems)
        except InputError as error:
            self.error(f"{subject}: {error}" if subject else str(error), line)

    @property
    def found(self) -> tuple[Problem, ...]:
        """All problems, sorted by file and then by line."""
        return tuple(sorted(self._found, key=lambda problem: (problem.file, problem.line or 0)))

    @property
    def errors(self) -> list[Problem]:
        return [problem for problem in self.found if problem.level == "error"]


def refusal(message: str, line: int | None = None) -> ProblemsError:
    """An error after which a file cannot be read any further."""
    return ProblemsError([Problem("error", message, line=line)])
