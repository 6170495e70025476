"""Faulty StimControl files are refused, with every fault's line and remedy."""

import os
import re
from random import Random

import pytest

from rigbus.protocol.load import load
from rigbus.protocol.summary import as_data, as_text
from support.protocols import check_json, whole_plan
from support.rigs import rigbus
from support.stim import tree

STIMULI = """\
A(AnalogPulse)[led]: Dur100 PulseAmp1
B(AnalogPulse)[led]: Dur200 PulseAmp2
Rest(DigitalPulse)[valve]: Dur-1
Cam(DigitalTrigger)[cam]: AcquisitionTrigger Freq20 Dur-1
Hot(QST)[QST]: N320 S11000 C0420 V03000 R03000 D000200 T001 I1
Cold(QST)[QST]: C0220 D000200
Both(StimulusGroup)[none]: A > B"""
SOUND_TREE = tree(
    "Cam & (Hot ^.5 (Cold |> A) OddDistr2 OddMinDist1 nStims4 RepDel50) % 42 °C\nBoth > Rest",
    f"{STIMULI}\nT(Piezo)[Aurora]: Dur50 Amp9\nS(SineWave)[tone]: Dur-1 Amp1\n",
    "nProtRuns2 rand1 dPause3000 tPre200 tPost2000",
)
SOUND_FLAT = """\
nProtRep2 randomize1 dPause3
N320 S11000 C0220 C1300A V03000 R03000 D000500 T001 I1 tPre100 VibDur20 % 22 °C
ledDur500 ledFreq10 ledDelay-100 nRep2 piezoAmp75 piezoFreq5 piezoStimNum3 PiezoDur20
"""


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("A nStims20 RepDel10 tPost2000", "needs `tPost2190`"),
        ("A & B", "overlap on 'daq/led'"),
        ("Hot & Cold", "overlap on 'daq/QST_trigger'"),
        ("A & Bth", "unknown token `Bth`; did you mean 'Both'?"),
        ("A StartDel5ms", "no unit"),
        ("A nStims-1", "`nStims` a whole number of at least 1"),
        ("A StartDel-5", "at least 0"),
        ("A tPre1 tPre2", "twice"),
        ("(A > B", "do not pair up"),
        ("A > B)", "do not pair up"),
        ("A > ()", "empty"),
        ("A >", "on each side"),
        ("A > B & Rest", "add brackets"),
        ("A Rest > B", "add brackets"),
        ("Cam > A", "acquisition trigger"),
        ("A > (Cam & B)", "acquisition trigger"),
        ("Rest > A", "nothing can follow"),
        ("Rest nStims2", "cannot be repeated"),
        ("A | B", "lists deviants"),
        ("A ^.5 B nStims4", "needs `OddDistr`"),
        ("A ^.5 B nStims4 OddDistr1 OddMinDist1", "go together"),
        ("A ^.5 B nStims10 OddDistr2 OddMinDist2", "at most `OddMinDist1`"),
        ("A OddDistr1", "belong in a bracket with `^.`"),
        ("Hot > Cold", "at least 5 ms"),
        ("(" * 30 + "A" + ")" * 30, "limit of 24"),
        ("A nStims900000 tPost1e8", "limit of 500,000"),
    ],
)
def test_a_faulty_trial_line(desk, line, words):
    desk.load(tree(line, STIMULI))
    ((number, message),) = desk.said("error")
    assert number == 3 and words in message


