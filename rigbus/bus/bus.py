"""A process's place on the bus: who is there, what time it is, and calls to any of them."""

import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, Self

from rigbus.bus import values
from rigbus.bus.caller import Caller
from rigbus.bus.clock import Clock
from rigbus.bus.heartbeat import Heartbeats
from rigbus.bus.site import Site
from rigbus.bus.sockets import Sockets
from rigbus.errors import InputError
from rigbus.v1.bus_pb2 import Request
from rigbus.v1.directory_pb2 import Card


def call_request(command: str, params: Mapping[str, Any]) -> Request:
    request = Request()
    call = request.call
    call.command = command
    try:
        values.fill_map(call.params, params)
    except (TypeError, ValueError) as error:
        raise InputError(f"{command}: a parameter cannot be sent: {error}") from None
    return request


class Bus:
    """A process's connection to a rig. Any thread may use it, and gets sockets of its own."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.sockets = Sockets(site)
        self.clock = Clock(site.epoch_ns, site.up_id)
        self._callers = threading.local()

    def join(self, card: Callable[[], Card] | None = None) -> Self:
        """Begin the heartbeats, as a service if there is a card. Does not wait for an answer."""
        self.heartbeats = Heartbeats(self.site, self.sockets, self.clock, card)
        return self

    @property
    def cards(self) -> Mapping[str, Card]:
        return self.heartbeats.cards

    @property
    def caller(self) -> Caller:
        """This thread's caller. A thread that ends before the process does should close it."""
        try:
            caller: Caller = self._callers.caller
        except AttributeError:
            caller = Caller(self.site.directory, self.sockets, self.clock, self.heartbeats)
            self._callers.caller = caller
        return caller

    def call(
        self,
        service: str,
        command: str,
        params: Mapping[str, Any] | None = None,
        timeout_s: float = 5.0,
        abandoned: Callable[[], bool] | None = None,
    ) -> Any:
        """Have a command carried out once, and return its result."""
        request = call_request(command, params or {})
        return values.read(self.caller.ask(service, request, timeout_s, abandoned).result)

    def wait_for_cards(
        self, condition: Callable[[Mapping[str, Card]], object], timeout_s: float
    ) -> bool:
        """Wait for the roster to meet a condition, and return whether it did in time."""
        deadline = time.monotonic() + timeout_s
        while not condition(self.cards):
            if time.monotonic() > deadline:
                return False
            self.heartbeats.hurry()
            time.sleep(0.02)
        return True

    def close(self) -> None:
        """Leave the bus and close every socket. Other threads must have finished with it."""
        self.heartbeats.close()
        self.sockets.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
