"""Loading a protocol of any kind, with its rig. Bad input is reported, never raised."""

import math
from pathlib import Path

from rigbus.errors import InputError
from rigbus.protocol.assemble import assemble
from rigbus.protocol.experiment import Loaded
from rigbus.protocol.model import ProtocolModel
from rigbus.protocol.options import MAX_SEED, RunOptions
from rigbus.protocol.report import Report
from rigbus.protocol.rig_choice import given_rig
from rigbus.protocol.yaml_reader import read_yaml
from rigbus.rig.model import Rig


def load(
    path: Path | str, rig: Path | Rig | None = None, options: RunOptions | None = None
) -> Loaded:
    """`path` is a YAML, .g4p or Python file, a .g4p folder, or a protocol's name."""
    options, report = options or RunOptions(), Report(Path(path))
    with report.catching():
        _check_options(options)
        return assemble(_read(report, options), rig, options, report.problems)
    rig_file = None if rig is None else given_rig(rig, report)
    return Loaded(rig_file.rig if rig_file else None, None, report.problems)


def _read(report: Report, options: RunOptions) -> ProtocolModel:
    return read_yaml(report, options)


def _check_options(options: RunOptions) -> None:
    if not (math.isfinite(options.speed) and options.speed > 0):
        raise InputError("--speed must be above 0")
    if not options.sim and (options.stand_ins or options.speed != 1):
        raise InputError("--stand-ins and --speed are for simulated runs; add --sim")
    if options.seed is not None and not 0 <= options.seed <= MAX_SEED:
        raise InputError(f"--seed must be from 0 to {MAX_SEED}")
    if options.retries < 0:
        raise InputError("--retries must be 0 or more")
