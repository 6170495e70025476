from pathlib import Path

import pytest

from support.protocols import messages, one_trial, show

NAME = "lab/protocols/drum.yaml"


def protocol(pattern, library=None):
    head = f"experiment_info: {{pattern_library: '{library}'}}\n" if library else ""
    return one_trial(show(f"'{pattern}'"), head=head).replace("rig.yaml", "../../rig.yaml")


def taken(loaded):
    (origin,) = (item.origin for item in loaded.experiment.inputs if item.role == "pattern")
    return Path(origin)


@pytest.mark.parametrize(
    ("written", "library", "place", "is_told"),
    [
        ("a.pat", None, "lab/protocols/a.pat", False),
        ("../x/a.pat", None, "lab/x/a.pat", False),
        ("a", "shelf", "lab/protocols/shelf/a.pat", False),
        ("x/a.pat", "shelf", "lab/protocols/x/a.pat", False),
        ("./x/a.pat", None, "lab/x/a.pat", True),
        ("a", None, "lab/protocols/drum_patterns/007_a.pat", True),
        ("a", None, "lab/patterns/a.pat", True),
        ("/Users/someone/tools/x/a.pat", None, "lab/x/a.pat", True),
        (r"C:\Users\someone\x\a.pat", None, "lab/x/a.pat", True),
        ("a.pat", r"D:\data\shelf", "lab/shelf/a.pat", True),
    ],
)
def test_where_a_pattern_is_found(desk, written, library, place, is_told):
    path = desk.pattern(place).resolve()
    loaded = desk.load(protocol(written, library), NAME)
    assert (loaded.errors, taken(loaded)) == ([], path)
    assert [str(path) in warning for warning in messages(loaded, "warning")] == [True] * is_told


def test_the_named_place_wins_over_any_search(desk):
    named = desk.pattern("lab/protocols/a.pat")
    desk.pattern("lab/patterns/a.pat")
    assert taken(desk.load(protocol("a.pat"), NAME)) == named.resolve()


def test_two_different_candidates_are_an_error_and_two_copies_are_not(desk):
    one = desk.pattern("lab/patterns/a.pat")
    other = desk.write("lab/a.pat", one.read_bytes())
    assert desk.load(protocol("a.pat"), NAME).errors == []
    desk.write("lab/a.pat", (desk.folder / "dots.pat").read_bytes())
    (error,) = messages(desk.load(protocol("a.pat"), NAME), "error")
    assert str(one.resolve()) in error
    assert str(other.resolve()) in error


def test_the_working_folder_plays_no_part(desk, monkeypatch):
    monkeypatch.chdir(desk.pattern("elsewhere/a.pat").parent)
    (error,) = messages(desk.load(protocol("a.pat"), NAME), "error")
    assert "not found" in error


def test_a_rig_that_is_given_replaces_the_one_that_is_named(desk):
    text = one_trial(show()).replace("rig.yaml", "gone.yaml")
    loaded = desk.load(text, rig=desk.folder / "rig.yaml")
    assert (loaded.problems, loaded.rig.name) == ((), "desk")
