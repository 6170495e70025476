"""From the simulated fly to the exported files, through every process in between."""

import numpy as np
import pytest
from nptdms import TdmsFile
from pynwb import NWBHDF5IO, validate
from scipy.io import loadmat

from rigbus import RigbusError, open_run
from rigbus.arena.g4.wire import COUNTS_PER_VOLT
from rigbus.recording.export import export
from rigbus.recording.recover import recover
from rigbus.recording.verify import verify
from rigbus.services.panel_host.sim.fly import Fly, FlyOptions
from support.rigs import EXAMPLES, RIG, rig_up

PROTOCOL = EXAMPLES / "optomotor_v1.yaml"
FLY_SEED = 3


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    text = RIG.replace(
        "port: 62222", f"port: 62222, sim: {{streams_at_log_rate: true, seed: {FLY_SEED}}}"
    )
    with rig_up(tmp_path_factory.mktemp("rig"), text) as rig:
        yield rig


def start_of(part, whole):
    """Where `whole` begins to equal `part`, to within half a step of the converter."""
    windows = np.lib.stride_tricks.sliding_window_view(whole, 20)
    [start] = np.flatnonzero(np.abs(windows - part[:20]).max(axis=1) < 0.51 / COUNTS_PER_VOLT)
    return start


def test_exported_values_equal_what_the_simulator_sent(rig, tmp_path):
    folder = rig.run(PROTOCOL, speed=10, streaming=True, block_logging=False)
    assert verify(folder).problems == []
    for to in ("nwb", "mat", "csv"):
        assert export(folder, to, tmp_path / f"run.{to}") == []
    assert validate(path=tmp_path / "run.nwb") == []
    mat = loadmat(tmp_path / "run.mat", simplify_cells=True)
    streamed = np.loadtxt(tmp_path / "run_arena_analog.csv", delimiter=",", skiprows=1)[:, 1:]
    files = sorted(folder.glob("files/arena/tdms/*/*ADC?_Volts.tdms"))
    logged = np.column_stack([TdmsFile(file).groups()[0].channels()[0][:] for file in files])

    with NWBHDF5IO(tmp_path / "run.nwb") as file:
        nwb = file.read()
        np.testing.assert_array_equal(nwb.acquisition["arena_analog"].data[:], streamed)
        np.testing.assert_array_equal(nwb.acquisition["tdms_ADC2"].data[:], logged[:, 2])
        shown = nwb.intervals["displays"].to_dataframe()
        assert all((folder / name).exists() for name in nwb.stimulus["patterns"]["file"][:])
    np.testing.assert_array_equal(mat["arena_analog"]["values"], streamed)
    np.testing.assert_array_equal(mat["Log"]["ADC"]["Volts"].T, logged)

    seen = rig.seen("arena")
    assert len(streamed) == sum(e["samples"] for e in seen if e["event"] == "stream_end") > 8000
    assert list(shown.pattern) == [e["pattern"] for e in seen if e["event"] == "display_start"]
    # The wing-beat frequency owes nothing to the stimulus, so the model gives every sample of it.
    beat = Fly(FlyOptions(seed=FLY_SEED)).signals(0, np.zeros(8191))[:, 3]
    first = start_of(streamed[:, 3], np.append(beat, beat[:19]))
    sent = np.rint(np.resize(np.roll(beat, -first), len(streamed)) * COUNTS_PER_VOLT)
    np.testing.assert_array_equal(streamed[:, 3], sent * (1 / COUNTS_PER_VOLT))
    # The others are compared with the simulator's own log, which is not quantised.
    both = logged[start_of(streamed[:, 3], logged[: 8191 + 19, 3]) :][: len(streamed)]
    assert len(both) > 8000
    np.testing.assert_allclose(streamed[: len(both)], both, rtol=0, atol=0.51 / COUNTS_PER_VOLT)


def test_recover_refuses_a_run_whose_logger_is_only_away(rig):
    ticket = rig.start(PROTOCOL, speed=5)
    rig.wait_for_trial(1)
    rig.remote.steer("pause")
    rig.wait("paused")
    rig.kill("logger")
    with pytest.raises(RigbusError, match="still being recorded"):
        recover(ticket.folder)
    rig.call("scheduler", "stop")
    assert open_run(rig.finish(ticket, "stopped")).manifest.closed
    assert verify(ticket.folder).problems == []
