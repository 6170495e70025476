"""What every piece of simulated hardware has in common."""

import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from rigbus.bus.description import check_params, describe_method
from rigbus.device import RunInfo
from rigbus.errors import InputError
from rigbus.words import nearest

Observation = dict[str, Any]
Options = TypeVar("Options")


def read_options(cls: type[Options], settings: Mapping[str, Any]) -> Options:
    """The `sim` options among a device's settings. Raises InputError naming all that are wrong."""
    return cls(**check_params(describe_method("sim", cls.__init__), settings.get("sim") or {}))


class Simulator:
    """Hardware on loopback or a pty, served by threads of its own from construction to `close`.

    It keeps an account of what it saw, apart from the bus, to compare recordings with.
    """

    faults: ClassVar[tuple[str, ...]] = ()
    """The methods that `inject` may call."""

    def __init__(self) -> None:
        self.seen: list[Observation] = []
        self.observer: Callable[[Observation], None] = self.seen.append
        self._changed = threading.Condition()

    def settings(self) -> dict[str, Any]:
        """The settings that point a driver here, in place of those from the user's files."""
        raise NotImplementedError

    def begin_run(self, run: RunInfo, file: Callable[[str], Path]) -> None:
        """Take on the run's speed and seed, and whatever a person would have set up by hand."""

    def end_run(self) -> None:
        """Go back to real time."""

    def close(self) -> None:
        """Stop serving."""

    def inject(self, fault: str, params: Mapping[str, Any]) -> None:
        if fault not in self.faults:
            raise InputError(f"there is no fault '{fault}'; {nearest(fault, self.faults)}")
        method = getattr(type(self), fault)
        method(self, **check_params(describe_method(fault, method), params))

    def observe(self, event: str, **fields: Any) -> None:
        """Record something that the simulator saw.

        Fields must fit in JSON, and `time_ns` defaults to now.
        """
        with self._changed:
            self.observer({"event": event, "time_ns": time.perf_counter_ns(), **fields})
            self._changed.notify_all()

    def wait_for(self, condition: Callable[[], object], timeout_s: float = 10.0) -> None:
        """Block until `condition` holds. It is tried again after each observation."""
        with self._changed:
            if not self._changed.wait_for(condition, timeout_s):
                raise TimeoutError(f"the simulator last saw {self.seen[-5:]}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
