"""The closed loop's sender. A slow arena skips positions, and never falls behind."""

import queue
import threading
import time

from rigbus.device import Link
from rigbus.errors import RigbusError
from rigbus.service_names import ARENA

_TIMEOUT_S = 0.5
_HEAD_START_S = 0.0004  # recording the heading would compete with its way to the arena


class ClosedLoop:
    """Sends the arena the newest position on offer, one call at a time."""

    def __init__(self, service: Link) -> None:
        self.on = False
        self._service = service
        self._shown: int | None = None
        self._offered = queue.SimpleQueue[tuple[int, int, int]]()
        self._stops = 0
        """How often it has been stopped. A position on offer before the latest stop is dropped."""
        self._sending = threading.Lock()
        self._closed = False
        self._warned = False
        self._thread = threading.Thread(
            target=self._send_positions, name="closed loop", daemon=True
        )
        self._thread.start()

    def start(self) -> None:
        self._shown, self._warned, self.on = None, False, True

    def stop(self) -> None:
        """Stop sending, and wait until no position is on its way to reach the next display."""
        self.on = False
        with self._sending:
            self._stops += 1

    def offer(self, frame: int, position: int) -> None:
        if self.on:
            self._offered.put((self._stops, frame, position))
            time.sleep(_HEAD_START_S)

    def close(self) -> None:
        self.on, self._closed = False, True
        self._offered.put((0, 0, 0))
        self._thread.join()

    def _send_positions(self) -> None:
        while not self._closed:
            stops, frame, position = self._offered.get()
            with self._sending:
                if self.on and stops == self._stops and self._offered.empty():
                    self._send(frame, position)

    def _send(self, frame: int, position: int) -> None:
        try:
            shown = self._service.call(ARENA, "steer", timeout_s=_TIMEOUT_S, position=position)
        except RigbusError as error:
            if not self._warned:
                self._service.log("WARNING", f"the closed loop is not reaching the arena: {error}")
            self._warned = True
            return
        if shown is not None and shown != self._shown:
            self._service.publish("steering", {"frame": frame, "shown": shown})
        self._shown = shown
