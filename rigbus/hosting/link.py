"""`Device.service`: turns what a driver publishes into records, and lends it the bus."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from rigbus.bus import values
from rigbus.bus.timers import DueAction
from rigbus.device import EventListener
from rigbus.hosting.stream_watch import StreamWatch
from rigbus.v1.record_pb2 import Gap, Log, Record

if TYPE_CHECKING:
    from numpy.typing import NDArray


class Publisher(Protocol):
    """What takes a device's records."""

    def __call__(self, record: Record, *, keep: bool = True) -> None: ...


@dataclass
class DeviceLink:
    """Implements `rigbus.device.Link`, which documents each member."""

    name: str
    simulated: bool
    folder: Path
    now_ns: Callable[[], int]
    file: Callable[[str], Path]
    publisher: Publisher
    caller: Callable[[str, str, Mapping[str, Any], float], Any]
    on_failure: Callable[[str], None]
    schedule: Callable[[int, Callable[[], None]], DueAction]
    listen: Callable[[str, EventListener], Callable[[], None]] = lambda *_: lambda: None
    to_rig: Callable[[int], int] = int
    report_length: Callable[[str, float, float], None] = lambda *_: None
    fail_trial: Callable[[str], None] = lambda _: None
    planned_ns: int = 0
    act_ns: int = 0
    critical: bool = True
    speed: float = 1.0
    watch: StreamWatch = field(init=False)

    def __post_init__(self) -> None:
        self.watch = StreamWatch(partial(self.publish_gap, reason="it fell silent"))

    def publish(
        self, stream: str, fields: Mapping[str, Any], *, time_ns: int | None = None
    ) -> None:
        self._publish(values.event(stream, fields, time_ns))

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
        if samples.size != len(samples) * len(channels) or samples.dtype.kind not in "biuf":
            raise ValueError(f"samples must be numbers, in {len(channels)} columns")
        record = Record(stream=stream, time_ns=time_ns)
        body = record.samples
        body.channels.extend(channels)
        body.dtype, body.data = samples.dtype.str, samples.tobytes()
        body.rate_hz, body.scale, body.trial = rate_hz, scale, trial
        if len(units := {unit} if isinstance(unit, str) else set(unit)) == 1:
            body.unit = units.pop()
        else:
            body.units.extend(unit)
        length_s = len(samples) / rate_hz / self.speed if rate_hz > 0 else 0.0
        self._publish(record, length_s)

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
        message = Record(stream=stream, time_ns=time_ns)
        message.blob.media_type, message.blob.data = media_type, data
        values.fill_map(message.blob.fields, fields or {})
        self._publish(message, keep=record)

    def publish_gap(
        self, stream: str, start_ns: int, end_ns: int, reason: str, missed: int = 0
    ) -> None:
        start_ns, end_ns = self.to_rig(start_ns), self.to_rig(end_ns)
        gap = Gap(start_ns=start_ns, end_ns=end_ns, reason=reason, stream=stream, missed=missed)
        gap.critical = self.critical
        self.publisher(Record(stream="gaps", gap=gap))

    def expect(self, stream: str, within_s: float | None) -> None:
        self.watch.expect(stream, within_s, self.now_ns())

    def note_flow(self, stream: str, time_ns: int) -> None:
        self.watch.hear(stream, time_ns, time_ns)

    def await_answer(self, since_ns: int | None) -> None:
        self.watch.unanswered_ns = since_ns

    def note_act(self, time_ns: int) -> None:
        self.act_ns = self.to_rig(time_ns)

    def log(self, level: str, text: str) -> None:
        self.publisher(Record(stream="log", log=Log(level=level.upper(), text=text)))

    def fail(self, reason: str) -> None:
        self.on_failure(reason)

    def call_at(self, time_ns: int, action: Callable[[], None]) -> DueAction:
        return self.schedule(time_ns, action)

    def call(self, service: str, command: str, /, *, timeout_s: float = 5.0, **params: Any) -> Any:
        return self.caller(service, command, params, timeout_s)

    def _publish(self, record: Record, length_s: float = 0.0, *, keep: bool = True) -> None:
        self.publisher(record, keep=keep)
        self.watch.hear(record.stream, record.time_ns, record.time_ns + round(length_s * 1e9))
