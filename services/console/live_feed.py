"""The latest news of the rig, by topic, from which each browser takes what it has not seen.

Nothing is queued for a browser, so one that is slow or gone costs nothing, and one that is new
gets everything at once.
"""

import asyncio
import contextlib
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from .to_json import to_json

LINGER_S = 3.0
"""How long after a browser's last request the rig is still followed."""

_KEPT_POINTS = 300


class LiveFeed:
    """The latest value of each topic, which any thread may post and any browser may read."""

    def __init__(self) -> None:
        self._lock = threading.Condition()
        self._name = secrets.token_hex(4)
        self._version = 0
        self._topics: dict[str, tuple[int, str]] = {}
        self._points: deque[tuple[int, str]] = deque(maxlen=_KEPT_POINTS)
        self._waiters: set[Callable[[], object]] = set()
        self._asked_at = -LINGER_S

    @property
    def is_watched(self) -> bool:
        return time.monotonic() - self._asked_at < LINGER_S

    def wait_until_watched(self, timeout_s: float | None = None) -> bool:
        with self._lock:
            return self._lock.wait_for(lambda: self.is_watched, timeout_s)

    def post(self, topic: str, value: Any) -> None:
        text = to_json(value)
        with self._lock:
            if self._topics.get(topic, (0, ""))[1] != text:
                self._topics[topic] = self._announce(), text

    def withdraw(self, topic: str) -> None:
        """Drop a topic, so that the next browser waits for a fresh value and shows no stale one."""
        with self._lock:
            self._topics.pop(topic, None)

    def add_points(self, points: Any) -> None:
        """Append points to the traces, which add up, unlike topics. Only the latest are kept."""
        text = to_json(points)
        with self._lock:
            self._points.append((self._announce(), text))

    async def news(self, cursor: str, wait_s: float) -> str:
        """Wait for what is newer than an earlier answer's `cursor`, and return it as JSON."""
        name, _, number = cursor.partition("-")
        seen = int(number) if name == self._name and number.isdecimal() else 0
        loop, changed = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> object:
            return loop.call_soon_threadsafe(changed.set)

        with self._lock:
            was_watched, self._asked_at = self.is_watched, time.monotonic()
            if not was_watched:
                self._lock.notify_all()
            if self._version > seen:
                return self._since(seen)
            self._waiters.add(wake)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(changed.wait(), wait_s)
        with self._lock:
            self._waiters.discard(wake)
            return self._since(seen)

    def _announce(self) -> int:
        self._version += 1
        while self._waiters:
            self._waiters.pop()()
        return self._version

    def _since(self, seen: int) -> str:
        fields = [f'"cursor":"{self._name}-{self._version}"']
        fields += [f"{to_json(t)}:{text}" for t, (v, text) in self._topics.items() if v > seen]
        if points := [text for version, text in self._points if version > seen]:
            fields.append(f'"traces":[{",".join(points)}]')
        return f"{{{','.join(fields)}}}"
