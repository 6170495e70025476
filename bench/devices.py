"""The devices that the benchmarks put on a rig, written as a user would write them."""

import random
import threading
import time

from rigbus import Device, command, query

LARGE_BYTES = 300_000


class Echo(Device):
    """Gives back what it is given."""

    @query
    def ask(self, number: int, text: str) -> list[int | str]:
        return [number, text]

    @command
    def do(self, number: int, text: str) -> list[int | str]:
        return [number, text]


class Source(Device):
    """Publishes from a thread of its own, and ends each burst with `mark` reversed."""

    def __init__(self) -> None:
        self._noise = random.Random(0).randbytes(LARGE_BYTES)

    @command(barrier=False)
    def small(self, count: int, mark: str) -> None:
        threading.Thread(target=self._small, args=(count, mark)).start()

    @command(barrier=False)
    def large(self, count: int, mark: str, every_s: float = 0.0) -> None:
        threading.Thread(target=self._large, args=(count, mark, every_s)).start()

    def _small(self, count: int, mark: str) -> None:
        for number in range(count):
            self.service.publish("small", small_fields(number))
        self.service.publish("marks", {"mark": mark[::-1]})

    def _large(self, count: int, mark: str, every_s: float) -> None:
        began = time.perf_counter()
        for number in range(count):
            if (early_s := began + number * every_s - time.perf_counter()) > 0:
                time.sleep(early_s)
            self.service.publish_blob("large", self._noise, media_type="application/octet-stream")
        self.service.publish("marks", {"mark": mark[::-1]})


def small_fields(number: int) -> dict[str, float]:
    return {"number": number, "x": 0.25, "y": -1.5}
