"""The form of the scheduler's status, and of the report that `rigbus status --json` prints."""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict


class TrialStatus(TypedDict):
    """The trial that is playing, or else the one that plays next."""

    number: int
    """Its number in the recording, or 0 until it has one."""
    position: int
    """Its place among the run's trials, from 1."""
    step: int | None
    phase: str
    condition: str
    repetition: int
    attempt: int
    duration_s: float
    parameters: Mapping[str, Any]


class RunStatus(TypedDict):
    """How far the run under way has come. Times are the experiment's seconds."""

    id: str
    folder: str
    passive: bool
    recording: bool
    block: int
    trial: TrialStatus | None
    finished: int
    total: int | None
    repeats: int
    bad_steps: list[int]
    elapsed_s: float
    remaining_s: float | None
    awaits_operator: bool
    will_pause: bool
    will_end: bool


class LastRun(TypedDict):
    """How the latest finished run ended."""

    id: str
    folder: str
    status: str
    reason: str


class LoadedProtocol(TypedDict):
    """The protocol that the scheduler has loaded."""

    key: str | None
    name: str
    seed: int


class LoadFailure(TypedDict):
    """Why the latest load or resumption failed."""

    text: str
    bad_input: bool


class Notice(TypedDict):
    """A warning or an error for the operator."""

    id: int
    """Its time on the rig clock, so that a client can ask for those that are newer."""
    level: str
    text: str


class Status(TypedDict):
    """The scheduler's answer to `status`."""

    state: str
    reason: str
    lamp: str
    allowed: list[str]
    loading: bool
    failure: LoadFailure | None
    protocol: LoadedProtocol | None
    simulated: bool
    run: RunStatus | None
    last_run: LastRun | None
    notices: list[Notice]


class ServiceStatus(TypedDict):
    """Where one service runs, and how it is doing."""

    name: str
    kind: str
    host: str
    pid: int | None
    alive: bool
    ready: bool
    problem: str
    refused: int
    clock_offset_s: float
    clock_uncertainty_s: float


class ServicesReport(TypedDict):
    """The part of the report that needs no scheduler."""

    console: str | None
    unsafe: dict[str, str]
    """The outputs that are not known to be safe, each with the reason."""
    silent_hosts: dict[str, str]
    services: list[ServiceStatus]
    helpers: list[ServiceStatus]


class StatusReport(ServicesReport):
    """What `rigbus status` reports. The optional keys are absent while the scheduler is silent."""

    state: str
    reason: str
    run: RunStatus | None
    lamp: NotRequired[str]
    allowed: NotRequired[list[str]]
    loading: NotRequired[bool]
    failure: NotRequired[LoadFailure | None]
    protocol: NotRequired[LoadedProtocol | None]
    simulated: NotRequired[bool]
    last_run: NotRequired[LastRun | None]
    notices: NotRequired[list[Notice]]
