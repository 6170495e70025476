import tracemalloc

import pytest

from rigbus.parsing.decoding import MAX_BYTES
from rigbus.parsing.limits import MAX_DEPTH, MAX_VALUES
from rigbus.protocol.order import MAX_TRIALS
from support.protocols import one_trial, wait

SMALL = one_trial(wait(1))


def with_variables(text):
    return f"{SMALL}variables: {text}\n"


def chain(first, link, links):
    """Anchors, each made of the one before."""
    rest = (f"&a{n + 1} {link.replace('*', f'*a{n}')}" for n in range(links))
    return with_variables(f"[&a0 {first}, {', '.join(rest)}]")


def repeated(repetitions):
    return SMALL.replace("[only]", f"[{{trials: [only], repetitions: {repetitions}}}]")


PAST = {
    "size": (lambda: SMALL + "#" * MAX_BYTES, "8 MB"),
    "brackets": (lambda: with_variables("[" * 100_000), "64 levels"),
    "dashes": (lambda: with_variables("\n" + "- " * 100_000), "64 levels"),
    "nesting by aliases": (lambda: chain("[x]", "[*]", MAX_DEPTH), "64 levels"),
    "aliases of aliases": (lambda: chain("[x]", "[*, *, *]", 40), "500,000 values"),
    "merges of merges": (lambda: chain("{x: 1}", "{<<: [*, *, *]}", 20), "500,000 values"),
    "aliases of long text": (lambda: chain("x" * 100_000, "[*, *]", 12), "500,000 values"),
    "trials": (lambda: repeated(MAX_TRIALS + 1), "1,000,000"),
    "endless trials": (lambda: repeated(10**17), "1,000,000"),
}


@pytest.mark.parametrize(("make", "limit"), PAST.values(), ids=PAST)
def test_past_a_limit_it_is_refused_in_little_memory(desk, make, limit):
    content = make().encode()
    desk.load(SMALL)  # so that imports are not counted
    tracemalloc.start()
    try:
        loaded = desk.load(content)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    (error,) = loaded.errors
    assert (loaded.experiment, limit in error.message) == (None, True)
    assert peak < 2 * MAX_BYTES


def test_too_many_values_are_refused_before_any_is_read(desk):
    (error,) = desk.load(with_variables("[{x: 1, x: 2}, " + "x," * MAX_VALUES + "]")).errors
    assert "500,000 values" in error.message


def test_an_alias_cannot_hold_itself(desk):
    (error,) = desk.load(with_variables("&loop [*loop]")).errors
    assert "*loop" in error.message


def test_up_to_the_limits_it_is_read(desk):
    def nested(levels):
        return desk.load(with_variables("[" * levels + "]" * levels))

    assert nested(MAX_DEPTH - 1).errors == []
    assert len(nested(MAX_DEPTH).errors) == 1
    assert desk.load(repeated(MAX_TRIALS)).errors == []
    assert desk.experiment(repeated(100_000)).duration_s == 100_000
