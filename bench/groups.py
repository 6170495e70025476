"""The report on a folder of thirty runs of 20 minutes, each with 240 trials of ten conditions.

The runs are copies, under other names, of one that is made as for the `data` benchmark. The report
draws two signals: first from the streamed inputs, and again from the G4 Host's logs. The time and
the peak memory are those of the whole `rigbus report` command.
"""

import shutil
from dataclasses import replace
from pathlib import Path

from bench.data import add_host_logs, cost_of, cost_row, record
from bench.rows import Effort, Row, Skipped
from rigbus.recording.manifest import Manifest


def measure(effort: Effort, scratch: Path) -> list[Row]:
    if not Path("/proc/self/status").exists():
        raise Skipped("peak memory is read from /proc")
    count, length_s, model = effort.pick(30, 3), effort.pick(1200, 60), scratch / "model"
    record(model, length_s)
    streamed = _row(model, count, length_s, "streamed", judged=not effort.quick)
    add_host_logs(model, length_s)
    return [streamed, _row(model, count, length_s, "from the Host's logs", judged=not effort.quick)]


def _row(model: Path, count: int, length_s: int, case: str, judged: bool) -> Row:
    folder, manifest = model.with_name("runs"), Manifest.read(model)
    for number in range(count):
        copy = shutil.copytree(model, folder / str(number))
        metadata = {"fly_name": f"fly{number}", "fly_genotype": f"line {number % 3}"}
        replace(manifest, id=str(number), metadata=metadata).write(copy)
    found = cost_of(["report", str(folder), "--out", str(model.with_name("report.html"))])
    shutil.rmtree(folder)
    title = f"Reporting on {count} runs of {length_s // 60} min, {case}"
    return cost_row(title, found, judged=judged)
