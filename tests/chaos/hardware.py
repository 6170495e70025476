"""Stand-in hardware, which outlives the rig and notes all that it is made to do.

Times are those of `perf_counter_ns`.
"""

import contextlib
import itertools
import os
import select
import threading
import time
import tty
from dataclasses import asdict
from typing import NamedTuple

from chaos.daq_board import DaqBoard
from rigbus.arena.geometry import Arena
from rigbus.services.panel_host.g41.simulator import G41Simulator

BOARDS = ("lamp", "pump", "valve", "puffer")
LINES = {"arena": ("arena",), "daq": ("led", "gate"), **{name: (name,) for name in BOARDS}}
"""What each device that has outputs can switch."""
OUTPUTS = tuple(LINES)
COUNT_EVERY_NS = 20_000_000
BASE_FRAME_RATE = 200
"""A display's mark is added to this, since a G4.1 arena is dark until its first frame is due."""

_LOOK_EVERY_S = 0.004

now_ns = time.perf_counter_ns


class Switch(NamedTuple):
    """An output was switched on with a mark, or off, at some time between two."""

    earliest_ns: int
    latest_ns: int
    mark: int | None


class Cable:
    """A pty behind a link. Only the hardware's own thread plugs and unplugs it."""

    def __init__(self, path):
        self.path, self.end, self.out_until_ns, self.dead_until_ns = path, None, 0, 0
        self._their_end, self._unread = None, b""

    def follow_plug(self):
        is_out = now_ns() < self.out_until_ns
        if is_out and self.end is not None:
            self.path.unlink()
            os.close(self.end)
            os.close(self._their_end)
            self.end, self._unread = None, b""
        elif not is_out and self.end is None:
            self.end, self._their_end = os.openpty()
            tty.setraw(self._their_end)
            os.set_blocking(self.end, False)
            self.path.symlink_to(os.ttyname(self._their_end))

    def read_lines(self):
        *lines, self._unread = (self._unread + os.read(self.end, 1 << 16)).split(b"\n")
        return [line.decode() for line in lines]

    def send(self, line):
        if self.end is not None:
            with contextlib.suppress(BlockingIOError):
                os.write(self.end, f"{line}\n".encode())


class Hardware:
    """An arena, a DAQ, four boards that switch a line each, a sensor that counts steadily, a beam.

    switches: what each line has done, in order.
    counts: when the sensor sent each number.
    accepted: when its driver said that the rig had taken each number.
    """

    def __init__(self, folder):
        self.switches = {line: [] for lines in LINES.values() for line in lines}
        self.counts, self.accepted = {}, {}
        self.cables = {name: Cable(folder / name) for name in (*BOARDS, "sensor", "beam")}
        for cable in self.cables.values():
            cable.follow_plug()
        self.arena = G41Simulator({"arena": asdict(Arena("G4.1", 4, 12))})
        self.arena.observer = self._note_display
        self.arena.server.run(_take_priority)
        self.daq = DaqBoard(lambda line, ns, mark: self.switches[line].append(Switch(ns, ns, mark)))
        self._display_ends_ns, self._looked_ns = 0, now_ns()
        self._closed = False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def unplug(self, name, seconds):
        if name == "arena":
            self.arena.inject("unplug", {"seconds": seconds})
        else:
            self.cables[name].out_until_ns = now_ns() + round(seconds * 1e9)

    def hang(self, name, seconds):
        """A board misses what it is sent, the sensor sends nothing, and the others fall behind."""
        if name == "arena":
            self.arena.inject("stall", {"seconds": seconds})
        elif name == "daq":
            self.daq.simulator.inject("hang", {"seconds": seconds})
        else:
            self.cables[name].dead_until_ns = now_ns() + round(seconds * 1e9)

    def break_beam(self):
        self.cables["beam"].send("broken")

    def has_looked_since(self, time_ns):
        return self._looked_ns > time_ns

    def close(self):
        self._closed = True
        self._thread.join()
        self.arena.close()
        self.daq.simulator.close()
        for cable in self.cables.values():
            cable.out_until_ns = float("inf")
            cable.follow_plug()

    def _serve(self):
        _take_priority()
        numbers, count_due_ns, sensor = itertools.count(1), 0, self.cables["sensor"]
        while not self._closed:
            plugged = {c.end: name for name, c in self.cables.items() if c.end is not None}
            looking_ns = now_ns()
            for end in select.select(plugged, [], [], _LOOK_EVERY_S)[0]:
                self._take(plugged[end])
            # Whatever is read next was not there when this look began.
            self._looked_ns = looking_ns
            for cable in self.cables.values():
                cable.follow_plug()
            if now_ns() >= max(count_due_ns, sensor.dead_until_ns, sensor.out_until_ns):
                sensor.send(number := next(numbers))
                self.counts[number], count_due_ns = now_ns(), now_ns() + COUNT_EVERY_NS

    def _take(self, name):
        cable = self.cables[name]
        for line in cable.read_lines():
            word, _, number = line.partition(" ")
            if word == "ACCEPTED":
                self.accepted[int(number)] = now_ns()
            elif word in ("ON", "OFF") and now_ns() >= cable.dead_until_ns:
                mark = int(number) if word == "ON" else None
                self.switches[name].append(Switch(self._looked_ns, now_ns(), mark))
                cable.send("dark" if mark is None else "lit")

    def _note_display(self, seen):
        time_ns, switches = seen["time_ns"], self.switches["arena"]
        if seen["event"] == "display_start":
            self._display_ends_ns = time_ns + round(seen["duration_s"] * 1e9)
            switches.append(Switch(time_ns, time_ns, seen["frame_rate"] - BASE_FRAME_RATE))
        elif seen["event"] == "display_end":  # a controller's own timer is never late
            switches.append(Switch(min(time_ns, self._display_ends_ns), time_ns, None))


def _take_priority():
    """Let this thread go before others, so that its times are close on a busy computer."""
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
