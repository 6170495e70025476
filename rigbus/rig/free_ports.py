"""Choosing ports for processes that will listen on them only later."""

import contextlib
import random
import socket
from collections.abc import Callable, Iterator

from rigbus.bus.addresses import can_listen
from rigbus.errors import RigbusError

# Below the ports that systems hand out, so that none is taken while its service restarts.
_QUIET_PORTS = range(20000, 32000)

_LOOPBACK = "127.0.0.1"
_TRIES = 200


@contextlib.contextmanager
def choosing_ports(among: range = _QUIET_PORTS) -> Iterator[Callable[[], int]]:
    """Give a function that chooses a free TCP port, which no other rig chooses within the block.

    A choice is marked by holding the UDP port of the same number. Every process of every user sees
    that, it leaves the TCP port free, and it ends with the process.
    """
    with contextlib.ExitStack() as marks:

        def choose() -> int:
            for port in random.SystemRandom().sample(among, min(_TRIES, len(among))):
                with contextlib.ExitStack() as trying, contextlib.suppress(OSError):
                    mark = trying.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                    mark.bind((_LOOPBACK, port))
                    if can_listen(_LOOPBACK, port):
                        marks.push(trying.pop_all())
                        return port
            raise RigbusError(
                f"no free port was found from {among[0]} to {among[-1]}; "
                "close the programs that use them"
            )

        yield choose
