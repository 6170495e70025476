"""Real rigs for tests: supervisord, its services, and the `rigbus` command."""

import contextlib
import itertools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

from rigbus.client import runs
from rigbus.client.remote import reach_rig
from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions
from rigbus.service_names import simulators_name

EXAMPLES = Path(__file__).parents[2] / "examples"
COMMAND = [sys.executable, "-m", "rigbus"]
PATIENCE_S = 60
AWKWARD = "Łucja Müller 100% 蝇 ; #1 (it's) %(x)s"
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)

RIG = """\
format_version: "1.0"
name: bench
arena: G4_4x12
controller: {host: 127.0.0.1, port: 62222}
"""

PATIENT = {"late_ms": 60000, "length_ms": 60000}


def patient(text):
    """A rig file or protocol in which no trial is bad because the computer was busy."""
    if "timing" in text:
        return text
    if text.startswith("{"):
        return json.dumps(json.loads(text) | {"timing": PATIENT})
    return f"{text.rstrip()}\ntiming: {json.dumps(PATIENT)}\n"


def rigbus(*args, exits=0, input="", **how):
    """Run the command to its end. It must exit as said (None: anyhow), and show no traceback."""
    done = subprocess.run(
        [*COMMAND, *map(str, args)], input=input, capture_output=True, text=True, **how
    )
    done.said = done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.said
    assert exits in (None, done.returncode), f"exit {done.returncode}\n{done.said}"
    return done


def rigbus_json(*args, **how):
    return json.loads(rigbus(*args, "--json", **how).stdout)


@contextlib.contextmanager
def rigbus_in_background(*args, **how):
    """The process, with its two outputs joined. It is ended if the test leaves it running."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*COMMAND, *map(str, args)], text=True, **pipes, **how) as process:
        try:
            yield process
        finally:
            process.terminate()


def until(condition, timeout_s=PATIENCE_S):
    """What `condition()` returns, once that is true."""
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, f"{condition} did not come true in {timeout_s} s"
        time.sleep(0.02)
    return found


@contextlib.contextmanager
def rig_up(folder, text=RIG, *, sim=True, env=None):
    """A rig that is up, from a file with that text in `folder`. Share it: it takes seconds."""
    file = Path(folder) / "rig.yaml"
    file.write_text(patient(text))
    try:
        rigbus("up", "--rig", file, *["--sim"] * sim, env=env and os.environ | env)
        with reach_rig(file) as remote:
            yield LiveRig(file, remote)
    finally:
        rigbus("down", "--rig", file)


class LiveRig:
    """Drives a rig from the test's own process, which is quicker than the command line."""

    def __init__(self, file, remote):
        self.file, self.folder, self.remote = file, file.parent, remote
        self.status = remote.status
        self._numbers = itertools.count(1)

    def cli(self, *args, **how):
        return rigbus(*args, "--rig", self.file, **how)

    def call(self, service, command, /, **params):
        return self.remote.call(service, command, params)

    def load(self, protocol, **options):
        options = RunOptions(sim=self.remote.bus.site.simulated, **options)
        runs.load(self.remote, runs.send(self.remote, load(protocol, self.file, options)))

    def new_folder(self):
        return self.folder / f"run{next(self._numbers)}"

    def start(self, protocol=None, *, unattended=True, **options):
        """Start that protocol, or else the one that is loaded. Returns the run's ticket."""
        if protocol:
            self.load(protocol, **options)
        ticket = runs.Ticket.new(self.new_folder())
        runs.start(self.remote, ticket, unattended=unattended)
        return ticket

    def finish(self, ticket, status="completed"):
        """Wait for the run to end with that status. Returns its folder."""
        self.wait(lambda now: not ticket.is_running(now), timeout_s=2.5 * PATIENCE_S)
        outcome = runs.outcome(self.remote, ticket)
        assert outcome.status == status, outcome
        return ticket.folder

    def run(self, protocol, **options):
        return self.finish(self.start(protocol, **options))

    def wait(self, condition, timeout_s=PATIENCE_S):
        """The first status that meets the condition, which may be a state's name."""
        deadline = time.monotonic() + timeout_s
        for status in self.remote.statuses(0.01, timeout_s):
            if status["state"] == condition if isinstance(condition, str) else condition(status):
                return status
            assert time.monotonic() < deadline, f"still waiting, with {status}"
        raise AssertionError("unreachable")

    def wait_for_trial(self, number):
        """Until an attempt with that number, or a later one, has begun."""
        return self.wait(
            lambda now: ((now["run"] or {}).get("trial") or {}).get("number", 0) >= number
        )

    def pid(self, service):
        return self.remote.card(service).pid

    def kill(self, service, how=KILL):
        """Signal one of this rig's processes. Returns its id."""
        os.kill(pid := self.pid(service), how)
        return pid

    def kill_everything(self):
        """End all its processes at one instant, as a power cut does."""
        supervisord = psutil.Process(self.pid("scheduler")).parent()
        processes = [supervisord, *supervisord.children()]
        for how in (signal.SIGSTOP, signal.SIGKILL):
            for process in processes:
                process.send_signal(how)
        until(lambda: self.remote.gone)

    def wait_until_replaced(self, service, pid):
        until(lambda: (card := self.remote.card(service)).pid not in (0, pid) and card.ready)

    def inject(self, device, fault, **params):
        self.call("simulators", "inject", device=device, fault=fault, **params)

    def seen(self, device):
        """All that a device's simulator has observed since the rig came up."""
        return seen(self.remote.bus.site, device)


def seen(site, device):
    account = site.folder_of(simulators_name(site.host)) / f"{device}.jsonl"
    lines = account.read_text().split("\n")[:-1] if account.exists() else []
    return [json.loads(line) for line in lines]
