import numpy as np
import pytest

from rigbus import open_run
from rigbus.recording.losses import caveats
from rigbus.recording.tdms import fit_clock
from support.recordings import two_repetitions, write_host_log


@pytest.fixture
def folder(tmp_path):
    session = two_repetitions()
    write_host_log(session, tmp_path, block=2, trials=[2, 3], zero_s=500)
    write_host_log(session, tmp_path, block=3, trials=[4, 5, 6], zero_s=9)
    return session.save(tmp_path)


def test_each_log_is_put_on_the_run_clock_by_its_least_delayed_marker(folder):
    run = open_run(folder)
    for trial in (2, 5):
        logged, streamed = run.read("tdms/ADC0", trial), run.read("arena/analog", trial)
        np.testing.assert_array_equal(logged["ADC0"], streamed["ADC0"])
        np.testing.assert_allclose(logged.time_s, streamed.time_s, atol=1e-9)
    assert len(run.read("tdms/ADC0")) == 5000
    assert run.read("tdms/frames", 4).rate_hz == 500
    assert len(run.read("tdms/ADC0", 1)) == 0
    assert run.clock_uncertainty_s("tdms") == pytest.approx(0.002)


def test_a_damaged_log_is_left_out_and_named(folder):
    next(folder.glob("files/arena/tdms/002*/*ADC0_Volts.tdms")).write_bytes(b"rubbish" * 10)
    run = open_run(folder)
    assert len(run.read("tdms/ADC0")) == 3000
    [caveat] = caveats(run)
    assert "002_log is left out: log_ADC0_Volts.tdms cannot be read" in caveat


@pytest.mark.parametrize("seed", range(5))
def test_drift_is_followed_in_spite_of_late_markers(seed):
    sent_s = np.arange(0, 600, 5.0)
    delay_s = np.random.default_rng(seed).exponential(0.0003, len(sent_s))
    delay_s[-3:] = 0.05
    true_host_s = 40 + sent_s * (1 + 100e-6)
    slope, offset_s, _ = fit_clock(true_host_s + delay_s, sent_s)
    assert np.abs(true_host_s * slope + offset_s - sent_s).max() < 0.001
