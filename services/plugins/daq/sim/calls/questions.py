"""The many calls that get or set one attribute."""

from typing import Any

from nidaqmx import constants
from nidaqmx.error_codes import DAQmxErrors as Code

from .. import attributes
from ..names import check_device, lines_named
from ..refusal import DaqmxRefusal
from .base import CallGroup, Fields, not_simulated


class AttributeCalls(CallGroup):
    """Attributes, by their names in the service."""

    def get_attribute(self, group: str, name: str, request: Any) -> Any:
        answers = self._answers(group, name, request)
        if name not in answers:
            raise not_simulated(f"the attribute {name}")
        if (answer := answers[name]) is None:
            raise DaqmxRefusal(Code.ATTR_NOT_SUPPORTED, f"this device has no attribute {name}")
        return answer() if callable(answer) else answer

    def set_attribute(self, name: str, value: Any, request: Any) -> None:
        setup, is_input = self._setup(request), self._task(request).is_input
        keeps_unread = constants.OverwriteMode.DO_NOT_OVERWRITE_UNREAD_SAMPLES.value
        if name not in ("INPUT_BUF_SIZE", "OUTPUT_BUF_SIZE", "REGEN_MODE", "OVERWRITE"):
            raise not_simulated(f"setting {name}")
        if is_input != (name in ("INPUT_BUF_SIZE", "OVERWRITE")) or setup.kind in ("", "co"):
            reason = f"{name} does not apply to this task"
            raise DaqmxRefusal(Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT, reason)
        if name == "REGEN_MODE":
            setup.regenerates = value == constants.RegenerationMode.ALLOW_REGENERATION.value
        elif name.endswith("BUF_SIZE"):
            setup.buffer_size = value
        elif value != keeps_unread:
            raise not_simulated("overwriting unread samples")

    def _answers(self, group: str, name: str, request: Any) -> Fields:
        board = self._board
        if group == "SystemInfo":
            return attributes.of_system(board)
        if group == "Device" and request.device_name == board.model.chassis != "":
            board.check_present()
            return attributes.of_chassis(board)
        if group == "Device":
            check_device(board, request.device_name)
            return attributes.of_device(board)
        if group == "PhysicalChan":
            return attributes.of_digital_line(
                board, lines_named(board, request.physical_channel, "do")[0]
            )
        if request.task.name in board.watchdogs:
            watchdog = self._watchdog(request, even_lost=name == "NAME")
            return {
                "NAME": watchdog.name,
                "TIMEOUT": watchdog.timeout_s,
                "HAS_EXPIRED": board.expired,
            }
        task = self._task(request, even_lost=group == "Task")
        if group != "Chan":
            return attributes.of_task(board, task, group)
        first = request.channel.split(",")[0].strip().lower()
        for channel in task.setup.channels:
            if not first or channel.name.lower() in _spellings(first):
                return attributes.of_channel(board, task, channel)
        raise DaqmxRefusal(Code.CHAN_NOT_IN_TASK, f"the task has no channel '{request.channel}'")


def _spellings(name: str) -> tuple[str, str]:
    """A channel's name, and that of the first channel if the name is a range such as `ai0:3`."""
    return name, name.partition(":")[0]
