"""The kinds of code that a lab writes: a steady sensor, a device that calls another, a class."""

import contextlib
import threading
import time

import serial

from rigbus import Device, RigbusError, command

SILENCE_S = 0.15
PROMISED_AFTER_S = 0.6
PROMISED_MARKS = 100
"""Added to a trial's mark, for the reward that comes later."""
UNPLANNED_MARKS = 1000
"""Marks from here on belong to no trial."""

_OPEN_S = 0.04


class Sensor(Device):
    """Records the hardware's counts, and tells it of each that a run has accepted."""

    def __init__(self, port: str) -> None:
        self._port = serial.Serial(port, timeout=0.05)
        self._in_run = self._closing = False
        self._lock = threading.Lock()
        self.service.expect("counts", SILENCE_S)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def begin_run(self, run):
        with self._lock:
            self._in_run = True

    def end_run(self, run):
        with self._lock:
            self._in_run = False

    def release(self):
        self._closing = True
        self._reader.join()
        self._port.close()

    def _read(self):
        unread = b""
        try:
            while not self._closing:
                *lines, unread = (unread + self._port.read(self._port.in_waiting or 1)).split(b"\n")
                for line in filter(None, lines):
                    with self._lock:
                        self.service.publish("counts", {"number": int(line)})
                        if self._in_run:
                            self._port.write(b"ACCEPTED %s\n" % line)
        except OSError as error:
            self.service.fail(str(error))


class Reward(Device):
    """Works the valve, which is another device. It does nothing of its own accord at a Stop."""

    def __init__(self, port: str) -> None:
        self._beam, self._is_armed = serial.Serial(port), False
        threading.Thread(target=self._watch_beam, daemon=True).start()

    @command
    def give(self, value: int) -> None:
        self.service.call("valve", "lit", value=value, timeout_s=2)
        time.sleep(_OPEN_S)
        self.service.call("valve", "off", timeout_s=2)

    @command(barrier=False)
    def promise(self, value: int) -> None:
        """Give it later, and whenever the beam is broken, from threads of its own."""
        self._is_armed = True
        threading.Timer(PROMISED_AFTER_S, self._try_to_give, [value + PROMISED_MARKS]).start()

    def _watch_beam(self) -> None:
        while self._beam.readline():
            if self._is_armed:
                self._try_to_give(UNPLANNED_MARKS)

    def _try_to_give(self, value: int) -> None:
        with contextlib.suppress(RigbusError):
            self.give(value)


class Pump:
    """A plugin class, which switches on only some way into its call."""

    def __init__(self, config):
        self._port = serial.Serial(config["port"])

    def deliver(self, value: int, seconds: float = _OPEN_S):
        time.sleep(seconds)
        self._port.write(b"ON %d\n" % value)
        time.sleep(seconds)
        self.make_safe()

    def make_safe(self):
        self._port.write(b"OFF\n")

    def cleanup(self):
        self._port.close()
