"""How long `rigbus check --json` takes, as the processor time of a new process, start-up included.

Each figure is the least of a few tries. The labs' files are every YAML and .g4p file of the corpus.
Growth is the cost of a trial at 100,000 trials over that at 25,000, less start-up, for a file that
names every trial; 1 is linear and 4 quadratic. Refusals are of the costliest files we know past
each limit; their memory is an upper bound, as Linux counts the parent's at the start.
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from bench.rows import Effort, Row, Skipped
from rigbus.parsing.decoding import MAX_BYTES
from rigbus.parsing.limits import MAX_VALUES

_HEAD = """\
version: 3
arena_info: {generation: G4, num_rows: 4, num_cols: 12}
conditions: [{name: a, commands: [{type: wait, duration: 1}]}]
"""
_ALIASES = ", ".join(f"&a{n + 1} [*a{n}, *a{n}]" for n in range(50))
_PAST_LIMITS = {
    "size": "#" * MAX_BYTES,
    "nesting": "variables: " + "[" * 1_000_000,
    "aliases": f"variables: [&a0 x, {_ALIASES}]",
    "values": "variables: [" + "[]," * MAX_VALUES + "]",
    "trials": "experiment: [{trials: [a], repetitions: 1000000000000}]",
}


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(effort: Effort, scratch: Path) -> list[Row]:
    if sys.platform != "linux":
        raise Skipped("it reads a process's time and memory as Linux gives them")
    tries = effort.pick(3, 1)
    return [*_lab_files(effort), _growth(scratch, tries), _refusals(scratch, tries)]


def _lab_files(effort: Effort) -> list[Row]:
    corpus = Path(
        os.environ.get("RIGBUS_LAB_FILES", Path(__file__).parents[2] / "shared"), "corpus"
    )
    paths = sorted([*corpus.rglob("*.yaml"), *corpus.rglob("*.g4p")])[:: effort.pick(1, 10)]
    if not paths:
        return []
    first = {path: _cost(path, 1, (0, 2)).seconds for path in paths}
    slowest = 0.0
    # Only a file that might be the slowest is worth another try.
    for path in sorted(first, key=first.__getitem__, reverse=True):
        if first[path] > slowest:
            slowest = max(slowest, min(first[path], _cost(path, 2, (0, 2)).seconds))
    row = Row(
        measure=f"`check` of the slowest of {len(paths)} lab files",
        figure=f"{slowest:.2f} s",
        target="under 1 s",
        met=slowest < 1,
        data={"slowest_s": slowest, "files": len(paths)},
    )
    return [row]


def _growth(scratch: Path, tries: int) -> Row:
    seconds = {
        trials: _cost(_file(scratch, "experiment:\n" + "- a\n" * trials), tries, (0,)).seconds
        for trials in (1, 25_000, 100_000)
    }
    growth = (seconds[100_000] - seconds[1]) / (seconds[25_000] - seconds[1]) / 4
    return Row(
        measure="`check` of 100,000 trials",
        figure=f"{seconds[100_000]:.1f} s; growth {growth:.2f}",
        target="linear (growth under 1.5)",
        met=growth < 1.5,
        data={f"{trials}_trials_s": taken for trials, taken in seconds.items()},
    )


def _refusals(scratch: Path, tries: int) -> Row:
    costs = {name: _cost(_file(scratch, text), tries, (2,)) for name, text in _PAST_LIMITS.items()}
    seconds, megabytes = map(max, zip(*costs.values(), strict=True))
    return Row(
        measure="Refusing a file past a limit, at worst",
        figure=f"{seconds:.2f} s, {megabytes:.0f} MB",
        target="under 2 s",
        met=seconds < 2,
        data={name: cost._asdict() for name, cost in costs.items()},
    )


def _file(scratch: Path, text: str) -> Path:
    path = scratch / "protocol.yaml"
    path.write_text(_HEAD + text)
    return path


def _cost(path: Path, tries: int, statuses: tuple[int, ...]) -> Cost:
    command, costs = [sys.executable, "-m", "rigbus", "check", "--json", str(path)], []
    for _ in range(tries):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(status) not in statuses:
            raise RuntimeError(f"check of {path} ended with wait status {status}")
        costs.append(Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024))
    return min(costs)
