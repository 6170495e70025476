"""The G4 Host's experiment folder and TDMS logs."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from nptdms import TdmsFile

from rigbus.arena.patterns import inspect_pattern, read_pattern
from rigbus.device import BlockInfo, TrialInfo
from rigbus.errors import InputError, RigbusError
from rigbus.services.panel_host.device import PanelHost
from rigbus.services.panel_host.g4 import host_log
from rigbus.services.panel_host.g4.experiment_folder import choose_folder
from rigbus.testing import Bench
from support.g4 import (
    G4,
    POSITIONS,
    endings,
    logged,
    make_setup,
    reopen,
    request_names,
    running,
    seen,
)

SPEED = 20


@pytest.fixture
def bench(tmp_path):
    with running(tmp_path, speed=SPEED) as bench:
        yield bench


def begin(bench, block):
    bench.hook("begin_block", BlockInfo(block, "block"))


def end(bench, block):
    bench.hook("end_block", BlockInfo(block, "block"))


def trial(bench, number, **display):
    info, ended = TrialInfo(number, "block", "a", 1, 1), len(endings(bench))
    bench.hook("begin_trial", info)
    bench.call("show", **{"pattern": 1, "duration_s": 0.5} | display)
    bench.wait_for(lambda: len(endings(bench)) > ended)
    bench.hook("end_trial", info)


def root_of(bench):
    request = seen(bench.simulator, "request", name="set_root")[0]
    return Path(bytes.fromhex(request["hex"])[3:].decode())


def channels(folder, name=None):
    (file,) = folder.glob(f"*_{name}.tdms" if name else "*[0-9].tdms")
    (group,) = TdmsFile.read(file).groups()
    return [channel[:] for channel in group.channels()]


def markers(bench):
    """The block and the trial numbers of each collected log."""
    found = []
    for folder in sorted((bench.run.folder / "tdms").iterdir()):
        _, _, kinds, _, values = channels(folder)
        found.append((int(folder.name[:3]), values[kinds == 1].tolist()))
    return found


def test_the_folder_is_laid_out_for_the_host_and_the_users_files_are_left(bench, tmp_path):
    root = root_of(bench)
    assert sorted(path.relative_to(root).as_posix() for path in root.rglob("*.*")) == [
        "Analog Output Functions/ao0001.afn",
        "Analog Output Functions/ao0002.afn",
        "Functions/fun0001.pfn",
        "Patterns/pat0001.pat",
        "Patterns/pat0002.pat",
    ]
    assert inspect_pattern(root / "Patterns/pat0002.pat").version == 1
    assert inspect_pattern(tmp_path / "plain.pat").version == 2


def test_ids_that_are_not_used_get_blanks(tmp_path):
    setup, files = make_setup(tmp_path)
    setup["patterns"][1]["id"] = setup["functions"][0]["id"] = 3
    with Bench(PanelHost, {"arena": G4}) as bench:
        bench.begin_run(setup=setup, files=files)
        bench.call("show", pattern=3, mode=1, function=3)
        assert bench.simulator.frame() in POSITIONS
        assert not read_pattern(root_of(bench) / "Patterns/pat0002.pat").pixels.any()
        assert len(list(root_of(bench).glob("Functions/*.pfn"))) == 3


def test_the_folders_path_is_ascii(tmp_path):
    assert str(choose_folder(None, tmp_path / "Müller", "größe")).isascii()
    with pytest.raises(InputError, match="ASCII"):
        choose_folder(str(tmp_path / "Müller"), tmp_path, "run")


def test_each_block_has_its_log_with_frames_outputs_and_markers(bench):
    for block in (1, 2):
        begin(bench, block)
        trial(bench, block * 10, mode=1, function=1, ao_functions=[0, 1, 0, 0])
        end(bench, block)
    bench.hook("end_run", bench.run)
    assert markers(bench) == [(1, [10]), (2, [20])]
    assert bench.events("sync") == [{"trial": 10}, {"trial": 20}]
    first = min((bench.run.folder / "tdms").iterdir())
    assert set(channels(first, "Frame_Position")[0]) == set(POSITIONS)
    assert set(np.diff(channels(first, "Frame_Time")[0])) == {2000}
    assert np.allclose(channels(first, "AO3_Volts")[0], 5, atol=0.001)
    assert np.mean(channels(first, "ADC3_Volts")[0]) == pytest.approx(2, abs=0.05)
    assert "Start-Display" in channels(first)[1]
    assert not root_of(bench).exists()


def test_starts_are_a_second_apart(bench):
    for block in (1, 2, 3):
        begin(bench, block)
        end(bench, block)
    starts = [request["time_ns"] for request in seen(bench.simulator, "request", name="start_log")]
    assert len(starts) == 3
    assert all(b - a >= 1e9 / SPEED for a, b in itertools.pairwise(starts))


@pytest.mark.parametrize("fault", ["refuse", "ignore"])
def test_a_log_is_tried_twice_and_no_more(bench, monkeypatch, fault):
    if fault == "ignore":
        monkeypatch.setattr(host_log, "START_WAIT_S", 0.05)
    bench.simulator.inject(fault, {"command": "start_log", "count": 3})
    with pytest.raises(RigbusError, match="failed twice") as error:
        begin(bench, 1)
    assert type(error.value) is RigbusError
    monkeypatch.setattr(host_log, "START_WAIT_S", 10 if fault == "refuse" else 1)
    begin(bench, 1)
    assert request_names(bench.simulator).count("start_log") == 4
    assert len(seen(bench.simulator, "log_start")) == 1


def test_a_slow_stop_is_reported(bench, monkeypatch):
    monkeypatch.setattr(host_log, "SLOW_STOP_S", 0.05)
    begin(bench, 1)
    trial(bench, 1)
    bench.simulator.inject("slow_stop_log", {"seconds": 0.1})
    end(bench, 1)
    assert any("to stop its log" in text for text in logged(bench, "WARNING"))
    assert markers(bench) == [(1, [1])]


@pytest.mark.parametrize("fault", ["refuse", "ignore"])
def test_a_failed_stop_is_reported_and_loses_nothing(bench, monkeypatch, fault):
    for block in (1, 2):
        begin(bench, block)
        trial(bench, block)
        bench.simulator.inject(fault, {"command": "stop_log"})
        with monkeypatch.context() as patch:
            patch.setattr(host_log, "STOP_WAIT_S", 0.05)
            end(bench, block)
    bench.hook("end_run", bench.run)
    assert sum("did not stop" in text for text in logged(bench, "WARNING")) == 2
    assert markers(bench) == [(1, [1]), (2, [2])]


def test_a_log_that_never_stops_is_copied_and_its_original_kept(bench):
    begin(bench, 1)
    (root_of(bench) / "Log Files").joinpath(
        seen(bench.simulator, "log_start")[0]["folder"], "x"
    ).touch()
    bench.simulator.inject("refuse", {"command": "stop_log", "count": 9})
    end(bench, 1)
    bench.hook("end_run", bench.run)
    assert list(root_of(bench).glob("Log Files/*/x")) and list(bench.run.folder.glob("tdms/*/x"))
    assert "the original stays" in logged(bench, "WARNING")[-1]


@pytest.mark.parametrize("host_restarts", [False, True])
@pytest.mark.parametrize("reading", ["refuse", "accept"])
def test_a_log_left_open_by_a_kill_is_closed_and_collected(tmp_path, reading, host_restarts):
    with running(tmp_path, speed=SPEED, sim={"needless_log_request": reading}) as bench:
        begin(bench, 1)
        trial(bench, 1)
        if host_restarts:
            bench.simulator.inject("restart", {})
        reopen(bench, killed=True)
        begin(bench, 2)
        trial(bench, 2)
        end(bench, 2)
        bench.hook("end_run", bench.run)
        assert markers(bench) == [(1, [1]), (2, [2])]
        assert not root_of(bench).exists()


def test_spi_debugging_replaces_the_inputs_in_the_next_log(bench):
    bench.call("set_spi_debug", enable=True)
    begin(bench, 1)
    trial(bench, 1)
    end(bench, 1)
    names = " ".join(path.name for path in bench.run.folder.glob("tdms/*/*"))
    assert "MOSI" in names and "ADC" not in names
