"""A device whose commands are strings that a protocol gives."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from rigbus.bus.description import COMMAND_TIMEOUT_S, Range
from rigbus.device import Device
from rigbus.errors import InputError
from rigbus.v1.description_pb2 import Description
from rigbus.words import nearest

from .discovery import choose_port
from .port import REPLIES, REPLY_S, SerialPort
from .replies import Unit
from .templates import encode, parameters_of, render


class SerialDevice(Device):
    """Named strings, written to a serial port."""

    streams = REPLIES
    simulator = f"{__package__}.simulator:AnsweringLineDevice"

    def __init__(
        self,
        commands: Mapping[str, Any] | None = None,
        port: str | None = None,
        port_windows: str | None = None,
        port_posix: str | None = None,
        usb_serial: str | None = None,
        baudrate: Annotated[int, Range(1)] = 9600,
        terminator: str = "",
        safe: str | None = None,
        settings: Sequence[str] | None = None,
        boot_s: Annotated[float, Range(0, 10)] | None = None,
        setup: Sequence[str] | None = None,
        replies: Unit = "lines",
        expect: Mapping[str, Any] | None = None,
        expect_within_s: Annotated[float, Range(0.01, 3)] = REPLY_S,
    ) -> None:
        self._commands = commands or {}
        self._expected = {name: encode(text) for name, text in (expect or {}).items()}
        self._terminator = terminator
        self._safe = _safe_command(self._commands, safe)
        chosen = choose_port(self.service, port, port_windows, port_posix, usb_serial)
        self._port = SerialPort(self.service, chosen, baudrate, boot_s, replies, expect_within_s)

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        commands, replayed = settings.get("commands") or {}, settings.get("settings")
        setup = settings.get("setup") or ()
        if not commands and "replies" not in settings:
            raise InputError(
                '`commands` is empty; list each as name: "string to send", or give `replies` '
                "if the device only sends"
            )
        _check_strings(commands)
        _check_expected(settings.get("expect") or {}, commands)
        safe = _safe_command(commands, settings.get("safe"))
        for name in replayed or ():
            _check_name("settings", name, commands)
        for name in setup:
            _check_name("setup", name, commands)
            if name == safe:
                raise InputError(f"the safe command '{safe}' is sent anyway; take it from `setup`")
        description = super().describe(settings)
        description.has_safe_state = safe is not None
        description.has_outputs = bool(commands) and settings.get("safe") != ""
        description.acts_at_return = description.forgets_on_opening = True
        description.pretrial_sets_up = replayed is None
        for name, template in commands.items():
            description.commands.add(
                name=name,
                summary=f"Sends {template!r}",
                parameters=parameters_of(template),
                setting=name if name in (replayed or ()) else "",
                setup=name in setup,
                resets=name == safe,
                timeout_s=COMMAND_TIMEOUT_S,
            )
        return description

    def perform(self, command: str, params: Mapping[str, Any]) -> None:
        data = render(self._commands[command], params, self._terminator)
        self._port.write(data, command, self._expected.get(command, b""))

    def make_safe(self) -> None:
        if self._safe is not None:
            data = render(self._commands[self._safe], {}, self._terminator)
            self._port.deliver(data, self._safe, self._expected.get(self._safe, b""))

    def release(self) -> None:
        self._port.close()


def _check_strings(commands: Mapping[str, Any]) -> None:
    for name, template in commands.items():
        if not isinstance(template, str):
            raise InputError(f"command '{name}' must be the text to send, in quotes: {template!r}")


def _check_expected(expected: Mapping[str, Any], commands: Mapping[str, str]) -> None:
    for name, text in expected.items():
        _check_name("expect", name, commands)
        if not text or not isinstance(text, str):
            raise InputError(f"`expect` must give the reply to '{name}' in quotes, not {text!r}")


def _check_name(key: str, name: object, commands: Mapping[str, str]) -> None:
    if not isinstance(name, str) or name not in commands:
        raise InputError(f"`{key}` names no command: '{name}'; {nearest(str(name), commands)}")


def _safe_command(commands: Mapping[str, str], safe: str | None) -> str | None:
    """The command that `safe` names; by default `off`; none if `safe` is empty."""
    if safe is None:
        plain = (name for name, template in commands.items() if not parameters_of(template))
        return next((name for name in plain if name.lower() == "off"), None)
    if not safe:
        return None
    _check_name("safe", safe, commands)
    if parameters_of(commands[safe]):
        raise InputError(f"the safe command '{safe}' has a placeholder; name one that has none")
    return safe
