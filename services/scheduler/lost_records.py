"""Finds out which finished trials have lost records, after the whole rig has gone down."""

from collections.abc import Sequence

from rigbus.bus.bus import Bus
from rigbus.errors import NoAnswerError
from rigbus.v1.bus_pb2 import Fetch, Position, Request

from .progress import Progress, QueuedTrial

_ANSWER_S = 5.0
_PAST_THE_END = Position(incarnation=1 << 62)


def trials_with_lost_records(
    bus: Bus, progress: Progress, finished: Sequence[QueuedTrial]
) -> list[QueuedTrial]:
    """Those that some source's spool no longer reaches the end of.

    It must be asked before any source joins the run again, which would add newer records.
    """
    unchecked = [queued for queued in finished if queued.number > progress.checked]
    newest = {}
    for source in {source for queued in unchecked for source in queued.recorded}:
        request = Request(fetch=Fetch(run=progress.id, after=_PAST_THE_END))
        try:
            position = bus.caller.ask(source, request, _ANSWER_S).batch.newest
        except NoAnswerError:  # it is optional and away, or else the run will wait for it
            continue
        newest[source] = [position.incarnation, position.sequence]
    return [
        queued
        for queued in unchecked
        if any(newest.get(source, last) < last for source, last in queued.recorded.items())
    ]
