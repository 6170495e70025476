import shutil

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import loadmat

from rigbus import open_run
from rigbus.arena.g4 import wire
from rigbus.errors import RigbusError
from rigbus.recording.caveats import caveats
from rigbus.recording.export import export
from rigbus.recording.export_formats import FORMATS
from rigbus.recording.host_clock import fit_clock, match_starts
from rigbus.services.panel_host.g4.sim_tdms import LogLayout, TdmsLog
from support.recordings import two_repetitions, write_host_log
from support.rigs import rigbus

SECOND = "files/arena/tdms/003_log"
ZERO_S = 9
DISPLAYS_S = {4: 3.1, 5: 4.3, 6: 5.2}


@pytest.fixture
def folder(tmp_path):
    session, folder = two_repetitions(), tmp_path / "run"
    write_host_log(session, folder, block=2, trials=[2, 3], zero_s=500)
    write_host_log(session, folder, block=3, trials=[4, 5, 6], zero_s=ZERO_S)
    for trial, at_s in DISPLAYS_S.items():
        session.arena.event("display", at_s, event="shown", mode=3 if trial == 5 else 2)
    return session.save(folder)


def simulate_commands(folder, layout, requests):
    """Have the simulator write the second log's commands, from requests by the run's seconds."""
    log = TdmsLog(folder.parent / "simulated", layout, spi_debug=False)
    for at_s, request in sorted(requests.items()):
        log.add_command(ZERO_S + at_s, request)
        log.flush()
    (log.folder / "simulated.tdms").replace(folder / SECOND / "log_Commands.tdms")


def write_file(path, **groups):
    with TdmsWriter(path) as file:
        file.write_segment(
            [ChannelObject(g, *item) for g, channels in groups.items() for item in channels.items()]
        )


def assert_on_the_runs_clock(folder, trials=(2, 5)):
    run = open_run(folder)
    for trial in trials:
        logged, streamed = run.read("tdms/ADC0", trial), run.read("arena/analog", trial)
        np.testing.assert_allclose(logged["ADC0"][1:999], streamed["ADC0"][1:999], atol=0.0011)
        np.testing.assert_allclose(logged.time_s, logged["ADC0"], atol=1e-9)
    assert caveats(run) == []
    return run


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


@pytest.mark.parametrize("log_sync", [True, False])
@pytest.mark.parametrize("log_class", ["markers", "every_row", "empty"])
def test_markers_are_found_in_every_layout_and_a_users_are_not_taken(folder, log_class, log_sync):
    requests = {trial - 1: wire.SYNC_LOG(1, trial) for trial in (4, 5, 6)}
    requests |= {3.2: wire.SET_MODE(2), 3.5: wire.SYNC_LOG(7, 6), 3.6: wire.SYNC_LOG(7, 2)}
    simulate_commands(folder, LogLayout(log_class, log_sync), requests)
    commands = assert_on_the_runs_clock(folder).host.commands()[2:]
    assert [command["data"] for command in commands] == ["4", "02", "6", "2", "5", "6"]


@pytest.mark.parametrize("started", [(4, 5, 6), (4, 6), (5, 6)])
def test_an_old_hosts_log_is_tied_by_its_starts(folder, started):
    requests = {trial - 1: wire.SYNC_LOG(1, trial) for trial in (4, 5, 6)}
    requests |= {DISPLAYS_S[trial]: wire.START_DISPLAY(5) for trial in started}
    simulate_commands(folder, LogLayout("absent"), requests)
    commands = assert_on_the_runs_clock(folder).host.commands()[2:]
    assert [command["name"] for command in commands] == ["Start-Display"] * len(started)


def test_channels_are_found_by_name_in_any_order_and_mosi_files_are_passed_over(folder):
    times_us = np.array([12, 13, 14]) * 10**6
    write_file(
        folder / SECOND / "log_Commands.tdms",
        markers={"Sync": np.array([4, 5, 6])},
        commands={"Data": [""] * 3, "Name": ["Sync Log"] * 3, "Time": times_us},
    )
    volts = np.arange(3000, 6000) * 0.001
    write_file(folder / SECOND / "log_ADC0_Volts.tdms", g={"Gain": np.ones(1), "Volts": volts})
    for name in ("log_ADC0_MOSI_Time", "log_MOSI"):
        write_file(folder / SECOND / f"{name}.tdms", g={"Time": np.arange(5)})
    assert_on_the_runs_clock(folder)


