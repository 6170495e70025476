"""A planned trial's pictures and traces, which `plot` and the console draw."""

import numpy as np
import pytest
from PIL import Image

from rigbus import write_pattern
from rigbus.arena.functions import encode_function
from rigbus.protocol.load import load
from rigbus.protocol.plot import draw
from rigbus.protocol.preview.trial import TrialPreview
from support.daq import protocol, rig_text, together, wait, waveform
from support.rigs import rigbus


def display(**keys):
    return {"type": "controller", "command_name": "trialParams", "pattern": "bar.pat", **keys}


def previewed(folder, *commands, arena="G4_2x12", **rig):
    (folder / "rig.yaml").write_text(rig_text(arena=arena, **rig))
    bar = np.eye(192, dtype=np.uint8)[:, None, :].repeat(32, axis=1) * 15
    write_pattern(folder / "bar.pat", bar, "G4")
    loaded = load(protocol(folder, {"a": commands}))
    assert loaded.errors == []
    return loaded, TrialPreview(loaded.experiment, 0, loaded.rig, loaded.contents.__getitem__)


def test_a_sweep_with_a_pulse_train_is_seen_as_both(tmp_path):
    (tmp_path / "sweep.pfn").write_bytes(encode_function(np.arange(500) // 5, "sweep"))
    (tmp_path / "train.afn").write_bytes(encode_function([16384] * 10 + [0] * 90, "train"))
    sweep = display(mode=1, position_function="sweep.pfn", ao_functions={"ao3": "train.afn"})
    loaded, preview = previewed(tmp_path, sweep, wait(2))
    position, output = preview.traces
    shown = position.time_s < 1
    assert list(position.lows[shown]) == [n // 10 for n in range(1000)]
    assert np.isnan(position.lows[~shown]).all()
    assert (output.name, output.highs.max()) == ("AO3", pytest.approx(5, abs=1e-3))
    assert list(np.flatnonzero(np.diff(output.highs, prepend=0) > 0)) == list(range(0, 1000, 100))
    line, picture = preview.arena.space_time()
    assert line == "middle row" and list(picture.argmax(axis=0)[shown]) == list(
        position.lows[shown]
    )
    assert not picture[:, ~shown].any()
    labels = [axes.get_ylabel() for axes in draw(loaded.experiment, 0, preview).axes]
    assert {"position\n(frame)", "AO3\n(V)"} <= set(labels)

    rigbus("plot", tmp_path / "protocol.yaml", "--out", tmp_path / "film.gif")
    with Image.open(tmp_path / "film.gif") as film:
        film.seek(25)
        assert np.array(film.convert("L"))[0].argmax() == 4 * 50


def test_closed_loop_is_not_drawn_as_if_the_frame_were_known(tmp_path):
    _, preview = previewed(tmp_path, display(mode=4, gain=10, duration=1))
    assert preview.traces == [] and "the animal chooses" in preview.notes[0]
    assert preview.arena.space_time()[1].max() == 5


def test_the_space_time_picture_finds_an_object_above_the_middle(tmp_path):
    high = {"shape": "bar", "width": 10, "mask": {"elevation": [15, 25]}}
    loaded, preview = previewed(tmp_path, display(pattern=high, degrees_per_s=90, duration=4))
    line, picture = preview.arena.space_time()
    assert line.startswith("row 2") and picture.max(axis=0).min() == 15
    assert len(set(picture.argmax(axis=0))) > 150 and preview.notes == []
    assert "1 trial (" in draw(loaded.experiment, 0, preview).axes[0].get_title("left")


def test_a_trial_too_long_for_its_motion_to_be_drawn_says_so(tmp_path):
    _, preview = previewed(tmp_path, display(frame_rate=48, duration=600))
    assert "every 1.2 s, and the plots every 0.3 s" in preview.notes[0]


def test_the_rigs_firmware_decides_whether_a_g41_begins_dark(tmp_path):
    for firmware, first in (("qp", 0), ("slim", 15)):
        controller = {"host": "127.0.0.1", "firmware": firmware}
        slow = display(pattern={"shape": "bar", "width": 15}, frame_rate=1, duration=2)
        _, preview = previewed(tmp_path, slow, arena="G41_2x12", controller=controller)
        assert preview.arena.space_time()[1][:, 0].max() == first


def test_a_pulse_of_one_sample_survives_in_a_long_trial(tmp_path):
    blip = waveform("cell", pre=30, duration=0.001, amplitude=5, mean=20)
    _, preview = previewed(tmp_path, together(blip, wait(100)))
    (trace,) = preview.traces
    assert (preview.arena, trace.unit) == (None, "mV")
    assert list(trace.time_s[trace.highs == 25]) == [30]
    assert set(trace.lows[trace.time_s < 30]) == {20} and set(trace.lows[trace.time_s >= 30]) == {
        10
    }
