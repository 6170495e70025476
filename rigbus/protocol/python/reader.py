"""Reading a Python protocol: its code is run, and its first trials are built as a forecast."""

import contextlib
import hashlib
import importlib
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from rigbus.errors import InputError, ProblemsError
from rigbus.files import key_of
from rigbus.parsing.problems import Problems
from rigbus.protocol.model import Condition, Display, ProtocolModel, Step
from rigbus.protocol.options import RunOptions, fresh_seed
from rigbus.protocol.python.api import Protocol, RunOrder
from rigbus.protocol.python.hooks import Hooks, Moment, protocol_in
from rigbus.protocol.python.mistakes import mistakes
from rigbus.protocol.python.order import reordered
from rigbus.protocol.python.parameters import STAMP_PREFIX, Parameters, read_saved, saved_path
from rigbus.protocol.sources.program import PHASES, TRIALS, PythonProtocolSpec, trial_name
from rigbus.protocol.user_file import modules_beside, problem_at, run_file, users_code
from rigbus.rig.reader_arena import parse_arena_name
from rigbus.timing import TimingLimits
from rigbus.words import nearest

T = TypeVar("T")

FORECAST_TRIALS = 1000
FORECAST_S = 5.0
TIME_LIMIT_S = 30.0


@dataclass(frozen=True)
class Definition:
    """The protocol that a Python file defines, with its name and parameters."""

    protocol: type[Protocol] | RunOrder
    name: str
    identifier: str
    parameters: Parameters


def read_python(
    problems: Problems, options: RunOptions, read_base: Callable[[Path], ProtocolModel]
) -> ProtocolModel:
    """Run a Python protocol's file, and build its model.

    `read_base` reads the protocol that a run order names. Raises InputError.
    """
    path = problems.path.resolve()

    def read() -> ProtocolModel:
        with opened(path) as definition:
            values = _values(definition, options, problems)
            if isinstance(definition.protocol, RunOrder):
                model = reordered(definition.protocol, values, path, options, read_base)
                model = replace(model, companions=(*model.companions, ("order", path)))
            else:
                problems.extend(mistakes(definition.protocol, list(values), str(path)))
                if problems.errors:
                    raise ProblemsError([])
                model = _forecast(definition.protocol, values, path, options, problems)
            model = replace(model, parameters=definition.parameters.described(values))
            return _stamped(model, definition, path, modules_beside(path))

    return _with_time_limit(read, path)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Definition]:
    """Run a protocol's file, and give its definition.

    Within this context, the file can import the modules beside it. They are imported afresh, since
    a console outlives edits.
    """
    folder, earlier = str(path.parent), _take_modules_beside(path)
    sys.path.append(folder)  # last, so that a user's `serial.py` hides nothing
    importlib.invalidate_caches()
    try:
        protocol = protocol_in(run_file(path, str(path)))
        with users_code(str(path)):
            if isinstance(protocol, RunOrder):
                name = protocol.function.__name__
                parameters = Parameters.of_function(protocol.function)
            else:
                name, parameters = protocol.__name__, Parameters.of_class(protocol)
        yield Definition(protocol, name, str(protocol.identifier or name), parameters)
    finally:
        sys.path.remove(folder)
        _take_modules_beside(path)
        sys.modules.update(earlier)


def _take_modules_beside(path: Path) -> dict[str, ModuleType]:
    beside = modules_beside(path)
    return {name: sys.modules.pop(name) for name in [*sys.modules] if name.split(".")[0] in beside}


