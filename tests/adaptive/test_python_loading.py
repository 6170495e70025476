"""Python protocols before any run: their forecast, their parameters, and their faults."""

import shutil
import sys
import textwrap
import threading
from pathlib import Path

import pytest

from rigbus.arena.functions import encode_function
from rigbus.errors import RigbusError, UnknownOutcomeError
from rigbus.protocol.experiment import Experiment
from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions
from rigbus.protocol.python import parameters as python_parameters
from rigbus.protocol.python import reader as python_reader
from rigbus.protocol.sources.compose import compose
from rigbus.protocol.trial import Result
from rigbus.services.analyst.device import Analyst
from rigbus.testing import Bench
from support.rigs import EXAMPLES, RIG, rigbus, rigbus_json

SWEEP = """\
from typing import Annotated, Literal
from rigbus import Protocol, Range
from rigbus.commands import *

class Base(Protocol):
    arena = "G4_4x12"
    rate: Annotated[int, Range(1, 100)] = 10
    side: Literal["left", "right"] = "left"
    def default_state(self): return {"seen": []}
    def should_continue(self): return self.number <= 3
    def next_parameters(self): self.rate *= 2
    def trial(self): return [show("grating.pat", 1, frame_rate=self.rate), wait(0.5)]

class Sweep(Base):
"""
FIRST_OWN_LINE = 15


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setenv("RIGBUS_STATE", str(tmp_path / "state"))
    shutil.copy(EXAMPLES / "patterns/grating.pat", tmp_path)

    def write(body="pass", name="sweep.py"):
        (path := tmp_path / name).write_text(SWEEP + textwrap.indent(body, "    ") + "\n")
        return path

    return write


def loaded(path, rig=None, **options):
    result = load(path, rig, RunOptions(**options))
    assert not result.errors
    return result.experiment


def rates(experiment):
    steps = [step for step, slot in enumerate(experiment.slots) if slot.phase == "block"]
    return [experiment.trial(step).cues[0].params["frame_rate"] for step in steps]


def test_true_goes_on_and_the_first_trial_has_the_users_values(write):
    assert rates(loaded(write())) == [10, 20, 40]
    assert rates(loaded(write(), parameters={"rate": "3"})) == [3, 6, 12]


def test_phases_surround_the_trials(write):
    phases = ("pretrial", "intertrial", "posttrial")
    experiment = loaded(write("\n".join(f"def {name}(self): return wait(2)" for name in phases)))
    assert [slot.phase for slot in experiment.slots] == [
        "pretrial",
        *["block", "intertrial"] * 3,
        "posttrial",
    ]
    assert experiment.duration_s == 14.5


