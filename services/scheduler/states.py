"""The session's states: the lamp of each, and what the operator may do in it."""

from enum import StrEnum, auto
from typing import NamedTuple

from rigbus.errors import CommandError


class State(StrEnum):
    """A state of the session."""

    NOT_INITIALISED = auto()
    NO_PROTOCOL = auto()
    READY = auto()
    RUNNING = auto()
    INTER_TRIAL = auto()
    PAUSED = auto()
    STOPPING = auto()
    AWAITING_TRIGGER = auto()
    ERROR = auto()


class Row(NamedTuple):
    """A state's lamp colour, its meaning, and the actions that it allows."""

    lamp: str
    meaning: str
    actions: tuple[str, ...]


def _row(lamp: str, meaning: str, actions: str) -> Row:
    return Row(lamp, meaning, ("stop", *actions.split()))


TABLE = {
    State.NOT_INITIALISED: _row("#808080", "the devices are not ready", "load"),
    State.NO_PROTOCOL: _row("#008080", "no protocol is loaded", "load start_passive"),
    State.READY: _row("#00FF00", "a protocol is loaded", "load start single_trial start_passive"),
    State.RUNNING: _row("#FFA500", "a trial is running", "pause_after end_after"),
    State.INTER_TRIAL: _row("#FFFFFF", "a run is between trials", "pause pause_after end_after"),
    State.PAUSED: _row("#008080", "a run is paused", "resume end_after"),
    State.STOPPING: _row("#A80000", "a run is being closed", ""),
    State.AWAITING_TRIGGER: _row("#008080", "a recording awaits a trigger", "end_after"),
    State.ERROR: _row("#A80000", "the last run failed", "reset load"),
}


def row_of(state: State, *, is_passive: bool) -> Row:
    """A protocol's trial that awaits its trigger has begun, and is steered as any other."""
    if state is State.AWAITING_TRIGGER and not is_passive:
        actions = TABLE[State.RUNNING].actions
        return TABLE[state]._replace(meaning="a trial awaits a trigger", actions=actions)
    return TABLE[state]


def require(row: Row, action: str, detail: str = "") -> None:
    """Refuse an action that a state does not allow, with a CommandError that says why."""
    if action not in row.actions:
        why = f"{row.meaning} ({detail})" if detail else row.meaning
        raise CommandError(
            f"'{action}' is not allowed now, because {why}; allowed: {', '.join(row.actions)}"
        )
