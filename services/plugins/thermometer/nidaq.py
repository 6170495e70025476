"""Thermocouples through NI-DAQmx, sampled by the module's own clock."""

import contextlib
from collections.abc import Iterator

from rigbus.errors import HardwareError, InputError

_READ_TIMEOUT_S = 5.0


class NiThermocouples:
    """A running NI-DAQmx task that samples some thermocouples."""

    def __init__(self, device_id: str, channels: list[str], kind: str, rate_hz: float) -> None:
        try:
            import nidaqmx
            from nidaqmx import constants
        except ImportError:
            raise InputError("the thermometer needs nidaqmx; install rigbus[daq]") from None
        self._device_id, self._errors = device_id, nidaqmx.errors.Error
        self._timeout_s = _READ_TIMEOUT_S + 1 / rate_hz
        with self._reporting(), contextlib.ExitStack() as on_failure:
            self._task = nidaqmx.Task()
            on_failure.callback(self._task.close)
            for channel in channels:
                self._task.ai_channels.add_ai_thrmcpl_chan(
                    f"{device_id}/{channel}",
                    units=constants.TemperatureUnits.DEG_C,
                    thermocouple_type=constants.ThermocoupleType[kind],
                    cjc_source=constants.CJCSource.BUILT_IN,
                )
            continuous = constants.AcquisitionType.CONTINUOUS
            self._task.timing.cfg_samp_clk_timing(rate_hz, sample_mode=continuous)
            self._task.start()
            self.rate_hz: float = self._task.timing.samp_clk_rate  # the nearest that it can do
            on_failure.pop_all()

    def read(self) -> list[float]:
        """Wait for the next sample: degrees Celsius, one for each channel."""
        with self._reporting():
            sample = self._task.read(timeout=self._timeout_s)
        return sample if isinstance(sample, list) else [sample]

    def close(self) -> None:
        self._task.close()

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except self._errors as error:
            raise HardwareError(
                f"cannot read {self._device_id} ({error}); check `device_id` and `channels`"
            ) from error
