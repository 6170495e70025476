"""Loading a protocol of any kind, with its rig. Bad input is reported, never raised."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from rigbus.errors import InputError, ProblemsError
from rigbus.metadata import read_fields
from rigbus.parsing.problems import Problems
from rigbus.protocol.checking.assemble import assemble
from rigbus.protocol.checking.rig_choice import given_rig
from rigbus.protocol.experiment import Loaded
from rigbus.protocol.g4p.reader import read_g4p
from rigbus.protocol.model import STIM_SUFFIXES, ProtocolModel
from rigbus.protocol.options import MAX_SEED, RunOptions
from rigbus.protocol.python.finder import find_protocol
from rigbus.protocol.yaml.reader import read_yaml
from rigbus.rig.model import Rig

_SUFFIXES = (".yaml", ".yml", ".g4p", ".py", *STIM_SUFFIXES)


def load(
    path: Path | str, rig: Path | Rig | None = None, options: RunOptions | None = None
) -> Loaded:
    """Read and check a protocol with its rig.

    `path` is a YAML, .g4p, StimControl or Python file, a .g4p folder, or a protocol's name.
    """
    options, problems = options or RunOptions(), Problems(Path(path))
    with problems.catching():
        _check_options(options)
        problems = problems.about(located(problems.path, rig))
        return assemble(_read(problems, options, rig), rig, options, problems.found)
    rig_file = None if rig is None else given_rig(rig, problems)
    return Loaded(rig_file.rig if rig_file else None, None, problems.found)


def check(path: Path, rig: Path | None, options: RunOptions) -> Loaded:
    """Load a protocol, and also read the metadata file and the test protocol of its rig."""
    loaded, problems = load(path, rig, options), Problems(path)
    if loaded.rig is None or loaded.rig.path is None:
        return loaded
    problems.extend(loaded.problems)
    # The rig is named as in its other problems, if the user named it.
    of_rig = problems.about(rig or loaded.rig.path)
    rig_file = given_rig(loaded.rig, of_rig)
    lines = rig_file.key_lines if rig_file else {}
    if (lists := loaded.rig.metadata_lists) and not os.path.lexists(lists):
        message = f"the metadata file {lists} was not found; correct `metadata`, or remove it"
        of_rig.error(message, lines.get("metadata"))
    elif lists:
        with problems.catching():
            read_fields(lists, problems)
    if (test := loaded.rig.test_protocol) and not os.path.lexists(test):
        message = f"the test protocol {test} was not found; correct `test_protocol`, or remove it"
        of_rig.warn(message, lines.get("test_protocol"))
    elif test and os.path.realpath(test) != os.path.realpath(path):
        tried = load(test, loaded.rig, replace(options, parameters={}, only=None))
        said = {problem.message for problem in loaded.problems if problem.file == str(of_rig.path)}
        # These are only warnings, since the protocol can be run without its test.
        problems.extend(
            replace(problem, level="warning", message=f"in the test protocol: {problem.message}")
            for problem in tried.problems
            if problem.message not in said
        )
    return replace(loaded, problems=problems.found)


def located(path: Path, rig: Path | Rig | None) -> Path:
    """The path of a protocol. A bare word that names no file is looked up as a protocol's name."""
    if path.suffix.lower() in _SUFFIXES or len(path.parts) != 1 or os.path.lexists(path):
        return path
    rig_file = None if rig is None else given_rig(rig, Problems(path))
    return find_protocol(str(path), rig_file.rig.protocol_folders if rig_file else ())


def _read(problems: Problems, options: RunOptions, rig: Path | Rig | None) -> ProtocolModel:
    if problems.path.suffix.lower() == ".py":
        from rigbus.protocol.python.reader import read_python

        return read_python(
            problems, options, lambda base: _read_base(problems.about(base), options)
        )
    if options.parameters:
        raise InputError("only a Python protocol has parameters; remove --set")
    if problems.path.suffix.lower() in STIM_SUFFIXES:
        from rigbus.protocol.stim.reader import read_stim

        rig_file = None if rig is None else given_rig(rig, Problems(problems.path))
        return read_stim(problems, options, rig_file.rig if rig_file else None)
    return _read_file(problems, options)


def _read_base(problems: Problems, options: RunOptions) -> ProtocolModel:
    """The protocol behind a run order, whose faults are its own file's."""
    with problems.catching():
        return _read_file(problems, options)
    raise ProblemsError([])


def _read_file(problems: Problems, options: RunOptions) -> ProtocolModel:
    if problems.path.suffix.lower() != ".g4p" and not os.path.isdir(problems.path):  # noqa: PTH112
        return read_yaml(problems, options)
    return read_g4p(problems, options)


def _check_options(options: RunOptions) -> None:
    if not (math.isfinite(options.speed) and options.speed > 0):
        raise InputError("--speed must be above 0")
    if not options.sim and (options.stand_ins or options.speed != 1):
        raise InputError("--stand-ins and --speed are for simulated runs; add --sim")
    if options.seed is not None and not 0 <= options.seed <= MAX_SEED:
        raise InputError(f"--seed must be from 0 to {MAX_SEED}")
    if options.retries < 0:
        raise InputError("--retries must be 0 or more")


def stimulus_sequences(
    protocol: str | os.PathLike[str],
    rig: str | os.PathLike[str] | None = None,
    *,
    seed: int | None = None,
) -> list[dict[str, Any]]:
    """Each planned trial of a protocol, with what every device is to play in it.

    A trial is as `check --json` gives it, with `devices`: each one's `params`, `sequence` and
    `delay`. With a run's seed they are what that run played. Raises InputError.
    """
    loaded = load(Path(protocol), None if rig is None else Path(rig), RunOptions(seed=seed))
    if loaded.errors or (experiment := loaded.experiment) is None:
        raise ProblemsError(loaded.errors)
    planned = enumerate(experiment.plan())
    return [trial | {"devices": experiment.sequences(step)} for step, trial in planned]
