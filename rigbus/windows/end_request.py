"""Asking a service to end. Windows has no signal for that, so each service waits on an event."""

import contextlib

import pywintypes
import win32api
import win32con
import win32event


def ask_to_end(supervisord: int, service: str) -> bool:
    """Ask a service of that supervisord to end. Returns False if it is not listening yet."""
    try:
        event = win32event.OpenEvent(
            win32event.EVENT_MODIFY_STATE, False, _name(supervisord, service)
        )
    except pywintypes.error:
        return False
    win32event.SetEvent(event)
    return True


def wait_for_end(supervisord: int, service: str) -> None:
    """Return once this service has been asked to end, or its supervisord has gone."""
    event = win32event.CreateEvent(None, False, False, _name(supervisord, service))
    with contextlib.suppress(pywintypes.error):  # it has gone already
        process = win32api.OpenProcess(win32con.SYNCHRONIZE, False, supervisord)
        win32event.WaitForMultipleObjects([event, process], False, win32event.INFINITE)


def _name(supervisord: int, service: str) -> str:
    return f"rigbus-{supervisord}-{service}"
