"""The contract between a driver and the process that hosts it.

A device is one class. Its constructor opens the hardware, and takes the settings of the rig
file as keyword arguments. Commands, hooks and timers all run on one thread, one at a time.

A command that raises `OSError` or `HardwareError` has lost its hardware: the device is released
and constructed again until that succeeds, and the trial is repeated. Any other exception fails
that command alone.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from rigbus.bus.description import describe_class
from rigbus.v1.description_pb2 import Description

if TYPE_CHECKING:
    from numpy.typing import NDArray

HOOKS = ("begin_run", "begin_block", "begin_trial", "end_trial", "end_block", "end_run")

EventListener = Callable[[int, Mapping[str, Any]], None]


@dataclass(frozen=True)
class RunInfo:
    """A run, as one device sees it."""

    id: str
    folder: Path
    """This device's own folder. Whatever is in it at the end joins the recording."""
    seed: int = 0
    speed: float = 1.0
    """How much faster than real time a simulated run goes. Divide durations by it."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The run options: streaming, combined, block_logging and so on."""
    setup: Mapping[str, Any] = field(default_factory=dict)
    """What the protocol needs this device to prepare, such as the arena's patterns."""


@dataclass(frozen=True)
class BlockInfo:
    """A block of trials, as a device's hooks are told of it."""

    number: int
    name: str


@dataclass(frozen=True)
class TrialInfo:
    """One attempt at a trial, as a device's hooks are told of it."""

    number: int
    phase: str
    condition: str
    repetition: int
    attempt: int


class Timer(Protocol):
    """A scheduled action, which can be cancelled until it runs."""

    def cancel(self) -> None: ...


class Link(Protocol):
    """What the hosting process offers a device, as `self.service`, from the constructor on.

    Times are nanoseconds on this computer's clock, as `now_ns` gives them. Every member may be
    used from any thread.
    """

    @property
    def name(self) -> str: ...

    @property
    def simulated(self) -> bool:
        """Whether the rig is under --sim. Then touch no real hardware or address from a file."""

    @property
    def folder(self) -> Path:
        """Private storage that outlasts runs and restarts."""

    @property
    def planned_ns(self) -> int:
        """When the present cue was due, or when a command that is not a cue began."""

    def now_ns(self) -> int: ...

    def file(self, key: str) -> Path:
        """This computer's checked copy of a file that travelled with the protocol."""

    def publish(
        self, stream: str, fields: Mapping[str, Any], *, time_ns: int | None = None
    ) -> None:
        """Record named values. Once this returns, killing any process cannot lose them."""

    def publish_samples(
        self,
        stream: str,
        samples: "NDArray[Any]",
        *,
        channels: Sequence[str],
        rate_hz: float,
        time_ns: int,
        scale: float = 1.0,
        unit: str | Sequence[str] = "",
        trial: int = 0,
    ) -> None:
        """Record rows of evenly spaced samples, the first taken at `time_ns`.

        unit: of all channels, or one for each.
        trial: from a clocked device, the trial to which exactly these samples belong.
        """

    def publish_blob(
        self,
        stream: str,
        data: bytes,
        *,
        media_type: str,
        fields: Mapping[str, Any] | None = None,
        time_ns: int | None = None,
        record: bool = True,
    ) -> None:
        """Publish bytes. With `record=False`, as for a preview, only watchers get them."""

    def publish_gap(
        self, stream: str, start_ns: int, end_ns: int, reason: str, missed: int = 0
    ) -> None:
        """Record that a stream has a hole."""

    def expect(self, stream: str, within_s: float | None) -> None:
        """Promise a record on a stream at least this often, or with None withdraw the promise.

        A longer silence is recorded as a gap. If the device is critical, no trial starts until
        the stream flows, and none that a gap touches is good.
        """

    def note_flow(self, stream: str, time_ns: int) -> None:
        """Keep the promise of `expect` without a record, as a camera does between videos."""

    def await_answer(self, since_ns: int | None) -> None:
        """Say since when the hardware has owed an answer, or with None that it owes none.

        No trial that ends later is judged meanwhile. If the hardware is lost, its gap begins there.
        """

    def note_act(self, time_ns: int) -> None:
        """Say when the present command acts at the soonest, such as when its last byte is sent.

        If the command returns later, it has stalled, however often it does so.
        """

    def report_length(self, what: str, planned_s: float, lasted_s: float) -> None:
        """Have a stimulus that the device timed itself judged with the playing trial."""

    def fail_trial(self, reason: str) -> None:
        """Fail the playing trial at once, as an error in one of its cues would."""

    def log(self, level: str, text: str) -> None:
        """Record a line. The operator is shown those of level WARNING and ERROR."""

    def fail(self, reason: str) -> None:
        """Report lost hardware from a thread of the device's own."""

    def call_at(self, time_ns: int, action: Callable[[], None]) -> Timer:
        """Run an action on the device's thread at a given time, as punctually as a cue.

        It runs ahead of cues due at the same time. Timers are dropped when the device is made safe.
        """

    def call(self, service: str, command: str, /, *, timeout_s: float = 5.0, **params: Any) -> Any:
        """Command another service, and return its result."""

    def listen(self, stream: str, listener: EventListener) -> Callable[[], None]:
        """Be given the time and fields of each event of `source/stream`, on another thread.

        The first few after either service starts may be missed. Returns what ends it.
        """


