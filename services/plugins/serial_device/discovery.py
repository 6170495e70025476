"""Which port a serial device is on, and what to expect of the board behind it."""

import os
from pathlib import Path

from serial.tools import list_ports

from rigbus.device import Link
from rigbus.errors import HardwareError

# Arduino's two ids, and the bridge chips of its clones: WCH, FTDI and Silicon Labs.
_RESETTING_VENDORS = {0x2341, 0x2A03, 0x1A86, 0x0403, 0x10C4}
_BOOT_S = 2.0

# Outlasts the device object, which is made anew on each reopening, but not the process.
_serial_numbers: dict[tuple[Path, str], str] = {}


def choose_port(
    service: Link,
    port: str | None,
    port_windows: str | None,
    port_posix: str | None,
    usb_serial: str | None,
) -> str:
    """Choose a device's port on this computer.

    A USB serial number outlasts a change of name, so it wins.

    One that the file does not give is learnt from the device that is first found on the port.
    """
    key, own = ("port_windows", port_windows) if os.name == "nt" else ("port_posix", port_posix)
    named = own or port
    if usb_serial:
        return _port_with(usb_serial, named, "correct `usb_serial`")
    if not named:
        raise HardwareError(f"no port is given for this computer; add `port` or `{key}`")
    if known := _serial_numbers.get((service.folder, named)):
        found = _port_with(known, named, f"to use another on {named}, restart '{service.name}'")
        if found != named:
            service.log("WARNING", f"the device that was on {named} is now on {found}")
        return found
    if number := _unique_serial_number(named):
        _serial_numbers[service.folder, named] = number
    return named


def usual_boot_s(port: str) -> float:
    """How long the board on a port is likely to be deaf after the port is opened."""
    vendors = {info.vid for info in list_ports.comports() if _same(info.device, port)}
    return _BOOT_S if vendors & _RESETTING_VENDORS else 0.0


def present_ports() -> str:
    return ", ".join(info.device for info in list_ports.comports()) or "none"


def _unique_serial_number(port: str) -> str | None:
    """The USB serial number of the device on a port, unless another has it too.

    Cheap adapters all have the same number, which then tells nothing.
    """
    present = list_ports.comports()
    number = next((info.serial_number for info in present if _same(info.device, port)), None)
    return number if [info.serial_number for info in present].count(number) == 1 else None


def _port_with(number: str, named: str | None, remedy: str) -> str:
    present = list_ports.comports()
    ports = [info.device for info in present if info.serial_number == number]
    if named and any(_same(port, named) for port in ports):
        return named
    if len(ports) > 1:
        raise HardwareError(
            f"{' and '.join(ports)} share the USB serial number {number}; name one as `port`"
        )
    if not ports:
        numbers = ", ".join(info.serial_number for info in present if info.serial_number)
        raise HardwareError(
            f"no USB device has the serial number {number} (present: {numbers or 'none'}); "
            f"plug it in, or {remedy}"
        )
    return ports[0]


def _same(port: str, other: str) -> bool:
    if os.name == "nt":
        return port.upper() == other.upper().removeprefix("\\\\.\\")
    return os.path.realpath(port) == os.path.realpath(other)
