"""A device that keeps its own account of every record that the bus has accepted from it."""

import os
import threading

from rigbus import Device, command


class Ticker(Device):
    def __init__(self) -> None:
        self._thread = None
        self._ended = threading.Event()

    @command
    def hang(self, once: str) -> None:
        """Never return, the first time: like a driver that is stuck in a call."""
        if not (mark := self.service.folder / once).exists():
            mark.touch()
            threading.Event().wait()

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
        with (self.service.folder / f"{run_id}.accepted").open("a", buffering=1) as account:
            while not self._ended.wait(0.01):
                tick = f"{os.getpid()}-{self.service.now_ns()}"
                self.service.publish("ticks", {"tick": tick})
                account.write(f"{tick}\n")
