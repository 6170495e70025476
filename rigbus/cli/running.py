"""What `run` and `demo` do, from the files to the account of the recording."""

import contextlib
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from rigbus.cli import operator
from rigbus.cli.operator import say
from rigbus.client import rig_for_run, runs
from rigbus.client.remote import Remote, reach_rig
from rigbus.errors import InputError, ProblemsError, RigbusError
from rigbus.metadata import check_metadata, read_fields
from rigbus.protocol.checking.rig_choice import GIVE_A_RIG
from rigbus.protocol.experiment import Experiment, Loaded
from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions
from rigbus.recording.folder import refuse_unless_free
from rigbus.recording.manifest import MANIFEST, Manifest
from rigbus.rig.model import Rig
from rigbus.rig.state_folder import is_private, rig_folder, sites_up
from rigbus.service_names import LOGGER
from rigbus.words import counted


@dataclass(frozen=True)
class RunRequest:
    """What the operator asked of `run` or `demo`."""

    protocol: Path
    rig: Path | None
    options: RunOptions
    out: Path | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)
    unattended: bool = False
    test: Path | bool = True
    """A protocol to run first. True means the rig's own, if it has one."""
    demo: bool = False
    asked_at: float = field(default_factory=time.monotonic)


def run(request: RunRequest) -> bool:
    """Check all that can be checked, run the protocol, and return whether it went well."""
    operator.interrupt_once()
    options = request.options
    if not options.sim and (simulated := _simulated_rig(request)):
        if not request.rig:
            say(f"Using {simulated}, which is up with --sim.")
        request, options = replace(request, rig=simulated), replace(options, sim=True)
    loaded, rig, experiment = _checked(request.protocol, request.rig, options)
    test = rig.test_protocol if request.test is True else request.test
    test_options = replace(options, parameters={}, only=None)
    rehearsal = _checked(test, rig, test_options)[0] if test else None
    metadata = check_metadata(request.metadata, read_fields(rig.metadata_lists))
    if request.out and len(rig.hosts) == 1:
        refuse_unless_free(request.out)

    with _rig_for(request, rig, simulated=options.sim) as remote:
        if remote.status()["simulated"] != options.sim:
            how = "without" if options.sim else "with"
            raise InputError(f"the rig is up {how} --sim; run it so, or `rigbus down` first")
        if request.demo:
            say(f"Console: {remote.console}")
        ticket, metadata = runs.book(remote, request.out, rig.data, experiment.name, metadata)
        if rehearsal:
            test_ticket = _test_ticket(remote, ticket)
            if not _play(remote, rehearsal, test_ticket, metadata, request).ok:
                return False
        return _play(remote, loaded, ticket, metadata, request).ok


def resume(folder: Path, rig: Path | None, asked_at: float) -> bool:
    """Go on with a run that was cut short, and return whether it went well."""
    operator.interrupt_once()
    folder = folder.absolute()
    with contextlib.ExitStack() as stack:
        if rig and not (folder / MANIFEST).exists():  # the logger is on another computer
            remote = stack.enter_context(reach_rig(rig))
            manifest = _open(
                Manifest.from_dict(remote.call(LOGGER, "manifest", {"folder": folder}))
            )
        else:
            manifest = _open(Manifest.read(folder))
            revived = rig_for_run.rig_revived(
                Path(manifest.rig["state"]), simulated=manifest.simulated
            )
            remote = stack.enter_context(revived)
        ticket = runs.Ticket(manifest.id, folder, asked_at)
        say(f"Resuming {manifest.name}.")
        return _announced(operator.attend(remote, ticket, partial(runs.resume, remote, ticket))).ok


def _simulated_rig(request: RunRequest) -> Path | None:
    """The file of the run's rig, if that is up with --sim.

    It is the one given, or else the one that the protocol names, or else the only one that is up.
    """
    sites = sites_up(request.rig and rig_folder(request.rig))
    up = {s.rig_file: s.simulated for s in sites if not is_private(Path(s.state).parent)}
    if not any(up.values()):
        return None
    if request.rig:
        return request.rig
    rig = load(request.protocol, None, replace(request.options, sim=True)).rig
    file = str(rig.path.resolve()) if rig and rig.path else len(up) == 1 and next(iter(up))
    return Path(file) if file and up.get(file) else None


def _open(manifest: Manifest) -> Manifest:
    if manifest.closed:
        raise InputError(f"that run is closed ({manifest.status}); start a new one")
    return manifest


def _checked(
    protocol: Path, rig: Path | Rig | None, options: RunOptions
) -> tuple[Loaded, Rig, Experiment]:
    loaded = load(protocol, rig, options)
    if loaded.errors or loaded.experiment is None:
        raise ProblemsError(loaded.problems)
    if loaded.rig is None:
        raise InputError(f"{protocol} names no rig; {GIVE_A_RIG}")
    for line in (*loaded.problems, *(f"stand-in: {s}" for s in loaded.experiment.stand_ins)):
        say(str(line))
    return loaded, loaded.rig, loaded.experiment


def _rig_for(
    request: RunRequest, rig: Rig, *, simulated: bool
) -> contextlib.AbstractContextManager[Remote]:
    """Choose between the rig that is up and one that is started for this run.

    A simulation of a protocol that merely names its rig keeps out of that rig's way.
    """
    private = request.demo or (simulated and request.rig is None)
    site = None if request.demo else rig_for_run.site_up(rig, simulated=simulated)
    if site and not (private and not site.simulated):
        return rig_for_run.rig_that_is_up(site, rig)
    return rig_for_run.rig_of_our_own(
        rig, simulated=simulated, private=private, console=request.demo
    )


def _test_ticket(remote: Remote, real: runs.Ticket) -> runs.Ticket:
    for number in range(1, 100):
        folder = real.folder.with_name(f"{real.folder.name}_test{number if number > 1 else ''}")
        with contextlib.suppress(InputError):
            return runs.book(remote, folder, None, "", {})[0]
    raise InputError(f"there is no room for the test run beside {real.folder}; add --no-test")


def _play(
    remote: Remote,
    loaded: Loaded,
    ticket: runs.Ticket,
    metadata: Mapping[str, str],
    request: RunRequest,
) -> runs.Outcome:
    experiment, unattended = loaded.experiment, request.unattended
    assert experiment
    key = runs.send(remote, loaded)
    runs.load(remote, key)
    planned = f"{counted(len(experiment.slots), 'trial')}, {experiment.duration_s:g} s"
    extent = planned if experiment.plan_is_fixed else "trials chosen as it goes"
    simulated = ", simulated" if experiment.options.sim else ""
    say(f"{experiment.name}: {extent}, seed {experiment.seed}{simulated}")
    if not unattended:
        operator.confirm("Start?")
    ticket = replace(ticket, asked_at=request.asked_at if unattended else time.monotonic())
    begin = partial(
        runs.start, remote, ticket, experiment=key, metadata=metadata, unattended=unattended
    )
    return _announced(operator.attend(remote, ticket, begin))


def _announced(outcome: runs.Outcome) -> runs.Outcome:
    from rigbus.recording.summary import describe, summarise

    try:
        summary = summarise(outcome.folder)
        if not outcome.ok and outcome.reason:  # the reason is given once, below
            summary["caveats"] = [note for note in summary["caveats"] if outcome.reason not in note]
        say(describe(summary))
    except RigbusError:  # it is on another computer, or was never made
        say(f"Run {outcome.status}: {outcome.folder}")
    if not outcome.ok:
        operator.complain(f"The run {outcome.status}: {outcome.reason}")
    return outcome
