"""What a G6 controller refuses."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from rigbus.arena.display import ShowParams
from rigbus.arena.g6.io_map import Wiring
from rigbus.arena.g6.led import Activation
from rigbus.arena.g6.wire import check_for_old_firmware
from rigbus.arena.rules import ArenaRules
from rigbus.words import counted


class G6Rules(ArenaRules):
    """A G6 controller's checks of its wiring, its old firmware and its LED ranges."""

    @cached_property
    def _wiring(self) -> Wiring:
        return Wiring.from_map(self.settings.get("io") or {})

    def display_warnings(self, display: ShowParams) -> Iterator[str]:
        if display.mode == 4 and display.gain and "gain_scale" not in self.settings:
            rate = display.gain / 10
            yield (
                f"gain {display.gain} turns {counted(rate, 'frame')} a second for each volt "
                f"on most G6 firmware, but {100 * rate:,g} on some; measure it with "
                "`rigbus probe`, and set `controller.gain_scale`"
            )

    def refresh_hz(self, levels: int) -> int:
        return {2: 1000, 16: 300}[levels]

    def check_firmware(self, display: ShowParams) -> None:
        if self.settings.get("firmware") == "old":
            check_for_old_firmware(display)

    def command_refusal(self, command: str, params: Mapping[str, Any]) -> str | None:
        return self._wiring.refusal(command, params)

    def idle_frame_refusal(self) -> str:
        return (
            "no pattern is showing by now, so a G6 arena cannot set its frame; "
            "put this within a mode 3 display's time"
        )

    def led_warnings(
        self, activation: Mapping[str, Any], pattern: str, frames: int | None
    ) -> Iterator[str]:
        for first, _ in Activation.from_map(activation).on_ranges:
            if frames and first >= frames:
                yield (
                    f"the range from frame {first} never lights the LED, since {pattern} "
                    f"has frames 0 to {frames - 1}; mend `on_ranges`"
                )