class Device:
    """The base of every driver. Mark its commands with `@command` or `@query`."""

    service: Link

    streams: ClassVar[Mapping[str, str]] = {}
    """What it publishes: a line of description for each stream."""

    simulator: ClassVar[str | None] = None
    """'module:callable' that makes its `Simulator` from its settings, for --sim. Without one,
    a setting named `port` that holds text is pointed at a simulated serial line."""

    has_outputs: ClassVar[bool | None] = None
    """Whether it can stimulate. By default it can if it has a `make_safe`."""

    safety_settings: ClassVar[tuple[str, ...]] = ()
    """Limits that only the rig file may give, even to a protocol's own plugin."""

    prepared_commands: ClassVar[tuple[str, ...]] = ()
    """Those whose cues need `prepare_cue` first, which must wait until their stimulus is over."""

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        """What a device with these settings offers. Touches no hardware.

        Override it, with `perform`, if the commands depend on the settings. Raises InputError
        if the settings are wrong.
        """
        description = describe_class(cls)
        description.hooks.extend(hook for hook in HOOKS if _overrides(cls, hook))
        description.has_safe_state = _overrides(cls, "make_safe")
        stated = cls.has_outputs
        description.has_outputs = description.has_safe_state if stated is None else stated
        description.prepared.extend(cls.prepared_commands)
        for name, summary in cls.streams.items():
            description.streams.add(name=name, summary=summary)
        return description

    def perform(self, command: str, params: Mapping[str, Any]) -> Any:
        """Carry out a command that has been checked against the description."""
        return getattr(self, command)(**params)

    def preparation_s(self, command: str, params: Mapping[str, Any]) -> float:
        """How long `prepare_cue` would take for this cue. It must return at once."""
        return 0.0

    def prepare_cue(self, command: str, params: Mapping[str, Any]) -> None:
        """Get ready for a cue without stimulating. The command must also work unprepared."""

    def prepare_call(self) -> None:
        """Do any slow setting up for a call that is not a cue, before its `then` is timed."""

    def make_safe(self) -> None:
        """Put every output in its safe state: at start-up, Stop, error and exit.

        If a command is stuck, this is called from another thread while it still runs.
        """

    def release(self) -> None:
        """Close the hardware and end the device's own threads."""

    def begin_run(self, run: RunInfo) -> None:
        """Prepare for a run.

        It is called before the first trial, and again on a device that was reopened in mid-run.
        """

    def begin_block(self, block: BlockInfo) -> None:
        """Prepare for a block.

        It is called before the block's first trial, which waits for it, and after a reopening.
        """

    def begin_trial(self, trial: TrialInfo) -> None:
        """Act at a trial's start. It is fired like a cue, so it should return at once."""

    def end_trial(self, trial: TrialInfo) -> None:
        """Act at a trial's end, fired like a cue. An interrupted trial gets `make_safe` instead."""

    def end_block(self, block: BlockInfo) -> None:
        """Finish a block: after its last trial, on pausing, and when a run is cut short."""

    def end_run(self, run: RunInfo) -> None:
        """Finish the files in `run.folder`, after `make_safe`, however the run ends."""


def _overrides(cls: type, method: str) -> bool:
    return getattr(cls, method) is not getattr(Device, method)
