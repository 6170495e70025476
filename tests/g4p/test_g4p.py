import random

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from rigbus.arena.functions import encode_function
from rigbus.files import sha256_of
from rigbus.protocol.g4p.mat import read_struct
from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions
from support.g4p import FRAMES, row, square, table, write_experiment, write_index

FOUR_ROWS = "G4_Display_Tools/G4_Protocol_Designer/test_protocols/test_protocol_4Rows"


def loaded(folder, **options):
    result = load(folder, None, RunOptions(seed=1, **options))
    assert not result.errors
    return result.experiment


def shown(experiment):
    return [experiment.trial(step).cues[0].params for step in range(len(experiment.slots))]


def only_error(folder):
    (error,) = load(folder).errors
    assert error.file.startswith(str(folder))
    return error.message


@pytest.mark.parametrize("given", ["", "test_protocol_4Rows.g4p"])
def test_the_stock_flight_test(corpus, given):
    result = load(corpus / FOUR_ROWS / given, None, RunOptions(seed=1))
    experiment = result.experiment
    assert result.problems == ()
    assert str(result.rig.arena) == "G4_4x12"
    assert (len(experiment.slots), experiment.duration_s) == (25, 87.5)
    assert len({slot.block for slot in experiment.slots}) == 5
    assert experiment.trial(0).awaits_operator
    setup = experiment.setups["arena"]
    assert setup["ai_rates"] == [1000] * 4
    files = {entry["id"]: entry["name"] for entry in setup["patterns"]}
    for slot, params in zip(experiment.slots, shown(experiment), strict=True):
        if slot.phase == "block":
            assert files[params["pattern"]] == f"pat000{slot.condition[-1]}.pat"
            assert (params["mode"], params["function"], params["frame_index"]) == (1, 1, 1)
        else:
            assert files[params["pattern"]] == "pat0005.pat"
            assert (params["mode"], params["gain"], params["offset"]) == (4, -10, 0)


def test_matlabs_own_files_read_as_scipy_reads_them(corpus):
    def plain(array):
        if array.size == 0:
            return None
        if array.dtype.names:
            return {name: plain(array[0, 0][name]) for name in array.dtype.names}
        if array.dtype == object:
            return [[plain(cell) for cell in cells] for cells in array]
        return array.item() if array.size == 1 else array.tolist()

    for name, variable in [
        ("test_protocol_4Rows.g4p", "exp_parameters"),
        ("currentExp.mat", "currentExp"),
        ("Functions/0001_Function_G4.mat", "pfnparam"),
    ]:
        path = corpus / FOUR_ROWS / name
        assert read_struct(path, variable) == plain(loadmat(path)[variable])


def test_the_folder_is_not_changed(tmp_path):
    def contents():
        return {path: path.is_file() and sha256_of(path) for path in tmp_path.rglob("*")}

    write_experiment(tmp_path)
    before = contents()
    loaded(tmp_path)
    assert contents() == before


def test_every_kind_of_cell(tmp_path):
    trials = [
        row(mode=1, function="f", duration=None, ao3="a", gain="---------"),
        row(mode=2, rate=np.int16(-20), duration=np.uint8(30), frame="3"),
        row(mode=3, frame="0", pattern="0002_p_G4.mat"),
        row(mode=5, function="f", gain=-10, offset=2),
    ]
    experiment = loaded(write_experiment(tmp_path, trials))
    assert shown(experiment) == [
        {"pattern": 1, "mode": 1, "frame_index": 1, "function": 1, "duration_s": 0.4}
        | {"ao_functions": [0, 1, 0, 0]},
        {"pattern": 1, "mode": 2, "frame_index": 3, "frame_rate": -20, "duration_s": 30},
        {"pattern": 2, "mode": 3, "frame_index": 0, "duration_s": 1},
        {"pattern": 1, "mode": 5, "frame_index": 1, "function": 1, "duration_s": 1}
        | {"gain": -10, "offset": 2},
    ]
    assert experiment.setups["arena"]["ao_channels"] == [3]


def test_random_frames_are_drawn_anew_and_lie_in_the_pattern(tmp_path):
    write_experiment(tmp_path, [row(frame="r")], intertrial=row(frame="0"), repetitions=100)
    frames = [params["frame_index"] for params in shown(loaded(tmp_path))]
    assert set(frames[::2]) == set(frames[1::2]) == set(range(FRAMES))


