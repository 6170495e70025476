"""How long `rigbus up` takes, and what each service then uses. The rig has one serial device."""

import statistics
from pathlib import Path

from bench.far_end import FarEnd
from bench.rigs import g4_simulator, rig_up
from bench.rounds import lasting
from bench.rows import Effort, Row
from bench.usage import greatest, idle_cores, megabytes, with_supervisord


def measure(effort: Effort, scratch: Path) -> list[Row]:
    starts, idle_s = effort.pick((3, 8.0), (1, 3.0))
    up_s = []
    with FarEnd() as far_end, g4_simulator() as arena:
        for start in range(1, starts + 1):
            with rig_up(scratch, {"line": far_end.device}, arena) as rig:
                up_s.append(rig.up_s)
                if start == starts:
                    processes = with_supervisord(rig.processes())
                    cores, memory = idle_cores(processes, idle_s), megabytes(processes)
    (busiest, share), (largest, size) = greatest(cores), greatest(memory)
    return [
        Row(
            f"`rigbus up`, of {len(processes) - 1} services",
            f"{lasting(statistics.median(up_s))}, at worst {lasting(max(up_s))}",
            "within 3 s",
            max(up_s) <= 3,
            data={"seconds": up_s},
        ),
        Row(
            "Processor time of an idle service",
            f"at most {share:.1%} of a core ({busiest})",
            "under 2%",
            share < 0.02,
            beside=f"all together {sum(cores.values()):.1%}",
            data=cores,
        ),
        Row(
            "Memory of an idle service",
            f"at most {size:.0f} MB ({largest})",
            "under 100 MB",
            size < 100,
            beside=f"all together {sum(memory.values()):.0f} MB",
            data=memory,
        ),
    ]
