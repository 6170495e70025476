"""What it costs to parse and record a G4 Host's four analog inputs at 10 kHz.

The cost is the processor time of the panel host and the logger together, in mid-run, as a share
of one core. The recorded samples are counted against those that the simulated Host sent. How a
real Host packs its samples is unknown, so they are also sent as singly as the simulator can.
"""

import time
from pathlib import Path

import rigbus
from bench.rigs import check_recording, display, rig_up, until
from bench.rows import Effort, Row
from bench.simulators import G4Simulator
from bench.usage import cpu_seconds

_ARENA = {"generation": "G4", "rows": 4, "columns": 12}
_RATE_HZ = 10_000
_TRIAL_S = 2


def measure(effort: Effort, scratch: Path) -> list[Row]:
    trials = effort.pick(4, 2)
    return [_row(scratch / f"every {ms} ms", ms, trials) for ms in (5.0, 0.1)]


def _row(folder: Path, every_ms: float, trials: int) -> Row:
    sim = {"stream_every_ms": every_ms, "streams_at_log_rate": True}
    settings = {"arena": _ARENA, "ai_rate_hz": _RATE_HZ, "sim": sim}
    with G4Simulator(settings) as arena, rig_up(folder, arena=arena) as rig:
        protocol = rig.protocol([[display(_TRIAL_S)]] * trials)
        with rig.running(protocol, streaming=True) as recording:
            until(lambda: any(seen["event"] == "display_start" for seen in arena.seen))
            processes = rig.processes()
            before, began = cpu_seconds(processes), time.perf_counter()
            time.sleep((trials - 1) * _TRIAL_S)
            after, taken_s = cpu_seconds(processes), time.perf_counter() - began
    check_recording(recording.result())
    cores = {name: (after[name] - before[name]) / taken_s for name in processes}
    cost = cores["arena"] + cores["logger"]
    sent = sum(seen["samples"] for seen in arena.seen if seen["event"] == "stream_end")
    lost = sent - len(rigbus.open_run(recording.result()).read("arena/analog"))
    return Row(
        f"Four analog inputs at 10 kHz, sent every {every_ms:g} ms",
        f"{cost:.0%} of a core, {lost} of {sent:,} samples lost",
        "under 25%, none lost",
        cost < 0.25 and lost == 0,
        beside=f"all services together {sum(cores.values()):.0%}",
        data={"cores": cores, "sent": sent, "lost": lost},
    )
