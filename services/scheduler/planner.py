"""The trial source and the judging, on threads of their own, since either may be slow or hang.

What the source does is journalled in the same step as its new state. After a kill, whatever was
not journalled is simply asked again.
"""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, TypeVar

from rigbus.bus import values
from rigbus.bus.bus import Bus
from rigbus.bus.description import BARRIER_TIMEOUT_S
from rigbus.errors import NoAnswerError, UnavailableError
from rigbus.protocol.trial import AwaitResults, Outlook, Result, TrialSource
from rigbus.service_names import ANALYST
from rigbus.v1.bus_pb2 import Request, Stage
from rigbus.v1.directory_pb2 import Card
from rigbus.v1.record_pb2 import Record, Verdict

from .journal import Journal
from .leased_devices import RETURN_S
from .progress import QueuedTrial, pack
from .worker import Worker

T = TypeVar("T")

_MAX_BAD_STEPS = 200
_AGAIN = ("repeat", "retry")
_MAX_CRASHES = 5
_SAMPLE_DELAY_NS = 50_000_000


class Planner:
    """Gets trials from the source, has finished ones judged, and tells the source the results.

    outlook: what the source has yet to give.
    on_disk_ns: the run thread sets it to how far the logger has written.
    awaited_ns: how far the trial that is being judged needs that to be.
    """

    def __init__(
        self,
        bus: Bus,
        journal: Journal,
        make_source: Callable[[Callable[..., Any]], TrialSource],
        stage_of: Callable[[str], Stage],
        notify: Callable[[str, str], None],
    ) -> None:
        self.outlook = Outlook()
        self.on_disk_ns = self.awaited_ns = 0
        self._bus, self._journal, self._progress = bus, journal, journal.progress
        self._stage_of, self._notify = stage_of, notify
        self._source_thread, self._judge = Worker("source", bus), Worker("judge", bus)
        self._judging: list[Future[None]] = []
        self._fetching: Future[AwaitResults | QueuedTrial | None] | None = None
        self._source: TrialSource
        self.opened = self._source_thread.submit(lambda: self._open(make_source))

    def fetch(self) -> Future[AwaitResults | QueuedTrial | None]:
        """Have the next trial put in the queue. Until `taken`, asking again changes nothing."""
        self._fetching = self._fetching or self._source_thread.submit(self._fetch)
        return self._fetching

    def taken(self) -> None:
        self._fetching = None

    def submit(self, job: Callable[[], T]) -> Future[T]:
        """Do something slow off the run thread."""
        return self._source_thread.submit(job)

    def prepare(self, queued: QueuedTrial, arrange: Callable[[], T]) -> Future[T]:
        """Give the source its last word on a trial, then do `arrange`, off the run thread."""

        def job() -> T:
            self._present(queued)
            return arrange()

        return self._source_thread.submit(job)

    def finished(self, queued: QueuedTrial, gaps: list[str]) -> None:
        """Have a trial judged, if it asks for that, and the source told.

        gaps: those of critical streams that touch it, in words.
        """
        recorded_ns = max(queued.end_ns + _SAMPLE_DELAY_NS, self._bus.clock.rig_now_ns())
        self._judging.append(self._judge.submit(lambda: self._assess(queued, gaps, recorded_ns)))

    def tick(self) -> None:
        """Collect the finished judgements, and raise whatever one of them raised."""
        while self._judging and self._judging[0].done():
            self._judging.pop(0).result()

    def close(self) -> None:
        self._source_thread.close()
        self._judge.close()

    def _open(self, make_source: Callable[[Callable[..., Any]], TrialSource]) -> None:
        self._source = make_source(self._call)
        if self._progress.source_state is not None:
            self._source.restore(self._progress.source_state)
        self.outlook = self._source.outlook()

    def _fetch(self) -> AwaitResults | QueuedTrial | None:
        trial = self._source.next_trial()
        if trial is None or isinstance(trial, AwaitResults):
            self._commit(lambda: None)
            return trial
        queued = QueuedTrial.of(trial)
        self._commit(lambda: self._progress.queue.append(queued))
        return queued

    def _present(self, queued: QueuedTrial) -> None:
        if queued.presented:
            return
        controls = dict(self._progress.controls)
        for name, value in controls.items():
            self._source.control(name, value)
        trial = self._source.present(queued.trial)
        packed = queued.packed if trial is queued.trial else pack(trial)

        def change() -> None:
            queued.packed, queued.trial, queued.presented = packed, trial, True
            waiting = self._progress.controls.items()
            self._progress.controls = {n: v for n, v in waiting if controls.get(n) != v}

        self._commit(change)

    def _assess(self, queued: QueuedTrial, gaps: list[str], recorded_ns: int) -> None:
        trial, records = queued.trial, []
        answer: dict[str, Any] = {"bad": False, "reason": "", "measures": {}}
        if trial.judge is not None:
            self.awaited_ns = recorded_ns
            while self.on_disk_ns < recorded_ns and not self._progress.ending:
                time.sleep(0.005)
            answer = self._call(ANALYST, "judge", trial=queued.number, spec=trial.judge)
        verdict = Verdict(trial=queued.number, bad=answer["bad"] or bool(gaps))
        verdict.reason = "; ".join(filter(None, [*gaps, answer["reason"]]))
        if gaps or trial.judge is not None:
            values.fill_map(verdict.measures, answer["measures"])
            records = [Record(stream="verdicts", verdict=verdict)]
        reason = "; ".join(filter(None, [queued.fault, verdict.reason]))
        is_bad = verdict.bad or bool(queued.fault)
        result = Result(queued.number, is_bad, reason, answer["measures"], queued.worth_repeating)
        result = replace(result, only_undelivered=is_bad and not answer["bad"])
        self._source_thread.submit(lambda: self._tell_source(queued, result, records)).result()
        if reason:
            how = "is bad" if is_bad else "was not judged"
            self._notify("WARNING", f"trial {queued.number} ({trial.condition}) {how}: {reason}")

    def _tell_source(self, queued: QueuedTrial, result: Result, records: list[Record]) -> None:
        if not queued.told:
            self._source.tell(replace(queued.trial, attempt=queued.attempt), result)

        def change() -> None:
            self._progress.untold.remove(queued)
            if result.bad and queued.trial.step is not None:
                steps = self._progress.bad_steps
                self._progress.bad_steps = [*steps[-_MAX_BAD_STEPS:], queued.trial.step]

        self._commit(change, records)

    def _commit(self, change: Callable[[], None], records: list[Record] | None = None) -> None:
        state, outlook = self._source.state(), self._source.outlook()
        decided = self._source.take_decisions()
        decisions = [values.event("decisions", decision) for decision in decided]
        again = [d["trial"] for d in decided if "trial" in d and d.get("action") in _AGAIN]
        with self._journal.change() as published:
            if not self._progress.sealed:
                change()
                self._progress.repeated = [*self._progress.repeated, *again][-_MAX_BAD_STEPS:]
                self._progress.source_state, self.outlook = state, outlook
                published += [*(records or []), *decisions]

    def _call(self, service: str, command: str, /, **params: Any) -> Any:
        """Call a pure command, and call it again if its service dies and returns."""

        def over() -> bool:
            return self._progress.ending is not None

        for attempts_left in reversed(range(_MAX_CRASHES)):
            try:
                self._bus.wait_for_cards(lambda c: over() or _is_ready(c, service), RETURN_S)
                if over():
                    break
                stage = Request(stage=self._stage_of(service))
                self._bus.caller.ask(service, stage, RETURN_S, over)
                return self._bus.call(service, command, params, BARRIER_TIMEOUT_S, over)
            except (NoAnswerError, UnavailableError):
                if not attempts_left:
                    raise
        raise NoAnswerError("the run is over")


def _is_ready(cards: Mapping[str, Card], service: str) -> bool:
    return service in cards and cards[service].ready