def test_a_name_means_the_file_listed_beside_it(tmp_path):
    write_experiment(tmp_path)
    older = {
        "pattNames": table([["0001_p_G4", "0002_p_G4"]]),
        "patternList": table([[r"C:\old\Patterns\pat0002.pat", r"C:\old\Patterns\pat0001.pat"]]),
    }
    write_index(tmp_path, pattern=older)
    result = load(tmp_path)
    assert [entry["name"] for entry in result.experiment.setups["arena"]["patterns"]] == [
        "pat0002.pat"
    ]
    (warning,) = result.problems
    assert warning.level == "warning"
    assert "lists pat0002.pat as pattern 1" in warning.message


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"mode": 6}, "mode 6 (closed loop on the Y axis) was never implemented"),
        ({"mode": 1}, "names no position function"),
        ({"pattern": "other"}, "does not list the pattern 'other'"),
        ({"duration": 0}, "only a pretrial may wait"),
        ({"duration": None}, "the duration is empty"),
        ({"duration": float("nan")}, "the duration must be a number"),
        ({"rate": None}, "the frame rate is empty"),
        ({"gain": 40000}, "from -32768 to 32767"),
        ({"frame": "first"}, "the frame index must be a number, not 'first'"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, cells, words):
    message = only_error(write_experiment(tmp_path, [row(), row(**cells)]))
    assert message.startswith("condition_2: ")
    assert words in message


@pytest.mark.parametrize(
    "name",
    ["currentExp.mat", "Patterns/0001_p_G4.mat", "Patterns/pat0001.pat", "Functions/fun0001.pfn"],
)
def test_a_missing_file_is_named_and_not_taken_from_elsewhere(tmp_path, name):
    write_experiment(tmp_path)
    folder = write_experiment(tmp_path / "copy", [row(mode=1, function="f", duration=2)])
    (folder / name).unlink()
    assert name in only_error(folder)
    assert load(folder).experiment.duration_s == 2


def test_a_missing_pattern_can_be_stood_in_for(tmp_path):
    (write_experiment(tmp_path) / "Patterns/pat0001.pat").unlink()
    assert loaded(tmp_path, sim=True, stand_ins=True).stand_ins == ("pattern 0001_p_G4",)


def test_a_truncated_pattern(tmp_path):
    pattern = write_experiment(tmp_path) / "Patterns/pat0001.pat"
    pattern.write_bytes(pattern.read_bytes()[:-100])
    assert "pat0001.pat" in (message := only_error(tmp_path))
    assert "truncated" in message


def test_a_function_that_points_past_its_pattern(tmp_path):
    write_experiment(tmp_path, [row(mode=1, function="f")])
    (tmp_path / "Functions/fun0001.pfn").write_bytes(encode_function([0, FRAMES], "fun0001"))
    assert "fun0001.pfn points at frames 0 to 8, but pat0001.pat has" in only_error(tmp_path)


def test_an_index_whose_lists_disagree(tmp_path):
    lists = {"pattNames": square(["0001_p_G4.mat"]), "patternList": square(["a.pat", "b.pat"])}
    write_index(write_experiment(tmp_path), pattern=lists)
    assert "1 pattern names for 2 files" in only_error(tmp_path)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF", "'-v7'"),
        (b"", "not a MAT file"),
        (b"version: 1\n" * 20, "not a MAT file"),
    ],
    ids=["7.3", "empty", "text"],
)
def test_a_file_of_another_kind(tmp_path, content, words):
    (write_experiment(tmp_path) / "made.g4p").write_bytes(content)
    assert words in only_error(tmp_path)


def test_a_mat_file_that_holds_something_else_or_too_much(tmp_path):
    savemat(tmp_path / "made.g4p", {"other": 1})
    assert "no struct 'exp_parameters'" in only_error(tmp_path)
    savemat(tmp_path / "made.g4p", {"exp_parameters": np.zeros(9 << 20)}, do_compression=True)
    assert "more than 64 MB" in only_error(tmp_path)


def test_a_folder_needs_exactly_one_experiment(tmp_path):
    assert "holds no .g4p file" in only_error(tmp_path)
    (write_experiment(tmp_path) / "._made.g4p").touch()
    loaded(tmp_path)
    (tmp_path / "other.g4p").touch()
    assert "made.g4p, other.g4p" in only_error(tmp_path)


@pytest.mark.parametrize("compressed", [True, False])
def test_damage_is_reported_and_never_raised(tmp_path, compressed):
    path = write_experiment(tmp_path, compressed=compressed) / "made.g4p"
    whole, plan, draw, refused = path.read_bytes(), loaded(path).plan(), random.Random(1), 0
    for _ in range(200):
        data = bytearray(whole)
        data[draw.randrange(128, len(data))] ^= draw.randrange(1, 256)
        path.write_bytes(data[: draw.randrange(len(data))] if draw.random() < 0.1 else data)
        result = load(path)
        refused += bool(result.errors)
        assert result.errors or not compressed or result.experiment.plan() == plan
    assert refused > 50
