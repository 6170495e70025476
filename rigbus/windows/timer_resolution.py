"""Waits that are right to a millisecond, where Windows would round them to 15.6 ms."""

import ctypes
import sys

assert sys.platform == "win32"

_POWER_THROTTLING = 4
_VERSION = 1
_EXECUTION_SPEED = 0x1
_IGNORE_TIMER_RESOLUTION = 0x4


def ask_for_fine_timers() -> None:
    """Ask for this process, and for as long as it lasts."""
    ctypes.WinDLL("winmm").timeBeginPeriod(1)
    # Windows 11 would ignore that, and slow the process, because it shows no window.
    never = (ctypes.c_ulong * 3)(_VERSION, _EXECUTION_SPEED | _IGNORE_TIMER_RESOLUTION, 0)
    if set_information := getattr(ctypes.WinDLL("kernel32"), "SetProcessInformation", None):
        this_process = ctypes.c_void_p(-1)
        set_information(this_process, _POWER_THROTTLING, never, ctypes.sizeof(never))
