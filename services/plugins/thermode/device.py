"""A five-area thermode. A stimulus is loaded over its serial port, and a DAQ's edge starts it."""

import contextlib
import queue
import re
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar

from rigbus.bus.description import Range, command, query
from rigbus.device import Device, RunInfo, Timer
from rigbus.errors import CommandError, HardwareError, InputError
from rigbus.v1.description_pb2 import Description

from ..serial_device.discovery import choose_port
from . import wire
from .loader import SentSettings, SettingsLoader
from .port import ThermodePort

Celsius = Annotated[float, Range(0, 60)]
Neutral = Annotated[float, Range(20, 40)]
Speed = Annotated[float, Range(0.1, 999.9)]
Marker = Annotated[int, Range(1, 255)]
Lead = Annotated[float, Range(0)] | None

_USUAL_FLOOR_C = 10.0
_SILENCE_S = 2.0
_ROUNDING_NS = 500_000
"""A stimulus may be planned for the very end of the one before."""
_CHANNELS = ("neutral_c", *(f"area{area}_c" for area in range(1, wire.AREAS + 1)))


class Thermode(Device):
    """A QST.Lab TCS II thermode, held under the rig's ceiling."""

    streams: ClassVar = {
        "temperatures": "`neutral_c`, and `area1_c` to `area5_c`, in °C",
        "settings": "Each stimulus that was loaded, as the device read it back",
    }
    simulator = f"{__package__}.simulator:SimulatedThermode"
    safety_settings = ("max_celsius", "min_celsius")

    def __init__(
        self,
        max_celsius: Annotated[float, Range(20, 60)],
        min_celsius: Annotated[float, Range(0, 20)] = _USUAL_FLOOR_C,
        trigger: str | None = None,
        rate_hz: Annotated[float, Range(1, 100)] = 20.0,
        port: str | None = None,
        port_windows: str | None = None,
        port_posix: str | None = None,
        usb_serial: str | None = None,
    ) -> None:
        self._ceiling_c = max_celsius
        self._run: RunInfo | None = None
        self._busy_until_ns = 0
        self._timers: list[Timer] = []
        self._port = ThermodePort(
            choose_port(self.service, port, port_windows, port_posix, usb_serial)
        )
        try:
            self._port.send(*wire.STOP, wire.MUTE)
            self._port.send(wire.ceiling_command(max_celsius))
            self._port.ask(wire.ASK_SETTINGS, wire.SETTINGS)
        except HardwareError:
            self._port.close()
            raise
        self._loader = SettingsLoader(self.service, self._port, max_celsius, bool(trigger))
        self.service.expect("temperatures", _SILENCE_S + 1 / rate_hz)
        self._chores: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._watcher = threading.Thread(target=self._watch, args=(1 / rate_hz,), daemon=True)
        self._watcher.start()

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        description, ceiling_c = super().describe(settings), settings["max_celsius"]
        commands = {info.name: info for info in description.commands}
        commands["abort"].resets = True
        for_all = {parameter.name: parameter for parameter in commands["load"].parameters}
        for_all["target_c"].minimum = settings.get("min_celsius", _USUAL_FLOOR_C)
        for_all["target_c"].maximum = ceiling_c
        for parameter in (*for_all.values(), *commands["load_areas"].parameters):
            if parameter.name == "neutral_c":
                parameter.maximum = min(parameter.maximum, ceiling_c)
            elif parameter.type == "list":
                parameter.items.extend([for_all[parameter.name]] * wire.AREAS)
        return description

    @command(barrier=False)
    def load(
        self,
        target_c: Celsius,
        duration_ms: Annotated[int, Range(1, 99_999)],
        neutral_c: Neutral = 32.0,
        rate_c_s: Speed = 999.0,
        return_c_s: Speed = 999.0,
        areas: str = "11111",
        marker: Marker = 255,
        integral: bool = True,
        trigger_in_ms: Lead = None,
    ) -> None:
        """Load the next stimulus once the present one is over, and read it back."""
        targets, lengths, rates, returns = (
            [value] * wire.AREAS for value in (target_c, duration_ms, rate_c_s, return_c_s)
        )
        self.load_areas(
            targets, lengths, rates, returns, neutral_c, areas, marker, integral, trigger_in_ms
        )

    @command(barrier=False)
    def load_areas(
        self,
        target_c: Sequence[float],
        duration_ms: Sequence[float],
        rate_c_s: Sequence[float],
        return_c_s: Sequence[float],
        neutral_c: Neutral = 32.0,
        areas: str = "11111",
        marker: Marker = 255,
        integral: bool = True,
        trigger_in_ms: Lead = None,
    ) -> None:
        """Load a stimulus with five values, one for each area."""
        if not re.fullmatch("[01]{5}", areas):
            raise InputError(f"`areas` must be five 0s and 1s, such as 11000, not '{areas}'")
        by_area = {"C": _tenths(target_c), "V": _tenths(rate_c_s), "R": _tenths(return_c_s)}
        by_area["D"] = tuple(map(round, duration_ms))
        wanted = wire.ThermodeSettings(round(10 * neutral_c), areas, marker, int(integral), by_area)
        if max(*by_area["C"], wanted.neutral) / 10 > self._ceiling_c:
            raise InputError(f"the rig's ceiling is {self._ceiling_c:g} °C; ask for no more")
        free_ns, trigger_ns = self._busy_until_ns, None
        if trigger_in_ms is not None:
            trigger_ns = self.service.planned_ns + self._real_ns(trigger_in_ms)
            self._busy_until_ns = trigger_ns + self._real_ns(wanted.length_ms)

        def send() -> None:
            sent = self._loader.send(wanted, whole=trigger_ns is None)
            self._chores.put(partial(self._confirm, sent, free_ns, trigger_ns))

        def send_when_free() -> None:
            self._timers.remove(timer)
            send()

        if self._timers or free_ns > self.service.now_ns():
            self._timers.append(timer := self.service.call_at(free_ns, send_when_free))
        elif self._run or trigger_ns:  # a cue that waited for the reply would count as stalled
            send()
        else:
            self._loader.confirm(self._loader.send(wanted, whole=True))

    @command(barrier=False)
    def start(self) -> None:
        """Start the loaded stimulus over the serial port, where no trigger is wired."""
        self._chores.put((caught_up := threading.Event()).set)
        caught_up.wait(_SILENCE_S)
        if (loaded := self._loader.confirmed) is None or self._timers:
            raise InputError("no stimulus is ready; call `load`, and let the one before it end")
        self._port.send(wire.START)
        self._busy_until_ns = self.service.now_ns() + self._real_ns(loaded.length_ms)

    @command(barrier=False)
    def abort(self) -> None:
        """Return to neutral, and take no trigger until the next `load`."""
        timers, self._timers, self._busy_until_ns = self._timers, [], 0
        for timer in timers:
            timer.cancel()
        self._loader.abort()

    @query
    def temperatures(self) -> dict[str, float]:
        """The neutral sensor and the five areas, in °C."""
        tenths = self._port.ask(wire.ASK_TEMPERATURES, wire.TEMPERATURES).groups()
        return {name: int(value) / 10 for name, value in zip(_CHANNELS, tenths, strict=True)}

    def begin_run(self, run: RunInfo) -> None:
        self._run = run

    def end_run(self, run: RunInfo) -> None:
        self._run = None

    def make_safe(self) -> None:
        self.abort()
        self.temperatures()  # an abort gets no reply, so this shows that the device is listening

    def release(self) -> None:
        self._chores.put(None)
        self._watcher.join()
        self._port.close()

    @property
    def _speed(self) -> float:
        return self._run.speed if self._run else 1.0

    def _real_ns(self, ms: float) -> int:
        return round(ms * 1e6 / self._speed)

    def _confirm(self, sent: SentSettings, free_ns: int, trigger_ns: int | None) -> None:
        service = self.service
        try:
            late_ns = max(self._loader.confirm(sent), free_ns - _ROUNDING_NS) - (trigger_ns or 0)
        except CommandError as error:
            service.call_at(service.now_ns(), partial(service.fail_trial, str(error)))
            return

        def spoil_trial() -> None:
            raise CommandError(
                f"the thermode was not ready until {late_ns / 1e6:.1f} ms after its trigger, so it "
                "may have given another stimulus"
            )

        # A timer's error makes the trial bad. A rehearsal is not judged on its timing.
        if trigger_ns and self._speed == 1 and late_ns > 0:
            service.call_at(service.now_ns(), spoil_trial)

    def _watch(self, interval_s: float) -> None:
        """Read settings back as they are sent, and the temperatures in between."""
        due = time.perf_counter()  # On Windows, `monotonic` moves in steps of 15.6 ms.
        try:
            while True:
                if time.perf_counter() >= due:
                    due = time.perf_counter() + interval_s
                    self.service.publish("temperatures", self.temperatures())
                left_s = max(due - time.perf_counter(), 0)
                with contextlib.suppress(queue.Empty):
                    if (chore := self._chores.get(timeout=left_s)) is None:
                        return
                    chore()
        except HardwareError as error:
            self.service.fail(str(error))


def _tenths(values: Sequence[float]) -> tuple[int, ...]:
    return tuple(round(10 * value) for value in values)
