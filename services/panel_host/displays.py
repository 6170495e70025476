"""The life of each display: its start, its deadline, its end, and the events that record them.

A display's length counts from when it began. Where the controller can time the whole display it
is left to, and its report is awaited; but the next display does not wait for that.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

from rigbus.arena.display import ShowParams
from rigbus.device import Link, Timer
from rigbus.hosting.delivery import AT_ONCE_NS

from .driver import ArenaDriver, Started

REPORT_GRACE_NS = 300_000_000
"""The labs' tests expect the end message within 0.2 s."""

_SAME_MOMENT_NS = 1_000_000


@dataclass(eq=False)
class Showing:
    """The display that is up, with its deadline and its timer."""

    display: ShowParams
    due_ns: int
    deadline_ns: int | None
    """When it ends by the plan."""
    started: Started
    onset_ns: int
    """When it was started, or somewhat before the controller's reply if that was slow to come."""
    timer: Timer | None = None
    is_measured: bool = False


class DisplayTracker:
    """Starts, renews and ends displays, and publishes the events that record them.

    frame_now: the best knowledge of a display's present frame, from which it is renewed.
    """

    def __init__(
        self, service: Link, driver: ArenaDriver, frame_now: Callable[[Showing], int]
    ) -> None:
        self._service = service
        self._driver = driver
        self._frame_now = frame_now
        self.showing: Showing | None = None
        self._prepared: ShowParams | None = None

    def prepare(self, display: ShowParams) -> None:
        """Get the controller ready for a display. One that needs a stop first is given it."""
        self._prepared = None
        if self.showing and self._driver.needs_stop:
            self.stop("replaced")
        self._driver.set_up(display)
        self._prepared = display

    def forget_preparation(self) -> None:
        self._prepared = None

    def show(self, display: ShowParams) -> None:
        due_ns = self._service.planned_ns
        deadline_ns = due_ns + self._span_ns(display.duration_s) if display.duration_s else None
        if display != self._prepared:
            self.prepare(display)
        self._prepared = None
        started = self._driver.start(display)
        onset_ns = self._acted_ns(started.time_ns)
        self.note_end("replaced", started.time_ns)  # only now, to keep the dark time short
        self.showing = Showing(display, due_ns, deadline_ns, started, onset_ns)
        self._watch(self.showing, display.duration_s)
        self._service.publish(
            "display", {"event": "shown", **asdict(display)}, time_ns=started.time_ns
        )

    def clear_for(self, command: Callable[[], object]) -> None:
        """Run a command that takes the place of any display."""
        if self.showing and self._driver.needs_stop:
            self.stop()
        ended_ns = self._service.now_ns()
        command()
        self.note_end("stopped", ended_ns)

    def stop(self, how: str = "stopped") -> None:
        ended_ns = self._service.now_ns()
        self._driver.stop()
        self.note_end(how, ended_ns)

    def end_trial(self) -> None:
        """Settle the length of a display that ends with its trial, so that it is judged with it."""
        showing, now_ns = self.showing, self._service.now_ns()
        if showing and self._is_due(showing, now_ns):
            if self._driver.needs_stop:
                self.stop()
            else:  # the next display replaces it with no dark frame, or else its timer ends it
                self._measure(showing, now_ns)

    def stop_if_due(self) -> None:
        """End a display whose time is up, unless the controller is about to by itself."""
        showing = self.showing
        if showing is None or (showing.started.reports_after_s and not self._driver.needs_stop):
            return
        if self._is_due(showing, self._service.now_ns()):
            self.stop()

    def hear(self, how: str, text: str, time_ns: int) -> None:
        """Take the controller's word that a display has ended, which may be about an older one."""
        showing = self.showing
        if how == "error":
            pattern = f"pattern {showing.display.pattern}" if showing else "a pattern"
            failure = (
                f"the arena could not play {pattern} ({text}); "
                "check that it is on the card and was made for this arena"
            )
            self._service.log("ERROR", failure)
            self._service.fail_trial(failure)
            if showing and time_ns >= showing.started.time_ns:
                self.note_end("error", time_ns)
        elif showing and (span_s := showing.started.reports_after_s):
            halfway_ns = showing.started.time_ns + self._span_ns(span_s / 2)
            if time_ns >= halfway_ns and self._ends_in_time(showing):
                self.note_end("completed", time_ns)
                if self._driver.needs_stop:
                    self._driver.stop()

    def note_end(self, how: str, time_ns: int) -> None:
        showing, self.showing = self.showing, None
        if showing is None:
            return
        if showing.timer:
            showing.timer.cancel()
        if how in ("replaced", "stopped"):
            self._measure(showing, self._acted_ns(time_ns))
        if how in ("replaced", "stopped", "safe") and self._is_due(showing, time_ns):
            how = "deadline"
        fields = {"event": "ended", "how": how, "pattern": showing.display.pattern}
        self._service.publish("display", fields, time_ns=time_ns)

    def _measure(self, showing: Showing, ended_ns: int) -> None:
        """Report a timed display's length, against what its cues planned for it."""
        if showing.deadline_ns is None or showing.is_measured:
            return
        showing.is_measured, started = True, showing.started
        planned_ns = min(showing.deadline_ns, self._service.planned_ns) - showing.due_ns
        if started.reports_after_s:  # the controller ends it by then, whatever happens here
            began_ns = max(started.time_ns, showing.onset_ns)
            ended_ns = min(ended_ns, began_ns + self._span_ns(started.reports_after_s))
        what = f"the display of pattern {showing.display.pattern}"
        self._service.report_length(what, planned_ns / 1e9, (ended_ns - showing.onset_ns) / 1e9)

    def _acted_ns(self, sent_ns: int) -> int:
        """When a request that has just been answered took effect, allowing for a stall."""
        return max(sent_ns, self._service.now_ns() - AT_ONCE_NS)

    def _watch(self, showing: Showing, duration_s: float) -> None:
        """Set the timer that ends or renews a display that was just asked for `duration_s`."""
        started, call_at = showing.started, self._service.call_at
        span_s = started.reports_after_s
        if span_s and not self._ends_in_time(showing):
            showing.timer = call_at(started.time_ns + self._span_ns(span_s), self._renew)
        elif span_s and abs(span_s - duration_s) < 1e-6:
            overdue_ns = started.time_ns + self._span_ns(span_s) + REPORT_GRACE_NS
            showing.timer = call_at(overdue_ns, self._give_up)
        elif showing.deadline_ns:
            late_ns = showing.onset_ns - showing.due_ns
            showing.timer = call_at(showing.deadline_ns + late_ns, self.stop)

    def _ends_in_time(self, showing: Showing) -> bool:
        """Whether what the controller was asked for reaches to the deadline."""
        started = showing.started
        return self._is_due(showing, started.time_ns + self._span_ns(started.reports_after_s or 0))

    def _renew(self) -> None:
        if (showing := self.showing) is None:
            return
        left_s = 0.0
        if showing.deadline_ns:
            left_s = max(showing.deadline_ns - self._service.now_ns(), 1) / self._span_ns(1)
        showing.display = replace(showing.display, frame_index=self._frame_now(showing))
        self._driver.stop()
        self._driver.set_up(rest := replace(showing.display, duration_s=left_s))
        showing.started = self._driver.start(rest)
        self._watch(showing, left_s)
        fields = {"event": "renewed", "pattern": showing.display.pattern}
        self._service.publish("display", fields, time_ns=showing.started.time_ns)

    def _give_up(self) -> None:
        if self.showing:
            pattern = self.showing.display.pattern
            self.stop("unreported")
            self._service.log(
                "WARNING",
                f"the arena did not report the end of pattern {pattern}, so it was stopped; "
                "if it stayed dark, check that the controller has that pattern",
            )

    def _is_due(self, showing: Showing, time_ns: int) -> bool:
        margin_ns = _SAME_MOMENT_NS / self._driver.speed
        return showing.deadline_ns is not None and time_ns + margin_ns >= showing.deadline_ns

    def _span_ns(self, seconds: float) -> int:
        return round(seconds * 1e9 / self._driver.speed)
