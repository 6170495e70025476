"""Keeps the board up to date while a browser is looking, and rests while none is.

Each kind of news has a thread, so that a service that is slow to answer delays only its own.
"""

import contextlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from rigbus.bus.service import Service
from rigbus.client.remote import Remote
from rigbus.errors import RigbusError
from rigbus.service_names import ARENA
from rigbus.status import Notice, Status

from .job_runner import JobRunner
from .live_feed import LiveFeed
from .past_runs import PastRuns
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
    def __init__(
        self, service: Service, board: LiveFeed, desk: RunControl, archive: PastRuns
    ) -> None:
        self._service, self._remote = service, Remote(service.bus)
        self._board, self._desk, self._archive = board, desk, archive
        self._status: Status | None = None
        self._notices: deque[Notice] = deque(maxlen=_KEPT_NOTICES)
        self._plan: dict[str, Any] | None = None
        self._plan_key: str | None = None
        self._cards: object = None
        self._health_due = 0.0
        self.reviewer = Reviewer(board, service.folder)
        signals = Signals(service.bus, board, lambda: self._plan["speed"] if self._plan else 1.0)
        self._follow(self._tell_status, _STATUS_S, lambda: board.withdraw("status"))
        self._follow(self._tell_picture, _PICTURE_S, lambda: board.withdraw("arena"))
        self._follow(self._tell_services, _SERVICES_S)
        self._follow(self._tell_plan, _STATUS_S)
        self._follow(signals.gather, _SIGNALS_S, signals.close)
        self._follow(self._tell_review, _REVIEW_S, self._rest_reviewer)

    def _follow(
        self, step: Callable[[], None], every_s: float, rest: Callable[[], None] = lambda: None
    ) -> None:
        def work() -> None:
            while self._board.wait_until_watched():
                while self._board.is_watched:
                    step()
                    time.sleep(every_s)
                rest()

        self._service.start_thread(step.__name__, work)

    def _tell_status(self) -> None:
        try:
            status = self._remote.status(self._notices[-1]["id"] if self._notices else 0, _ANSWER_S)
        except RigbusError as error:
            self._board.post("status", _unknown(self._status, str(error)))
            return
        self._notices += status["notices"]
        if run := status["run"]:  # a browser is then woken ten times a second, not at every look
            run["elapsed_s"] = round(run["elapsed_s"], 1)
            run["remaining_s"] = run["remaining_s"] and round(run["remaining_s"], 1)
        self._archive.note(status)
        self._status = status
        self._board.post("status", _without_notices(status))
        self._board.post("notices", self._notices)

    def _tell_picture(self) -> None:
        picture = None
        if (card := self._service.bus.cards.get(ARENA)) and card.alive and card.ready:
            with contextlib.suppress(RigbusError):
                picture = self._service.bus.call(ARENA, "picture", {"plain": False}, _ANSWER_S)
                png = picture.pop("png")
                picture["url"] = png and picture_url("image/png", png)
        self._board.post("arena", picture)

    def _tell_services(self) -> None:
        bus = self._service.bus
        if time.monotonic() > self._health_due:
            self._health_due = time.monotonic() + _HEALTH_S
            bus.heartbeats.refresh()
        if (cards := bus.cards) is not self._cards:
            self._cards = cards
            self._board.post("services", self._remote.services())

    def _tell_plan(self) -> None:
        """Of what the scheduler has loaded, whoever loaded it."""
        key = self._status["protocol"]["key"] if self._status and self._status["protocol"] else None
        if key == self._plan_key:
            return
        plan = (self._desk.choice or {}).get("plan")
        if key and not (plan and plan["key"] == key):
            plan, params = None, {"state": self._service.bus.site.state, "key": key}
            with contextlib.suppress(RigbusError), JobRunner() as runner:
                job = "protocol_jobs:describe"
                plan = runner.do(job, params, what="reading the plan", timeout_s=_DESCRIBE_S)
        self._plan_key, self._plan = key, plan if key else None
        self._board.post("plan", self._plan)

    def _tell_review(self) -> None:
        if (status := self._status) and (latest := status["run"] or status["last_run"]):
            self.reviewer.look(latest["id"], latest["folder"], over=not status["run"])

    def _rest_reviewer(self) -> None:
        """Its process stays a while, since a new one would have to read the whole run again."""
        if not self._board.wait_until_watched(_KEEP_REVIEWING_S):
            self.reviewer.close()


def _without_notices(status: Status) -> dict[str, object]:
    """Return the status as the page gets it, where notices are a topic of their own."""
    return {key: value for key, value in status.items() if key != "notices"}


def _unknown(last: Status | None, reason: str) -> dict[str, object]:
    """What to show while the scheduler is away. Stop works without it."""
    nothing = {"protocol": None, "run": None, "last_run": None, "simulated": False}
    silent = {"state": "unknown", "reason": reason, "lamp": "#808080", "allowed": ["stop"]}
    return {**(_without_notices(last) if last else nothing), **silent, "loading": False}
