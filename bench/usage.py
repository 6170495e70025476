"""What a rig's processes take of the computer."""

import time
from collections.abc import Mapping

import psutil

Processes = Mapping[str, psutil.Process]

_SETTLE_S = 1.0


def with_supervisord(services: Processes) -> dict[str, psutil.Process]:
    return {**services, "supervisord": psutil.Process(services["scheduler"].ppid())}


def cpu_seconds(processes: Processes) -> dict[str, float]:
    return {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}


def megabytes(processes: Processes) -> dict[str, float]:
    """Resident memory, which counts shared libraries in full for each."""
    return {name: process.memory_info().rss / 1e6 for name, process in processes.items()}


def idle_cores(processes: Processes, seconds: float) -> dict[str, float]:
    """The share of one core that each takes while nothing is asked of the rig."""
    time.sleep(_SETTLE_S)
    before, began = cpu_seconds(processes), time.perf_counter()
    time.sleep(seconds)
    after, taken_s = cpu_seconds(processes), time.perf_counter() - began
    return {name: (after[name] - before[name]) / taken_s for name in processes}


def greatest(figures: Mapping[str, float]) -> tuple[str, float]:
    return max(figures.items(), key=lambda item: item[1])