@pytest.mark.parametrize(
    ("definition", "words"),
    [
        ("X(SineWave)[led]: Dur100 Amp0,5", "decimal point"),
        ("X(SineWave)[led]: Dur100ms", "no unit"),
        ("X(SineWave)[led]: Amp1", "add `Dur`"),
        ("X(SineWave)[led]: Dur0", "above 0"),
        ("X(SineWave)[led]: Dur-7", "at least -1"),
        ("X(SineWave)[led]: Dur5 Freq-3", "give `Freq`"),
        ("X(SineWave)[led]: Dur100 Amp11", "takes -10 to 10 V"),
        ("X(SineWave)[cam]: Dur100 Amp1", "is digital"),
        ("X(DigitalPulse)[cam]: Dur0.4", "round to nothing"),
        ("X(DigitalTrigger)[cam]: Dur100 Freq600", "at most 500 Hz"),
        ("X(PWM)[cam]: Dur100 RampOnDur80 RampOffDur80", "needs `Dur160`"),
        ("X(Sine)[led]: Dur1", "did you mean 'SineWave'?"),
        ("X(Serial)[QST]: Dur1", "use `QST`"),
        ("X(DigitalPulse)[vlave]: Dur1", "unknown target 'vlave'; add an output"),
        ("X(DigitalPulse): Dur1", "`Name(Type)[Target]: keys`"),
        ("X(Arbitrary)[led]: absent.csv", "beside the protocol"),
        ("X(Arbitrary)[led]: wave.csv Dur5", "add `Interp1`"),
        ("X(Piezo)[Aurora]: Dur10 Amp1", "needs `Dur41`"),
        ("X(QST)[QST]: C420", "the area (0 for all) and then 3 digits"),
        ("X(QST)[QST]: C6420", "an area from 0 to 5"),
        ("X(QST)[QST]: Z1", "unknown token `Z1`"),
        ("X(QST)[QST]: C0490", "above the ceiling of 'QST', 48 °C"),
        ("X(QST)[QST]: C0060", "`min_celsius`"),
        ("X(QST)[QST]: N450", "'neutral_c' must be at most 40"),
        ("X(QST)[valve]: C0400", "`trigger: valve`"),
        ("X(StimulusGroup)[none]: X", "cycle of groups: `X` holds `X`"),
    ],
)
def test_a_faulty_definition(desk, definition, words):
    (desk.folder / "wave.csv").write_text("0,4,2")
    desk.load(tree("X", definition))
    ((number, message),) = desk.said("error")
    assert number == 5 and words in message


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("VibDur3000", "needs `tPost3000`"),
        ("ledDur500 ledDelay1800", "needs `tPost2300`"),
        ("ledDur500 ledDelay-1500", "needs `tPre1500`"),
        ("piezoAmp9 piezoStimNum3 piezoFreq1 piezoDur9", "needs `tPost2050`"),
        ("piezoAmp9 piezoStimNum3", "add `piezoFreq`"),
        ("piezoAmp400 piezoStimNum2 piezoFreq50 piezoDur100", "takes -10 to 10 V"),
        ("C0370A C0270B", "thermode B"),
        ("C0470 D004000 tPost2000", "start them again; it needs `tPost4000`"),
        ("VibDur10B", "motor B"),
        ("C0420 tPre0", "`tPre50`"),
        ("tPost5 dPause3", "move it to the first line"),
        ("ledDurr5", "did you mean 'ledDur'?"),
    ],
)
def test_a_faulty_flat_line(desk, line, words):
    desk.load(f"dPause1\n{line}")
    ((number, message),) = desk.said("error")
    assert number == 2 and words in message


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (tree("X", "X(AnalogPulse)[led]: Dur5"), 5, "without `PulseAmp` it goes to 10 V"),
        (tree("X", "X(SineWave)[led]: Dur50 Phase90"), 5, "plays as 116.6°"),
        (tree("(Cam StartDel100)", STIMULI), 3, "move it out of this bracket"),
        (tree("A ^.5 B OddDistr1", STIMULI), 3, "never played"),
        (tree("Hot > (Cold StartDel9) > (Hot StartDel9)", STIMULI), 3, "33 ms to return"),
        (tree("X", "X(DigitalTrigger)[QST]: Dur-1"), 5, "each of its pulses starts 'QST'"),
        ("C0420 D003000", 1, "not back at neutral until 3010 ms"),
    ],
)
def test_what_is_hardly_meant_is_warned_of(desk, text, line, words):
    desk.experiment(text)
    ((number, message),) = desk.said("warning")
    assert number == line and words in message


def test_every_fault_is_listed_at_once_with_the_plan(desk):
    groups = "G(StimulusGroup)[none]: A & H\nH(StimulusGroup)[none]: G\nA(Omission)[led]: Dur1"
    definitions = f"{STIMULI}\nFar(DigitalPulse)[nowhere]: Dur9\n{groups}"
    loaded = desk.load(tree("A Oops1 Oops2\nB nStims99\nFar\nG", definitions, "nProtRep2"))
    assert [line for line, _ in desk.said("error")] == [1, 3, 3, 4, 15, 16, 18]
    assert "here it is `nProtRuns`" in loaded.errors[0].message
    assert loaded.experiment.duration_s == 4 * 6 + 3 * 5


def test_a_faulty_token_hides_no_target_and_no_temperature(desk):
    definitions = "Far(PWM)[nowhere]: Dur9 Oops1\nHot(QST)[QST]: C0550\nUnused(PWM)[absent]: Dur9"
    desk.load(tree("Far & Hot Oops", definitions))
    said = [(line, message[:14]) for line, message in desk.said("error")]
    assert said == [
        (3, "unknown token "),
        (5, "unknown token "),
        (5, "unknown target"),
        (6, "55 °C is above"),
    ]
    desk.load("C0550 Oops3")
    assert [message[:14] for _, message in desk.said("error")] == [said[0][1], said[-1][1]]


def test_one_fault_counts_once_however_many_trials_meet_it(desk):
    desk.load(tree("Far\n" * 501, "Far(DigitalPulse)[nowhere]: Dur9"))
    ((_, message),) = desk.said("error")
    assert "unknown target" in message


