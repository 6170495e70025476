"""Stop, sent straight to every device, so that it works with or without the scheduler."""

from rigbus.bus.bus import Bus
from rigbus.service_names import ANALYST
from rigbus.v1.bus_pb2 import Halt, Request

_ANSWER_S = 1.5


def halt_devices(bus: Bus, *, wait: bool) -> list[str]:
    """Send Stop to every device. With `wait`, return those that did not answer."""
    caller, halt = bus.caller, Halt(by_operator=True)
    devices = [name for name, card in bus.cards.items() if card.device]
    requests = [caller.send(name, Request(halt=halt), _ANSWER_S) for name in devices]
    awaited = [r for r in requests if wait and r.service != ANALYST]  # it has no outputs
    while not all(request.done for request in awaited):
        caller.pump(0.05)
    for request in requests:
        caller.forget(request)
    return [request.service for request in awaited if request.reply is None]
