"""What a tree file plays. Where StimControl is at fault, the test has the right result."""

import math
from itertools import pairwise

import numpy as np
import pytest

from rigbus.protocol.experiment import Experiment
from rigbus.protocol.sources.compose import compose
from rigbus.protocol.trial import Result
from support.stim import edges, loads, tree, widths
from support.waveform_vectors import digits

STIMULI = """\
A(AnalogPulse)[led]: Dur100 PulseAmp1
B(AnalogPulse)[led]: Dur200 PulseAmp2
C(DigitalPulse)[valve]: Dur50
D(AnalogPulse)[tone]: Dur300 PulseAmp1
Cam(DigitalTrigger)[cam]: AcquisitionTrigger Freq20 Dur-1
Hot(QST)[QST]: N320 S11000 C0420 V03000 R03000 D000200 T001 I1
Cold(QST)[QST]: N270 S11000 C0220 D000200
Pair(StimulusGroup)[none]: A > C
Pairs(StimulusGroup)[none]: Cam & Pair"""
BELL = [math.exp(-x * x / 18) / 2 for x in (3, 2, 1, 0, 0, 0, 0, 1, 2, 3)]


@pytest.mark.parametrize(
    ("kind", "keys", "expected"),
    [
        ("DigitalPulse", "Dur3", "1 1 1 0 0 0 0 0 0 0"),
        ("DigitalPulse", "Dur2 FromEnd1 AcquisitionTrigger", "0 0 0 0 0 0 0 0 1 1"),
        ("DigitalTrigger", "Freq250 Dur8", "1 1 0 0 1 1 0 0 0 0"),
        ("DigitalTrigger", "Freq200 Dur6", "1 1 1 0 0 1 0 0 0 0"),
        ("DigitalTrigger", "Freq500 Dur8", "1 0 1 0 1 0 1 0 0 0"),
        ("PWM", "Freq200 DC40 Dur10", "1 1 0 0 0 1 1 0 0 0"),
        ("PWM", "Freq200 DC0 Dur10", "0 0 0 0 0 0 0 0 0 0"),
        ("AnalogPulse", "Dur9 RampOnDur3 RampOffDur4 BaseAmp1 PulseAmp4", "1 2.5 4 4 4 4 3 2 1 0"),
        ("AnalogPulse", "Dur-1 PulseAmp4", "4 4 4 4 4 4 4 4 4 4"),
        ("AnalogPulse", "Dur1e0 PulseAmp+1.5e-1", ".15 0 0 0 0 0 0 0 0 0"),
        ("SineWave", "Dur8 Freq125 Amp2", "0 1.414 2 1.414 0 -1.414 -2 -1.414 0 0"),
        ("SineWave", "Dur4 Freq250 Amp1 VerticalShift.5 AmpMod2", "1 3 1 -1 0 0 0 0 0 0"),
        ("SquareWave", "Dur8 Freq250 MaxAmp3 MinAmp-1", "3 3 -1 -1 3 3 -1 -1 0 0"),
        ("Arbitrary", "wave_1.csv Interp1 Dur5", "0 2 4 3 2 0 0 0 0 0"),
        ("Arbitrary", "wave_1.csv", "0 4 2 0 0 0 0 0 0 0"),
        ("Piezo", "Dur10 Ramp3 Amp26", " ".join(map(str, BELL))),
        ("Omission", "Dur5", "0 0 0 0 0 0 0 0 0 0"),
    ],
)
def test_the_samples_of_each_type(desk, kind, keys, expected):
    (desk.folder / "wave_1.csv").write_text("\ufeff0,4,2", encoding="utf-8")
    experiment = desk.experiment(tree("X tPre2 tPost10", f"X({kind})[led]: {keys} % A Comment"))
    assert desk.samples(experiment, "led") == pytest.approx(digits(f"0 0 {expected}"), abs=1e-3)


def _played(desk, line, definition):
    return desk.samples(desk.experiment(tree(line, definition)), "cam")


