"""Results and errors, to and from the `Reply` message."""

import sysconfig
import traceback
from pathlib import Path
from typing import Any

from rigbus.bus import values
from rigbus.errors import (
    CommandError,
    InputError,
    NoAnswerError,
    RigbusError,
    StoppedError,
    UnavailableError,
    UnknownOutcomeError,
)
from rigbus.v1.bus_pb2 import CAUSE_BAD_INPUT, CAUSE_LATE, CAUSE_UNAVAILABLE, Reply
from rigbus.v1.value_pb2 import OUTCOME_ERROR, OUTCOME_OK, OUTCOME_UNKNOWN

_ERRORS = {CAUSE_BAD_INPUT: InputError, CAUSE_UNAVAILABLE: UnavailableError}
_PACKAGE = Path(__file__).parent.parent
_NOT_THE_USERS = (str(_PACKAGE), sysconfig.get_path("stdlib"), "<")


def ok(result: Any = None) -> Reply:
    """A reply of success. A result that is not plain data goes as text, since the command acted."""
    reply = Reply(outcome=OUTCOME_OK)
    try:
        values.fill(reply.result, result)
    except (TypeError, ValueError):
        reply.result.text = ascii(result)
    return reply


def failure(error: BaseException) -> Reply:
    outcome = OUTCOME_UNKNOWN if isinstance(error, UnknownOutcomeError) else OUTCOME_ERROR
    cause = next((cause for cause, kind in _ERRORS.items() if isinstance(error, kind)), None)
    stopped = isinstance(error, StoppedError)
    return Reply(outcome=outcome, error=explain(error), cause=cause, stopped=stopped)


def explain(error: BaseException) -> str:
    """An error as text for the user. One that is not ours gets its type and the user's line."""
    text = str(error)
    if not isinstance(error, RigbusError):
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not frame.filename.startswith(_NOT_THE_USERS)]
        place = "".join(f" ({frame.filename}:{frame.lineno})" for frame in (theirs or frames)[-1:])
        text = f"{type(error).__name__}: {error}{place}"
    return text.encode(errors="replace").decode()


def checked(reply: Reply, service: str) -> Reply:
    """Return a reply that is ok, or raise the error that the service meant."""
    if reply.outcome == OUTCOME_OK:
        return reply
    if reply.outcome == OUTCOME_UNKNOWN:
        raise UnknownOutcomeError(f"{service}: {reply.error}")
    if reply.stopped:
        raise StoppedError(reply.error)
    if reply.cause == CAUSE_LATE:
        raise NoAnswerError(f"{service}: {reply.error}")
    raise _ERRORS.get(reply.cause, CommandError)(f"{service}: {reply.error}")