def test_a_log_that_cannot_be_tied_is_exported_on_its_own_clock_and_gives_no_trial(folder):
    simulate_commands(folder, LogLayout("absent"), {2.5: wire.ALL_ON()})
    [caveat] = export(folder, "csv", out := folder.parent / "out")
    assert "003_log is on the Host's own clock" in caveat
    table = np.loadtxt(out / "tdms_ADC0.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[2000:, 0], np.arange(3500, 6500) * 0.001)
    assert len(open_run(folder).read("tdms/ADC0", 5)) == 0


@pytest.mark.parametrize(
    ("name", "content", "cause", "rows"),
    [
        ("ADC0_Volts", b"rubbish" * 10, "log_ADC0_Volts.tdms cannot be read", 2000),
        ("ADC0_Volts", b"", "log_ADC0_Volts.tdms is empty", 2000),
        ("ADC0_Time", None, "log_ADC0_Time.tdms is missing", 2000),
        ("Commands", b"x", "log_Commands.tdms cannot be read", 5000),
        ("Commands", None, "log_Commands.tdms is missing", 5000),
    ],
)
def test_a_damaged_file_is_named_and_the_rest_is_read(folder, name, content, cause, rows):
    path = folder / SECOND / f"log_{name}.tdms"
    path.unlink() if content is None else path.write_bytes(content)
    run = open_run(folder)
    assert len(run.read("tdms/ADC0")) == rows
    assert f"003_log is not whole: {cause}" in caveats(run)[0]


@pytest.mark.parametrize(
    ("length", "cause", "rows"),
    [(0, "empty", 0), (20, "cut short", 0), (40, "cut short", 0), (-8000, "cut short", 2000)],
)
def test_files_that_are_cut_short_fail_the_export_which_has_the_rest(folder, length, cause, rows):
    for path in (folder / SECOND).glob("*ADC0*"):
        path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(RigbusError, match=f"003_log is not whole: log_ADC0_Volts.tdms is {cause}"):
        export(folder, "mat", out := folder.parent / "out.mat")
    assert loadmat(out, simplify_cells=True)["Log"]["ADC"]["Volts"].size == 2000 + rows


def test_empty_files_that_the_host_left_are_no_loss(tmp_path):
    session, folder = two_repetitions(), tmp_path / "run"
    write_host_log(session, folder, block=3, trials=[4, 5, 6], zero_s=ZERO_S)
    for path in (folder / SECOND).glob("*ADC0*"):
        path.write_bytes(b"")
    [caveat] = export(session.save(folder), "mat", tmp_path / "out.mat")
    assert "Log.ADC is empty" in caveat


@pytest.mark.parametrize(
    ("times_us", "doubt"),
    [
        (np.arange(2000), "has 2000 times and 3000 values for ADC0"),
        (np.arange(3000) % 1500, "has times for ADC0 that run backwards"),
    ],
)
def test_times_that_do_not_fit_their_values_are_warned_of(folder, times_us, doubt):
    write_file(folder / SECOND / "log_ADC0_Time.tdms", g={"Time": times_us})
    [caveat] = export(folder, "csv", folder.parent / "out")
    assert doubt in caveat


def test_a_log_on_its_own_clock_is_given_one_stop_for_the_processing(folder):
    requests = {2.5: wire.STOP_DISPLAY(), 2.6: wire.ALL_ON(), 2.7: wire.STOP_DISPLAY()}
    simulate_commands(folder, LogLayout("absent"), requests)
    shutil.copy(folder / SECOND / "log_Commands.tdms", folder / "files/arena/tdms/002_log")
    export(folder, "mat", out := folder.parent / "out")
    final, recorded = (
        loadmat(out / f"G4_TDMS_Logs_{name}.mat", simplify_cells=True)["Log"]["Commands"]["Name"]
        for name in ("Final", "Recorded")
    )
    assert (final.tolist(), len(recorded)) == (["All On", "All On", "Stop-Display"], 6)


@pytest.mark.parametrize("to", FORMATS)
@pytest.mark.parametrize("damaged", ["*", "*Volts*"])
def test_no_format_passes_over_a_log_that_cannot_be_read(folder, to, damaged):
    for path in folder.glob(f"files/arena/tdms/*/{damaged}"):
        path.unlink() if damaged == "*" else path.write_bytes(b"rubbish")
    with pytest.raises(RigbusError, match=r"was written, but lacks data.*002_log.*003_log"):
        export(folder, to, out := folder.parent / f"out.{to}")
    assert out.exists()


def test_the_command_fails_for_logs_that_have_gone(folder):
    shutil.rmtree(folder / "files")
    done = rigbus("export", folder, "--to", "mat", "--out", folder.parent / "out", exits=1)
    assert "log_ADC0_Time.tdms is missing" in done.stderr


@pytest.mark.parametrize("seed", range(5))
def test_drift_is_followed_in_spite_of_late_markers(seed):
    sent_s = np.arange(0, 600, 5.0)
    delay_s = np.random.default_rng(seed).exponential(0.0003, len(sent_s))
    delay_s[-3:] = 0.05
    true_host_s = 40 + sent_s * (1 + 100e-6)
    clock = fit_clock(true_host_s + delay_s, sent_s)
    assert np.abs(clock.run_s(true_host_s * 1e6) - sent_s).max() < 0.001


@pytest.mark.parametrize("seed", range(5))
def test_starts_are_matched_by_their_spacing_though_either_side_lacks_some(seed):
    random = np.random.default_rng(seed)
    sent_s = np.cumsum(random.choice([2.0, 3.0, 6.5], 200))
    logged_s = 77 + sent_s * (1 + 100e-6) + random.exponential(0.001, len(sent_s))
    logged, sent = match_starts(logged_s[20:], [np.delete(sent_s, [20, 90, 150])], 0.05)
    assert len(sent) == 177
    np.testing.assert_allclose(logged, 77 + sent * (1 + 100e-6), atol=0.02)


def test_evenly_spaced_starts_are_matched_only_if_all_are_there():
    sent_s = np.arange(10.0)
    assert match_starts(sent_s[2:] + 50, [sent_s], 0.05) is None
    assert match_starts(sent_s * 1.7, [sent_s], 0.05) is None
    assert len(match_starts(sent_s + 50, [sent_s], 0.05)[0]) == 10
