"""StimControl's worked examples and defects, and random trees against a naive interpreter."""

import itertools
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus.commands import call, oddball, sequence, together, wait
from rigbus.protocol import oddball as placing
from rigbus.protocol.checking.tree_checks import check_group, count_leaves
from rigbus.protocol.model import Call, Group, Oddball, Wait
from rigbus.protocol.timeline import compile_commands, device_sequences

A, B = call("led", "A", duration=0.1), call("led", "B", duration=0.2)
C, D = call("valve", "C", duration=0.05), call("tone", "D", duration=0.3)


def faults(tree):
    return [problem.message for problem in check_group(tree, lambda _: False)]


def ms(seconds):
    return round(seconds * 1000)


def compiled(tree, seed=0):
    """For each device: its stimuli, sequence, delays and onsets, after 1000 ms of rest."""
    trial = sequence(tree, start_delay=1)
    assert faults(trial) == []
    cues = compile_commands([trial], Random(seed)).cues
    return {
        device: (
            "".join(stimulus["command"] for stimulus in record["params"]),
            record["sequence"],
            [ms(delay) for delay in record["delay"]],
            [ms(cue.offset_s) for cue in cues if cue.device == device],
        )
        for device, record in device_sequences([trial], Random(seed)).items()
    }


EXAMPLES = {
    "in sequence": (
        sequence(A, C, B),
        {"led": ("AB", [1, 2], [1000, 50], [1000, 1150]), "valve": ("C", [1], [1100], [1100])},
    ),
    "together": (
        together(A, sequence(C, start_delay=0.03)),
        {"led": ("A", [1], [1000], [1000]), "valve": ("C", [1], [1030], [1030])},
    ),
    "repeated": (
        sequence(A, count=3, repeat_delay=0.05, start_delay=0.02),
        {"led": ("A", [1, 1, 1], [1020, 50, 50], [1020, 1170, 1320])},
    ),
    "a child's start delay recurs": (
        sequence(A, sequence(B, start_delay=0.01), count=2, repeat_delay=0.04),
        {"led": ("AB", [1, 2, 1, 2], [1000, 10, 40, 10], [1000, 1110, 1350, 1460])},
    ),
    "a longer deviant": (
        oddball(A, B, count=5, fraction=0.4, distribution="even", repeat_delay=0.1),
        {"led": ("AB", [1, 2, 1, 1, 2], [1000, *[100] * 4], [1000, 1200, 1500, 1700, 1900])},
    ),
    "deviants in turn": (
        oddball(A, C, D, count=6, fraction=0.5, distribution="even", repeat_delay=0.1),
        {
            "led": ("A", [1, 1, 1], [1000, 250, 500], [1000, 1350, 1950]),
            "valve": ("C", [1, 1], [1200, 900], [1200, 2150]),
            "tone": ("D", [1], [1550], [1550]),
        },
    ),
    "defect: idle time at the end of a pass is kept": (
        sequence(A, C, count=2, repeat_delay=0.04),
        {
            "led": ("A", [1, 1], [1000, 90], [1000, 1190]),
            "valve": ("C", [1, 1], [1100, 140], [1100, 1290]),
        },
    ),
    "defect: idle time beside a longer branch is kept": (
        sequence(together(A, D), B),
        {"led": ("AB", [1, 2], [1000, 200], [1000, 1300]), "tone": ("D", [1], [1000], [1000])},
    ),
    "defect: the wait before a group counts once": (
        sequence(C, sequence(A, count=2, repeat_delay=0.05), D),
        {
            "valve": ("C", [1], [1000], [1000]),
            "led": ("A", [1, 1], [1050, 50], [1050, 1200]),
            "tone": ("D", [1], [1300], [1300]),
        },
    ),
    "defect: two branches may share a device at different times": (
        together(A, sequence(B, start_delay=0.1)),
        {"led": ("AB", [1, 2], [1000, 0], [1000, 1100])},
    ),
    "defect: a group of one keeps its place": (
        sequence(sequence(A), B),
        {"led": ("AB", [1, 2], [1000, 0], [1000, 1100])},
    ),
    "defect: a group inside a sequence keeps its kind": (
        sequence(C, together(A, D)),
        {
            "valve": ("C", [1], [1000], [1000]),
            "led": ("A", [1], [1050], [1050]),
            "tone": ("D", [1], [1050], [1050]),
        },
    ),
    "defect: oddballs nest, and a count applies once": (
        sequence(
            oddball(
                C,
                oddball(A, B, count=2, fraction=0.5, distribution="even"),
                count=2,
                fraction=0.5,
                distribution="even",
            ),
            D,
        ),
        {
            "valve": ("C", [1], [1000], [1000]),
            "led": ("AB", [1, 2], [1050, 0], [1050, 1150]),
            "tone": ("D", [1], [1350], [1350]),
        },
    ),
}


@pytest.mark.parametrize(("tree", "expected"), EXAMPLES.values(), ids=EXAMPLES)
def test_worked_examples(tree, expected):
    assert compiled(tree) == expected


def test_an_overlap_is_an_error_and_not_a_silent_replacement():
    (fault,) = faults(together(A, B))
    assert "overlap on 'led'" in fault


def test_a_trial_lasts_as_long_as_its_tree():
    assert (
        compile_commands([sequence(A, count=20, repeat_delay=0.01)], Random(0)).duration_s == 2.19
    )


def test_a_stimulus_ends_before_the_next_begins_at_the_same_moment():
    flash = call("led", "on", duration=0.1, then="off")
    tree = together(sequence(flash, start_delay=0.1), flash)
    cues = compile_commands([tree], Random(0)).cues
    assert [(cue.offset_s, cue.command) for cue in cues] == [
        *[(0, "on"), (0.1, "off")],
        *[(0.1, "on"), (0.2, "off")],
    ]


