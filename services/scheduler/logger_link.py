"""What the scheduler tells the logger, and hears from it."""

import json
import time
from typing import Any

from rigbus.bus import values
from rigbus.bus.bus import call_request
from rigbus.bus.caller import Pending
from rigbus.bus.service import LONGEST_START_S
from rigbus.errors import NoAnswerError
from rigbus.recording.manifest import Manifest
from rigbus.rig.supervisor import Supervisor
from rigbus.service_names import LOGGER

from .progress import Progress
from .waiter import Waiter

_POLL_S = 0.25
_HURRIED_POLL_S = 0.01
_ANSWER_S = 5.0
_CREATE_S = 60.0
_AWAY_S = 30.0


class LoggerLink:
    """Tells the logger the run again and again, which is all that its restart takes.

    until_ns: all that happened before this is on disk.
    """

    def __init__(self, waiter: Waiter, progress: Progress) -> None:
        self.until_ns = 0
        self._waiter, self._progress = waiter, progress
        self._request: Pending | None = None
        self._asked_at = 0.0
        self._heard_at = time.monotonic()
        self._closing = self._closed = False
        self._error = ""

    @property
    def problem(self) -> str:
        card = self._waiter.bus.cards.get(LOGGER)
        return self._error or (card.problem if card else "")

    @property
    def closed_by_another(self) -> bool:
        return self._closed and not self._closing

    def create(self, manifest: Manifest) -> None:
        text = json.dumps(vars(manifest), default=str)
        params = {"folder": self._progress.folder, "manifest": text.encode()}
        while True:
            request = self._waiter.bus.caller.send(
                LOGGER, call_request("create_run", params), _CREATE_S
            )
            self._waiter.gather([request])
            try:
                request.result()
                return
            except NoAnswerError:
                if request.reply is None:  # else it restarted in the middle, and can try again
                    raise

    def close(self) -> str:
        """Wait until the run is closed. Returns why it is not, if the logger cannot do it now."""
        self._closing = True
        self._heard_at = began = time.monotonic()
        # One on this computer is sure to be started again, which is slow if the computer is busy.
        is_here = LOGGER in Supervisor(self._waiter.bus.site.state).program_names()
        patience_s = LONGEST_START_S if is_here else _AWAY_S

        def settled() -> bool:
            now = time.monotonic()
            stuck = self.problem and now - began > _ANSWER_S
            return bool(self._closed or stuck or now - self._heard_at > patience_s)

        self._waiter.until(settled)
        return "" if self._closed else self.problem or "the logger does not answer"

    def tick(self, *, hurried: bool) -> None:
        now = time.monotonic()
        if self._request and self._request.done:
            if reply := self._request.reply:
                self._heard_at, self._error = now, reply.error
                state: dict[str, Any] = values.read(reply.result) or {}
                self.until_ns = max(self.until_ns, state.get("until_ns", 0))
                self._closed = state.get("closed", False)
            self._request = None
        due = now - self._asked_at > (_HURRIED_POLL_S if hurried or self._closing else _POLL_S)
        if due and self._request is None and self._progress.created:
            progress = self._progress
            params = {"run": progress.id, "folder": progress.folder, "sources": progress.devices}
            request = call_request(
                "record", params | {"ending": progress.ending if self._closing else None}
            )
            self._request, self._asked_at = (
                self._waiter.bus.caller.send(LOGGER, request, _ANSWER_S),
                now,
            )
