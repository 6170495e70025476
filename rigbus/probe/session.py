"""What a device's probes are given, and where they leave what they find."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from rigbus.errors import RigbusError

_SAFE_TRIES = 3
_SAFE_AGAIN_S = 1.0

Result = Literal["measured", "held", "differs", "mend", "skipped"]
"""`differs` is a reading that the driver also suits, and `mend` one that spoils experiments."""


@dataclass(frozen=True)
class ProbeFinding:
    """One thing that a probe found, and how that compares with what rigbus assumes."""

    subject: str
    result: Result
    text: str


@dataclass
class ProbeSession:
    """One probing of one arena controller or one DAQ.

    settings: the device's, from the rig file.
    folder: for working files. It is removed afterwards.
    operator: takes a question and its possible answers. None if nobody is watching the arena.
    confirm: takes the question that comes before anything moves, and raises unless it is granted.
    wire: the names of a DAQ's output and input that are joined, as OUTPUT:INPUT.
    """

    settings: Mapping[str, Any]
    folder: Path
    operator: Callable[[str, Sequence[str]], str] | None = None
    on_finding: Callable[[ProbeFinding], None] = lambda _: None
    stream_s: float = 3.0
    confirm: Callable[[str], None] = lambda _: None
    wire: str | None = None
    findings: list[ProbeFinding] = field(default_factory=list)
    arena_keys: dict[str, Any] = field(default_factory=dict)
    """What the rig file's `arena` should say otherwise."""
    controller_keys: dict[str, Any] = field(default_factory=dict)
    """What its `controller` should say."""
    sim_options: dict[str, Any] = field(default_factory=dict)
    """Those that make the simulator behave as this controller did."""
    traffic: list[tuple[float, str, bytes]] = field(default_factory=list)
    """Seconds since the start, 'sent' or 'received', and the bytes."""
    log_files: dict[str, bytes] = field(default_factory=dict)
    is_safe: bool = False
    """Whether the controller acknowledged the safe state at the end."""
    _began: float = field(default_factory=time.perf_counter)

    def note(self, subject: str, text: str, result: Result = "measured") -> None:
        self.findings.append(finding := ProbeFinding(subject, result, text))
        self.on_finding(finding)

    def compare(self, subject: str, text: str, *, as_assumed: bool) -> None:
        """Note a point on which the driver suits the other reading too."""
        self.note(subject, text, "held" if as_assumed else "differs")

    def ask(self, subject: str, question: str, answers: Sequence[str] = ("y", "n")) -> str | None:
        """What the operator sees. With nobody there it is None, and the point is noted as open."""
        if self.operator:
            return self.operator(question, answers)
        self.note(subject, "only an eye can tell; probe without --yes", "skipped")
        return None

    def leave_safe(self, make_safe: Callable[[], str], if_not: str) -> None:
        """Try a few times for the safe state, and note what `make_safe` says of it, or `if_not`."""
        fault: BaseException | None = None
        for tries in range(_SAFE_TRIES):
            try:
                time.sleep(_SAFE_AGAIN_S * bool(tries))
                evidence = make_safe()
            except (RigbusError, OSError, KeyboardInterrupt) as error:
                fault = error
            else:
                self.is_safe = True
                self.note("Safe state", evidence, "held")
                return
        self.note("Safe state", f"{if_not} ({fault})", "mend")

    def tap(self, direction: str, data: bytes) -> None:
        if data:
            self.traffic.append((time.perf_counter() - self._began, direction, bytes(data)))
