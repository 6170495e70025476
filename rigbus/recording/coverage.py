"""Whether a recording accounts for all of a run's time, on every source.

A source's time is accounted for while one of its processes was recording, and where a gap, an
absence or an outage says why none was.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rigbus.bus.values import read_map
from rigbus.recording.blockfile import FOREVER
from rigbus.recording.reader import Run
from rigbus.recording.tally import rig_time
from rigbus.service_names import ANALYST, SCHEDULER

_SLACK_NS = 250_000_000
"""Two hosts' clocks, or a record and the one that tells of it, may be this far apart."""


class SourceSpan(NamedTuple):
    """A stretch of one source's time, on the rig clock."""

    source: str
    start_ns: int
    end_ns: int
    reason: str = ""


def sources_of(run: Run) -> set[str]:
    """The services whose records belong to the run, by the scheduler's account."""
    return {name for record in run.records(f"{SCHEDULER}/run") for name in record.run.sources}


def cut_short(run: Run, sources: Iterable[str], end_ns: int, reason: str) -> list[SourceSpan]:
    """For each of these sources that never left the run, the span from its last record on."""
    has_left = {event["source"]: event["leaving"] for event in run.events("*/presence")}
    starts = {
        source: run.store.last_heard_ns(source) or run.timebase.origin_ns
        for source in sorted(sources)
        if not has_left.get(source)
    }
    return [SourceSpan(name, ns, max(ns, end_ns), reason) for name, ns in starts.items()]


def absences(run: Run) -> list[SourceSpan]:
    """The spans in which the run did without an optional device. One may last FOREVER."""
    spans: list[SourceSpan] = []
    away: dict[str, SourceSpan] = {}
    for record in sorted(run.records(f"{SCHEDULER}/absences"), key=rig_time):
        fields, time_ns = read_map(record.event.fields), rig_time(record)
        name = str(fields["service"])
        if fields["reason"]:
            away.setdefault(name, SourceSpan(name, time_ns, FOREVER, str(fields["reason"])))
        elif name in away:
            spans.append(away.pop(name)._replace(end_ns=time_ns))
    return sorted([*spans, *away.values()], key=lambda span: span.start_ns)


def may_be_missing(run: Run) -> list[SourceSpan]:
    """The spans whose records may have been lost without trace. Source `*` is every source."""
    outages = (read_map(record.event.fields) for record in run.records(f"{SCHEDULER}/outages"))
    return [
        *(span for o in outages for span in _outage(run, int(o["start_ns"]), int(o["end_ns"]))),
        *(SourceSpan(*(e[name] for name in SourceSpan._fields)) for e in run.manifest.unaccounted),
    ]


def _outage(run: Run, start_ns: int, end_ns: int) -> Iterator[SourceSpan]:
    """It starts earlier for a source that no later process vouches for, as in a stopped run."""
    reason = "the rig went down"
    yield SourceSpan("*", start_ns, end_ns, reason)
    for source in sorted(sources_of(run) - {ANALYST}):
        ends_ns = [until_ns for since_ns, until_ns in _recorded(run, source) if since_ns < start_ns]
        if ends_ns and start_ns - max(ends_ns) > _SLACK_NS:
            yield SourceSpan(source, max(ends_ns), start_ns, reason)


def unexplained(run: Run) -> Iterator[SourceSpan]:
    """The spans, from the first trial to the last, of which the recording says nothing."""
    # A sample clock is given trials ahead of time, so some may be cut off before their start.
    trials = [t for t in run.trials if t.outcome != "interrupted" or t.end_ns > t.start_ns]
    if not trials:
        return
    last = trials[-1]
    # A trial that was cut off may be noted as over only once its devices have left.
    end_ns = last.start_ns if last.outcome == "interrupted" else last.end_ns
    away = absences(run)
    explained = may_be_missing(run) + away
    # The analyst measures nothing itself, and joins the run only when it is first needed.
    for source in sorted(sources_of(run) - {ANALYST}):
        spans = [span[1:3] for span in explained if span.source in (source, "*")]
        absent_ns = [span.start_ns for span in away if span.source == source]
        reached_ns = trials[0].start_ns
        for start_ns, until_ns in sorted([*spans, *_recorded(run, source), (end_ns, end_ns)]):
            # A device is noted as absent only once it has been missed for a while.
            is_absence = start_ns in absent_ns or (absent_ns and start_ns == end_ns < absent_ns[-1])
            if min(start_ns, end_ns) - reached_ns > _SLACK_NS and not is_absence:
                yield SourceSpan(source, reached_ns, min(start_ns, end_ns))
            reached_ns = max(reached_ns, until_ns)


def _recorded(run: Run, source: str) -> Iterator[tuple[int, int]]:
    """The life of each of a source's processes, and the gaps that it recorded between them."""
    gaps = [record for record in run.records(f"{source}/gaps") if not record.gap.stream]
    yield from ((record.gap.start_ns, record.gap.end_ns) for record in gaps)
    presences = sorted(run.records(f"{source}/presence"), key=lambda r: (r.incarnation, r.sequence))
    for record, following in zip(presences, [*presences[1:], None], strict=False):
        if following is None:
            if not record.presence.leaving:
                yield rig_time(record), run.store.last_heard_ns(source)
        elif following.incarnation == record.incarnation or any(
            gap.incarnation == following.incarnation for gap in gaps
        ):  # The next process vouches for when the one before it ended.
            yield rig_time(record), rig_time(following)
        else:
            yield rig_time(record), run.store.last_heard_ns(source, rig_time(following))
