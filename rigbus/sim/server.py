"""Serving a simulated device's byte stream on loopback TCP or a pty, with a cable's faults.

A server has one thread. Handlers and timers all run on it, so a simulator needs no locks as long
as other threads reach it through `Server.run`.
"""

import heapq
import itertools
import os
import select
import shutil
import socket
import sys
import tempfile
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from rigbus.bus.description import Range
from rigbus.errors import InputError
from rigbus.sim.base import Simulator

Result = TypeVar("Result")

LOOPBACK = "127.0.0.1"
_CHUNK = 1 << 16
_BACKLOG_BYTES = 1 << 26


@dataclass(frozen=True)
class ReplyOptions:
    """The `sim` options of every simulator that answers requests."""

    reply_ms: Annotated[float, Range(0, 1000)] = 0.0
    """How long it takes over each request, before it acts and answers."""


class _Terminal:
    """The controlling end of a pty, with the methods of a socket that a `Peer` uses."""

    _ours: int
    _theirs: int
    name: str

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise InputError("Windows has no ptys; serve the simulator on a TCP port")
        import tty

        # The other end is held open too, or reading would fail between clients.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.name = os.ttyname(self._theirs)

    def fileno(self) -> int:
        return self._ours

    def recv(self, size: int) -> bytes:
        return os.read(self._ours, size)

    def send(self, data: bytearray) -> int:
        return os.write(self._ours, data)

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)


class Peer:
    """One client of a server. Sending never blocks or raises, and a closed peer swallows it."""

    def __init__(self, channel: socket.socket | _Terminal) -> None:
        self._channel = channel
        self.unsent = bytearray()
        self.closed = False

    def fileno(self) -> int:
        return self._channel.fileno()

    def send(self, data: bytes = b"") -> None:
        if self.closed:
            return
        self.unsent += data
        try:
            del self.unsent[: self._channel.send(self.unsent)]
        except BlockingIOError:
            if len(self.unsent) > _BACKLOG_BYTES:
                self.unsent.clear()
        except OSError:
            self.close()

    def read(self) -> bytes:
        try:
            if data := self._channel.recv(_CHUNK):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self.close()
        return b""

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._channel.close()


Handler = Callable[[Peer], Callable[[bytes], None]]
"""Called with each new client. Returns the function that takes its bytes, however split."""


@dataclass(order=True)
class ServerTimer:
    """An action that a server's thread will run at a set time, unless it is cancelled."""

    time_ns: int
    order: int
    action: Callable[[], object] | None = field(compare=False)

    def cancel(self) -> None:
        self.action = None


class Server:
    """What TCP and pty servers share. Other threads may call only `run`, `post` and `close`."""

    def __init__(self, handler: Handler) -> None:
        self._handler = handler
        self._receivers: dict[Peer, Callable[[bytes], None]] = {}
        self._listeners: list[socket.socket] = []
        self._timers: list[ServerTimer] = []
        self._order = itertools.count()
        self._return = ServerTimer(0, 0, None)
        self._stalled_until_ns = 0
        self._busy_until_ns = 0
        self._posted: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._bell, self._ear = socket.socketpair()
        self._serving = True
        self._plug_in()
        self._thread = threading.Thread(target=self._serve, name="simulator", daemon=True)
        self._thread.start()

    @property
    def peers(self) -> list[Peer]:
        return [peer for peer in self._receivers if not peer.closed]

    def run(self, action: Callable[[], Result]) -> Result:
        """Do something on the server's thread, even during a stall, and wait for it."""
        if threading.current_thread() is self._thread:
            return action()
        return self.post(action).result()

    def post(self, action: Callable[[], Result]) -> Future[Result]:
        """Have something done on the server's thread, without waiting for it."""
        done: Future[Result] = Future()
        self._posted.append((action, done))
        self._bell.send(b"!")
        return done

    def call_at(self, time_ns: int, action: Callable[[], object]) -> ServerTimer:
        """Run `action` when `perf_counter_ns` reaches `time_ns`."""
        timer = ServerTimer(time_ns, next(self._order), action)
        heapq.heappush(self._timers, timer)
        return timer

    def call_later(self, seconds: float, action: Callable[[], object]) -> ServerTimer:
        return self.call_at(time.perf_counter_ns() + round(seconds * 1e9), action)

    def work(self, seconds: float, action: Callable[[], object]) -> None:
        """Run `action` after spending time on it, once all earlier work is done."""
        if not seconds:
            action()
            return
        start_ns = max(self._busy_until_ns, time.perf_counter_ns())
        self._busy_until_ns = start_ns + round(seconds * 1e9)
        self.call_at(self._busy_until_ns, action)

    def drop(self) -> None:
        """Hang up on every client."""
        self.unplug(0)

    def stall(self, seconds: float) -> None:
        """Read, send and time nothing for a while, then catch up."""
        self._stalled_until_ns = time.perf_counter_ns() + round(seconds * 1e9)

    def unplug(self, seconds: float) -> None:
        """Hang up, and be out of reach for a while."""
        self._pull_out()
        self._return.cancel()
        if seconds:
            self._return = self.call_later(seconds, self._plug_in)
        else:
            self._plug_in()

    def close(self) -> None:
        if self._serving:
            self.run(self._shut)
            self._thread.join()
            self._bell.close()
            self._ear.close()

    def _plug_in(self) -> None:
        raise NotImplementedError

    def _pull_out(self) -> None:
        for peer in self.peers:
            peer.close()

    def _shut(self) -> None:
        self._pull_out()
        self._serving = False

    def _admit(self, peer: Peer) -> None:
        self._receivers = {peer: self._receivers[peer] for peer in self.peers}
        self._receivers[peer] = self._handler(peer)

    def _serve(self) -> None:
        while self._serving:
            try:
                self._turn()
            except Exception:  # one bad handler must not leave `run` waiting for ever
                traceback.print_exc()

    def _turn(self) -> None:
        now = time.perf_counter_ns()
        if now < self._stalled_until_ns:
            if select.select([self._ear], [], [], (self._stalled_until_ns - now) / 1e9)[0]:
                self._run_posted()
            return
        wait_s = max(self._timers[0].time_ns - now, 0) / 1e9 if self._timers else None
        sources: list[Any] = [self._ear, *self._listeners, *self.peers]
        behind = [peer for peer in self.peers if peer.unsent]
        readable, writable, _ = select.select(sources, behind, [], wait_s)
        if self._ear in readable:
            self._run_posted()
            return
        self._run_timers()
        for peer in writable:
            peer.send()
        for peer in self.peers:
            if peer in readable and not peer.closed and (data := peer.read()):
                self._receivers[peer](data)
        for listener in self._listeners:
            if listener in readable:
                connection, _ = listener.accept()
                connection.setblocking(False)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._admit(Peer(connection))

    def _run_timers(self) -> None:
        now = time.perf_counter_ns()
        while self._timers and self._timers[0].time_ns <= now:
            if action := heapq.heappop(self._timers).action:
                action()

    def _run_posted(self) -> None:
        self._ear.recv(_CHUNK)
        while self._posted:
            action, done = self._posted.popleft()
            try:
                done.set_result(action())
            except Exception as error:
                done.set_exception(error)


