import csv
import errno
import json
import shutil
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nwbinspector import Importance, inspect_nwbfile
from pynwb import NWBHDF5IO, validate
from scipy.io import loadmat

from rigbus.errors import InputError, RigbusError
from rigbus.recording.comments import add_comment
from rigbus.recording.export import csv_format, export
from rigbus.recording.export.tables import table_of
from rigbus.recording.export_formats import FORMATS
from rigbus.recording.series import Series
from rigbus.services.console import recording_jobs
from support.recordings import Session, two_repetitions, write_host_log
from support.rigs import rigbus

RAMP = np.arange(7000) * 0.001
TEXTS = ["=1+1", "-90", "@x", "12:12", "007", "1e5", "7", "0.5", 'a,"b"\nc', "Größe"]
METADATA = {"fly_name": "fly001", "fly_age": "3-5 days", "fly_sex": "Female", "comments": "calm"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, session = tmp_path_factory.mktemp("run"), two_repetitions()
    write_host_log(session, folder, block=2, trials=[2, 3], zero_s=500)
    write_host_log(session, folder, block=3, trials=[4, 5, 6], zero_s=9)
    for number, text in enumerate(TEXTS):
        session.arena.event("notes", number / 2, name=text, **{"a/b": [number], "id": number})
    session.arena.event("display", 1, event="shown", pattern=2, mode=2)
    session.arena.event("display", 1.75, event="ended", pattern=2, how="completed")
    (folder / "files/arena/1.mkv").write_bytes(b"video")
    for index in range(3):
        session.arena.event("frames", 2 + index / 10, file="1.mkv", index=index)
    session.save(folder, conditions=["right", "left"], metadata=METADATA)
    add_comment(folder, "flew well")
    return folder


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def assert_valid_nwb(path):
    assert validate(path=path) == []
    found = inspect_nwbfile(path, importance_threshold=Importance.CRITICAL, skip_validate=True)
    assert list(found) == []


def test_nwb_is_valid_and_holds_the_run(folder, tmp_path):
    out = tmp_path / "new/run.nwb"
    assert export(folder, "nwb", out) == []
    assert_valid_nwb(out)
    with NWBHDF5IO(out) as file:
        nwb = file.read()
        analog = nwb.acquisition["arena_analog"]
        np.testing.assert_array_equal(analog.data[:], np.column_stack([RAMP, -RAMP]))
        np.testing.assert_allclose(analog.timestamps[:], RAMP, atol=1e-9)
        np.testing.assert_array_equal(nwb.acquisition["tdms_ADC0"].data[:], RAMP[1000:6000])
        assert len(nwb.stimulus["tdms_frames"].data) == 2500
        bad = nwb.trials.to_dataframe().iloc[2]
        assert (bad.start_time, bad.outcome, bad.measure_wing_beat_hz) == (2, "bad", 90)
        shown = nwb.intervals["displays"].to_dataframe().iloc[0]
        assert (shown.start_time, shown.stop_time, shown.pattern) == (1, 1.75, 2)
        assert list(nwb.processing["events"]["arena_notes"]["name_"][:]) == TEXTS
        video = nwb.acquisition["arena_video"]
        assert (out.parent / video.external_file[0]).read_bytes() == b"video"
        assert (nwb.subject.subject_id, nwb.subject.age, nwb.subject.sex) == (
            "fly001",
            "P3D/P5D",
            "F",
        )
        assert nwb.notes == "calm\nflew well"


def test_mat_has_the_conductors_layout_with_blocks_joined(folder, tmp_path):
    export(folder, "mat", tmp_path / "run.mat")
    mat = loadmat(tmp_path / "run.mat", simplify_cells=True)
    np.testing.assert_array_equal(mat["Log"]["ADC"]["Volts"], RAMP[1000:6000])
    np.testing.assert_allclose(mat["Log"]["ADC"]["Time"], RAMP[1000:6000] * 1e6)
    assert mat["Log"]["Frames"]["Position"][[0, -1]].tolist() == [10, 59]
    assert mat["Log"]["Commands"]["Data"].tolist() == list("23456")
    assert mat["exp_order"].tolist() == [[2, 1], [1, 2]]
    for name in ("trials_rerun", "trials_repeated"):
        assert loadmat(tmp_path / "run.mat")["metadata"][name][0, 0].tolist() == [[1, 1]]
    assert mat["metadata"]["fly_name"] == "fly001"
    assert mat["arena_notes"]["name"].tolist() == TEXTS
    np.testing.assert_array_equal(mat["arena_analog"]["values"][:, 1], -RAMP)


def test_a_mat_folder_has_the_conductors_files_and_falls_back_on_streamed_inputs(tmp_path):
    export(two_repetitions().save(tmp_path / "run"), "mat", out := tmp_path / "out")
    names = ["G4_TDMS_Logs_Final.mat", "exp_order.mat", "metadata.mat", "streams.mat"]
    assert sorted(path.name for path in out.iterdir()) == names
    adc = loadmat(out / names[0], simplify_cells=True)["Log"]["ADC"]
    np.testing.assert_array_equal(adc["Volts"], [RAMP, -RAMP])
    assert (adc["Time"].shape, adc["Channels"].tolist()) == ((2, 7000), ["ADC0", "ADC1"])
    [[cell]] = loadmat(out / "metadata.mat")["metadata"]["trials_rerun"][0, 0]
    assert cell.tolist() == [[2, 1]]


def test_csv_is_exact_and_keeps_text_as_text(folder, tmp_path):
    shares = []
    export(folder, "csv", tmp_path, progress=lambda share, _: shares.append(share))
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, pytest.approx(1))
    table = np.loadtxt(tmp_path / "arena_analog.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table[:, 1:], np.column_stack([RAMP, -RAMP]))
    assert [row["parameter_gain"] for row in rows_of(tmp_path / "trials.csv")][:2] == ["", "2"]
    assert {row["source"] for row in rows_of(tmp_path / "presence.csv")} == {"arena", "scheduler"}
    guarded = [f"'{text}" for text in TEXTS[:6]] + TEXTS[6:]
    assert [row["name"] for row in rows_of(tmp_path / "arena_notes.csv")] == guarded
    assert (tmp_path / "arena_notes.csv").read_bytes().startswith(b"\xef\xbb\xbf")


@given(st.lists(st.tuples(st.floats(-1e6, 1e6), st.floats()), min_size=1, max_size=20))
def test_any_sample_comes_back_from_csv(tmp_path_factory, rows):
    time_s, values = np.array(rows).T
    path = tmp_path_factory.getbasetemp() / "samples.csv"
    csv_format._write_samples(path, ["x"], [Series(time_s, values[:, None], ("x",))])
    back = np.array([[float(cell or "nan") for cell in row.values()] for row in rows_of(path)])
    np.testing.assert_allclose(back[:, 0], time_s, rtol=0, atol=5.01e-7)
    np.testing.assert_array_equal(back[:, 1], values)


def test_a_column_takes_the_widest_type_of_its_rows():
    table = table_of([{"a": 2**62, "b": 1, "c": 1}, {"a": True, "b": 0.5, "c": ["x"]}, {"a": 3}])
    assert table["a"].tolist() == [2**62, 1, 3]
    np.testing.assert_array_equal(table["b"], [1, 0.5, np.nan])
    assert table["c"] == ["1", '["x"]', ""]
    assert {n: list(c) for n, c in table_of([{"at": [4, 5]}]).items()} == {"at_1": [4], "at_2": [5]}


@pytest.mark.parametrize("to", FORMATS)
def test_an_unfinished_run_is_exported_and_marked(tmp_path, to):
    session = Session()
    session.block("passive")
    session.stream_ramp(0, 100)
    session.begin(tmp_path / "run").release()
    [caveat] = export(tmp_path / "run", to, out := tmp_path / f"out.{to}")
    assert "never closed" in caveat
    if to == "nwb":
        assert_valid_nwb(out)
        with NWBHDF5IO(out) as file:
            assert caveat in file.read().session_description
    elif to == "mat":
        assert loadmat(out, simplify_cells=True)["metadata"]["caveats"] == caveat
    else:
        assert rows_of(tmp_path / "out_run.csv")[0]["caveats"] == caveat
        assert len(rows_of(tmp_path / "out_arena_analog.csv")) == 100


def test_nothing_is_overwritten_unasked_and_the_recording_never(folder, tmp_path):
    export(folder, "csv", tmp_path)
    for to, out in [("csv", tmp_path), ("mat", tmp_path / "run.csv")]:
        with pytest.raises(InputError, match="--overwrite"):
            export(folder, to, out)
    assert export(folder, "csv", tmp_path, overwrite=True) == []
    with pytest.raises(InputError, match="part of the recording"):
        export(folder, "mat", folder / "manifest.json", overwrite=True)
    with pytest.raises(InputError, match="cannot be written"):
        export(folder, "mat", tmp_path / "run.csv/inner/x.mat")
    with pytest.raises(InputError, match="Name a folder"):
        export(folder, "mat", tmp_path / "run.csv", overwrite=True)


def test_a_failed_export_leaves_nothing(folder, tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(csv_format, "_write_samples", no_room)
    with pytest.raises(RigbusError, match="the disk is full; free some space"):
        export(folder, "csv", tmp_path / "out")
    assert list(tmp_path.iterdir()) == []


def test_a_missing_extra_is_named(folder, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "rigbus.recording.export.nwb_format", raising=False)
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(InputError, match=r"needs pynwb.*rigbus\[nwb\]"):
        export(folder, "nwb", tmp_path / "run.nwb")


def test_a_passive_log_that_was_ended_is_whole_but_a_protocol_is_not(tmp_path):
    log = Session().save(tmp_path / "log", "ended")
    run = Session().save(tmp_path / "run", "ended", dialect="3")
    assert export(log, "csv", tmp_path / "a") == []
    assert "unfinished" in export(run, "csv", tmp_path / "b")[0]


@pytest.mark.filterwarnings("error:The file path")
def test_an_nwb_file_may_have_any_name(tmp_path):
    export(Session().save(tmp_path / "run"), "nwb", tmp_path / "out/fly.h5")
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["fly.h5"]


def test_the_command_warns_of_an_early_stop_and_refuses_a_newer_format(tmp_path):
    run = two_repetitions().save(tmp_path / "run", "stopped")
    assert "unfinished" in rigbus("export", run, "--to", "csv", "--out", tmp_path / "a").stderr
    (run / "manifest.json").write_text(json.dumps({"format": 99}))
    done = rigbus("export", run, "--to", "csv", "--out", tmp_path / "b", exits=2)
    assert "Upgrade rigbus" in done.stderr


def test_plain_text_is_the_text_as_it_was_recorded(folder, tmp_path):
    rigbus("export", folder, "--to", "csv", "--out", tmp_path, "--plain-text")
    assert (tmp_path / "arena_notes.csv").read_bytes().startswith(b"time_s")
    assert [row["name"] for row in rows_of(tmp_path / "arena_notes.csv")] == TEXTS


def test_the_consoles_nwb_download_brings_the_videos_that_it_links_to(folder, tmp_path):
    name = recording_jobs.export(folder, "nwb", tmp_path / "made", lambda done: None)
    shutil.unpack_archive(tmp_path / "made" / name, tmp_path / "home")
    (path,) = (tmp_path / "home").rglob("*.nwb")
    with NWBHDF5IO(path) as file:
        (link,) = file.read().acquisition["arena_video"].external_file
    assert (path.parent / link).read_bytes() == b"video"
    assert (path.parent / link).resolve().is_relative_to(tmp_path / "home")
    without = Session().save(tmp_path / "run")
    assert recording_jobs.export(without, "nwb", tmp_path / "one", print).endswith(".nwb")