def test_rounded_lengths_do_not_add_up(desk):
    played = _played(desk, "P nStims4 RepDel1 tPre2 tPost14", "P(DigitalPulse)[cam]: Dur1.5")
    assert edges(played) == ([2, 5, 7, 10], [4, 6, 9, 11])
    assert len(_played(desk, "P tPre100 tPost700", "P(DigitalPulse)[cam]: Dur1")) == 800


def test_a_camera_clock_keeps_its_rate_and_the_length_of_the_trial(desk):
    clock = "C(DigitalTrigger)[cam]: AcquisitionTrigger Dur-1 Freq"
    assert widths(_played(desk, "C tPre2000 tPost5000", f"{clock}20")) == [25] * 140
    played = _played(desk, "C tPre1000 tPost59000", f"{clock}60")
    rises = edges(played)[0]
    assert (len(played), len(rises), rises[:4], rises[-1]) == (60000, 3600, [0, 17, 33, 50], 59983)


def test_pwm_ramps_neither_overshoot_nor_stay_flat(desk):
    def ramped(keys):
        return widths(_played(desk, "P", f"P(PWM)[cam]: {keys}"))

    assert ramped("Freq100 DC60 Dur60 RampOnDur20 RampOffDur20") == [2, 4, 6, 6, 4, 2]
    for duty, width in ((20, 10), (10, 5)):
        rising = ramped(f"Freq20 DC{duty} Dur2000 RampOnDur700")
        assert rising == sorted(rising) and set(rising) == set(range(1, width + 1))


def test_noise_keeps_its_limits_and_follows_the_seed(desk):
    text = tree("N", "N(AnalogNoise)[led]: Dur5000 MinAmp1 MaxAmp3 Distr1")
    one, again, other = (desk.samples(desk.experiment(text, seed=n), "led") for n in (1, 1, 2))
    assert list(one) == list(again) != list(other)
    assert one[1000:].min() >= 1 and one.max() <= 3
    assert np.std(one[1000:]) == pytest.approx(2 * 0.118, rel=0.05)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("A > C > B", {"led": [1000, 1150], "valve": [1100]}),
        ("A & (C StartDel30.5)", {"led": [1000], "valve": [1030.5]}),
        ("A nStims3 RepDel50 StartDel20", {"led": [1020, 1170, 1320]}),
        ("A > (B StartDel10) nStims2 RepDel40", {"led": [1000, 1110, 1350, 1460]}),
        ("A ^.4 B nStims5 RepDel100 OddDistr0", {"led": [1000, 1200, 1500, 1700, 1900]}),
        (
            "A^.5(C|>D) nStims6 RepDel100 OddDistr0",
            {"led": [1000, 1350, 1950], "valve": [1200, 2150], "tone": [1550]},
        ),
        ("A > C nStims2 RepDel40", {"led": [1000, 1190], "valve": [1100, 1290]}),
        ("(A & D) > B", {"led": [1000, 1300], "tone": [1000]}),
        ("C > (A nStims2 RepDel50) > D", {"valve": [1000], "led": [1050, 1200], "tone": [1300]}),
        ("(A) > B", {"led": [1000, 1100]}),
        ("C > (A D)", {"valve": [1000], "led": [1050], "tone": [1050]}),
        ("A & (B StartDel100)", {"led": [1000, 1100]}),
        (
            "D > (A ^.34 C nStims3 OddDistr0)",
            {"tone": [1000], "led": [1300, 1400], "valve": [1500]},
        ),
        ("D & Pairs & Cam #tag", {"cam": [0], "tone": [1000], "led": [1000], "valve": [1100]}),
    ],
)
def test_onsets(desk, line, expected):
    onsets = {}
    for cue in desk.experiment(tree(line, STIMULI, "tPre1000 tPost2000")).trial(0).cues:
        onsets.setdefault(cue.params["output"], []).append(round(cue.offset_s * 1000, 3))
    assert onsets == expected


def test_a_target_is_every_output_of_that_device_or_one_by_its_whole_name(desk):
    text = tree("P\nQ", "P(DigitalPulse)[pair]: Dur1\nQ(DigitalPulse)[pair_left]: Dur1", "dPause0")
    experiment = desk.experiment(text)
    outputs = [[cue.params["output"] for cue in experiment.trial(n).cues] for n in (0, 1)]
    assert outputs == [["pair_left", "pair_right"], ["pair_left"]]


