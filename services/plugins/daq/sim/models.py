"""The kinds of board that can be simulated, and the names of their lines."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from nidaqmx.constants import ProductCategory, TerminalConfiguration


def _pfi_pins(count: int) -> dict[str, str]:
    return {f"pfi{n}": f"port{1 + n // 8}/line{n % 8}" for n in range(count)}


@dataclass(frozen=True)
class BoardModel:
    """What one product can do. The defaults are those of a PCIe-6363."""

    category: ProductCategory = ProductCategory.X_SERIES_DAQ
    analog_inputs: int = 32
    analog_outputs: int = 4
    port_widths: tuple[int, ...] = (32, 8, 8)
    counters: int = 4
    ai_ranges: tuple[float, ...] = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
    ao_ranges: tuple[float, ...] = (5.0, 10.0)
    ai_single_hz: float = 2e6
    ai_total_hz: float = 1e6
    ao_hz: float = 1e8 / 35
    digital_hz: float | None = 1e7
    """The fastest clock of `port0`, or None if no line can be clocked."""
    timebase_hz: float = 1e8
    counter_timebase_hz: float = 1e8
    digital_timing: bool = True
    """Whether digital tasks have a clock and a start trigger of their own."""
    shares_signals: bool = True
    """Whether a task can take another's clock and start trigger."""
    watchdog: bool = True
    ao_fifo: int = 8191
    pfi_pins: Mapping[str, str] = field(default_factory=lambda: _pfi_pins(16))
    counter_pins: tuple[str, ...] = ("PFI12", "PFI13", "PFI14", "PFI15")
    chassis: str = ""
    """For a CompactDAQ module, the name of the device that has its clocks."""

    @cached_property
    def lines(self) -> dict[str, list[str]]:
        """The lines that each kind of task can use."""
        widths = enumerate(self.port_widths)
        digital = [f"port{port}/line{n}" for port, width in widths for n in range(width)]
        return {
            "ai": [f"ai{n}" for n in range(self.analog_inputs)],
            "ao": [f"ao{n}" for n in range(self.analog_outputs)],
            "di": digital,
            "do": digital,
            "co": [f"ctr{n}" for n in range(self.counters)],
        }

    @cached_property
    def signals(self) -> list[str]:
        """The clocks and start triggers that tasks can share."""
        kinds = ["ai", "ao", *(["di", "do"] if self.digital_timing else [])]
        shared = [kind for kind in kinds if self.lines[kind] and self.shares_signals]
        return [f"{kind}/{signal}" for kind in shared for signal in ("SampleClock", "StartTrigger")]

    def pin(self, line: str) -> str:
        """The one name of a line that has two: PFI lines are also lines of a port."""
        return self.pfi_pins.get(line.lower(), line.lower())

    def counter_pin(self, counter: str) -> str:
        """The PFI line on which a counter's pulses come out, or nothing if that is not known."""
        return "".join(self.counter_pins[int(counter.removeprefix("ctr")) :][:1])

    def wiring_modes(self, line: str) -> list[TerminalConfiguration]:
        """How an analog input can be wired. Half of them are the other half's negative sides."""
        modes, bank = [TerminalConfiguration.RSE], min(16, self.analog_inputs)
        if self.category is not ProductCategory.USBDAQ:
            modes.append(TerminalConfiguration.NRSE)
        if int(line.removeprefix("ai")) % bank < bank // 2:
            modes.append(TerminalConfiguration.DIFF)
        return modes

    def can_clock(self, line: str) -> bool:
        digital = line.startswith("port")
        return not digital or (self.digital_hz is not None and line.startswith("port0/"))


def port_and_bit(line: str) -> tuple[int, int]:
    port, bit = re.findall(r"\d+", line)
    return int(port), int(bit)


_LOW_COST_X = BoardModel(
    ai_ranges=(0.2, 1.0, 5.0, 10.0),
    ao_ranges=(10.0,),
    ai_single_hz=250e3,
    ai_total_hz=250e3,
    ao_hz=900e3,
    digital_hz=1e6,
)

_MODULE = BoardModel(
    category=ProductCategory.C_SERIES_MODULE,
    chassis="cDAQ1",
    analog_inputs=0,
    analog_outputs=0,
    port_widths=(),
    counters=0,
    ai_ranges=(),
    ao_ranges=(),
    digital_hz=None,
    timebase_hz=8e7,
    counter_timebase_hz=8e7,
    counter_pins=(),
)

MODELS = {
    "PCIe-6363": BoardModel(),
    "PCIe-6323": _LOW_COST_X,
    "PCI-6229": replace(
        _LOW_COST_X,
        category=ProductCategory.M_SERIES_DAQ,
        counters=2,
        ao_hz=2e7 / 24,
        timebase_hz=2e7,
        counter_timebase_hz=8e7,
        digital_timing=False,
        watchdog=False,
    ),
    "USB-6001": BoardModel(
        category=ProductCategory.USBDAQ,
        analog_inputs=8,
        analog_outputs=2,
        port_widths=(8, 4, 1),
        counters=0,
        ai_ranges=(10.0,),
        ao_ranges=(10.0,),
        ai_single_hz=20e3,
        ai_total_hz=20e3,
        ao_hz=5e3,
        digital_hz=None,
        timebase_hz=8e7,
        digital_timing=False,
        shares_signals=False,
        watchdog=False,
        ao_fifo=2047,
        pfi_pins={"pfi0": "port2/line0", "pfi1": "port1/line1"},
    ),
    "PCIe-6738": BoardModel(
        category=ProductCategory.AO_SERIES,
        analog_inputs=0,
        analog_outputs=32,
        port_widths=(2, 8),
        ai_ranges=(),
        ao_ranges=(10.0,),
        ao_hz=1e6,
        ao_fifo=65535,
        pfi_pins=_pfi_pins(8),
        counter_pins=(),
    ),
    "NI 9263": replace(
        _MODULE,
        analog_outputs=4,
        ao_ranges=(10.0,),
        ao_hz=1e5,
        ao_fifo=127,
        pfi_pins={"pfi0": "pfi0"},
    ),
    "NI 9401": replace(
        _MODULE,
        port_widths=(8,),
        counters=4,
        digital_hz=1e7,
        pfi_pins={f"pfi{n}": f"port0/line{n}" for n in range(8)},
        counter_pins=("PFI3", "PFI7", "PFI1", "PFI5"),
    ),
}
