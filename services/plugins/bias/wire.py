"""Reaching BIAS over HTTP: one request a connection, and refusals that arrive with status 200.

It is spoken on a plain socket because BIAS undoes only some percent escapes, so other characters
must go unescaped, which HTTP libraries do not allow.
"""

import json
import re
import socket
import subprocess
import time
from pathlib import Path
from typing import Any

from rigbus.errors import CommandError, HardwareError

_ESCAPES = {ord(character): f"%{ord(character):02X}" for character in " $`:<>[]{}\"#%@/;?\\^|~',"}
_UNDONE_TWICE = re.compile(
    "|".join(code for code in ("%26", "%3D", *_ESCAPES.values()) if code > "%25")
)
"""BIAS undoes its escapes one after another, so an escaped '%' can begin a later one."""
_CONNECT_TIMEOUT_S = 1.5
_LAUNCH_S = 20.0


def encode_request(command: str, value: str | None = None) -> bytes:
    if value is not None:
        if set(value) & set("&=\r\n"):
            raise CommandError(f"BIAS cannot be sent '&', '=' or a line break; rename {value!r}")
        if found := _UNDONE_TWICE.search(value):
            raise CommandError(f"BIAS would take '{found[0]}' for an escape; rename {value!r}")
        command += "=" + value.translate(_ESCAPES)
    return f"GET /?{command} HTTP/1.0\r\n\r\n".encode()


def decode_reply(command: str, reply: bytes) -> Any:
    """The reply's value. Raises CommandError for a refusal, and ValueError if it is not BIAS's."""
    body = reply.replace(b"\r\n", b"\n").partition(b"\n\n")[2]
    try:
        text = body.decode()
    except UnicodeDecodeError:  # It says UTF-8, but writes in its system's code page.
        text = body.decode("cp1252", "replace")
    match json.loads(text):
        case [{"success": True} as answer]:
            return answer.get("value")
        case [{"success": False, "message": message}]:
            raise CommandError(f"BIAS refused {command}: {message}")
    raise ValueError("the reply is not one that BIAS gives")


def ask(
    address: tuple[str, int], command: str, value: str | None = None, timeout_s: float = 20.0
) -> Any:
    request = encode_request(command, value)
    try:
        with socket.create_connection(address, _CONNECT_TIMEOUT_S) as connection:
            connection.settimeout(timeout_s)
            connection.sendall(request)
            with connection.makefile("rb") as reply:
                return decode_reply(command, reply.read())
    except (OSError, ValueError) as error:
        raise HardwareError(
            f"BIAS does not answer at {address[0]}:{address[1]} ({error}); "
            "start it with its server enabled, or correct `ip` and `port`"
        ) from error


def reach(address: tuple[str, int], executable: str | None) -> None:
    """Return once BIAS answers, launching it if need be. It then outlives this process."""
    try:
        ask(address, "get-status", timeout_s=_CONNECT_TIMEOUT_S)
    except HardwareError:
        if not executable:
            raise
        _await_answer(address, _launch(executable))


def _launch(executable: str) -> "subprocess.Popen[bytes]":
    try:
        return subprocess.Popen(
            [executable],
            cwd=Path(executable).parent,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    except OSError as error:
        raise HardwareError(
            f"cannot start {executable} ({error.strerror}); correct `bias_executable`"
        ) from error


def _await_answer(address: tuple[str, int], program: "subprocess.Popen[bytes]") -> None:
    deadline = time.monotonic() + _LAUNCH_S
    while True:
        try:
            return reach(address, None)
        except HardwareError:
            if program.poll() is not None or time.monotonic() > deadline:
                program.kill()  # or every attempt would open another window
                program.wait()
                raise
        time.sleep(0.1)
