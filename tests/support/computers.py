"""Computers for tests: each with its own folder, state, keys and clock, and perhaps network."""

import contextlib
import ctypes
import json
import os
import secrets
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from rigbus.bus.keyring import Keyring
from rigbus.bus.site import Site
from support.rigs import COMMAND, patient

SKEWED_CLOCKS = """\
import time
counter_ns, wall_ns = time.perf_counter_ns, time.time_ns
time.perf_counter_ns = lambda: (now := counter_ns()) + now * {ppm} // 10**6 + {ahead_ns}
time.perf_counter = lambda: time.perf_counter_ns() / 1e9
time.time_ns = lambda: wall_ns() + {ahead_ns}
time.time = lambda: time.time_ns() / 1e9
"""


def loopback_address():
    """One that nothing else uses, so that all its ports are free."""
    return "127." + ".".join(str(1 + secrets.randbelow(250)) for _ in range(3))


@dataclass
class Computer:
    name: str
    folder: Path
    rig_text: str
    ahead_ns: int = 0
    ppm: int = 0
    startup: str = ""
    """Python that every process on it runs first."""
    prefix: list = field(default_factory=list)

    def __post_init__(self):
        (self.folder / "python").mkdir(parents=True)
        self.rig, self.keyring = self.folder / "rig.yaml", Keyring(self.folder / "keys")
        self.rig.write_text(patient(self.rig_text))
        skew = SKEWED_CLOCKS.format(**vars(self)) if self.ahead_ns or self.ppm else ""
        (self.folder / "python" / "sitecustomize.py").write_text(skew + self.startup)

    def start(self, *args):
        """A `rigbus` command for its rig file, with the two outputs joined."""
        return self.spawn(*COMMAND, *args, "--rig", self.rig)

    def spawn(self, *command):
        env = {"RIGBUS_STATE": self.folder / "state", "PYTHONPATH": self.folder / "python"}
        return subprocess.Popen(
            list(map(str, [*self.prefix, *command])),
            cwd=self.folder,
            env=os.environ | {name: str(value) for name, value in env.items()},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def rigbus(self, *args, exits=0):
        return finish(self.start(*args), exits)

    def json(self, *args, exits=0):
        return json.loads(self.rigbus(*args, "--json", exits=exits))

    @property
    def site(self):
        (file,) = self.folder.glob("state/*/*/site.json")
        return Site.load(file.parent)

    def true_ns(self, counter_ns):
        """A reading of its perf_counter_ns, as this process would have read it."""
        return (counter_ns - self.ahead_ns) * 10**6 // (10**6 + self.ppm)


def finish(process, exits=0):
    """What the process said. It must exit so, and show no traceback."""
    said = process.communicate()[0]
    assert "Traceback" not in said, said
    assert process.returncode == exits, f"exit {process.returncode}\n{said}"
    return said


def introduce(*computers):
    """What `rigbus keys` does, without its processes."""
    keys = {computer.name: computer.keyring.make(computer.name) for computer in computers}
    for computer in computers:
        for name, key in keys.items():
            computer.keyring.add(name, key)


@contextlib.contextmanager
def brought_down(*computers):
    try:
        yield
    finally:
        for process in [computer.start("down") for computer in computers]:
            finish(process)


class Network:
    """Namespaces on a switch that is in a namespace too, so that no packet can leave them."""

    def __init__(self):
        self._id = f"rigbus-{secrets.token_hex(4)}"
        self._switch = f"{self._id}-switch"
        self._made = []

    def __enter__(self):
        try:
            if sys.platform != "linux" or not shutil.which("ip"):
                raise OSError("it takes Linux and iproute2")
            self._add(self._switch)
            _ip(self._switch, "link add name switch up type bridge")
        except (OSError, subprocess.CalledProcessError) as error:
            self.__exit__()
            reason = f"cannot make network namespaces: {getattr(error, 'stderr', None) or error}"
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
        return self

    def __exit__(self, *_):
        for namespace in self._made:
            subprocess.run(["ip", "netns", "delete", namespace], check=True)

    def plug_in(self, computer, address, hidden=()):
        """hidden: folders that it cannot see, as it shares no disk with the others."""
        self._add(namespace := f"{self._id}-{computer.name}")
        cable = f"link add name {computer.name} type veth peer name eth0 netns {namespace}"
        _ip(self._switch, cable)
        _ip(self._switch, f"link set dev {computer.name} master switch up")
        _ip(namespace, f"address add {address}/24 dev eth0")
        _ip(namespace, "link set dev eth0 up")
        _ip(namespace, "link set dev lo up")
        mounts = "".join(f"mount -t tmpfs none {shlex.quote(str(path))} && " for path in hidden)
        computer.prefix = ["ip", "netns", "exec", namespace, "sh", "-c", f'{mounts}exec "$@"', "sh"]

    def enter(self, computer):
        """Put this thread, and those that it starts, on a computer's network."""
        with Path("/run/netns", f"{self._id}-{computer.name}").open() as namespace:
            if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), 0):
                raise OSError(ctypes.get_errno(), "cannot enter the network namespace")

    @contextlib.contextmanager
    def cut(self, computer):
        """Packets vanish, and neither end is told."""
        _ip(self._switch, f"link set dev {computer.name} nomaster")
        try:
            yield
        finally:
            _ip(self._switch, f"link set dev {computer.name} master switch")

    def _add(self, namespace):
        subprocess.run(["ip", "netns", "add", namespace], check=True, capture_output=True)
        self._made.append(namespace)


def _ip(namespace, words):
    subprocess.run(["ip", "-n", namespace, *words.split()], check=True, capture_output=True)
