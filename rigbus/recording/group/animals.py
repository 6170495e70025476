"""Finding the runs in a folder, choosing among them, and telling which are of one animal."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rigbus.errors import InputError, RigbusError
from rigbus.files import safe_name
from rigbus.recording.manifest import MANIFEST
from rigbus.recording.reader import Run
from rigbus.words import nearest

Wanted = Mapping[str, object]
"""For each field, a value or a list of values."""

_TEST_RUN = re.compile(r"(.+)_test\d*")
_OF_THE_RUN = ("comments", "protocol", "status")
"""The fields that may differ between the runs of one animal."""


@dataclass(frozen=True)
class Animal:
    """One animal, with all its runs. It counts once in an average."""

    name: str
    facts: Mapping[str, str]
    runs: Sequence[Run]


def find_runs(folder: Path) -> tuple[list[Run], list[str]]:
    """The runs at any depth in order of their start, and a note on each that is left out."""
    runs: dict[str, Run] = {}
    left_out = []
    for path in _run_folders(folder):
        try:
            run = Run(path)
        except (RigbusError, OSError) as error:
            left_out.append(f"{path} is left out: {error}")
            continue
        if (first := runs.setdefault(run.manifest.id, run)) is not run:
            left_out.append(f"{path} is left out, as a copy of {first.folder}.")
    by_folder = {run.folder: run for run in runs.values()}
    tests = [run for run in runs.values() if _is_test(run, by_folder)]
    left_out += [f"{run.folder} is left out, as the test before a run." for run in tests]
    if not runs:
        remedy = "Name a run's folder, or one that has runs inside it."
        cause = "holds no run" if folder.exists() else "does not exist"
        raise InputError("\n".join([*left_out, f"{folder} {cause}. {remedy}"]))
    kept = (run for run in runs.values() if run not in tests)
    return sorted(kept, key=lambda run: run.timebase.origin_ns), left_out


def _run_folders(folder: Path) -> Iterator[Path]:
    seen = set()
    for place, inner, files in os.walk(folder, followlinks=True):
        is_new = (real := os.path.realpath(place)) not in seen  # A link may lead in a circle.
        seen.add(real)
        is_run = MANIFEST in files
        inner[:] = sorted(name for name in inner if is_new and not is_run and name[0] != ".")
        if is_run and is_new:
            yield Path(place)


def _is_test(run: Run, by_folder: Mapping[Path, Run]) -> bool:
    """Whether its folder is named as the console names a test, or as `rigbus run` does."""
    as_test = safe_name(f"test {run.manifest.name}", limit=40)
    if re.fullmatch(rf"\d+_{re.escape(as_test)}(_\d+)?", run.folder.name):
        return True
    named = _TEST_RUN.fullmatch(run.folder.name)
    real = by_folder.get(run.folder.with_name(named[1])) if named else None
    return real is not None and real.manifest.name != run.manifest.name


def facts_of(run: Run) -> dict[str, str]:
    """What runs can be chosen and grouped by: the metadata, and a few facts of the run."""
    manifest = run.manifest
    return {
        "date": manifest.started[:10],
        "rig": str(manifest.rig.get("name") or ""),
        "protocol": manifest.name,
        "status": manifest.status,
        "simulated": str(manifest.simulated).lower(),
        **{name: str(value) for name, value in manifest.metadata.items()},
    }


def check_fields(names: Iterable[str], runs: Sequence[Run]) -> None:
    known = {name for run in runs for name in facts_of(run)}
    for name in names:
        if name not in known:
            raise InputError(f"no run has a field '{name}'; {nearest(name, known)}")


def select(runs: Sequence[Run], wanted: Wanted) -> list[Run]:
    """The runs that have every wanted value, in any case. Raises InputError if there is none."""
    check_fields(wanted, runs)
    chosen = list(runs)
    for name, values in wanted.items():
        listed = values if isinstance(values, list | tuple | set) else [values]
        held = {facts_of(run).get(name, "") for run in runs}
        for text in map(str, listed):
            if text.casefold() not in map(str.casefold, held):
                raise InputError(f"no run has {name} '{text}'; {nearest(text, held - {''})}")
        texts = {str(value).casefold() for value in listed}
        chosen = [run for run in chosen if facts_of(run).get(name, "").casefold() in texts]
    if not chosen:
        raise InputError(f"no run has all of those values of {', '.join(wanted)}; ask for fewer")
    return chosen


def animals_of(runs: Sequence[Run], apart: Collection[str] = ()) -> list[Animal]:
    """Runs are of one animal if they name it, on one day and rig, and agree on its metadata.

    apart: further fields on which they must agree.
    """
    same: dict[object, list[Run]] = {}
    for run in runs:
        facts = {k: v for k, v in facts_of(run).items() if k in apart or k not in _OF_THE_RUN}
        same.setdefault(frozenset(facts.items()) if "fly_name" in facts else run, []).append(run)
    animals, counts = [], Counter[str]()
    for own in same.values():
        all_facts = [facts_of(run) for run in own]
        facts = {
            name: "; ".join(dict.fromkeys(each[name] for each in all_facts if name in each))
            for name in dict.fromkeys(name for each in all_facts for name in each)
        }
        name = f"{facts['date']} {facts.get('fly_name') or own[0].folder.resolve().name}"
        counts[name] += 1
        animals.append(
            Animal(name + (f" ({counts[name]})" if counts[name] > 1 else ""), facts, own)
        )
    return animals
