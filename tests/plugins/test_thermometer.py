import csv
import queue
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import nidaqmx
import pytest
from nidaqmx import constants
from nidaqmx._base_interpreter import BaseInterpreter

from rigbus import CommandError, HardwareError, InputError
from rigbus.hosting.link import DeviceLink
from rigbus.services.plugins.thermometer.device import Thermometer
from rigbus.testing import Bench


@pytest.fixture
def daq(monkeypatch):
    """The vendor's C library. All of nidaqmx's own Python above it is real."""
    library = mock.create_autospec(BaseInterpreter, instance=True)
    library.samples = queue.SimpleQueue()

    def channels(*_):
        return ", ".join(call.args[1] for call in library.create_ai_thrmcpl_chan.call_args_list)

    def read(task, count, timeout, fill_mode, array):
        try:
            array[:] = library.samples.get(timeout=timeout)
        except (queue.Empty, ValueError):
            raise nidaqmx.DaqReadError("The device was removed.", -88709, 0) from None
        return array, count

    library.create_task.return_value = (1, True)
    library.get_task_attribute_string.return_value = "task"
    library.get_read_attribute_string.side_effect = channels
    library.get_chan_attribute_int32.side_effect = lambda task, channel, attribute: {
        0x187F: constants.ChannelType.ANALOG_INPUT.value,
        0x695: constants.UsageTypeAI.TEMPERATURE_THERMOCOUPLE.value,
    }[attribute]
    library.get_timing_attribute_double.return_value = 8.0
    library.read_analog_f64.side_effect = read
    monkeypatch.setattr(nidaqmx.utils, "_select_interpreter", lambda *_: library)
    return library


@pytest.mark.parametrize("sample", [{"ai0": 21.0}, {"ai0": 21.0, "ai3": 23.0}])
def test_thermocouples_are_set_up_and_read_through_nidaqmx(daq, sample):
    settings = {"device_id": "cDAQ1Mod1", "channels": list(sample), "thermocouple_type": "T"}
    with Bench(Thermometer, settings, simulated=False) as bench:
        bench.call("startContinuousLogging", filename="t")
        for _ in range(2):
            daq.samples.put(list(sample.values()))
        daq.samples.put("unplugged")
        bench.wait_for(lambda: bench.failures)
        rows = list(csv.DictReader((bench.folder / "t.csv").read_text().splitlines()))
    assert sample.items() < bench.events("temperature")[0].items()
    assert [row["elapsed_s"] for row in rows] == ["0.0000", "0.1250"]  # at the module's own rate
    assert "cannot read cDAQ1Mod1 (The device was removed." in bench.failures[0]
    made = [call.args for call in daq.create_ai_thrmcpl_chan.call_args_list]
    assert [arguments[1] for arguments in made] == [f"cDAQ1Mod1/{name}" for name in sample]
    kinds = constants.TemperatureUnits.DEG_C, constants.ThermocoupleType.T
    assert made[0][5:8] == (*(kind.value for kind in kinds), constants.CJCSource.BUILT_IN.value)
    timing = daq.cfg_samp_clk_timing.call_args.args
    assert 7.0 in timing and constants.AcquisitionType.CONTINUOUS.value in timing
    daq.clear_task.assert_called_once()


def test_a_wrong_device_is_named_and_its_task_closed(daq):
    daq.create_ai_thrmcpl_chan.side_effect = nidaqmx.DaqError("Device is invalid.", -200220)
    with pytest.raises(HardwareError, match="check `device_id`"):
        Bench(Thermometer, {"device_id": "Dev9"}, simulated=False)
    daq.clear_task.assert_called_once()


@pytest.mark.parametrize("channels", [[], ["ai0", "ai0"], "ai0:3", [0]])
def test_wrong_channels_are_refused(channels):
    with pytest.raises(InputError, match="must name each input once"):
        Bench(Thermometer, {"channels": channels})


def test_readings_tables_and_plots():
    with Bench(Thermometer, {"channels": ["ai0", "ai1"], "sample_rate": 100}) as bench:
        run = bench.begin_run()
        for _ in range(2):
            bench.call("startContinuousLogging", filename="../room.csv")
            reading = bench.call("get_temperature", sample_duration=0.05)
            bench.call("stopContinuousLogging")
        bench.call("log_temperature", sample_duration=0.05)
        assert reading["ai1"]["minimum"] < reading["ai1"]["mean"] == pytest.approx(23, abs=0.1)
        first, _ = sorted(run.folder.glob("*room*.csv"))
        header, row, *_ = csv.reader(first.read_text().splitlines())
        assert (header, row[3]) == (["elapsed_s", "ai0", "ai1", "dT_C"], "1.0000")
        assert next(run.folder.glob("*.png")).read_bytes().startswith(b"\x89PNG")


def test_stop_does_not_wait_for_a_long_reading():
    with Bench(Thermometer, {"sample_rate": 100}) as bench, ThreadPoolExecutor() as pool:
        reading = pool.submit(bench.call, "get_temperature", sample_duration=500)
        bench.wait_for(lambda: bench.device.make_safe() or reading.done())
        with pytest.raises(CommandError, match="cut short"):
            reading.result()


@pytest.mark.parametrize(("rate_hz", "allowed_s"), [(7, 2), (0.5, 6)])
def test_samples_are_promised_at_a_limit_that_follows_their_rate(rate_hz, allowed_s):
    with (
        mock.patch.object(DeviceLink, "expect") as expect,
        Bench(Thermometer, {"sample_rate": rate_hz}) as bench,
    ):
        expect.assert_called_once_with("temperature", allowed_s)
        assert not bench.description.has_outputs
