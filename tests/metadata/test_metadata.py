from datetime import datetime

import pytest

from rigbus.errors import InputError
from rigbus.metadata import FIELDS, check_metadata, next_fly_name, read_fields, run_folder

NOW = datetime(2026, 3, 9, 14, 5, 7)


def lists(tmp_path, text):
    path = tmp_path / "lists.yaml"
    path.write_text(text, encoding="utf-8")
    return path


def test_listed_values_stay_as_written(tmp_path):
    fields = read_fields(lists(tmp_path, "light_cycle: [12:12, off]\nfly_age: [03]\nroom: [é]"))
    assert fields == {**FIELDS, "light_cycle": ("12:12", "off"), "fly_age": ("03",), "room": ("é",)}


def test_values_take_the_listed_spelling_and_blanks_are_dropped():
    values = {"experiment_type": " camera WALK", "fly_age": 3, "fly_sex": "", "comments": None}
    assert check_metadata(values) == {"experiment_type": "Camera walk", "fly_age": "3"}


def test_every_wrong_value_is_named_with_the_nearest_spelling():
    with pytest.raises(InputError) as refusal:
        check_metadata({"experiment_type": "Fligt", "fly_genotyp": "wild"})
    assert "did you mean 'Flight'?" in str(refusal.value)
    assert "did you mean 'fly_genotype'?" in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fly_age: [1]\nfly_sex: female", r"lists.yaml:2: .*'fly_sex' must be a list"),
        ("fly_age: [1]\nfly_sex: [a: b]", r"lists.yaml:2: .*'fly_sex' must be a list"),
        ("fly_age: [1]\n\tfly_sex: [a]", r"lists.yaml:2: .*not YAML"),
        ("format_version: 2", r"lists.yaml:1: .*upgrade"),
        ("", r"lists.yaml: .*write a list"),
    ],
)
def test_a_bad_file_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_fields(lists(tmp_path, text))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent.yaml.*`metadata` in"):
        read_fields(tmp_path / "absent.yaml")


def test_flies_are_numbered_past_the_highest_of_the_day(tmp_path):
    assert next_fly_name(tmp_path, NOW) == "fly001"
    for name in ("2026-03-09/fly003", "2026-03-09/pilot", "2026-03-08/fly009"):
        (tmp_path / name).mkdir(parents=True)
    assert next_fly_name(tmp_path, NOW) == "fly004"


def test_a_run_is_filed_by_date_and_animal_and_never_over_another(tmp_path):
    first = run_folder(tmp_path, "fly001", "drum", NOW)
    assert first == tmp_path / "2026-03-09/fly001/140507_drum"
    first.mkdir(parents=True)
    assert run_folder(tmp_path, "fly001", "drum", NOW) == first.with_name("140507_drum_2")


def test_names_cannot_lead_out_of_the_data_folder(tmp_path):
    folder = run_folder(tmp_path, "../..", "a/b", NOW)
    assert folder.resolve().parent.parent == tmp_path / "2026-03-09"
