"""The `daq` device."""

import contextlib
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from rigbus.bus import values
from rigbus.bus.description import Range, command, query
from rigbus.clocked import WAIT_FOR_TRIGGER, ClockedDevice, ClockedSegment, Clocking
from rigbus.device import RunInfo
from rigbus.errors import CommandError, InputError, UnavailableError
from rigbus.v1.description_pb2 import Description

from .backgrounds import Backgrounds
from .channels import Channel, TriggerLine, read_channels
from .cues import CheckedCues
from .recorder import INPUTS, SAMPLE_CLOCK

if TYPE_CHECKING:
    from .stream import SampleStream

BOARD = "Dev1"
RATE_HZ = 10_000.0
BUFFER_S = 0.5
_HEARING_S = 0.05
"""The part of the lead that is for hearing of a start, before its first sample is written."""
_LONGEST_WAIT_S = 7 * 86_400.0
_LOOK_UP_S = 0.02
_CLOSING_NS = 1_000_000_000
"""Every run ends a moment after its clock is stopped, which is no gap."""


class Daq(ClockedDevice):
    """A National Instruments board: waveforms, inputs, frame clocks and triggers."""

    streams: ClassVar = {
        INPUTS: "Every input, at each tick of the sample clock.",
        SAMPLE_CLOCK: "A sample's number at its time, with the drift and the uncertainty.",
        "channels": "The board, its true rates and its sync outputs, at each start of the clock.",
        "segments": "Each stretch of a trial that was started, with the outputs' rest levels.",
        "dropped_segments": "Those that were cut short or never played, as it was made safe.",
        "triggers": "Each edge that was waited for, and for how long.",
    }
    simulator = "rigbus.services.plugins.daq.sim.simulator:DaqSimulator"
    probe = f"{__package__}.probing.run:probe_daq"

    def __init__(
        self,
        board: str = BOARD,
        rate_hz: Annotated[float, Range(10, 10_000_000)] = RATE_HZ,
        outputs: dict[str, Any] | None = None,
        inputs: dict[str, Any] | None = None,
        counters: dict[str, Any] | None = None,
        triggers: dict[str, Any] | None = None,
        buffer_s: Annotated[float, Range(0.1, 4)] = BUFFER_S,
        server: str | None = None,
        sim: dict[str, Any] | None = None,
    ) -> None:
        try:
            from .board import Board
            from .errors import reporting
            from .tasks import ClockedTasks
        except ImportError:
            raise InputError("a DAQ needs nidaqmx; install rigbus[daq]") from None
        listed = {"outputs": outputs, "inputs": inputs, "counters": counters, "triggers": triggers}
        self._channels, self._buffer_s = read_channels(listed), buffer_s
        self._backgrounds = Backgrounds(self.service.folder, self._channels.outputs)
        self._stream: SampleStream | None = None
        self._run: RunInfo | None = None
        self._after_trigger: ClockedSegment | None = None
        self._stopped_ns, self._lacked_edge = 0, False
        self._lock = threading.RLock()
        self._board = Board(board, server, self._channels, rate_hz)
        with contextlib.ExitStack() as on_failure, reporting(board):
            on_failure.callback(self._board.close)
            for trigger in self._channels.triggers or (None,):
                with contextlib.closing(ClockedTasks(self._board, buffer_s, trigger)) as tasks:
                    self._rate_hz, self._counter_rates_hz = tasks.rate_hz, tasks.counter_rates_hz
            on_failure.pop_all()
        self._take_backgrounds()
        self.service.expect(INPUTS, None)  # the clock is watched in its place

    @classmethod
    def planned_clocking(cls, settings: Mapping[str, Any]) -> Clocking:
        rate_hz, buffer_s = settings.get("rate_hz", RATE_HZ), settings.get("buffer_s", BUFFER_S)
        return _clocking(rate_hz, buffer_s, list(read_channels(settings).outputs))

    @classmethod
    def describe(cls, settings: Mapping[str, Any]) -> Description:
        description, channels = super().describe(settings), read_channels(settings)
        description.has_outputs = bool(channels.outputs or channels.counters)
        rates_hz = {counter.name: counter.rate_hz for counter in channels.counters}
        for name in channels.pulse_streams:
            stream = description.streams.add(name=name, summary="One record at each rising edge.")
            stream.pulses, stream.pulse_rate_hz = True, rates_hz.get(name, 0)
        setting = next(info for info in description.commands if info.name == "set_background")
        setting.between_runs = True
        for output in channels.outputs if any(each.background for each in channels.outputs) else ():
            values.fill(setting.parameters[0].choices.add(), output.name)
        waiting = next(info for info in description.commands if info.name == WAIT_FOR_TRIGGER)
        for trigger in channels.triggers:
            values.fill(waiting.parameters[0].choices.add(), trigger.name)
        waiting.parameters[0].required = len(channels.triggers) > 1
        if not channels.triggers:
            description.commands.remove(waiting)
        return description

    @command(timeout_s=_LONGEST_WAIT_S)
    def wait_for_trigger(self, trigger: str = "") -> int:
        """Wait for an edge on a trigger line, at which the board starts what follows."""
        segment, self._after_trigger = self._after_trigger, None
        if segment is None:
            raise InputError("only a trial can wait for a trigger; put this in a protocol")
        line = next(each for each in self._channels.triggers if trigger in ("", each.name))
        if before := self._stream:
            before.play_out()
        with self._lock:
            if before is None or before.ended.is_set():
                raise UnavailableError("its clock has stopped")
            self._stop()
            stream, since_ns = self._start(line, segment, before), self.service.now_ns()
        while not stream.started.wait(_LOOK_UP_S):
            if stream.ended.is_set():
                raise UnavailableError("its wait for a trigger was broken off")
        edge_ns = stream.fit.time_of(0)
        fields = {"trigger": line.name, "waited_s": max(edge_ns - since_ns, 0) / 1e9}
        self.service.publish("triggers", fields, time_ns=edge_ns)
        return edge_ns

    @command
    def set_background(self, output: str, level: float | None = None) -> None:
        """Change an output's rest level between runs. With no level, go back to the rig file's."""
        if self._run:
            raise CommandError("a background cannot change during a run; use a waveform")
        self._backgrounds.set(output, level)
        self._take_backgrounds()
        self.make_safe()

    @query
    def backgrounds(self) -> dict[str, float]:
        """Each output's rest level."""
        return self._backgrounds.rests

    def begin_run(self, run: RunInfo) -> None:
        self._stop()  # a call by hand may have left the clock running
        self._run, self._stopped_ns, self._lacked_edge = run, 0, False
        for name, level in self._backgrounds.by_hand.items():
            self.service.log("WARNING", f"'{name}' rests at {level:g}, which was set by hand")

    def end_run(self, run: RunInfo) -> None:
        now_ns = self.service.now_ns()
        if not self._stream and (self._lacked_edge or now_ns > self._stopped_ns + _CLOSING_NS):
            self._record_gap(now_ns, "its clock stood still until the run ended")
        self._run = None

    def start_clock(self) -> None:
        with self._lock:
            if self._stream is None:
                self._record_gap(self._start().fit.time_of(0), "it was made safe")

    def arm_segment(self, segment: ClockedSegment) -> None:
        if self._run and not segment.trial:
            raise CommandError("a waveform cannot be played by hand during a run")
        self._cues.of(segment)

    def start_segment(self, segment: ClockedSegment, start_ns: int, *, follows: bool) -> int:
        if (stream := self._stream) is None:
            raise UnavailableError("its clock has stopped")
        return stream.play(segment, self._cues.of(segment), start_ns, follows)

    def latest_end_ns(self) -> int:
        if self._stream is None:
            return 0
        self.pace = self._stream.fit.pace
        return self._stream.latest_end_ns

    def arm_trigger(self, segment: ClockedSegment) -> None:
        self._cues.of(segment)
        self._after_trigger = segment

    def make_safe(self) -> None:
        with self._lock:
            if self._stream:
                self._stop()
            else:
                self._write_rest()

    def release(self) -> None:
        with contextlib.closing(self._board):
            self._stop()

    def _start(
        self,
        trigger: TriggerLine | None = None,
        segment: ClockedSegment | None = None,
        after: "SampleStream | None" = None,
    ) -> "SampleStream":
        from .stream import SampleStream

        stream = self._stream = SampleStream(
            self._board,
            self.service,
            self._backgrounds.rests,
            buffer_s=self._buffer_s,
            speed=self._run.speed if self._run else 1.0,
            pace=self.pace,
            trigger=trigger,
        )
        if segment:
            stream.preload(segment, self._cues.of(segment), after)
        stream.start()
        sync = [output.name for output in self._channels.outputs if output.sync_gap_s]
        rates = {"rate_hz": self._rate_hz, "counters": self._counter_rates_hz}
        self.service.publish("channels", {**self._board.identity, **rates, "sync": sync})
        return stream

    def _stop(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            self._lacked_edge = not stream.started.is_set()
            stream.stop(self._write_rest)
            self._stopped_ns = stream.recorder.until_ns or self._stopped_ns

    def _record_gap(self, until_ns: int, reason: str) -> None:
        if self._run and self._stopped_ns:
            stream = INPUTS if self._channels.inputs else SAMPLE_CLOCK
            self.service.publish_gap(stream, self._stopped_ns, until_ns, reason)

    def _write_rest(self) -> None:
        self._board.write_rest(self._backgrounds.rests)

    def _take_backgrounds(self) -> None:
        self.clocking = _clocking(self._rate_hz, self._buffer_s, self._backgrounds.outputs)
        self._cues = CheckedCues(self.clocking, self.service.file)


def _clocking(rate_hz: float, buffer_s: float, outputs: list[Channel]) -> Clocking:
    playable = tuple(output.as_output() for output in outputs if not output.sync_gap_s)
    return Clocking(rate_hz, buffer_s + _HEARING_S, playable)
