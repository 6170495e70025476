"""A device that keeps its own account of every record that the bus has accepted from it."""

import contextlib
import os
import threading

from rigbus import Device, command


class Ticker(Device):
    def __init__(self) -> None:
        self._thread = None
        self._ended, self._halted = threading.Event(), threading.Event()

    @command
    def await_gate(self) -> None:
        """Return once there is a file called gate, or the device has been made safe."""
        self._halted.clear()
        with (self.service.folder / "arrivals").open("a") as arrivals:
            arrivals.write(".")
        while not ((self.service.folder / "gate").exists() or self._halted.wait(0.01)):
            pass

    @command(timeout_s=1)
    def hang(self) -> None:
        """Never return, the first time: like a driver that is stuck in a call."""
        if not (mark := self.service.folder / "has hung").exists():
            mark.touch()
            threading.Event().wait()

    def make_safe(self):
        self._halted.set()

    def begin_run(self, run):
        self._ended.clear()
        self._thread = threading.Thread(target=self._tick, args=[run.id], daemon=True)
        self._thread.start()

    def end_run(self, run):
        self.release()

    def release(self):
        self._ended.set()
        if self._thread:
            self._thread.join()

    def _tick(self, run_id):
        with (self.service.folder / f"{run_id}.accepted").open("ab", buffering=0) as account:
            while not self._ended.wait(0.01):
                tick = f"{os.getpid()}-{self.service.now_ns()}"
                self.service.publish("ticks", {"tick": tick})
                with contextlib.suppress(OSError):  # it goes on ticking on a full disk
                    account.write(f"{tick}\n".encode())
