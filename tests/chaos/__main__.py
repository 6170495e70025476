"""`make chaos`: runs a rig under seeded schedules of faults, and judges it at the hardware."""

import argparse
import itertools
import math
import os
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from chaos.episodes import attended_lab, play_episode
from chaos.schedule import make_schedule, read_schedule, save_schedule, shrink

_EPISODE_FAULTS = 50
_INSIDE = "RIGBUS_CHAOS_FOLDER"
# The shell is the first process of the namespace, and reaps the orphans of a power cut.
_SET_UP = 'mount --make-rshared / && mount -t tmpfs none /run/netns && "$@"; exit $?'


def main():
    parser = argparse.ArgumentParser(prog="chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=200, help="carry out at least this many")
    parser.add_argument("--limit-s", type=float, default=math.inf, help="or end after so long")
    parser.add_argument("--replay", type=Path, help="play this schedule, and no other")
    parser.add_argument("--shrink-s", type=float, default=300, help="time for shrinking a failure")
    options = parser.parse_args()
    if _INSIDE not in os.environ:
        start_in_namespaces()
    sys.setswitchinterval(0.0005)  # the hardware's threads must not wait long for the interpreter
    folder = Path(os.environ[_INSIDE])
    if failure := play(options, folder):
        report(options, folder, *failure)
        sys.exit(1)
    print("Passed: all that the rig called good, stopped, whole or completed was so.")
    shutil.rmtree(folder)


def start_in_namespaces():
    """Start again where no packet, mount or process can outlast or leave the run."""
    tools = ("unshare", "ip", "mkfs.ext4")
    if sys.platform != "linux" or os.geteuid() or not all(map(shutil.which, tools)):
        sys.exit(f"The chaos run needs Linux, root, and {', '.join(tools)}.")
    Path("/run/netns").mkdir(exist_ok=True)
    folder = tempfile.mkdtemp(prefix="rigbus-chaos-")
    namespaces = ["--mount", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    again = [sys.executable, "-u", "-m", "chaos", *sys.argv[1:]]
    os.environ.update({_INSIDE: folder, "TMPDIR": folder})
    os.execvp("unshare", ["unshare", *namespaces, "sh", "-c", _SET_UP, "sh", *again])


def play(options, folder):
    """Play episodes until there have been enough faults. Returns the first that fails, if any."""
    schedules = (make_schedule(options.seed, n, _EPISODE_FAULTS) for n in itertools.count(1))
    done, recorded, began = Counter(), Counter(), time.monotonic()
    try:
        with attended_lab(folder / "lab") as (lab, attendant):
            for faults in [read_schedule(options.replay)] if options.replay else schedules:
                findings, struck, kept = play_episode(lab, attendant, faults)
                if findings:
                    return faults, findings
                done, recorded = done + struck, recorded + kept
                spent_s = time.monotonic() - began
                print(f"{done.total()} faults have passed, in {spent_s:.0f} s")
                if done.total() >= options.faults or spent_s > options.limit_s:
                    break
        return None
    finally:
        for name, count in [*sorted(done.items()), *sorted(recorded.items())]:
            print(f"{count:>8,}  {name}")


def report(options, folder, faults, findings):
    origin = options.replay or f"seed {options.seed}"
    print(f"FAILED with {origin}; see {folder / 'lab'}", *findings, sep="\n  ")
    save_schedule(faults, folder / "failed.jsonl")
    word, deadline = findings[0].partition(":")[0], time.monotonic() + options.shrink_s

    def still_fails(shorter):
        with attended_lab(folder / "replay") as (lab, attendant):
            found = play_episode(lab, attendant, shorter)[0]
        shutil.rmtree(folder / "replay")
        return any(finding.startswith(f"{word}:") for finding in found)

    shortest = shrink(faults, still_fails, lambda: time.monotonic() < deadline)
    save_schedule(shortest, path := folder / "shortest.jsonl")
    print(
        f"The shortest schedule found has {len(shortest)} of {len(faults)}:", *shortest, sep="\n  "
    )
    print(f'Replay it with: make chaos ARGS="--replay {path}"')


main()
