"""A device that a test can break, hold up, and make fail."""

import time

from rigbus import Device, HardwareError, command


class Prop(Device):
    has_outputs = False

    def __init__(self) -> None:
        self.check()

    @command
    def check(self) -> None:
        if (self.service.folder / "broken").exists():
            raise HardwareError("the prop is broken")

    @command
    def fail(self) -> None:
        raise ValueError("the prop was told to fail")

    @command(barrier=False)
    def pulse(self) -> None:
        self.service.publish("pulses", {"volts": 5})

    @command
    def dawdle(self, seconds: float) -> None:
        time.sleep(seconds)

    @command
    def wait_while_held(self) -> None:
        while (self.service.folder / "holding").exists():
            time.sleep(0.01)

    def end_run(self, run):
        self.wait_while_held()
