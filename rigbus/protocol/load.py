"""Loading a protocol of any kind, with its rig. Bad input is reported, never raised."""

import math
import os
from pathlib import Path

from rigbus.errors import InputError, ProblemsError
from rigbus.protocol.checking.assemble import assemble
from rigbus.protocol.checking.rig_choice import given_rig
from rigbus.protocol.experiment import Loaded
from rigbus.protocol.model import ProtocolModel
from rigbus.protocol.options import MAX_SEED, RunOptions
from rigbus.protocol.yaml.reader import read_yaml
from rigbus.reading.report import Report
from rigbus.rig.model import Rig

_SUFFIXES = (".yaml", ".yml", ".g4p", ".py")


def load(
    path: Path | str, rig: Path | Rig | None = None, options: RunOptions | None = None
) -> Loaded:
    """`path` is a YAML, .g4p or Python file, a .g4p folder, or a protocol's name."""
    options, report = options or RunOptions(), Report(Path(path))
    with report.catching():
        _check_options(options)
        report = report.about(located(report.path, rig))
        return assemble(_read(report, options), rig, options, report.problems)
    rig_file = None if rig is None else given_rig(rig, report)
    return Loaded(rig_file.rig if rig_file else None, None, report.problems)


def located(path: Path, rig: Path | Rig | None) -> Path:
    """A bare word that is no file's name is a protocol's."""
    if path.suffix.lower() in _SUFFIXES or len(path.parts) != 1 or os.path.lexists(path):
        return path
    from rigbus.protocol.python.finder import find_protocol

    rig_file = None if rig is None else given_rig(rig, Report(path))
    return find_protocol(str(path), rig_file.rig.protocol_folders if rig_file else ())


def _read(report: Report, options: RunOptions) -> ProtocolModel:
    if report.path.suffix.lower() == ".py":
        from rigbus.protocol.python.reader import read_python

        return read_python(report, options, lambda base: _read_base(report.about(base), options))
    if options.parameters:
        raise InputError("only a Python protocol has parameters; remove --set")
    return _read_file(report, options)


def _read_base(report: Report, options: RunOptions) -> ProtocolModel:
    """The protocol behind a run order, whose faults are its own file's."""
    with report.catching():
        return _read_file(report, options)
    raise ProblemsError([])


def _read_file(report: Report, options: RunOptions) -> ProtocolModel:
    if report.path.suffix.lower() != ".g4p" and not os.path.isdir(report.path):  # noqa: PTH112
        return read_yaml(report, options)
    from rigbus.protocol.g4p.reader import read_g4p

    return read_g4p(report, options)


def _check_options(options: RunOptions) -> None:
    if not (math.isfinite(options.speed) and options.speed > 0):
        raise InputError("--speed must be above 0")
    if not options.sim and (options.stand_ins or options.speed != 1):
        raise InputError("--stand-ins and --speed are for simulated runs; add --sim")
    if options.seed is not None and not 0 <= options.seed <= MAX_SEED:
        raise InputError(f"--seed must be from 0 to {MAX_SEED}")
    if options.retries < 0:
        raise InputError("--retries must be 0 or more")
