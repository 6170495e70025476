"""Devices that a test steers through files, and whose outputs it reads from files."""

import subprocess
import sys
import threading
import time

import numpy as np

from rigbus import Device, HardwareError, command
from rigbus.bus.endpoint import Endpoint
from rigbus.services.plugins.serial_device import SerialDevice


class Witnessed(Device):
    """Its output is the last line of the file `pin`."""

    def pin(self, level):
        if (self.service.folder / "unplugged").exists():
            raise HardwareError("its cable is out")
        with (self.service.folder / "pin").open("a") as file:
            print(level, self.service.now_ns(), file=file)

    def wait_while(self, name):
        while (self.service.folder / name).exists():
            time.sleep(0.005)


class Valve(Witnessed):
    def __init__(self) -> None:
        if (self.service.folder / "drops").exists():
            (self.service.folder / "drops").unlink()
            self.service.fail("the line dropped as it was opened")

    @command(barrier=False)
    def open(self, mark: int = 0) -> None:
        self.pin(f"open{mark}")

    @command(barrier=False)
    def close(self) -> None:
        self.pin("closed")

    @command(barrier=False)
    def stall_once(self, seconds: float) -> None:
        """Hold the device's thread from a timer, as a busy computer would."""
        if (once := self.service.folder / "stalls").exists():
            once.unlink()
            self.service.call_at(0, lambda: time.sleep(seconds))

    @command(barrier=False)
    def break_soon(self) -> None:
        self.service.call_at(0, lambda: self.service.fail_trial("the valve has jammed"))

    @command(barrier=False)
    def puff(self, seconds: float) -> None:
        self.open()
        self.service.call_at(self.service.now_ns() + round(seconds * 1e9), self.close)

    @command
    def open_after_priming(self) -> None:
        self.pin("priming")
        try:
            self.wait_while("held")
            self.pin("open0")
        finally:
            self.pin("tidied")

    @command
    def open_from_a_child(self) -> None:
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        (self.service.folder / "child").write_text(str(child.pid))

    def make_safe(self) -> None:
        if (once := self.service.folder / "sticks").exists():
            once.unlink()
            time.sleep(0.6)
        self.pin("closed")


class DistantValve(Valve):
    """Every request reaches it 20 ms late, as over a slow link."""

    def __init__(self) -> None:
        handle = Endpoint._handle
        Endpoint._handle = lambda *arguments: time.sleep(0.02) or handle(*arguments)


class Reward(Witnessed):
    @command
    def give_later(self) -> None:
        """Open the valve from a thread, which nothing can end."""

        def give():
            self.wait_while("held")
            try:
                self.service.call("valve", "open", mark=9)
                self.pin("given")
            except Exception:
                self.pin("refused")

        threading.Thread(target=give, daemon=True).start()

    @command
    def give(self) -> None:
        self.service.call("valve", "open", mark=8)
        self.wait_while("held")
        self.service.call("valve", "close")

    @command
    def rest(self) -> None:
        self.pin("rested")


class Sensor(Device):
    """It streams samples unasked, except while the file `frozen` is there."""

    def __init__(self) -> None:
        self._over = threading.Event()
        threading.Thread(target=self._stream, daemon=True).start()

    @command
    def rest(self) -> None:
        time.sleep(0.05)

    def release(self) -> None:
        self._over.set()

    def _stream(self):
        last_ns = self.service.now_ns()
        while not self._over.wait(0.05):
            now_ns = self.service.now_ns()
            if not (self.service.folder / "frozen").exists():
                # However late this thread runs, the samples cover the time since the last.
                samples = np.zeros((max((now_ns - last_ns) // 1_000_000, 1), 1))
                self.service.publish_samples(
                    "volts", samples, channels=["v"], rate_hz=1000, time_ns=last_ns
                )
            last_ns = now_ns


class StallingLamp(SerialDevice):
    """Loses the processor each time that it has switched on, as on a busy computer."""

    def perform(self, command, params):
        super().perform(command, params)
        time.sleep(0.3 * (command == "lit"))
