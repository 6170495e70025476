"""The simulated DAQ of the chaos run. Its analog output's level bears the mark."""

import contextlib
from functools import partial

from chaos.lab_devices import UNPLANNED_MARKS
from rigbus import InputError
from rigbus.services.plugins.daq.sim.simulator import DaqSimulator

RATE_HZ = 2000
VOLTS_A_MARK = 0.5
BY_HAND_VOLTS = -1.0
CHANNELS = {
    "rate_hz": RATE_HZ,
    "outputs": {"led": {"line": "ao0", "range": [-1, 5]}, "gate": {"line": "port0/line0"}},
    "inputs": {"diode": {"line": "ai0"}, "gate_seen": {"line": "port0/line1"}},
}
WIRES = {"diode": "led", "gate_seen": "gate"}
FAULTS = ("underflow", "overflow", "expire_watchdog", "unplug", "reserve", "stop_server", "refuse")

_MENDS = {"unplug": "plug_in", "reserve": "unreserve", "stop_server": "start_server"}
_FAILING_WRITE = {"call": "WriteAnalogF64", "code": -200292, "times": 2}


class DaqBoard:
    """on_switch: takes an output's name, the exact time of its change, and its mark or None."""

    def __init__(self, on_switch):
        self._on_switch = on_switch
        self.simulator = DaqSimulator({**CHANNELS, "sim": {"wires": WIRES}})
        self.simulator.observer = self._note

    def strike(self, fault):
        """Returns what mends the fault, or None if the board was doing nothing that could fail."""
        with contextlib.suppress(InputError):
            self.simulator.inject(fault, _FAILING_WRITE if fault == "refuse" else {})
            mend = _MENDS.get(fault)
            return partial(self.simulator.inject, mend, {}) if mend else lambda: None
        return None

    def _note(self, seen):
        if seen["event"] in ("level", "varying"):
            volts = seen["value"]
            is_marked = seen["output"] == "led" and volts > 0
            mark = round(volts / VOLTS_A_MARK) if is_marked else UNPLANNED_MARKS
            self._on_switch(seen["output"], seen["time_ns"], mark if volts else None)
