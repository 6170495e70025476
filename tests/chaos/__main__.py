"""`make chaos`: runs under a seeded schedule of trouble, until enough of it has happened."""

import argparse
import contextlib
import os
import random
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from chaos.audit import Witness
from chaos.experiment import chaos_rig, write_protocol
from rigbus import RigbusError, open_run
from rigbus.rig.supervisor import Supervisor
from support.rigs import rigbus_in_background

SERVICES = ["scheduler", "logger", "arena", "light", "ticker"] * 2 + [
    "directory",
    "keeper",
    "console",
]
FAULTS = [
    ("arena", "drop", {}),
    ("arena", "stall", {"seconds": 3}),
    ("arena", "unplug", {"seconds": 1}),
    ("arena", "lose_end", {}),
    ("light", "drop", {}),
    ("light", "unplug", {"seconds": 1}),
]
CONDITIONS = 30


class Saboteur:
    def __init__(self, rig, seed):
        self.done = Counter()
        self._rig, self._random = rig, random.Random(seed)
        self._supervisor = Supervisor(rig.remote.bus.site.state)

    @property
    def count(self):
        return sum(self.done[kind] for kind in ("kills", "freezes", "hardware faults"))

    def pause_s(self):
        return self._random.uniform(0.1, 4.0)

    def strike(self):
        together = self._random.choice([1, 1, 1, 2, 3])
        self.done["strikes of several at once"] += together > 1
        for act in self._random.choices(
            [self._kill, self._freeze, self._break], [6, 2, 3], k=together
        ):
            with contextlib.suppress(ProcessLookupError, RigbusError):
                self.done[act()] += 1

    def _kill(self):
        self._signal(self._random.choice(SERVICES), signal.SIGKILL)
        return "kills"

    def _freeze(self):
        """Half wake up by themselves, perhaps after their lease has lapsed."""
        name, thaw_s = self._random.choice(SERVICES), self._random.uniform(0.2, 4.0)
        pid = self._signal(name, signal.SIGSTOP)
        threading.Timer(thaw_s, self._thaw, [name, pid]).start()
        return "freezes"

    def _break(self):
        device, fault, params = self._random.choice(FAULTS)
        self._rig.inject(device, fault, **params)
        print(f"{time.strftime('%X')} {device}: {fault}", file=sys.stderr)
        return "hardware faults"

    def _signal(self, name, how):
        if not (pid := self._supervisor.processes().get(name)):
            raise ProcessLookupError(name)
        os.kill(pid, how)
        print(f"{time.strftime('%X')} {name}: {how.name}", file=sys.stderr)
        return pid

    def _thaw(self, name, pid):
        with contextlib.suppress(ProcessLookupError, RigbusError):
            if self._supervisor.processes().get(name) == pid:
                os.kill(pid, signal.SIGCONT)


def one_run(rig, saboteur, seed, totals):
    """Returns what is wrong with it."""
    rig.wait(lambda now: now["state"] in ("ready", "no_protocol"))
    witness, out = Witness(rig), rig.new_folder()
    protocol = write_protocol(rig.folder, CONDITIONS)
    arguments = ["--rig", rig.file, "--out", out, "--seed", seed, "--yes", "--sim"]
    with rigbus_in_background("run", protocol, *arguments) as process:
        said = []
        reader = threading.Thread(target=lambda: said.extend(process.stdout))
        reader.start()
        rig.wait(lambda now: now["run"] or process.poll() is not None)
        while reader.join(saboteur.pause_s()) or reader.is_alive():
            with contextlib.suppress(RigbusError):
                if (status := rig.status(timeout_s=0.3))["state"] == "paused":
                    rig.remote.steer("resume")
                    print(f"resumed after: {status['reason']}", file=sys.stderr)
                    totals["pauses resumed"] += 1
            saboteur.strike()
        if process.wait():
            return [f"`rigbus run` exited {process.returncode}:\n{''.join(said)}"]
    run = open_run(out)
    totals.update(runs=1, records=run.manifest.records)
    totals.update(f"{trial.outcome} trials" for trial in run.trials)
    return witness.audit(out)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--events", type=int, default=200)
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="rigbus-chaos-"))
    os.environ["RIGBUS_STATE"] = str(folder / "state")
    totals, faults = Counter(), []
    with chaos_rig(folder) as rig:
        saboteur = Saboteur(rig, options.seed)
        while saboteur.count < options.events and not faults:
            faults = one_run(rig, saboteur, options.seed + totals["runs"], totals)
    for name, count in [*sorted(saboteur.done.items()), *totals.items()]:
        print(f"{count:>8,}  {name}")
    if faults:
        sys.exit("\n".join([f"FAILED; see {folder}", *faults]))
    print("Nothing lost, nothing doubled, no unmarked repeat, every planned trial completed.")
    shutil.rmtree(folder)


main()
