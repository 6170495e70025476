"""The errors that rigbus raises on purpose. Their text is written for the user."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Problem:
    """Something wrong or doubtful in a user's file. The message includes the remedy."""

    level: Literal["error", "warning"]
    message: str
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part)
        return f"{place}: {self.level}: {self.message}" if place else self.message


class RigbusError(Exception):
    """The job failed. The command line prints the text and exits 1."""


class InputError(RigbusError):
    """A file or an argument is wrong. The command line prints the text and exits 2."""


class ProblemsError(InputError):
    """Everything that is wrong in a set of files, at once."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(problems)
        super().__init__("\n".join(map(str, self.problems)))


class CommandError(RigbusError):
    """A service refused a command, or the command failed."""


class NoAnswerError(RigbusError):
    """A service could not be found, or did not answer in time."""


class UnknownOutcomeError(NoAnswerError):
    """A command may or may not have acted."""


class HardwareError(RigbusError):
    """A device lost its hardware. It is released and opened again, as after an OSError."""


class UnavailableError(CommandError):
    """A device has lost its hardware or was made safe. It may serve again later."""


class StoppedError(UnavailableError):
    """What was asked began before an operator's Stop. The text is the reason for that Stop."""


class NotSafeError(NoAnswerError):
    """Some outputs are not known to be safe. `outputs` has each one's problem, or "" if none."""

    def __init__(self, text: str, outputs: Mapping[str, str]) -> None:
        super().__init__(text)
        self.outputs = outputs
