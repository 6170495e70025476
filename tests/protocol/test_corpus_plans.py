from collections import Counter

import pytest

from rigbus.rig.reader import read_rig
from rigbus.rig.reader_arena import parse_arena_name
from support.corpus import REFUSED, each, listed_protocols
from support.protocols import check_json

CAUSES = {
    "maDisplayTools/examples/experimentTemplate.yaml": "blank form",
    "maDisplayTools/examples/lab_test_g41_experiment.yaml": "not a protocol",
    "maDisplayTools/_history/8f50e93/examples/test_protocol_BIAS.yaml": "Windows path",
}
FIXTURES = "webDisplayTools/tests/fixtures"


def said(output, level):
    return "\n".join(p["message"] for p in output["problems"] if p["level"] == level)


def test_the_table_is_read_whole(corpus):
    assert len(listed_protocols()) == 45
    assert {listed.path for listed in listed_protocols() if not listed.counts} == set(CAUSES)


@each(listed for listed in listed_protocols() if listed.counts)
def test_the_plan_is_the_listed_one_even_where_files_are_missing(corpus, listed):
    _, output = check_json(corpus / listed.path, *listed.flags)
    phases = Counter(trial["phase"] for trial in output["trials"])
    singles = phases["pretrial"] + phases["posttrial"] + phases["single"]
    assert (singles, phases["block"], phases["intertrial"]) == listed.counts
    assert output["dialect"] == listed.dialect
    assert output["duration_s"] == pytest.approx(listed.duration_s)
    assert sum(t["duration_s"] for t in output["trials"]) == pytest.approx(listed.duration_s)


@pytest.mark.parametrize(("path", "cause"), CAUSES.items())
def test_a_file_with_no_plan_is_refused_with_its_cause(corpus, path, cause):
    status, output = check_json(corpus / path)
    (problem,) = output["problems"]
    assert (status, output["trials"], problem["file"]) == (2, [], str(corpus / path))
    assert cause in problem["message"]
    assert problem["line"]


@pytest.mark.parametrize(("path", "keys"), REFUSED.items())
def test_reserved_keys_are_refused_by_name(corpus, path, keys):
    status, output = check_json(corpus / path, "--sim", "--stand-ins")
    assert status == 2
    assert {error.split("'")[1] for error in said(output, "error").splitlines()} == keys


def test_milliseconds_in_dialect_1b_are_refused_until_the_unit_is_given(corpus):
    arguments = corpus / "maDisplayTools/examples/protocol_v1_example.yaml", "--sim", "--stand-ins"
    status, output = check_json(*arguments)
    assert status == 2
    assert "milliseconds; give --time-unit ms" in said(output, "error")
    assert check_json(*arguments, "--time-unit", "ms")[0] == 0


def test_only_the_version_2_file_written_for_blocking_is_warned_of(corpus):
    _, converted = check_json(corpus / FIXTURES / "v2_all_possible_plugins.yaml")
    _, native = check_json(corpus / FIXTURES / "v2_full_experiment_test.yaml")
    assert "--blocking" in said(converted, "warning")
    assert "'analysis' is undeclared" in said(converted, "error")
    assert "--blocking" not in said(native, "warning")


def test_every_rig_file_reads(corpus):
    paths = [*corpus.glob("*/configs/rigs/*.yaml"), *corpus.glob(f"{FIXTURES}/rigs/*.yaml")]
    rigs = [read_rig(path) for path in paths]
    assert {rig.arena.generation for rig in rigs} >= {"G4.1", "G6"}


def test_a_bare_name_means_the_arena_of_the_file_of_that_name(corpus):
    paths = sorted(corpus.glob("maDisplayTools/configs/arenas/*.yaml"))
    assert len(paths) > 5
    for path in paths:
        filed, named = read_rig(path).arena, parse_arena_name(path.stem)
        for field in ("generation", "rows", "columns", "installed", "columns_installed"):
            assert getattr(named, field) == getattr(filed, field), path.name
