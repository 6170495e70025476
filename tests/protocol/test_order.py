from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from rigbus.arena.patterns import inspect_pattern
from rigbus.protocol.model import Block
from rigbus.protocol.order import count_trials, lay_out
from support.protocols import cues, show, wait

SEEDS = st.integers(0, 2**63 - 1)
NAMES = st.lists(st.sampled_from("abcde"), min_size=1, max_size=6).map(tuple)
REPETITIONS = st.integers(1, 5)


def phased(randomization="{enabled: false}", command=None, repetitions=2):
    commands = f"commands: [{command or wait(1)}]"
    return f"""\
        version: 2
        rig: rig.yaml
        posttrial: {{include: true, {commands}}}
        intertrial: {{include: true, {commands}}}
        pretrial: {{include: true, {commands}}}
        experiment_structure: {{repetitions: {repetitions}, randomization: {randomization}}}
        block:
          conditions: [{{id: a, {commands}}}, {{id: b, {commands}}}, {{id: c, {commands}}}]
        """


def order(experiment):
    return "".join(slot.condition for slot in experiment.slots if slot.phase == "block")


def test_intertrials_lie_between_trials_and_nowhere_else(desk):
    slots = desk.experiment(phased()).slots
    trials = " intertrial ".join("abcabc").split()
    assert [slot.condition for slot in slots] == ["pretrial", *trials, "posttrial"]
    assert [slot.repetition for slot in slots if slot.phase == "block"] == [1, 1, 1, 2, 2, 2]
    assert Counter(slot.block for slot in slots) == {
        "pretrial": 1,
        "repetition 1": 6,
        "repetition 2": 5,
        "posttrial": 1,
    }


def test_version_3_has_no_intertrial_between_entries(desk):
    library = ", ".join(f"{{name: {name}, commands: [{wait(1)}]}}" for name in "abiz")
    experiment = desk.experiment(f"""\
        version: 3
        rig: rig.yaml
        conditions: [{library}]
        experiment: [a, {{trials: [a, b], repetitions: 2, intertrial: i}}, {{trials: [b, b]}}, a]
        """)
    assert "".join(slot.condition for slot in experiment.slots) == "a" + "aibiaib" + "bb" + "a"
    assert [slot.phase for slot in experiment.slots[:3]] == ["single", "block", "intertrial"]


def test_the_flag_overrides_the_files_seed_and_a_null_seed_is_drawn(desk):
    seeded = phased("{enabled: true, seed: 0, method: block}", repetitions=20)
    assert desk.experiment(seeded, seed=None).seed == 0
    assert desk.experiment(seeded, seed=5).seed == 5
    unseeded = seeded.replace("seed: 0", "seed: null")
    drawn = [desk.experiment(unseeded, seed=None) for _ in range(3)]
    assert len({order(experiment) for experiment in drawn}) > 1
    assert order(desk.experiment(unseeded, seed=drawn[0].seed)) == order(drawn[0])


def test_a_seed_gives_the_same_order_in_every_release(desk):
    assert order(desk.experiment(phased("{enabled: true, method: block}"), seed=42)) == "cbacab"
    assert order(desk.experiment(phased("{enabled: true, method: trial}"), seed=42)) == "cabbca"


def test_a_random_frame_covers_the_pattern_and_stays_inside_it(desk):
    frames = inspect_pattern(desk.folder / "bars.pat").frames_x
    experiment = desk.experiment(phased(command=show(frame_index="random"), repetitions=3 * frames))
    drawn = {cues(experiment, step)[0][3]["frame_index"] for step in range(len(experiment.slots))}
    assert drawn == set(range(frames))


@given(NAMES, REPETITIONS, SEEDS)
def test_a_block_shuffle_keeps_each_repetition_whole(names, repetitions, seed):
    slots = lay_out([Block(names, repetitions, "block")], seed)
    assert len(slots) == len(names) * repetitions
    for index in range(repetitions):
        played = slots[index * len(names) : (index + 1) * len(names)]
        assert sorted(slot.condition for slot in played) == sorted(names)
        assert {slot.repetition for slot in played} == {index + 1}


@given(NAMES, REPETITIONS, SEEDS)
def test_a_trial_shuffle_keeps_each_trial_and_its_repetition(names, repetitions, seed):
    block = Block(names, repetitions, "trial", "rest")
    slots = lay_out([block], seed)
    assert len(slots) == count_trials(block)
    assert all(slot.condition == "rest" for slot in slots[1::2])
    assert sorted((slot.repetition, slot.condition) for slot in slots[::2]) == sorted(
        (repetition + 1, name) for repetition in range(repetitions) for name in names
    )


def test_every_order_is_about_as_likely():
    slots = lay_out([Block(tuple("abc"), 6000, "block")], 1)
    played = "".join(slot.condition for slot in slots)
    counts = Counter(played[start : start + 3] for start in range(0, len(played), 3))
    assert len(counts) == 6
    assert all(900 < count < 1100 for count in counts.values())