def _with_time_limit(job: Callable[[], T], path: Path) -> T:
    """Run a user's code with a time limit, so that a hang is reported with its line."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(job())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, name="protocol", daemon=True)
    thread.start()
    thread.join(TIME_LIMIT_S)
    if frame := sys._current_frames().get(thread.ident or 0):
        message = f"it is still running after {TIME_LIMIT_S:g} s; make it return sooner"
        raise ProblemsError([problem_at(traceback.extract_stack(frame), message, str(path))])
    return outcome.result()


def _values(definition: Definition, options: RunOptions, problems: Problems) -> dict[str, Any]:
    parameters, saved = definition.parameters, read_saved(definition.identifier)
    reset = "`rigbus defaults PROTOCOL --reset` forgets the saved values"
    for name in sorted(saved.keys() - set(parameters.names)):
        problems.warn(f"the saved parameter '{name}' no longer exists, and is ignored; {reset}")
        del saved[name]
    given = parameters.typed(options.parameters)
    try:
        return parameters.checked({**parameters.defaults, **saved, **given})
    except InputError as error:
        remedy = reset if saved else "mend its default in the code, or use --set NAME=VALUE"
        raise InputError(f"{error}; {remedy}") from None


def _forecast(
    protocol: type[Protocol],
    values: dict[str, Any],
    path: Path,
    options: RunOptions,
    problems: Problems,
) -> ProtocolModel:
    seed = fresh_seed() if options.seed is None else options.seed
    hooks = Hooks(protocol, str(path), seed, options.sim)
    start = hooks.start(values)
    built = {phase: hooks.build(phase, start) for phase in PHASES}
    phases = {name: Condition(name, commands) for name, commands in built.items() if commands}
    trials, is_whole = _first_trials(hooks, start)
    if not trials:
        raise InputError("should_continue is false from the start; return True to go on")
    if not (is_whole or hooks.depends_on_results):
        problems.warn(
            f"only the first {len(trials):,} trials were built and checked; list any patterns "
            "and functions that later ones add in `files`"
        )
    order = [Step("pretrial", "pretrial")]
    for number, trial in enumerate(trials, start=1):
        order.append(Step(trial.name, "block", repetition=1, block=TRIALS))
        order.append(Step("intertrial", "intertrial", repetition=number, block=TRIALS))
    order.append(Step("posttrial", "posttrial"))
    conditions = {trial.name: trial for trial in trials} | phases
    files = [protocol.files] if isinstance(protocol.files, str) else protocol.files
    if any(isinstance(file, Mapping | list) for file in files):
        raise InputError("`files` lists names and displays; put each description in a show()")
    program = PythonProtocolSpec(
        code=key_of(path.name, path),
        origin=str(path),
        start=asdict(start),
        files=[str(file) for file in files if not isinstance(file, Display)],
        hooks=[hook for hook in ("present", "completed", "draw_figure") if hooks.defines(hook)],
        depends_on_results=bool(hooks.depends_on_results),
        forecast_is_whole=is_whole,
    )
    return ProtocolModel(
        name=protocol.__name__,
        dialect="python",
        path=path,
        conditions=conditions,
        order=tuple(step for step in order if step.condition in conditions),
        seed=seed,
        arena=parse_arena_name(str(protocol.arena)) if protocol.arena else None,
        rig=str(protocol.rig) if protocol.rig else None,
        program=asdict(program),
        spare_displays=tuple(file for file in files if isinstance(file, Display)),
        streaming=bool(protocol.streaming),
        timing=_timing_limits(protocol.timing_limits),
    )


def _timing_limits(given: object) -> dict[str, float]:
    known = asdict(TimingLimits())
    if not isinstance(given, Mapping):
        raise InputError('`timing_limits` must be a dict, such as {"late_ms": 20}')
    for key, value in given.items():
        if key not in known:
            raise InputError(f"`timing_limits` has no key '{key}'; {nearest(str(key), known)}")
        if isinstance(value, bool) or not isinstance(value, int | float) or not value >= 0:
            raise InputError(f"'{key}' in `timing_limits` must be a number, 0 or more")
    return dict(given)


def _first_trials(hooks: Hooks, start: Moment) -> tuple[list[Condition], bool]:
    """Build as many of a protocol's trials as can be known, and say whether they are all."""
    trials: list[Condition] = []
    moment, deadline = hooks.advance(start), time.monotonic() + FORECAST_S
    while moment:
        trials.append(Condition(trial_name(moment.number), hooks.build("trial", moment)))
        if hooks.depends_on_results or time.monotonic() > deadline:
            return trials, False
        moment = hooks.advance(moment)
        if moment and moment.number > FORECAST_TRIALS:
            return trials, False
    return trials, True


def _stamped(
    model: ProtocolModel, definition: Definition, path: Path, beside: dict[str, Path]
) -> ProtocolModel:
    """Add to a model what identifies its code, and the further files that it was made from."""
    if packages := [name for name, file in beside.items() if file.parent != path.parent]:
        raise InputError(
            f"the package '{packages[0]}' beside it would not travel with it; install that "
            "package, or make it a single module"
        )
    modules = sorted(beside.values())
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in (path, *modules)))
    identity = {
        "identifier": definition.identifier,
        "version": str(definition.protocol.version),
        "sha256": digest.hexdigest(),
    }
    companions = [("script" if model.program else "order", module) for module in modules]
    if (saved := saved_path(definition.identifier)).exists():
        companions.append(("defaults", saved))
    keys = [key_of(module.name, module) for module in modules]
    return replace(
        model,
        stamp={**model.stamp, **{STAMP_PREFIX + name: value for name, value in identity.items()}},
        companions=(*model.companions, *companions),
        program=model.program and {**model.program, "modules": keys},
    )
