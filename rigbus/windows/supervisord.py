"""supervisor-win, made to ask a program to end where it would kill it outright."""

import os
import signal
from typing import Any

from supervisor import options, supervisord

from rigbus.windows.end_request import ask_to_end

_kill = options.ServerOptions.kill


def _ask_or_kill(self: Any, pid: int, number: int) -> None:
    """Stand in for `kill`. A program that outstays its time comes again, with a negative id."""
    is_request = pid > 0 and number == signal.SIGTERM
    if not (is_request and ask_to_end(os.getpid(), self.pidhistory[pid].config.name)):
        _kill(self, pid, number)


if __name__ == "__main__":
    # A service's parent may be a virtual environment's launcher instead.
    os.environ["RIGBUS_SUPERVISORD"] = str(os.getpid())
    options.ServerOptions.kill = _ask_or_kill
    supervisord.main()
