"""What takes the place of a missing class or script under --stand-ins."""

from collections.abc import Mapping
from typing import Any

from rigbus.device import Device
from rigbus.v1.description_pb2 import Description


class StandIn(Device):
    """Accepts any call and does nothing. Each is recorded, like any other command."""

    def __init__(self, replaces: str = "") -> None:
        self._replaces = replaces

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        description = super().describe(settings)
        description.open_ended = True
        return description

    def perform(self, command: str, params: Mapping[str, Any]) -> dict[str, str]:
        return {"stand_in_for": self._replaces}
