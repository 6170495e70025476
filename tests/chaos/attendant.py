"""The person at the rig, who keeps a run going and writes down what the rig has promised."""

import contextlib
import itertools
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import rigbus
from chaos.hardware import OUTPUTS, now_ns
from rigbus import RigbusError
from rigbus.client import runs
from rigbus.client.remote import reach_rig
from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions
from rigbus.recording.manifest import MANIFEST, Manifest
from rigbus.recording.recover import recover

_LOOK_S = 0.1


class SaidSafe(NamedTuple):
    """A command said that these outputs were safe. It answered at `time_ns`."""

    command: str
    outputs: tuple
    time_ns: int
    until_ns: float = float("inf")


class NewRequest(NamedTuple):
    """The attendant asked for something that may switch these outputs on."""

    outputs: tuple
    time_ns: int


@dataclass
class Notebook:
    """What was asked and answered in one episode."""

    since_ns: int = field(default_factory=now_ns)
    folders: list = field(default_factory=list)
    said_safe: list = field(default_factory=list)
    requests: list = field(default_factory=list)
    stopped: set = field(default_factory=set)
    """The folders of the runs that a Stop or `down` may have ended."""
    recovered: set = field(default_factory=set)


class Attendant:
    """Starts a run whenever there is none, and resumes one that has paused.

    hands: held while asking for anything, so that a request is plainly before or after a Stop.
    """

    def __init__(self, lab):
        self.notebook, self.hands = Notebook(), threading.RLock()
        self.wants_runs, self.ticket = False, None
        self.remote = self.client = None
        self._lab, self._numbers = lab, itertools.count(1)
        self._rests_until = 0.0
        self._connections, self._leaving = contextlib.ExitStack(), threading.Event()
        self._protocol = load(lab.protocol, lab.near.rig, RunOptions())
        self._thread = threading.Thread(target=self._attend, daemon=True)
        self._thread.start()

    def connect(self):
        """Join a rig that has just come up, and load the protocol, which brings the pump."""
        self.remote = self._connections.enter_context(reach_rig(self._lab.near.rig))
        self.client = self._connections.enter_context(rigbus.connect(self._lab.near.rig))
        runs.load(self.remote, runs.send(self.remote, self._protocol))

    def disconnect(self):
        self.remote = self.client = None
        self._connections.close()

    def rest(self, seconds):
        """Ask for nothing for a while."""
        self._rests_until = max(self._rests_until, time.monotonic() + seconds)

    def request(self, outputs=OUTPUTS):
        self.notebook.requests.append(NewRequest(outputs, now_ns()))

    def note_stop(self):
        if self.ticket:
            self.notebook.stopped.add(self.ticket.folder)

    def take_up_run(self, *, by_resuming):
        """Deal with a run that the end of the near computer has left open."""
        folder = self.ticket and self.ticket.folder
        if not (folder and (folder / MANIFEST).exists()) or Manifest.read(folder).closed:
            return
        if by_resuming:
            if folder not in self.notebook.stopped:  # a run that was stopped must stay so
                self.request()
            try:
                runs.resume(self.remote, self.ticket)
                return
            except RigbusError as error:
                self._lab.note(f"cannot resume: {error}")
                assert "rigbus recover" in str(error), f"the run cannot be resumed: {error}"
        self.notebook.recovered.add(folder)
        recover(folder)

    def leave(self):
        self._leaving.set()
        self._thread.join()
        self.disconnect()

    def _attend(self):
        while not self._leaving.wait(_LOOK_S):
            with self.hands:
                try:
                    if self.remote and time.monotonic() > self._rests_until:
                        self._look()
                except RigbusError as error:
                    self._lab.note(f"attendant: {error}")

    def _look(self):
        status = self.remote.status(timeout_s=0.3)
        if run := status["run"]:
            self.ticket = runs.Ticket(run["id"], Path(run["folder"]))
            if status["state"] == "paused" and self.ticket.folder not in self.notebook.stopped:
                self._lab.note(f"resuming after: {status['reason']}")
                self.remote.bus.call("scheduler", "resume", timeout_s=1)
        elif not self.wants_runs:
            self.ticket = None
        elif status["state"] == "ready":
            self._start()
        elif status["state"] == "error":
            self.remote.bus.call("scheduler", "reset", timeout_s=1)
        elif status["state"] == "no_protocol" and not status["loading"]:
            runs.load(self.remote, runs.send(self.remote, self._protocol))

    def _start(self):
        folder = self._lab.disks["near"].folder / f"run{next(self._numbers)}"
        self.ticket = runs.Ticket.new(folder)
        self.notebook.folders.append(folder)
        self.request()
        self._lab.note(f"starting {folder.name}")
        params = {"run": self.ticket.id, "folder": folder, "unattended": True}
        self.remote.bus.call("scheduler", "start", params)
