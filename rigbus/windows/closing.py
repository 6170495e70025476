"""Hearing that the console window or the user's session is closing. Neither sends a signal."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable

import win32api
import win32con
import win32gui

assert sys.platform == "win32"

_FIRST_TO_END = 0x3FF


def interrupt_when_console_closes() -> None:
    """Treat the closing of this process's console window, and Ctrl-Break, as Ctrl-C."""

    def handle(event: int) -> bool:
        if event == win32con.CTRL_C_EVENT:
            return False
        signal.raise_signal(signal.SIGINT)
        if event != win32con.CTRL_BREAK_EVENT:
            threading.Event().wait()  # Windows ends the process once this returns, or after 5 s
        return True

    win32api.SetConsoleCtrlHandler(handle, True)


def act_at_log_off(action: Callable[[], object]) -> None:
    """Wait for log-off or shutdown, and hold it up while `action` runs. Never returns.

    Windows tells only programs that have a window, so this makes a hidden one.
    """

    def session_ends(window: int, _: int, is_ending: int, __: int) -> int:
        if is_ending:
            reason = "Making the outputs safe and closing the recording"
            ctypes.WinDLL("user32").ShutdownBlockReasonCreate(ctypes.c_void_p(window), reason)
            action()
        return 0

    # The other services must still be there while it acts.
    ctypes.WinDLL("kernel32").SetProcessShutdownParameters(_FIRST_TO_END, 0)
    kind = win32gui.WNDCLASS()
    kind.lpszClassName = "rigbus"
    kind.lpfnWndProc = {win32con.WM_ENDSESSION: session_ends}
    win32gui.CreateWindow(win32gui.RegisterClass(kind), "rigbus", 0, 0, 0, 0, 0, 0, 0, 0, None)
    win32gui.PumpMessages()
