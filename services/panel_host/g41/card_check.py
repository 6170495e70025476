"""Finding out which patterns a G4.1 controller can play, with its panels dark.

No command lists the card, but a pattern that plays reports its end. `wire.unlit_trial` is over
before either firmware has sent a frame to the panels.
"""

import queue

from rigbus.arena.g41 import wire
from rigbus.arena.wire import WireReply
from rigbus.errors import CommandError

from ..connection import Connection

_END_WAIT_S = 1.0


class CardCheck:
    """Tries patterns one at a time. Each message about a trial must be passed to `hear`."""

    def __init__(self, connection: Connection, firmware: wire.Firmware) -> None:
        self._connection = connection
        self._firmware: wire.Firmware = firmware
        self._endings = queue.SimpleQueue[wire.Ending]()
        self._bare_replies = 0
        self._is_abandoned = False

    def hear(self, reply: WireReply) -> None:
        if (ending := wire.qp_ending(reply)) in ("completed", "error"):
            self._endings.put(ending)
        elif reply == wire.BARE_TRIAL_REPLY:
            self._bare_replies += 1
            if self._bare_replies == 2:  # SLIM's end message is its acknowledgement over again.
                self._endings.put("completed")

    def abandon(self) -> None:
        """Make `plays` raise at once. It may be called from any thread."""
        self._is_abandoned = True
        self._endings.put("stopped")

    def plays(self, pattern: int) -> bool:
        self._bare_replies = 0
        self._connection.ask(wire.unlit_trial(pattern, self._firmware))
        try:
            ending = self._endings.get(timeout=_END_WAIT_S)
        except queue.Empty:
            self._connection.ask(wire.ALL_OFF())  # A stalled controller's report comes before this.
            ending = "error" if self._endings.empty() else self._endings.get()
        if self._is_abandoned:
            raise CommandError("the arena was made safe before its card had been checked")
        return ending == "completed"
