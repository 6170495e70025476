"""One board, reached through NI's driver on this computer or through its gRPC device server."""

import contextlib
import json
from collections.abc import Callable, Mapping
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx.constants import Level, LineGrouping, TerminalConfiguration
from nidaqmx.stream_writers import DigitalSingleChannelWriter
from nidaqmx.system.watchdog import DOExpirationState, WatchdogTask

from rigbus.files import safe_name, take_lock
from rigbus.waveforms.render import Floats

from .abilities import check_abilities, timing_device, trigger_pins
from .channels import Channels
from .errors import NO_WATCHDOG, reporting

_CALL_S = 5
"""How long a device server may take over one call. `nidaqmx` itself would wait for ever."""
_WIRING = {"differential": "DIFF"}
_SERVER_OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.max_send_message_length", -1),
    ("grpc.max_receive_message_length", -1),
]


class Board:
    """Makes tasks for a board's channels, and writes their rest levels.

    Opening it checks the channels against what it can do, and moves no output.

    timing_name: the device whose name its clocks and start triggers take.
    trigger_pins: the full name of each PFI line.
    """

    def __init__(self, name: str, server: str | None, channels: Channels, rate_hz: float) -> None:
        self.name, self.channels, self.wanted_hz = name, channels, rate_hz
        self._channel: Any = None
        self._unlock: Callable[[], None] = lambda: None
        if server:
            import grpc

            # A server lets anyone end a task by its name, so NI's own reserving is no guard.
            self._unlock = take_lock(
                f"daq-{safe_name(f'{server}-{name}'.lower())}",
                f"another rig on this computer is driving {name} at {server}; stop that one with "
                "`rigbus down`",
            )
            deadline = json.dumps({"methodConfig": [{"name": [{}], "timeout": f"{_CALL_S}s"}]})
            options = [*_SERVER_OPTIONS, ("grpc.service_config", deadline)]
            self._channel = grpc.insecure_channel(server, options)
        with contextlib.ExitStack() as on_failure, reporting(name, "board"):
            on_failure.callback(self.close)
            remote = self._options("system")
            system = (
                nidaqmx.system.System.remote(remote) if remote else nidaqmx.system.System.local()
            )
            device = self.device = system.devices[name]
            self.identity = {"product": device.product_type, "serial": device.serial_num}
            self.timing_name = timing_device(device).name
            self.trigger_pins = trigger_pins(device) if channels.triggers else {}
            self._ranges = check_abilities(device, channels, rate_hz)
            limits = [np.array(c.volts).clip(*self._ranges[c.line]) for c in channels.of_kind("ao")]
            self._limits = np.array(limits).T[..., None]
            self._clear_leftovers()
            self.has_watchdog = self._clear_watchdog()
            on_failure.pop_all()

    def task(self, kind: str) -> Any:
        """A new task with the channels of one kind. Any other name gives an empty one."""
        name = self._task_name(kind)
        task = nidaqmx.Task(name, grpc_options=self._options(name))
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(task.close)
            if kind in ("di", "do"):
                lines = ",".join(f"{self.name}/{c.line}" for c in self.channels.of_kind(kind))
                add = task.di_channels.add_di_chan if kind == "di" else task.do_channels.add_do_chan
                add(lines, line_grouping=LineGrouping.CHAN_FOR_ALL_LINES)
            elif kind in ("ai", "ao"):
                self._add_analog(task, kind)
            on_failure.pop_all()
        return task

    def write_rest(self, levels: Mapping[str, float]) -> None:
        """Set every output to its level, with no clock. One kind's failure spares the other."""
        with reporting(self.name), contextlib.ExitStack() as each_kind:
            if digital := self.channels.of_kind("do"):
                word = sum(int(levels[channel.name]) << channel.bit for channel in digital)
                each_kind.callback(self._write_digital, word)
            if self.channels.of_kind("ao"):
                volts = self.to_volts({name: np.array([level]) for name, level in levels.items()})
                each_kind.callback(self._write_analog, volts[:, 0].tolist())

    def to_volts(self, levels: Mapping[str, Floats]) -> Floats:
        """A row for each analog output. The board refuses volts that round past its range."""
        analog = self.channels.of_kind("ao")
        volts = np.array([channel.scale.to_volts(levels[channel.name]) for channel in analog])
        return np.asarray(volts.clip(*self._limits))

    def start_watchdog(self, timeout_s: float, levels: Mapping[str, float]) -> Any:
        """A running watchdog that would give the digital outputs these levels, or None."""
        if not self.has_watchdog:
            return None
        watchdog = self._watchdog(timeout_s)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(watchdog.close)
            states = [
                DOExpirationState(
                    f"{self.name}/{c.line}", Level.HIGH if levels[c.name] else Level.LOW
                )
                for c in self.channels.of_kind("do")
            ]
            watchdog.cfg_watchdog_do_expir_states(states)
            watchdog.start()
            on_failure.pop_all()
        return watchdog

    def close(self) -> None:
        if self._channel:
            self._channel.close()
        self._unlock()

    def _add_analog(self, task: Any, kind: str) -> None:
        for channel in self.channels.of_kind(kind):
            line, (low, high) = f"{self.name}/{channel.line}", self._ranges[channel.line]
            with reporting(self.name, channel.path):
                if kind == "ao":
                    task.ao_channels.add_ao_voltage_chan(line, min_val=low, max_val=high)
                else:
                    wiring = TerminalConfiguration[
                        _WIRING.get(channel.wiring, channel.wiring.upper())
                    ]
                    task.ai_channels.add_ai_voltage_chan(line, "", wiring, low, high)

    def _write_analog(self, volts: list[float]) -> None:
        with contextlib.closing(self.task("ao")) as task:
            task.write(volts if len(volts) > 1 else volts[0])

    def _write_digital(self, word: int) -> None:
        with contextlib.closing(self.task("do")) as task:
            writer = DigitalSingleChannelWriter(task.out_stream, auto_start=True)
            writer.write_many_sample_port_uint32(np.array([word], np.uint32))

    def _watchdog(self, timeout_s: float) -> Any:
        name = self._task_name("watchdog")
        return WatchdogTask(self.timing_name, name, timeout_s, grpc_options=self._options(name))

    def _clear_watchdog(self) -> bool:
        """Undo an expiry, after which digital writes are refused. False if there is no watchdog."""
        if not self.channels.of_kind("do"):
            return False
        try:
            with contextlib.closing(self._watchdog(-1)) as watchdog:
                watchdog.clear_expiration()
        except nidaqmx.errors.DaqError as error:
            if error.error_code != NO_WATCHDOG:
                raise
            return False
        return True

    def _clear_leftovers(self) -> None:
        """End the tasks of a killed driver, which a device server keeps."""
        if not self._channel:
            return
        # The killed driver's rig file may have had other counters than this one's.
        counters = [name.partition("/")[2] for name in self.device.co_physical_chans.channel_names]
        for kind in ("ao", "do", *counters, "ai", "di"):
            name = self._task_name(kind)
            nidaqmx.Task(name, grpc_options=self._options(name)).close()

    def _task_name(self, kind: str) -> str:
        return f"rigbus-{self.name}-{kind}"

    def _options(self, session: str) -> Any:
        return self._channel and nidaqmx.GrpcSessionOptions(self._channel, session)