@pytest.mark.parametrize(
    "kind",
    [
        "type: device, device: thermode",
        "type: class, python: {module: rigbus.services.plugins.thermode, class: Thermode}",
    ],
)
@pytest.mark.parametrize("name", ["QST", "other"])
def test_a_thermode_that_a_protocol_declares_keeps_the_ceiling_of_the_rig(desk, kind, name):
    def errors(config, celsius):
        call = f"command_name: load, params: {{target_c: {celsius}, duration_ms: 100}}"
        (path := desk.folder / "p.yaml").write_text(
            f"version: 2\nexperiment_info: {{name: x}}\nexperiment_structure: {{repetitions: 1}}\n"
            f"plugins: [{{name: {name}, {kind}, config: {{{config}}}}}]\n"
            f"block: {{conditions: [{{id: a, commands: [{{type: plugin, plugin_name: {name}, "
            f"{call}}}, {{type: wait, duration: 1}}]}}]}}"
        )
        return " ".join(problem.message for problem in load(path, desk.rig).errors)

    desk.use(QST={"port": "COM5", "max_celsius": 48})
    assert "only the rig file may set 'max_celsius'" in errors("max_celsius: 60", 55)
    assert ("at most 48" if name == "QST" else "max_celsius") in errors("rate_hz: 5", 55)
    assert bool(errors("rate_hz: 5", 45)) == (name != "QST")


@pytest.mark.parametrize(
    "text", ["", "% nothing", "~\nA", "~\n~\n", "~\n~\n~", "nProtRep9e8\nnRep9"]
)
def test_a_file_with_no_sound_frame(desk, text):
    (problem,) = desk.load(text).errors
    assert problem.line and "; " in problem.message


def test_groups_that_double_each_other_meet_the_limit(desk):
    groups = (f"G{n}(StimulusGroup)[none]: {f'G{n + 1} ' * 2}" for n in range(22))
    text = tree("G0", "\n".join([*groups, f"G22(StimulusGroup)[none]: {'A ' * 99}", STIMULI]))
    assert "limit of 500,000" in desk.load(text).errors[0].message


@pytest.mark.parametrize("text", [SOUND_TREE, SOUND_FLAT], ids=["tree", "flat"])
def test_encodings_line_ends_and_tabs_read_as_the_clean_form(desk, text):
    clean = whole_plan(desk.experiment(text)), desk.loaded.problems
    spaced = re.sub("^", "\t ", text.replace(" ", "\t"), flags=re.MULTILINE)
    for form in (
        text.encode("latin-1"),
        text.encode("utf-8-sig"),
        text.replace("\n", "\r\n"),
        spaced,
    ):
        assert (whole_plan(desk.experiment(form)), desk.loaded.problems) == clean
        assert "2 °C" in desk.loaded.experiment.library["stim1"].parameters["comment"]


def test_check_needs_no_rig_and_run_does(desk):
    desk.load(SOUND_TREE)
    status, plan = check_json(path := desk.folder / "p.stim")
    assert (status, plan["dialect"], plan["duration_s"]) == (0, "stim", pytest.approx(17.8))
    assert "rigbus init DIR --from" in rigbus("run", path, "--sim", exits=2).stderr


_ODD = [
    "(",
    ")",
    "&",
    ">",
    "|",
    "|>",
    "^.",
    "^.0",
    "^.99",
    "~",
    "%",
    "#",
    ":",
    "[",
    "]",
    "\n",
    "\0",
]
_ODD += [
    "FromEnd1",
    "AcquisitionTrigger",
    "Dur-1",
    "a.csv",
    "..",
    "/",
    "²",
    "٣",
    "\xff",
    "9" * 5000,
]
_NUMBERS = ["0", "-1", "1", "2", "0.5", "1e-9", "1e999", "999999999", "00000", "1e-320", "300", ""]


def _damaged(text, random):
    parts = re.findall(r"[A-Za-z]+|\d+|.", text, re.DOTALL)
    for _ in range(random.randint(1, 3)):
        at, how = random.randrange(len(parts)), random.random()
        if how < 0.4:
            at = random.choice([n for n, part in enumerate(parts) if part.isdigit()])
            parts[at] = random.choice(_NUMBERS)
        elif how < 0.6:
            del parts[at : at + random.randint(1, 3)]
        else:
            parts.insert(at, f" {random.choice(_ODD if how < 0.8 else text.split())} ")
    return "".join(parts)


@pytest.mark.parametrize("text", [SOUND_TREE, SOUND_FLAT], ids=["tree", "flat"])
def test_a_damaged_file_is_refused_or_plays_within_its_trials(desk, text):
    refused, rounds = 0, int(os.environ.get("RIGBUS_FUZZ_ROUNDS", "100"))
    for seed in range(rounds):
        loaded = desk.load(_damaged(text, Random(seed)))
        if seed % 2:
            loaded = load(desk.folder / "p.stim")
        assert as_text(loaded) and as_data(loaded)
        assert all(problem.line for problem in loaded.errors), seed
        refused += bool(loaded.errors)
        for name, condition in ({} if loaded.errors else loaded.experiment.library).items():
            cues, length_s = loaded.experiment.timeline(name, seed)
            stated_ms = sum(condition.parameters.get(key, 0) for key in ("tPre_ms", "tPost_ms"))
            assert not stated_ms or length_s == pytest.approx(stated_ms / 1000), seed
            assert all(0 <= cue.offset_s <= length_s for cue in cues), seed
    assert rounds / 10 < refused < rounds * 0.95