def deviant_slots(rule, slots, seed=0):
    order = placing.draw(rule, slots, 1, Random(seed))
    return [slot for slot, child in enumerate(order, start=1) if child]


def test_even_placement():
    assert deviant_slots(Oddball(0.5, "even"), 10) == [2, 4, 6, 8, 10]
    assert deviant_slots(Oddball(0.1, "even"), 10) == [10]
    assert len(deviant_slots(Oddball(0.7, "even"), 90)) == 63


@pytest.mark.parametrize(("fraction", "distance"), [(0.2, 2), (0.5, 1), (0.2, 4), (0.3, 2)])
def test_defect_semirandom_keeps_its_true_minimum_distance(fraction, distance):
    rule = Oddball(fraction, "semirandom", distance)
    for slots, seed in itertools.product((10, 11, 37), range(100)):
        assert placing.fault(rule, slots, 1) is None
        places = deviant_slots(rule, slots, seed)
        assert len(places) == int(slots * fraction + 1e-9)
        assert min(b - a - 1 for a, b in itertools.pairwise([0, *places])) >= distance


def test_random_placement_reaches_every_slot_and_follows_the_seed():
    draws = [deviant_slots(Oddball(0.2), 10, seed) for seed in range(100)]
    assert set(itertools.chain(*draws)) == set(range(1, 11))
    assert draws == [deviant_slots(Oddball(0.2), 10, seed) for seed in range(100)]


def test_shuffled_deviants_keep_their_counts():
    rule = Oddball(0.5, "even", deviants="shuffled")
    orders = {tuple(placing.draw(rule, 10, 2, Random(seed))) for seed in range(20)}
    assert len(orders) > 1
    assert {(order.count(1), order.count(2)) for order in orders} == {(3, 2)}


def test_each_pass_of_an_enclosing_group_draws_afresh():
    order = compiled(sequence(oddball(A, B, count=10, fraction=0.3), count=5))["led"][1]
    assert len({tuple(order[start : start + 10]) for start in range(0, 50, 10)}) > 1


TICK_S = 0.01
ticks = st.integers(0, 3).map(lambda count: count * TICK_S)
leaves = st.builds(wait, ticks) | st.builds(
    call, st.sampled_from("xyz"), st.sampled_from("pq"), duration=ticks
)


def groups(children, distributions):
    several = st.lists(children, min_size=1, max_size=3).map(tuple)
    delays = {"start_delay_s": ticks, "repeat_delay_s": ticks}
    play = st.sampled_from(["sequential", "simultaneous"])
    return st.builds(Group, several, play, st.integers(1, 3), **delays) | st.builds(
        Group,
        st.lists(children, min_size=2, max_size=3).map(tuple),
        st.just("oddball"),
        st.integers(4, 6),
        oddball=st.builds(Oddball, st.just(0.5), st.sampled_from(distributions)),
        **delays,
    )


def trees(*distributions):
    nodes = st.recursive(leaves, lambda nodes: groups(nodes, distributions), max_leaves=8)
    return groups(nodes, distributions)


def naive(node):
    """The tree as a score of ticks, each with the calls that begin in it, and one for its end."""

    def rest(seconds):
        return [[] for _ in range(round(seconds / TICK_S) + 1)]

    def after(first, second):
        return [*first[:-1], first[-1] + second[0], *second[1:]]

    if isinstance(node, Wait | Call):
        return after([[node] if isinstance(node, Call) else []], rest(node.duration_s))
    parts = [naive(child) for child in node.commands]
    if node.play == "oddball":
        count = node.count // 2
        spots = [2 + -(-n * (node.count - 2) // (count - 1)) for n in range(count)]
        deviants = itertools.cycle(parts[1:])
        passes = [[next(deviants) if n + 1 in spots else parts[0]] for n in range(node.count)]
    elif node.play == "simultaneous":
        joined = [[*itertools.chain(*at)] for at in itertools.zip_longest(*parts, fillvalue=[])]
        passes = [[joined]] * node.count
    else:
        passes = [parts] * node.count
    score = rest(node.start_delay_s)
    for number, played in enumerate(passes):
        for part in [rest(node.repeat_delay_s if number else 0), *played]:
            score = after(score, part)
    return score


def overlap(cues):
    busy = [
        (cue.device, round(cue.offset_s / TICK_S) + tick)
        for cue in cues
        for tick in range(round(cue.duration_s / TICK_S))
    ]
    return len(set(busy)) < len(busy)


@given(trees("even"))
def test_random_trees_agree_with_a_naive_interpreter(tree):
    score = naive(tree)
    cues, duration_s = compile_commands([tree], Random(0))
    expected = [(tick, c.device, c.command) for tick, calls in enumerate(score) for c in calls]
    found = [(round(cue.offset_s / TICK_S), cue.device, cue.command) for cue in cues]
    assert sorted(found) == sorted(expected)
    assert [cue.offset_s for cue in cues] == sorted(cue.offset_s for cue in cues)
    assert round(duration_s / TICK_S) == len(score) - 1
    assert bool(faults(tree)) == overlap(cues)
    assert count_leaves(tree) >= len(cues)


@given(trees("even", "random", "semirandom"))
def test_a_tree_that_passes_has_one_length_and_no_overlap_whatever_the_seed(tree):
    timelines = [compile_commands([tree], Random(seed)) for seed in range(4)]
    assert len({timeline.duration_s for timeline in timelines}) == 1
    assert faults(tree) or not any(overlap(timeline.cues) for timeline in timelines)
