"""The life of each display: its start, its deadline, its end, and the events that record them.

A deadline counts from when the display was due, not from when it began, so lateness never adds
up. Where the controller can time the whole display it is left to, and its report is awaited; but
the next display does not wait for that.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

from rigbus.arena.display import ShowParams
from rigbus.device import Link, Timer

from .driver import ArenaDriver, Started

REPORT_GRACE_NS = 300_000_000
"""The labs' tests expect the end message within 0.2 s."""

LATE_NS = 250_000_000

_SAME_MOMENT_NS = 1_000_000


@dataclass(eq=False)
class Showing:
    """The display that is up, with its deadline and its timer."""

    display: ShowParams
    deadline_ns: int | None
    started: Started
    timer: Timer | None = None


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
        self.failure: str | None = None
        """The controller's latest complaint about a display that it had accepted."""

    def show(self, display: ShowParams) -> None:
        due_ns = self._service.planned_ns
        deadline_ns = due_ns + self._span_ns(display.duration_s) if display.duration_s else None
        old, ended_ns = self.showing, self._service.now_ns()
        if old and self._driver.needs_stop:
            self._driver.stop()
        try:
            started = self._driver.start(display)
        except Exception:
            if self._driver.needs_stop:
                self.note_end("replaced", ended_ns)
            raise
        late_ns = self._service.now_ns() - due_ns
        self.note_end("replaced", ended_ns)  # only now, to keep the dark time short
        self.showing = Showing(display, deadline_ns, started)
        self._watch(self.showing, display.duration_s)
        self._service.publish(
            "display", {"event": "shown", **asdict(display)}, time_ns=started.time_ns
        )
        if late_ns > LATE_NS:
            self._service.log(
                "WARNING",
                f"pattern {display.pattern} began {late_ns / 1e9:.2f} s late, because the arena or "
                "this computer stalled; check that trial before you use it",
            )

    def clear_for(self, command: Callable[[], object]) -> None:
        """Run a command that takes the place of any display."""
        ended_ns = self._service.now_ns()
        if self.showing and self._driver.needs_stop:
            self._driver.stop()
        command()
        self.note_end("stopped", ended_ns)

    def stop(self, how: str = "stopped") -> None:
        ended_ns = self._service.now_ns()
        self._driver.stop()
        self.note_end(how, ended_ns)

    def stop_if_due(self) -> None:
        """Stop a display whose time is up, unless the controller is about to end it unasked."""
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
            self.failure = (
                f"the arena could not play {pattern} ({text}); "
                "check that it is on the card and was made for this arena"
            )
            self._service.log("ERROR", self.failure)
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
        if how in ("replaced", "stopped", "safe") and self._is_due(showing, time_ns):
            how = "deadline"
        fields = {"event": "ended", "how": how, "pattern": showing.display.pattern}
        self._service.publish("display", fields, time_ns=time_ns)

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
            showing.timer = call_at(showing.deadline_ns, self.stop)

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
        showing.started = self._driver.start(replace(showing.display, duration_s=left_s))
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
