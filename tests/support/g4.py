"""A panel host on the bench with a G4 or G4.1 simulator, and small patterns to show on it."""

import contextlib
import json
import socket
from dataclasses import asdict
from pathlib import Path

import numpy as np

from rigbus.arena.functions import encode_function, function_bytes
from rigbus.arena.geometry import Arena
from rigbus.arena.patterns import encode_pattern
from rigbus.arena.wire import ReplyParser
from rigbus.files import key_of
from rigbus.services.panel_host.device import PanelHost
from rigbus.testing import Bench

G4 = asdict(Arena("G4", 1, 2))
G41 = asdict(Arena("G4.1", 1, 2))
FRAMES = 32
POSITIONS = [3] * 5 + [7] * 5


def bar(levels=16):
    """Frame n lights column n."""
    return np.eye(FRAMES, dtype=np.uint8)[:, None].repeat(16, axis=1) * np.uint8(levels - 1)


def as_version_2(data):
    return data[:2] + b"\xb0\x01" + data[4:]


def make_setup(folder, **extra):
    """Two patterns (the second with a version 2 header) and a function of each kind."""
    contents = {
        "patterns": {
            "grey.pat": encode_pattern(bar(16), "G4", 16),
            "plain.pat": as_version_2(encode_pattern(bar(2), "G4.1", 2)),
        },
        "functions": {"steps.pfn": encode_function(POSITIONS, "steps")},
        "ao_functions": {"level.afn": function_bytes([5] * 10, Path("level.afn"))},
    }
    setup, files = {"ao_channels": [3]}, {}
    for kind, named in contents.items():
        setup[kind] = []
        for number, (name, content) in enumerate(named.items(), start=1):
            path = files[key_of(name, content)] = folder / name
            path.write_bytes(content)
            setup[kind].append({"id": number, "name": name, "file": key_of(name, content)})
    return setup | extra, files


def protocol_of(folder, *displays, least_s=0):
    """A version 2 protocol with a condition for each display, named 1, 2 and so on.

    Each lasts as long as its display, or `least_s` if that is longer.
    """
    show = {"type": "controller", "command_name": "trialParams", "mode": 2}
    conditions = [
        {"id": str(number), "commands": [show | display, {"type": "wait", "duration": least_s}]}
        for number, display in enumerate(displays, start=1)
    ]
    protocol = {
        "version": 2,
        "experiment_info": {"name": "displays"},
        "rig": "rig.yaml",
        "experiment_structure": {"repetitions": 1},
        "block": {"conditions": conditions},
    }
    path = folder / "displays.yaml"
    path.write_text(json.dumps(protocol))
    return path


@contextlib.contextmanager
def running(folder, arena=G4, *, options=None, speed=1.0, extra=None, **settings):
    """A bench in mid-run, whose `run` is the RunInfo."""
    setup, files = make_setup(folder, **(extra or {}))
    settings.setdefault("check_card", False)
    with Bench(PanelHost, {"arena": arena, **settings}) as bench:
        bench.run = bench.begin_run(setup=setup, options=options, speed=speed, files=files)
        bench.settings = {"arena": arena, **settings, **bench.simulator.settings()}
        yield bench


def reopen(bench, *, killed=False):
    """Construct the device again, as its host does after a fault or a kill."""
    old = bench.device
    if killed:  # all that the system does for a dead process is to close its files
        old._driver.release = old._driver._connection.close
        old._driver._log = old._driver._analog = None
    else:
        with contextlib.suppress(Exception):
            bench.make_safe()
    old.release()
    old.__init__(**bench.settings)
    bench.make_safe()
    bench.hook("begin_run", bench.run)


def seen(simulator, event, **fields):
    return [
        item
        for item in list(simulator.seen)
        if item["event"] == event and fields.items() <= item.items()
    ]


def request_names(simulator, since=0):
    return [item["name"] for item in simulator.seen[since:] if item["event"] == "request"]


def endings(bench):
    return [event["how"] for event in bench.events("display") if event["event"] == "ended"]


def logged(bench, level):
    return [r.log.text for r in list(bench.records) if r.stream == "log" and r.log.level == level]


def warned(bench, words):
    return any(words in text for text in logged(bench, "WARNING"))


class RawClient:
    """A plain socket to a simulator."""

    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self._parser, self._replies = ReplyParser(), []

    def ask(self, request):
        self.socket.sendall(getattr(request, "data", request))
        return self.read()

    def read(self):
        while not self._replies:
            data = self.socket.recv(4096)
            assert data, "the simulator hung up"
            self._replies += self._parser.feed(data)
        return self._replies.pop(0)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()
