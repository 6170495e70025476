"""Keeps the live feed up to date while a browser is looking, and rests while none is.

Each kind of news has a thread, so that a service that is slow to answer delays only its own.
"""

import contextlib
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rigbus.bus.service import Service
from rigbus.client.remote import Remote
from rigbus.errors import RigbusError
from rigbus.service_names import ARENA
from rigbus.status import Notice, Status

from .job_runner import JobRunner
from .live_feed import LiveFeed
from .past_runs import PastRuns
from .response_follower import ResponseFollower
from .reviewer import Reviewer
from .run_control import RunControl
from .signals import Signals
from .to_json import picture_url

_STATUS_S = 0.04
_PICTURE_S = 0.08
_SIGNALS_S = 0.04
_SERVICES_S = 0.05
_HEALTH_S = 2.0
_REVIEW_S = 0.25
_ANSWER_S = 1.5
_DESCRIBE_S = 60.0
_KEPT_NOTICES = 100
_KEEP_REVIEWING_S = 60.0


class Pollers:
    """The threads that ask the rig for news and post it to the live feed."""

    def __init__(
        self, service: Service, feed: LiveFeed, run_control: RunControl, past_runs: PastRuns
    ) -> None:
        self._service, self._remote = service, Remote(service.bus)
        self._feed, self._run_control, self._past_runs = feed, run_control, past_runs
        self._status: Status | None = None
        self._notices: deque[Notice] = deque(maxlen=_KEPT_NOTICES)
        self._plan: dict[str, Any] | None = None
        self._plan_key: str | None = None
        self._cards: object = None
        self._health_due = 0.0
        self.reviewer = Reviewer(feed, service.folder)
        self.responses = ResponseFollower(feed)
        signals = Signals(service.bus, feed, lambda: self._plan["speed"] if self._plan else 1.0)
        self._poll(self._post_status, _STATUS_S, lambda: feed.withdraw("status"))
        self._poll(self._post_picture, _PICTURE_S, lambda: feed.withdraw("arena"))
        self._poll(self._post_services, _SERVICES_S)
        self._poll(self._post_plan, _STATUS_S)
        self._poll(signals.gather, _SIGNALS_S, signals.close)
        self._poll(self._post_review, _REVIEW_S, partial(self._rest, self.reviewer.close))
        self._poll(self._post_responses, _REVIEW_S, partial(self._rest, self.responses.close))

    def _poll(
        self, step: Callable[[], None], every_s: float, rest: Callable[[], None] = lambda: None
    ) -> None:
        def work() -> None:
            while self._feed.wait_until_watched():
                while self._feed.is_watched:
                    step()
                    time.sleep(every_s)
                rest()

        self._service.start_thread(step.__name__, work)

    def _post_status(self) -> None:
        try:
            status = self._remote.status(self._notices[-1]["id"] if self._notices else 0, _ANSWER_S)
        except RigbusError as error:
            self._feed.post("status", _unknown(self._status, str(error)))
            return
        self._notices += status["notices"]
        if run := status["run"]:  # a browser is then woken ten times a second, not at every look
            run["elapsed_s"] = round(run["elapsed_s"], 1)
            run["remaining_s"] = run["remaining_s"] and round(run["remaining_s"], 1)
        self._past_runs.note(status)
        self._status = status
        self._feed.post("status", _without_notices(status))
        self._feed.post("notices", self._notices)

    def _post_picture(self) -> None:
        picture = None
        if (card := self._service.bus.cards.get(ARENA)) and card.alive and card.ready:
            with contextlib.suppress(RigbusError):
                picture = self._service.bus.call(ARENA, "picture", {"plain": False}, _ANSWER_S)
                png = picture.pop("png")
                picture["url"] = png and picture_url("image/png", png)
        self._feed.post("arena", picture)

    def _post_services(self) -> None:
        bus = self._service.bus
        self._feed.post("unsafe", self._remote.unsafe_outputs())
        if time.monotonic() > self._health_due:
            self._health_due = time.monotonic() + _HEALTH_S
            bus.heartbeats.refresh()
        if (cards := bus.cards) is not self._cards:
            self._cards = cards
            self._feed.post("services", self._remote.services())

    def _post_plan(self) -> None:
        """Post the plan of what the scheduler has loaded, whoever loaded it."""
        key = self._status["protocol"]["key"] if self._status and self._status["protocol"] else None
        if key == self._plan_key:
            return
        plan = (self._run_control.choice or {}).get("plan")
        if key and not (plan and plan["key"] == key):
            plan, params = None, {"state": self._service.bus.site.state, "key": key}
            with contextlib.suppress(RigbusError), JobRunner() as runner:
                job = "protocol_jobs:describe_plan"
                plan = runner.do(job, params, what="reading the plan", timeout_s=_DESCRIBE_S)
        self._plan_key, self._plan = key, plan if key else None
        self._feed.post("plan", self._plan)

    def _post_review(self) -> None:
        if (status := self._status) and (latest := status["run"] or status["last_run"]):
            self.reviewer.look(latest["id"], latest["folder"], over=not status["run"])

    def _post_responses(self) -> None:
        if (status := self._status) and (latest := status["run"] or status["last_run"]):
            self.responses.look(latest["id"], latest["folder"], over=not status["run"])

    def _rest(self, close: Callable[[], None]) -> None:
        """Close a reader only after a while, since a new one must read the whole run again."""
        if not self._feed.wait_until_watched(_KEEP_REVIEWING_S):
            close()


def _without_notices(status: Status) -> dict[str, object]:
    """Return the status as the page gets it, where notices are a topic of their own."""
    return {key: value for key, value in status.items() if key != "notices"}


def _unknown(last: Status | None, reason: str) -> dict[str, object]:
    """Make the status to show while the scheduler is away. Stop works without it."""
    nothing = {"protocol": None, "run": None, "last_run": None, "simulated": False}
    silent = {"state": "unknown", "reason": reason, "lamp": "#808080", "allowed": ["stop"]}
    return {**(_without_notices(last) if last else nothing), **silent, "loading": False}
