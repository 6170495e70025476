"""Keeping bulk work out of the way of cues."""

import os
import sys

_NICENESS = 7


def give_way() -> None:
    """Lower this process's claim on the processor. Call it before any thread is started."""
    if sys.platform == "win32":
        import psutil

        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(_NICENESS)
