"""The results as Markdown that can go straight into the docs, and as JSON."""

import contextlib
import json
import platform
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Self

import psutil

from bench.rows import Effort, Row

_PACKAGES = {"rigbus", "pyzmq", "protobuf", "mcap", "numpy", "rpyc", "grpcio", "pyleco"}
_VERDICTS = {True: "yes", False: "**no**", None: ""}


@dataclass
class Result:
    name: str
    rows: list[Row] = field(default_factory=list)
    skipped: str = ""
    failure: str = ""
    took_s: float = 0.0


@dataclass(frozen=True)
class Machine:
    processor: str
    cores: int
    memory_gb: int
    system: str
    versions: dict[str, str]
    busy_percent: float
    """Of all cores, in the second before the benchmarks began."""

    @classmethod
    def here(cls) -> Self:
        versions = {"Python": platform.python_version()}
        for package in sorted(_PACKAGES):
            with contextlib.suppress(metadata.PackageNotFoundError):
                versions[package] = metadata.version(package)
        return cls(
            processor=_processor(),
            cores=psutil.cpu_count() or 1,
            memory_gb=round(psutil.virtual_memory().total / 2**30),
            system=platform.system(),
            versions=versions,
            busy_percent=psutil.cpu_percent(1.0),
        )

    def __str__(self) -> str:
        versions = ", ".join(f"{name} {version}" for name, version in self.versions.items())
        return (
            f"{self.cores} cores of {self.processor}, {self.memory_gb} GB, {self.system}, "
            f"{self.busy_percent:.0f}% busy beforehand.\n{versions}."
        )


def markdown(
    machine: Machine, effort: Effort, results: Sequence[Result], comparisons: Collection[str]
) -> str:
    compared = [row for result in results if result.name in comparisons for row in result.rows]
    others = [row for result in results if result.name not in comparisons for row in result.rows]
    verdicts = [row.met for row in compared + others if row.met is not None]
    took_s = sum(result.took_s for result in results)
    parts = [
        f"{machine}\nThe run took {took_s:.0f} s, and met {sum(verdicts)} of {len(verdicts)} "
        f"targets.{effort.pick('', ' It was --quick, so its figures are not for quoting.')}",
        "\n".join(_table("Beside its peers", compared)),
        "\n".join(_table("Against fixed limits", others)),
        *(f"`{r.name}` was skipped: {r.skipped}" for r in results if r.skipped),
        *(f"`{r.name}` failed: {r.failure}" for r in results if r.failure),
    ]
    return "\n\n".join(filter(None, parts))


def as_json(machine: Machine, effort: Effort, results: Iterable[Result]) -> str:
    whole = {"format": 1, "quick": effort.quick, "machine": asdict(machine)}
    return json.dumps(whole | {"benchmarks": [asdict(result) for result in results]}, indent=1)


def _table(title: str, rows: Sequence[Row]) -> Iterator[str]:
    if rows:
        yield f"### {title}\n"
        yield "| Measure | rigbus | Beside | Target | Met |"
        yield "|---|---|---|---|---|"
    for row in rows:
        cells = (row.measure, row.figure, row.beside, row.target, _VERDICTS[row.met])
        yield f"| {' | '.join(cells)} |"


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
