"""The driver of a G6 controller, over USB serial or TCP.

Any invalid request replaces the stimulus with a lit error glyph, so nothing is sent that the
controller's capabilities, its card and the open pattern do not vouch for.
"""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Annotated, Any, ClassVar, Literal

from rigbus.arena.display import ShowParams
from rigbus.arena.g6 import wire
from rigbus.arena.g6.io_map import Wiring
from rigbus.arena.g6.led import DARK_MV, Activation
from rigbus.arena.g6.wire import Capability
from rigbus.arena.wire import WireRequest
from rigbus.bus.description import Range, command
from rigbus.device import Link, RunInfo
from rigbus.errors import CommandError, InputError

from ..driver import ArenaDriver, EndListener, Settings, Setup, Started
from .connection import G6Connection
from .outputs import Outputs
from .sd_card import Stored, stock_card

_USUAL_REPLY_S = 0.005
_SLOW_REPLY_NS = 80_000_000
_SLOW_REPLIES_IN_A_ROW = 3


class G6Driver(ArenaDriver):
    """Drives a G6 controller, with its SD card and its outputs."""

    streams: ClassVar = {
        "card": "Which file on the controller's card each pattern is, and its hash.",
        "led": "Each change of the optogenetic LED.",
    }

    def __init__(self, service: Link, settings: Settings, on_end: EndListener) -> None:
        super().__init__(service, settings, on_end)
        self._wiring = Wiring.from_map(settings.io)
        self._patterns: dict[int, Stored] = {}
        self._open: ShowParams | None = None
        """The display that is up, as it was sent."""
        self._frames = 0
        self._slow_replies = 0
        self._has_warned = False
        self._connection = G6Connection(service, settings)
        try:
            version, self._capabilities, mac = self._connection.greet()
            has_roles = Capability.PORT_ROLES in self._capabilities
            self._outputs = Outputs(self._connection, service, self._wiring, has_roles=has_roles)
        except BaseException:
            self._connection.close()
            raise
        self.identity = {
            "address": self._connection.address,
            "version": version,
            "capabilities": int(self._capabilities),
            "mac": mac.hex(":") or None,
        }

    def prepare(self, setup: Setup, run: RunInfo | None) -> None:
        self._patterns, self._has_warned = {}, False
        if not setup.patterns:
            return
        if self.settings.firmware not in ("old", "new") and not self._is_surely_new():
            raise InputError(
                "this G6 firmware does not say how it reads a trial, and a wrong guess would show "
                "the wrong stimulus; set `controller.firmware` to old or new in the rig file"
            )
        self.make_safe()  # the card is only at hand while the display is off
        self._patterns = stock_card(self._connection, self.service, self.settings.arena, setup, run)
        for number, stored in self._patterns.items():
            self.service.publish("card", {"pattern": number, **asdict(stored)})

    def frame_count(self, pattern: int) -> int | None:
        return self._patterns[pattern].frames if pattern in self._patterns else None

    def set_up_s(self, display: ShowParams) -> float:
        return _USUAL_REPLY_S / self.speed if _rule_of(display) else 0.0

    def set_up(self, display: ShowParams) -> None:
        if display.pattern not in self._patterns:
            raise CommandError(f"there is no pattern {display.pattern}; load the patterns first")
        rule = _rule_of(display)
        self._check_wiring("show", led_activation=rule)
        self._outputs.end_rule(darken=bool(rule))
        if display.mode == 4:
            self._warn_of_gain()

    def start(self, display: ShowParams) -> Started:
        stored, rule = self._patterns[display.pattern], _rule_of(display)
        self._outputs.rule = Activation.from_map(rule) if rule else None
        return Started(self._open_pattern(replace(display, pattern=stored.id), stored.frames))

    def stop(self) -> None:
        self._darken(wire.STOP_DISPLAY())

    def all_off(self) -> None:
        self._darken(wire.ALL_OFF())

    def all_on(self) -> None:
        self._open = None
        self._connection.ask(wire.ALL_ON())

    def set_frame(self, frame: int) -> None:
        if self._open is None:
            raise CommandError("no pattern is showing; show one in mode 3 before setting its frame")
        frame %= self._frames
        if self._open.duration_s:  # the controller's own timer may have closed the pattern
            self._open_pattern(replace(self._open, mode=3, frame_index=frame), self._frames)
            return
        sent_ns = self.service.now_ns()
        self._connection.ask(wire.SET_FRAME(frame))
        self._note_reply_time(self.service.now_ns() - sent_ns)
        self._outputs.follow(frame)

    @command(barrier=False, setting="analog_out")
    def set_analog_out(self, mv: Annotated[int, Range(0, DARK_MV)]) -> None:
        """Set the analog output. An optogenetic LED on it is dark at 5000 mV."""
        self._check_wiring("set_analog_out")
        self._outputs.set_analog(mv)

    @command(barrier=False, setting="analog_out")
    def led_drive(self, percent: Annotated[float, Range(0, 100)]) -> None:
        """Set the brightness of the optogenetic LED on the analog output."""
        self._check_wiring("led_drive")
        self._outputs.drive_led(percent)

    @command(barrier=False)
    def set_digital_out(self, channel: Literal[1, 2], state: Literal[0, 1]) -> None:
        """Set a digital output."""
        self._check_wiring("set_digital_out", channel=channel)
        self._outputs.set_digital(channel, state)

    def make_safe(self) -> None:
        self._open = None
        self._connection.insist([wire.ALL_OFF(), *self._outputs.rest()])

    def release(self) -> None:
        self._connection.close()

    def _check_wiring(self, name: str, **params: object) -> None:
        if reason := self._wiring.refusal(name, params):
            raise CommandError(reason)

    def _warn_of_gain(self) -> None:
        is_in_doubt = Capability.FAST_GAIN in self._capabilities and not self.settings.gain_scale
        if is_in_doubt and not self._has_warned:
            self._has_warned = True
            self.service.log(
                "WARNING",
                "this G6 firmware may turn mode 4 100 times as fast as others do; measure it with "
                "`rigbus probe`, and set `controller.gain_scale`",
            )

    def _is_surely_new(self) -> bool:
        return Capability.HEALTH in self._capabilities

    def _open_pattern(self, display: ShowParams, frames: int) -> int:
        """Start a trial of a pattern on the card, and return when it was sent."""
        if display.mode == 3:  # a frame that came after the controller's timer would be an error
            display = replace(display, duration_s=0)
        is_old = self.settings.firmware == "old" and not self._is_surely_new()
        request = wire.trial(display, old_firmware=is_old)
        self._open, sent_ns = None, self.service.now_ns()
        self._connection.ask(request)
        self._open, self._frames = display, frames
        return sent_ns

    def _darken(self, request: WireRequest) -> None:
        self._open = None
        self._connection.ask(request)
        self._outputs.end_rule()

    def _note_reply_time(self, took_ns: int) -> None:
        """Watch for the firmware fault that slows every reply until it is switched off."""
        if self._slow_replies < _SLOW_REPLIES_IN_A_ROW:
            self._slow_replies = self._slow_replies + 1 if took_ns > _SLOW_REPLY_NS else 0
            if self._slow_replies == _SLOW_REPLIES_IN_A_ROW:
                self.service.log(
                    "WARNING",
                    f"the G6 controller now takes {took_ns / 1e6:.0f} ms to answer, so closed "
                    "loop lags; switch it off and on again",
                )


def _rule_of(display: ShowParams) -> Mapping[str, Any] | None:
    return display.led_activation if display.mode == 3 else None
