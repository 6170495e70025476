"""Notices at once that a lease's holder has died, by the closing of a connection to it."""

import contextlib
import secrets

import zmq
from zmq.utils.monitor import parse_monitor_message

from rigbus.bus.sockets import Socket, Sockets
from rigbus.errors import RigbusError


class HolderWatch:
    """One idle connection to the scheduler. For one thread."""

    def __init__(self, sockets: Sockets) -> None:
        self._sockets = sockets
        self._open: tuple[Socket, Socket] | None = None
        self._has_connected = False

    def follow(self, endpoint: str, host: str) -> None:
        self.close()
        socket = self._sockets.make(zmq.DEALER)
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        # The usual address is named for a descriptor, which the last socket may still hold.
        monitor = socket.get_monitor_socket(events, f"inproc://{secrets.token_hex(8)}")
        self._open, self._has_connected = (socket, monitor), False
        with contextlib.suppress(RigbusError, zmq.ZMQError):  # the lease still lapses by itself
            self._sockets.dial(socket, endpoint, host)

    def has_gone(self) -> bool:
        while self._open and zmq.zmq_poll([(self._open[1], zmq.POLLIN)], 0):
            event = parse_monitor_message(self._open[1].recv_multipart())["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._has_connected = True
            elif self._has_connected:
                self.close()
                return True
        return False

    def close(self) -> None:
        if self._open:
            socket, monitor = self._open
            socket.disable_monitor()
            monitor.close(0)
            socket.close()
            self._open = None
