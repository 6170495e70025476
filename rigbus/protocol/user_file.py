"""Running a user's Python file, so that whatever goes wrong in it is told with their own line."""

import contextlib
import sys
import traceback
import types
from collections.abc import Iterable, Iterator
from pathlib import Path

from rigbus.errors import Problem, ProblemsError, RigbusError
from rigbus.user_code import is_users

MODULE = "rigbus_protocol"
"""Not the file's own name, which may be a library's too."""

JUDGE_MODULE = "rigbus_judge"

_MOST_FRAMES = 8


def run_file(path: Path, origin: str, name: str = MODULE) -> types.ModuleType:
    """Run a user's file, and return its module.

    `origin` is the path that errors give. Raises ProblemsError.
    """
    try:
        source = path.read_bytes()
    except OSError as error:
        message = f"it cannot be read ({error.strerror}); check the path"
        raise ProblemsError([Problem("error", message, origin)]) from None
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = origin
    with users_code(origin):
        exec(compile(source, origin, "exec", dont_inherit=True), vars(module))
    return module


@contextlib.contextmanager
def users_code(origin: str, line: int | None = None) -> Iterator[None]:
    """Turn all that a user's code raises into ProblemsError.

    A missing file here is no lost hardware.

    line: the place to give if the error arose outside their code.
    """
    try:
        yield
    except ProblemsError:
        raise
    except SyntaxError as error:
        place = error.filename or origin, error.lineno
        raise ProblemsError([Problem("error", f"SyntaxError: {error.msg}", *place)]) from None
    except (Exception, SystemExit) as error:
        ours = isinstance(error, RigbusError)
        message = str(error) if ours else f"{type(error).__name__}: {error}"
        frames = traceback.extract_tb(error.__traceback__)
        raise ProblemsError([problem_at(frames, message, origin, line)]) from None


def problem_at(
    stack: Iterable[traceback.FrameSummary], message: str, origin: str, line: int | None = None
) -> Problem:
    """A problem placed at the user's innermost line, with the calls of theirs that led there."""
    theirs = [frame for frame in stack if frame.filename == origin or is_users(frame.filename)]
    if not theirs:
        return Problem("error", message, origin, line)
    *callers, last = theirs[-_MOST_FRAMES:]
    trail = [f"\n  from {each.filename}:{each.lineno}, in {each.name}" for each in callers[::-1]]
    within = "" if last.name.startswith("<") else f"in {last.name}: "
    return Problem("error", f"{within}{message}{''.join(trail)}", last.filename, last.lineno)


def modules_beside(path: Path) -> dict[str, Path]:
    """The modules and packages in a file's folder that have been imported, with their files."""
    found: dict[str, Path] = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if file and is_users(file):
            places = (path.with_name(f"{name}.py"), path.parent / name / "__init__.py")
            found |= {name: Path(file)} if Path(file) in places else {}
    return found