def test_random_numbers_follow_the_seed(write):
    path = write("def next_parameters(self): self.rate = self.random.randint(1, 100)")
    first, again, other = (rates(loaded(path, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert first[1] != first[2]


def test_only_the_first_trial_is_forecast_if_results_matter(write):
    hook = "def completed(self, response): pass"
    assert rates(loaded(write(hook))) == [10]
    assert rates(loaded(write(f"{hook}\ndepends_on_results = False"))) == [10, 20, 40]


def test_an_endless_protocol_has_a_bounded_forecast(write, monkeypatch):
    monkeypatch.setattr(python_reader, "FORECAST_TRIALS", 5)
    result = load(write("def should_continue(self): return True\ndef next_parameters(self): pass"))
    assert len(result.experiment.slots) == 5
    assert "only the first 5 trials" in result.problems[0].message


@pytest.mark.parametrize("arena", ["G4_4x12", "G41_2x12", "G6_2x10"])
def test_a_trial_made_during_the_run_resolves_as_it_does_in_the_forecast(write, tmp_path, arena):
    (rig := tmp_path / "rig.yaml").write_text(
        RIG.replace("G4_4x12", arena)
        + "plugins: {lamp: {type: serial_device, port: COM1, commands: {glow: A, dark: B}}}\n"
    )
    (tmp_path / "f.pfn").write_bytes(encode_function([0, 1] * 50, "f"))
    made = [
        'show("absent.pat", 1, mode=3, frame_index="random")',
        'together(call("LAMP", "Glow", duration=1, then="dark"), log("lit"), count=2)',
        *['show("grating", position_function="f.pfn")'] * (arena == "G4_4x12"),
    ]
    path = write(f"arena = None\ndef trial(self): return [{', '.join(made)}]")
    experiment = Experiment.from_json(loaded(path, rig, sim=True, stand_ins=True).to_json())
    files = {experiment.program["code"]: path}
    with Bench(Analyst, files=files) as analyst:
        analyst.begin_run(seed=experiment.seed)
        source = compose(experiment, lambda _, command, **params: analyst.call(command, **params))
        trials = []
        while trial := source.next_trial():
            trials.append(trial)
            source.tell(trial, Result(len(trials)))
    assert [trial.cues for trial in trials] == [experiment.trial(step).cues for step in range(3)]
    assert {cue.device for cue in trials[0].cues} == {"arena", "lamp", "scheduler"}


def test_the_hash_covers_the_modules_beside_it(write, tmp_path):
    path, hashes = write("import sweep_helper\nrate: int = sweep_helper.RATE"), set()
    for rate in (5, 12):
        (tmp_path / "sweep_helper.py").write_text(f"RATE = {rate}")
        experiment = loaded(path)
        assert rates(experiment)[0] == rate
        hashes.add(experiment.stamp["protocol_sha256"])
    assert len(hashes) == 2
    assert [key.split("/")[1] for key in experiment.devices[0].files] == [
        "sweep.py",
        "sweep_helper.py",
    ]


@pytest.mark.parametrize(
    ("body", "line", "words"),
    [
        ("def trial(self):\n    return 1 / 0", 1, "in trial: ZeroDivisionError"),
        ("def trial(self):\n    exit(3)", 1, "SystemExit"),
        ("def trial(self:", 0, "SyntaxError"),
        ("import no_such_module", 0, "ModuleNotFoundError"),
        ("def trial(self):\n    wait(1)", 0, "trial returned nothing"),
        ("def trial(self):\n    return ['wait']", 0, "'wait' is not a command"),
        ("def trial(self):\n    return wait(-1)", 1, "0 or more seconds"),
        ("def trial(self):\n    return wait(self.state.seen)", 1, "make 'seen' a parameter"),
        ("def trial(self):\n    self.rate = 1\n    return []", 0, "do that in next_parameters"),
        ("def trial(self):\n    return show('none.pat', 1)", 1, "'none.pat' was not found"),
        ("def trial(self):\n    return call('arena', 'al_on')", 1, "did you mean 'all_on'?"),
        ("def trial(self):\n    return together(*super().trial() * 2)", -3, "overlap on 'arena'"),
        ("def should_continue(self):\n    pass", 0, "return True to go on"),
        ("def next_parameters(self):\n    self.rate *= 4", 0, "'rate' must be at most 100"),
        ("def next_parameters(self):\n    self.count = 1", 0, "keep it in self.state"),
        ("def next_parameters(self):\n    self.state.sen = 1", 1, "add it to default_state"),
        ("def next_parameters(self):\n    self.state.seen = {1}", 0, "a set cannot be saved"),
        ("def default_state(self):\n    return [1]", 0, "must return a dict"),
        ("def trial(self):\n    return sequence([wait(1)])", 1, "unpack them with *"),
        ("def trial(self):\n    self.state.seen = 1", 1, "make 'seen' a parameter"),
        ("def next_parameters(self):\n    return {'rate': 1}", 0, "would be ignored"),
        ("def next_parameters(self):\n    self.state['seen'] = 1", 1, "write self.state.seen"),
        ("def next_parameters(self):\n    self.state.sen", 1, "did you mean 'seen'?"),
        ("def next_parameters(self):\n    self.state = {}", 0, "replaced self.state"),
        ("def completed(self): pass", 0, "`def completed(self, response):`"),
        ("async def present(self, commands): pass", 0, "`def present(self, commands):`"),
        ("def __init__(self): pass", None, "use `default_state`"),
        ("number: int = 3", None, "rigbus sets `self.number` itself"),
        ("needed: int", None, "'needed' is missing"),
        ("files = ['absent.pfn']", None, "'absent.pfn' was not found"),
    ],
)
def test_a_fault_is_told_with_the_users_line(write, body, line, words):
    path = write(body)
    (error,) = load(path).errors
    assert words in error.message
    assert (error.file, error.line) == (str(path), line if line is None else FIRST_OWN_LINE + line)


def test_a_misspelt_method_or_attribute_is_warned_of(write):
    body = "def complete(self, response): pass\nidentifer = 'x'\ndef trials(self): pass"
    problems = load(write(body)).problems
    assert [(p.level, p.line, p.message.split()[-1]) for p in problems] == [
        ("warning", None, "`identifier`?"),
        ("warning", FIRST_OWN_LINE, "`completed`?"),
    ]


@pytest.mark.parametrize("text", ["", SWEEP + "    pass\nclass Other(Base): pass"], ids=["0", "2"])
def test_a_file_holds_one_protocol(tmp_path, text):
    (path := tmp_path / "sweep.py").write_text(text)
    assert "a file holds one subclass" in load(path).errors[0].message


def test_a_traceback_shows_the_users_calls_alone(write):
    path = write("def trial(self):\n    return self.inner()\ndef inner(self):\n    return [][0]")
    (error,) = load(path).errors
    assert str(error) == (
        f"{path}:18: error: in inner: IndexError: list index out of range\n"
        f"  from {path}:16, in trial"
    )


def test_a_method_that_keeps_killing_its_process_is_named(write):
    def dies(*_, **__):
        raise UnknownOutcomeError("analyst: it restarted")

    with pytest.raises(RigbusError, match=r"sweep\.py: its process died.*the next trial"):
        compose(loaded(write()), dies).next_trial()


def test_code_that_hangs_is_named(write, monkeypatch):
    monkeypatch.setattr(sys, "gate", gate := threading.Barrier(2), raising=False)
    waited_for = []
    with monkeypatch.context() as patched:  # patience runs out just when the hook is reached
        patched.setattr(threading.Thread, "join", lambda t, _: (waited_for.append(t), gate.wait()))
        hook = "def trial(self):\n    import sys; sys.gate.wait(); sys.gate.wait()"
        (error,) = load(write(hook)).errors
    gate.wait()
    waited_for[0].join()
    assert "it is still running" in error.message
    assert error.line == FIRST_OWN_LINE + 1


@pytest.mark.parametrize(
    ("given", "words"),
    [({"rat": 1}, "did you mean 'rate'?"), ({"rate": 0}, "at least 1"), ({"side": "up"}, "left")],
)
def test_a_wrong_parameter(write, given, words):
    (error,) = load(write(), None, RunOptions(parameters=given)).errors
    assert words in error.message


def test_saved_defaults_lie_between_the_code_and_the_command_line(write, tmp_path):
    path = write()
    assert rigbus_json("defaults", path, "--set", "rate=5")["parameters"] == {
        "rate": 5,
        "side": "left",
    }
    assert "at most 100" in rigbus("defaults", path, "--set", "rate=500", exits=2).said
    assert rates(loaded(path)) == rates(loaded(path)) == [5, 10, 20]
    assert rates(loaded(path, parameters={"rate": 2}))[0] == 2
    assert "defaults" in [item.role for item in loaded(path).inputs]
    python_parameters.saved_path("Sweep").write_text("{")
    assert "--reset" in load(path).errors[0].message
    assert "rate = 10" in rigbus("defaults", path, "--reset").stdout
    assert rates(loaded(path))[0] == 10


def test_saved_parameters_of_format_1_are_read_and_a_later_format_is_refused(write):
    path, saved = write(), python_parameters.saved_path("Sweep")
    saved.parent.mkdir(parents=True)
    shutil.copy(Path(__file__).parents[1] / "formats/parameters-1.json", saved)
    assert [each["value"] for each in loaded(path).parameters] == [7, "right"]
    saved.write_text(saved.read_text().replace('"format": 1', '"format": 99'))
    assert "later rigbus" in load(path).errors[0].message


def test_a_protocol_is_found_by_name(write, tmp_path, monkeypatch):
    write(name="filed.py")
    write(name="installed_sweep.py")
    (tmp_path / "broken.py").write_text("1 / 0")
    (info := tmp_path / "sweeps-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: sweeps\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[rigbus.protocols]\npackaged = installed_sweep\n")
    monkeypatch.syspath_prepend(tmp_path)
    (rig := tmp_path / "rig.yaml").write_text(RIG + "protocols: [.]\n")
    assert rates(loaded("filed", rig)) == rates(loaded("packaged")) == [10, 20, 40]
    assert "did you mean 'filed'?" in load("fild", rig).errors[0].message
    assert "ZeroDivisionError" in load("broken", rig).errors[0].message


def test_a_run_order_is_a_fixed_plan():
    experiment = loaded(EXAMPLES / "custom_order.py", seed=1, parameters={"pairs": 2})
    assert [(slot.phase, slot.repetition, slot.block) for slot in experiment.slots] == [
        ("pretrial", 0, "pretrial"),
        *[("block", 1, "repetition 1")] * 2,
        ("intertrial", 1, "repetition 1"),
        *[("block", 2, "repetition 2")] * 2,
        *[("intertrial", 2, "repetition 2")] * 2,
        ("posttrial", 0, "posttrial"),
    ]
    assert experiment.plan_is_fixed
    assert [spec.name for spec in experiment.devices] == ["lamp"]
    stored = experiment.trial(1).parameters
    assert (stored["pairs"], stored["protocol_identifier"]) == (2, "paired")


@pytest.mark.parametrize(
    ("base", "body", "place", "words"),
    [
        ("optomotor_v1.yaml", "yield 'clockwis'", ("order.py", 4), "did you mean 'clockwise'?"),
        ("optomotor_v1.yaml", "yield conditions[2]", ("order.py", 4), "IndexError"),
        ("optomotor_v1.yaml", "return []", ("order.py", 2), "must yield from 1 to"),
        ("optomotor_v1.yaml", "return 'clockwise'", ("order.py", 2), "`yield 'clockwise'`"),
        ("absent.yaml", "yield 'a'", ("absent.yaml", None), ""),
    ],
)
def test_a_faulty_run_order(tmp_path, base, body, place, words):
    lines = ["import rigbus", f"@rigbus.run_order({str(EXAMPLES / base)!r})"]
    (path := tmp_path / "order.py").write_text(
        "\n".join([*lines, "def o(conditions):", f" {body}"])
    )
    (error,) = load(path).errors
    assert error.file.endswith(place[0])
    assert error.line == place[1]
    assert words in error.message
