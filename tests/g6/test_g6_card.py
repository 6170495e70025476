import pytest

from rigbus.arena.patterns import encode_pattern, read_pattern
from rigbus.errors import HardwareError, InputError
from support.g6 import flipped, happened, noise

BARS, DOTS, SPOT = (encode_pattern(noise((n, 40, 200), 16, n), "G6") for n in (20, 3, 1))


def shown(bench, pattern):
    bench.call("show", pattern=pattern)
    return bench.simulator.screen.pattern.name


def logged(bench):
    return " ".join(record.log.text for record in bench.records)


def requests(bench, name):
    return [seen for seen in happened(bench.simulator, "request") if seen["name"] == name]


def test_ids_are_looked_up_after_uploads_have_renumbered_them(g6, host, setup_of):
    bench = g6(host, sim={"debug_text": True})
    bench.simulator.card.files["zebra.pat"] = BARS
    bench.begin_run(setup=setup_of(bench, {"zebra": BARS, "mid.pat": DOTS, "größe": SPOT}))
    assert bench.simulator.card.files == {"zebra.pat": BARS, "mid.pat": DOTS, "groe.pat": SPOT}
    assert [shown(bench, number) for number in (1, 2, 3)] == ["zebra.pat", "mid.pat", "groe.pat"]
    events = [(event["id"], event["uploaded"]) for event in bench.events("card")]
    assert events == [(3, False), (2, True), (1, True)]


def test_other_content_under_the_same_name_is_neither_shown_nor_overwritten(g6, setup_of):
    bench = g6()
    other = flipped(BARS, 99)
    bench.simulator.card.files["002_bars.pat"] = other
    for _ in range(2):
        bench.call("load", setup=setup_of(bench, {"bars.pat": BARS}))
        assert bench.simulator.card.files[shown(bench, 1)] == BARS
    assert bench.simulator.card.files["002_bars.pat"] == other
    assert len(requests(bench, "upload")) == 1
    assert "002_bars.pat on the card differs" in logged(bench)


def test_a_pattern_that_is_only_on_the_card_joins_the_recording(g6, setup_of):
    bench = g6()
    bench.simulator.card.files |= {"001_dots.pat": DOTS, "002_bars.pat": BARS}
    run = bench.begin_run(setup=setup_of(bench, {"bars": None}))
    bench.call("show", pattern=1, mode=3)
    assert bench.call("steer", position=21) == 1
    assert (run.folder / "002_bars.pat").read_bytes() == BARS


def test_the_fallback_id_counts_from_before_any_upload(g6, setup_of):
    bench = g6()
    bench.simulator.card.files["dots.pat"] = DOTS
    setup = setup_of(bench, {"bars": BARS, "gone": None})
    setup["patterns"][1]["fallback_id"] = 1
    bench.call("load", setup=setup)
    assert shown(bench, 2) == "dots.pat"
    assert "no 'gone'; using pattern 1, dots.pat" in logged(bench)


@pytest.mark.parametrize(
    ("card", "cause"),
    [
        ({"001_bats.pat": BARS}, "did you mean 'bats'"),
        ({"001_bars.pat": BARS, "002_bars.pat": DOTS}, "could be 001_bars.pat or 002_bars.pat"),
        ({"bars.pat": flipped(BARS, -9)}, "on the card is damaged"),
        ({"bars.pat": encode_pattern(noise((20, 200), 16), "G6")}, "1 x 10 panels"),
    ],
)
def test_a_card_that_cannot_serve_is_refused_beforehand(g6, setup_of, card, cause):
    bench = g6()
    bench.simulator.card.files |= card
    with pytest.raises(InputError, match=cause):
        bench.call("load", setup=setup_of(bench, {"bars": None}))


def test_a_full_card_is_refused(g6, setup_of):
    bench = g6()
    bench.simulator.card.files |= {f"p{number}.pat": SPOT for number in range(256)}
    with pytest.raises(InputError, match="card is full"):
        bench.call("load", setup=setup_of(bench, {"bars": BARS}))


def test_a_damaged_upload_is_found_and_removed(g6, setup_of):
    bench = g6()
    bench.simulator.inject("corrupt_upload", {})
    with pytest.raises(HardwareError, match="damaged on its way"):
        bench.call("load", setup=setup_of(bench, {"bars": BARS}))
    assert not bench.simulator.card.files


def test_an_old_file_for_a_partial_arena_is_uploaded_converted(g6, setup_of, corpus):
    bench = g6(installed=list(range(1, 9)))
    old = next(corpus.rglob("web_G6_2x8of10*.pat")).read_bytes()
    bench.begin_run(setup=setup_of(bench, {"sine": old}))
    played = read_pattern(bench.simulator.card.files[shown(bench, 1)])
    assert (played.pixels[..., 20:180] == read_pattern(old).pixels).all()
    assert "duty of at most 1" in logged(bench)


def test_in_mid_run_the_card_is_read_again_only_if_its_list_has_changed(g6, setup_of):
    bench = g6()
    run = bench.begin_run(setup=setup_of(bench, {"bars": BARS}))
    bench.hook("begin_run", run)
    assert len(requests(bench, "download")) == 1
    bench.simulator.card.files["001_dots.pat"] = DOTS
    bench.hook("begin_run", run)
    assert shown(bench, 1) == "bars.pat"
