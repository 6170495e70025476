"""A device whose commands are strings that a protocol gives."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from rigbus.bus.description import COMMAND_TIMEOUT_S, Range
from rigbus.device import Device
from rigbus.drivers import SERIAL_SIMULATOR
from rigbus.errors import InputError
from rigbus.v1.description_pb2 import Description
from rigbus.words import nearest

from .discovery import choose_port
from .port import REPLIES, SerialPort
from .templates import encode, parameters_of, render


class SerialDevice(Device):
    """Named strings, written to a serial port."""

    streams = REPLIES
    simulator = SERIAL_SIMULATOR

    def __init__(
        self,
        commands: Mapping[str, Any],
        port: str | None = None,
        port_windows: str | None = None,
        port_posix: str | None = None,
        usb_serial: str | None = None,
        baudrate: Annotated[int, Range(1)] = 9600,
        terminator: str = "",
        safe: str | None = None,
        settings: Sequence[str] | None = None,
        boot_s: Annotated[float, Range(0, 10)] | None = None,
    ) -> None:
        self._commands = commands
        self._terminator = terminator
        self._safe = _safe_command(commands, safe)
        chosen = choose_port(self.service, port, port_windows, port_posix, usb_serial)
        self._port = SerialPort(self.service, chosen, baudrate, boot_s)

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        commands, replayed = settings["commands"], settings.get("settings")
        _check_strings(commands)
        safe = _safe_command(commands, settings.get("safe"))
        for name in replayed or ():
            _check_name("settings", name, commands)
        description = super().describe(settings)
        description.has_safe_state = safe is not None
        description.pretrial_sets_up = replayed is None
        for name, template in commands.items():
            description.commands.add(
                name=name,
                summary=f"Sends {template!r}",
                parameters=parameters_of(template),
                setting=name if name in (replayed or ()) else "",
                resets=name == safe,
                timeout_s=COMMAND_TIMEOUT_S,
            )
        return description

    def perform(self, command: str, params: Mapping[str, Any]) -> None:
        self._port.write(encode(render(self._commands[command], params) + self._terminator))

    def make_safe(self) -> None:
        if self._safe is not None:
            self.perform(self._safe, {})

    def release(self) -> None:
        self._port.close()


def _check_strings(commands: Mapping[str, Any]) -> None:
    if not commands:
        raise InputError('`commands` is empty; list each as name: "string to send"')
    for name, template in commands.items():
        if not isinstance(template, str):
            raise InputError(f"command '{name}' must be the text to send, in quotes: {template!r}")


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
