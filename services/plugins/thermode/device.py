"""A five-area thermode. A stimulus is loaded over its serial port, and a DAQ's edge starts it."""

import re
import threading
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

from rigbus.bus.description import Range, command, query
from rigbus.device import Device, RunInfo, Timer
from rigbus.errors import CommandError, HardwareError, InputError
from rigbus.v1.description_pb2 import Description

from ..serial_device.discovery import choose_port
from . import wire
from .port import ThermodePort

Celsius = Annotated[float, Range(0, 60)]
Neutral = Annotated[float, Range(20, 40)]
Speed = Annotated[float, Range(0.1, 999.9)]
Marker = Annotated[int, Range(1, 255)]
Lead = Annotated[float, Range(0)] | None

_USUAL_FLOOR_C = 10.0
_SILENCE_S = 2.0
_ROUNDING_NS = 100_000
_CHANNELS = ("neutral_c", *(f"area{area}_c" for area in range(1, wire.AREAS + 1)))


class Thermode(Device):
    """A QST.Lab TCS II thermode, held under the rig's ceiling."""

    streams: ClassVar = {
        "temperatures": "`neutral_c`, and `area1_c` to `area5_c`, in °C",
        "settings": "Each stimulus that was loaded, as the device read it back",
    }
    simulator = f"{__package__}.simulator:SimulatedThermode"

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
        self._floor_c, self._ceiling_c, self._is_wired = min_celsius, max_celsius, bool(trigger)
        self._loaded: wire.ThermodeSettings | None = None
        self._busy_until_ns, self._speed = 0, 1.0
        self._timers: list[Timer] = []
        self._aborts = 0
        self._aborting = threading.Lock()
        self._port = ThermodePort(
            choose_port(self.service, port, port_windows, port_posix, usb_serial)
        )
        try:
            self._port.send(wire.ABORT, wire.TRIGGER_OFF, wire.MUTE)
            self._port.send(wire.ceiling_command(max_celsius))
            self._port.ask(wire.ASK_SETTINGS, wire.SETTINGS)
        except HardwareError:
            self._port.close()
            raise
        self.service.expect("temperatures", _SILENCE_S + 1 / rate_hz)
        self._closing = threading.Event()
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
        free_ns, now_ns = self._busy_until_ns, self.service.now_ns()
        if trigger_in_ms is None and free_ns <= now_ns:
            self._load(wanted, None)
            return
        trigger_ns = None
        if trigger_in_ms is not None:
            trigger_ns = self.service.planned_ns + self._real_ns(trigger_in_ms)
            self._busy_until_ns = trigger_ns + self._real_ns(wanted.length_ms)

        def load_now() -> None:
            self._timers.remove(timer)
            self._load_when_free(wanted, free_ns, trigger_ns)

        self._timers.append(timer := self.service.call_at(max(free_ns, now_ns), load_now))

    @command(barrier=False)
    def start(self) -> None:
        """Start the loaded stimulus over the serial port, where no trigger is wired."""
        if self._loaded is None or self._timers:
            raise InputError("no stimulus is ready; call `load`, and let the one before it end")
        self._port.send(wire.START)
        self._busy_until_ns = self.service.planned_ns + self._real_ns(self._loaded.length_ms)

    @command(barrier=False)
    def abort(self) -> None:
        """Return to neutral, and take no trigger until the next `load`."""
        with self._aborting:
            self._aborts += 1
            self._port.send(wire.ABORT, wire.TRIGGER_OFF)
            timers, self._timers = self._timers, []
            self._loaded, self._busy_until_ns = None, 0
        for timer in timers:
            timer.cancel()

    @query
    def temperatures(self) -> dict[str, float]:
        """The neutral sensor and the five areas, in °C."""
        tenths = self._port.ask(wire.ASK_TEMPERATURES, wire.TEMPERATURES).groups()
        return {name: int(value) / 10 for name, value in zip(_CHANNELS, tenths, strict=True)}

    def begin_run(self, run: RunInfo) -> None:
        self._speed = run.speed

    def end_run(self, run: RunInfo) -> None:
        self._speed = 1.0

    def make_safe(self) -> None:
        self.abort()
        self.temperatures()  # an abort gets no reply, so this shows that the device is listening

    def release(self) -> None:
        self._closing.set()
        self._watcher.join()
        self._port.close()

    def _real_ns(self, ms: float) -> int:
        return round(ms * 1e6 / self._speed)

    def _load(self, wanted: wire.ThermodeSettings, held: wire.ThermodeSettings | None) -> int:
        """Send what differs from `held`, and return from when a trigger would have started it."""
        aborts, was_listening = self._aborts, self._loaded is not None
        # A device that was switched off and on has forgotten its ceiling.
        first = [] if held else [wire.MUTE, wire.ceiling_command(self._ceiling_c)]
        sent_ns = self._port.send(*first, *wanted.commands_after(held)) + self.service.now_ns()
        self._read_back(wanted)
        with self._aborting:
            if self._aborts == aborts:
                self._loaded = wanted
                if self._is_wired:
                    self._port.send(wire.TRIGGER_ON)
        return sent_ns if was_listening else self.service.now_ns()

    def _read_back(self, wanted: wire.ThermodeSettings) -> None:
        """Abort, and raise CommandError, unless the device has these settings and is sound."""
        held = wire.settings_in(self._port.ask(wire.ASK_SETTINGS, wire.SETTINGS))
        faults = self._port.ask(wire.ASK_FAULTS, wire.FAULTS)[0]
        self.service.publish("settings", {"text": " ".join(held.commands()), "faults": faults})
        if held != wanted:
            self.abort()
            raise CommandError(
                f"the thermode holds {' '.join(held.commands_after(wanted))}, not "
                f"{' '.join(wanted.commands_after(held))}; keep within what its probe can do"
            )
        if faults.strip("0"):
            self.abort()
            raise CommandError(f"the thermode reports the faults {faults}; check its probe")

    def _load_when_free(
        self, wanted: wire.ThermodeSettings, ready_ns: int, trigger_ns: int | None
    ) -> None:
        """Load from a timer, where an error makes the trial bad and lets it play on."""
        try:
            if trigger_ns is None or wanted != self._loaded:
                ready_ns = self._load(wanted, self._loaded if trigger_ns else None)
        except CommandError as error:
            self.service.fail_trial(str(error))
            return
        # A rehearsal is not judged on its timing.
        if trigger_ns and self._speed == 1 and ready_ns > trigger_ns + _ROUNDING_NS:
            raise CommandError(
                f"the thermode was not ready until {(ready_ns - trigger_ns) / 1e6:.1f} ms after "
                "its trigger, so it may have given another stimulus"
            )

    def _watch(self, interval_s: float) -> None:
        try:
            while not self._closing.wait(interval_s):
                self.service.publish("temperatures", self.temperatures())
        except HardwareError as error:
            if not self._closing.is_set():
                self.service.fail(str(error))


def _tenths(values: Sequence[float]) -> tuple[int, ...]:
    return tuple(round(10 * value) for value in values)
