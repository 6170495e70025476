"""Reads the names by which a program asks for lines and terminals."""

import re

from nidaqmx.error_codes import DAQmxErrors as Code
from nidaqmx.errors import DaqError
from nidaqmx.utils import unflatten_channel_string

from .board import SimulatedBoard
from .refusal import DaqmxRefusal


def check_device(board: SimulatedBoard, name: str) -> None:
    if name.lower() != board.name.lower():
        raise DaqmxRefusal(Code.INVALID_DEVICE_ID, f"device identifier '{name}' is invalid")
    board.check_present()


def lines_named(board: SimulatedBoard, text: str, kind: str) -> list[str]:
    """The lines in a list such as `Dev1/ai0:3, Dev1/ai7`. A port stands for all its lines."""
    try:
        names = unflatten_channel_string(text)
    except DaqError:
        names = []
    lines, known = [], board.model.lines[kind]
    for name in names or [f"{board.name}/{text}"]:
        device, _, line = name.strip().removeprefix("/").partition("/")
        check_device(board, device)
        line = board.model.pin(line)
        whole_port = re.fullmatch(r"port\d+", line)
        found = [
            one for one in known if (one.startswith(f"{line}/") if whole_port else one == line)
        ]
        if not found:
            reason = f"physical channel {name} does not exist on this device"
            raise DaqmxRefusal(Code.PHYSICAL_CHAN_DOES_NOT_EXIST, reason)
        lines += found
    return lines


def terminal_named(board: SimulatedBoard, text: str) -> str:
    """A terminal, without its board. `Dev1/PFI0` lacks the first slash, and so names nothing."""
    written = text.strip().lower()
    terminal = written.removeprefix("/").partition("/")[2]
    if written != board.full_name(terminal).lower():
        terminal = written
    return "" if terminal == "onboardclock" else terminal