class TcpServer(Server):
    """Listens on loopback, at a free port unless one is given.

    With a limit on `clients`, a newcomer takes the place of the oldest.
    """

    def __init__(self, handler: Handler, port: int = 0, clients: int | None = None) -> None:
        self._socket = _bind(port)
        self.port: int = self._socket.getsockname()[1]
        self._clients = clients
        super().__init__(handler)

    def _plug_in(self) -> None:
        self._socket.listen()
        self._listeners = [self._socket]

    def _pull_out(self) -> None:
        super()._pull_out()
        self._listeners = []
        self._socket.close()
        self._socket = _bind(self.port)  # bound but not listening: refuses, and keeps the port

    def _shut(self) -> None:
        super()._shut()
        self._socket.close()

    def _admit(self, peer: Peer) -> None:
        if self._clients and len(self.peers) >= self._clients:
            self.peers[0].close()
        super()._admit(peer)


def _bind(port: int) -> socket.socket:
    bound = socket.socket()
    if sys.platform != "win32":  # there it would let two servers share the port
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        bound.bind((LOOPBACK, port))
    except OSError as error:
        bound.close()
        raise InputError(f"cannot listen on port {port} ({error}); choose another") from error
    return bound


class PtyServer(Server):
    """Serves a pty. `path` is a link to it, which is gone while it is unplugged."""

    def __init__(self, handler: Handler) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="rigbus-pty-")) / "port"
        super().__init__(handler)

    def _plug_in(self) -> None:
        terminal = _Terminal()
        self.path.symlink_to(terminal.name)
        self._admit(Peer(terminal))

    def _pull_out(self) -> None:
        self.path.unlink(missing_ok=True)
        super()._pull_out()

    def _shut(self) -> None:
        super()._shut()
        shutil.rmtree(self.path.parent)


class ServedSimulator(Simulator):
    """A simulator on one server. Set `server` last in the constructor: it serves at once."""

    faults: ClassVar[tuple[str, ...]] = ("drop", "stall", "unplug")
    server: Server

    def inject(self, fault: str, params: Mapping[str, Any]) -> None:
        def happen() -> None:
            Simulator.inject(self, fault, params)
            self.observe("fault", fault=fault, params=dict(params))

        self.server.run(happen)

    def drop(self) -> None:
        self.server.drop()

    def stall(self, seconds: float = 3.0) -> None:
        self.server.stall(seconds)

    def unplug(self, seconds: float = 1.0) -> None:
        self.server.unplug(seconds)

    def close(self) -> None:
        self.server.close()


def free_port(kind: socket.SocketKind = socket.SOCK_STREAM) -> int:
    with socket.socket(type=kind) as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])
