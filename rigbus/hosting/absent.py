"""What takes a driver's place while it cannot be run."""

from collections.abc import Mapping
from typing import Any

from rigbus.device import Device
from rigbus.errors import HardwareError
from rigbus.v1.description_pb2 import Description


def absent_driver(problem: str, *, has_outputs: bool) -> type[Device]:
    """A driver that never opens, so that runs and Stop treat it as they do missing hardware."""

    class Absent(Device):
        """It cannot be run."""

        def __init__(self, **_: Any) -> None:
            raise HardwareError(problem)

        @classmethod
        def describe(cls, settings: Mapping[str, Any]) -> Description:
            """Its commands are not known, so it may have any."""
            return Description(open_ended=True, has_safe_state=True, has_outputs=has_outputs)

    return Absent