def test_the_order_and_the_pauses(desk):
    general = "nProtRuns2 nTrialRuns2 dPause1500 PrePause1 tPre0 tPostOnset500"
    experiment = desk.experiment(tree("A nTrialRuns1 % first\nB tPost700", STIMULI, general))
    one_pass = [("pause", 1.5), ("stim1", 0.5), *[("pause", 1.5), ("stim2", 0.7)] * 2]
    assert [(t["condition"], t["duration_s"]) for t in experiment.plan()] == one_pass * 2
    assert experiment.trial(1).parameters == {"tPre_ms": 0, "tPost_ms": 500, "comment": "first"}
    assert Experiment.from_json(experiment.to_json()).plan() == experiment.plan()


def test_rand1_shuffles_each_pass_and_rand2_always_alike(desk):
    def order(rand):
        text = tree("A\nB\nC\nD", STIMULI, f"nProtRuns9 dPause0 rand{rand}")
        return [trial["condition"] for trial in desk.experiment(text, seed=None).plan()]

    assert order(2) == order(2) != order(0)
    assert (first := order(1)) != order(1) and len(set(first[4:8])) == 4


def test_a_short_pause_is_warned_of_and_its_unit_can_be_given(desk):
    def pause_s(general, **options):
        experiment = desk.experiment(tree("A\nB", STIMULI, general), **options)
        return experiment.durations[1], [message for _, message in desk.said("warning")]

    length_s, (warning,) = pause_s("dPause30")
    assert length_s == 0.03 and "`dPause30000`" in warning and "--time-unit s" in warning
    assert pause_s("dPause30", time_unit="s") == (30, [])
    assert pause_s("dPause30", time_unit="ms") == (0.03, [])
    assert pause_s("dPause1000") == (1, []) and pause_s("") == (5, [])


def test_a_thermode_is_loaded_first_and_hears_of_each_trigger(desk):
    experiment = desk.experiment(tree("Hot > (Cold StartDel100)", STIMULI))
    assert edges(desk.samples(experiment, "QST_trigger")) == ([1000, 1300], [1100, 1400])
    told = [(at, p["target_c"], p.get("trigger_in_ms")) for at, _, p in loads(experiment)]
    assert told == [(0, 42, None), (0.8, 42, 200), (1.1, 22, 200)]


def test_each_draw_of_an_oddball_loads_what_it_triggers(desk):
    line = "Hot ^.3 Cold nStims10 RepDel100 OddDistr2 OddMinDist2"
    experiment, orders = desk.experiment(tree(line, STIMULI, "nProtRuns20 dPause0")), set()
    for step in range(20):
        announced = loads(experiment, step)[1:]
        rises = edges(desk.samples(experiment, "QST_trigger", step))[0]
        assert [round(1000 * at + p["trigger_in_ms"]) for at, _, p in announced] == rises
        orders.add(cold := tuple(n for n, (*_, p) in enumerate(announced) if p["target_c"] == 22))
        assert len(cold) == 3 and all(b - a > 2 for a, b in pairwise((-1, *cold)))
    assert len(orders) > 1


def test_an_area_digit_counts(desk):
    experiment = desk.experiment(tree("H", "H(QST)[QST]: C1400 D200500"))
    params = loads(experiment)[0][2]
    assert params["target_c"] == [40, 32, 32, 32, 32]
    assert params["duration_ms"] == [1000, 500, 1000, 1000, 1000]


def test_the_pause_before_a_trial_holds_its_baseline_and_so_does_that_before_a_repeat(desk):
    experiment = desk.experiment(tree("Hot\nCold", STIMULI, "nProtRuns3 rand1 PrePause1"))
    source, trials = compose(experiment, None), []
    while trial := source.next_trial():
        trials.append(trial)
        source.tell(trial, Result(len(trials), bad=len(trials) in (2, 4)))
    neutrals = [trial.cues[0].params["neutral_c"] for trial in trials]
    assert [trial.phase for trial in trials] == ["intertrial", "block"] * 8
    assert neutrals[::2] == neutrals[1::2] and set(neutrals[-4:]) == {27, 32}
