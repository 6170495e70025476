"""What the operator should know of: the scheduler's own warnings, and those of the devices."""

import time
from collections import deque
from collections.abc import Callable
from typing import NoReturn

from rigbus.bus import values
from rigbus.bus.service import Service
from rigbus.bus.watch import Watcher
from rigbus.service_names import LOGGER
from rigbus.status import Notice

_KEPT = 50
_ROUND_S = 0.05
_REPEAT_NS = 5_000_000_000


class Notices:
    """The latest warnings for the operator."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._recent: deque[Notice] = deque(maxlen=_KEPT)
        self._last_id = 0
        self._incarnations: dict[str, tuple[str, int]] = {}
        self._watchers: dict[str, Watcher] = {}
        self._state = self._logger_problem = ""

    def since(self, notice_id: int) -> list[Notice]:
        return [notice for notice in list(self._recent) if notice["id"] > notice_id]

    def notify(self, level: str, text: str) -> None:
        self._service.recorder.log(level, text)
        self._keep(level, text)

    def restarted(self, name: str) -> None:
        fields = {"service": name, "reason": "its process ended"}
        self._service.recorder.publish(values.event("restarts", fields))
        self._keep("WARNING", f"'{name}' has restarted")

    def watch(self, state: Callable[[], tuple[str, str]]) -> NoReturn:
        """Record each change of the session's state, and notice what happens to the others."""
        while True:
            time.sleep(_ROUND_S)
            name, reason = state()
            if name != self._state:
                self._state = name
                fields = {"state": str(name), "reason": reason}
                self._service.recorder.publish(values.event("state", fields))
            self._look_round()

    def _look_round(self) -> None:
        bus = self._service.bus
        for name, card in bus.cards.items():
            launch, incarnation = self._incarnations.get(name, ("", 0))
            if (
                launch == card.launch
                and incarnation != card.incarnation
                and name != self._service.name
            ):
                self.restarted(name)
            self._incarnations[name] = card.launch, card.incarnation
            if card.device and name not in self._watchers:
                self._watchers[name] = Watcher(bus, name, "log")
        # The run pauses only between trials, which may be long after its folder was lost.
        problem = logger.problem if (logger := bus.cards.get(LOGGER)) and logger.alive else ""
        if problem and problem != self._logger_problem:
            self.notify("WARNING", f"'{LOGGER}' {problem}")
        self._logger_problem = problem
        for name, watcher in self._watchers.items():
            while record := watcher.get(0):
                if record.log.level in ("WARNING", "ERROR"):
                    self._keep(record.log.level, f"'{name}': {record.log.text}")

    def _keep(self, level: str, text: str) -> None:
        """Keep a notice. Its id is its time, so a client can ask for those since it came."""
        now_ns = self._service.clock.rig_now_ns()
        if any(notice["text"] == text for notice in self.since(now_ns - _REPEAT_NS)):
            return
        self._last_id = max(self._last_id + 1, now_ns)
        self._recent.append({"id": self._last_id, "level": level, "text": text})
