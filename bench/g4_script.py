"""A G4 Host's client as a plain script would have it: one socket, and nothing recorded."""

import shutil
from collections import deque
from collections.abc import Callable
from pathlib import Path

from bench.far_end import dial
from rigbus.arena.g4 import host_paths, wire
from rigbus.arena.wire import ReplyParser, WireReply, WireRequest


def lay_out(folder: Path, pattern: Path) -> Path:
    """An experiment folder whose pattern 1 is that file."""
    place = host_paths.PATTERNS.path(folder, 1)
    place.parent.mkdir(parents=True)
    shutil.copy(pattern, place)
    return folder


class Script:
    def __init__(self, port: int, root: Path) -> None:
        self.socket = dial(port)
        self._parser = ReplyParser()
        self._replies: deque[WireReply] = deque()
        self.ask(wire.set_root(str(root)), wire.START_LOG())

    def ask(self, *requests: WireRequest) -> None:
        for request in requests:
            self._ask(request)

    def wait_for(self, wanted: Callable[[WireReply], bool]) -> WireReply:
        while True:
            while not self._replies:
                if not (data := self.socket.recv(4096)):
                    raise ConnectionError("the simulator hung up")
                self._replies.extend(self._parser.feed(data))
            if wanted(reply := self._replies.popleft()):
                return reply

    def close(self) -> None:
        self.ask(wire.STOP_DISPLAY(), wire.STOP_LOG())
        self.socket.close()

    def _ask(self, request: WireRequest) -> None:
        self.socket.sendall(request.data)
        if request.command.answered:
            reply = self.wait_for(lambda reply: reply.opcode == request.command.opcode)
            if reply.status:
                raise RuntimeError(f"the simulator refused {request.command.name}: {reply.text}")
