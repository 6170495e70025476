"""Baselines run in processes of their own, as the services that they are compared with do."""

import contextlib
import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

_FRESH = multiprocessing.get_context("spawn")
_START_S = 60


def worker() -> ProcessPoolExecutor:
    """One process, for jobs that end by themselves."""
    return ProcessPoolExecutor(1, _FRESH)


@contextlib.contextmanager
def serving(serve: Callable[..., None], *args: Any) -> Iterator[None]:
    """Run `serve(ready, *args)` in a process, and enter once it has called `ready()`."""
    ready = _FRESH.Event()
    process = _FRESH.Process(target=serve, args=(ready.set, *args), daemon=True)
    process.start()
    try:
        if not ready.wait(_START_S):
            raise TimeoutError(f"{serve.__module__}.{serve.__name__} did not start")
        yield
    finally:
        process.kill()
        process.join()


@contextlib.contextmanager
def busy_loops(count: int) -> Iterator[None]:
    """Keep the cores busy, as other programs would: each loop has a session of its own."""
    with contextlib.ExitStack() as running:
        for _ in range(count):
            running.enter_context(serving(_spin))
        yield


def _spin(ready: Callable[[], None]) -> None:
    parent = os.getppid()
    os.setsid()
    ready()
    while os.getppid() == parent:
        sum(range(100_000))
