"""The rig for one `rigbus run`: the one that is up, or else one that is started for it."""

import contextlib
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from rigbus.bus.site import Site
from rigbus.client.remote import Remote, reach
from rigbus.client.stopping import take_down
from rigbus.errors import InputError, NoAnswerError
from rigbus.rig import lifecycle, state_folder
from rigbus.rig.model import Rig
from rigbus.rig.programs import Layout
from rigbus.rig.stop import unsafe_lines


def site_up(rig: Rig, *, simulated: bool) -> Site | None:
    """Find the site of the rig, if it is up.

    A simulation never reaches for other computers: it may contact no address from a file.
    """
    here = (
        next(state_folder.sites_up(state_folder.rig_folder(rig.path)), None) if rig.path else None
    )
    return here or (None if simulated else state_folder.visitor_site(rig))


@contextlib.contextmanager
def rig_that_is_up(site: Site, rig: Rig) -> Iterator[Remote]:
    """Reach a running rig, and bring this computer's devices in line with the rig file."""
    with reach(site) as remote:
        follow_rig_file(remote, rig)
        yield remote


def follow_rig_file(remote: Remote, rig: Rig) -> None:
    """Bring this computer's devices in line with the rig file, unless a run is under way."""
    if (state := remote.bus.site.state) and not remote.status()["run"]:
        lifecycle.follow_rig_file(rig, Path(state).parent)


@contextlib.contextmanager
def rig_of_our_own(
    rig: Rig, *, simulated: bool, private: bool, console: bool = False
) -> Iterator[Remote]:
    """Start a rig for one run, and shut it down afterwards.

    A `private` one has a state folder of its own, so that any number can run at once.
    """
    folder = (
        state_folder.private_folder()
        if private or not rig.path
        else state_folder.rig_folder(rig.path)
    )
    rig = lifecycle.on_one_computer(rig) if simulated else rig
    hosts = lifecycle.hosts_here(rig, None)
    sites = lifecycle.bring_up(rig, folder, hosts, simulated=simulated, console=console)
    with _ended_afterwards(sites) as remote:
        yield remote


@contextlib.contextmanager
def rig_revived(state: Path, *, simulated: bool) -> Iterator[Remote]:
    """Reach the rig that kept its state in a folder, starting it as it was if it is down."""
    if site := next(state_folder.sites_up(state.parent), None):
        if site.simulated != simulated:
            how = "with" if simulated else "without"
            raise InputError(f"the run began {how} --sim, unlike the rig; run `rigbus down` first")
        with reach(site) as remote:
            yield remote
    else:
        with _ended_afterwards(lifecycle.revive(state.parent, simulated=simulated)) as remote:
            yield remote


@contextlib.contextmanager
def _ended_afterwards(sites: list[Site]) -> Iterator[Remote]:
    """Reach a rig, and shut it down afterwards unless it is still needed.

    It stays up while a run is under way, since a client's failure must not cost the animal's
    session. It also stays if `rigbus up` has been given meanwhile, which adds a console.
    """
    busy, console = False, Layout.load(sites[0].state).console_port
    try:
        with reach(sites[0]) as remote:
            try:
                yield remote
            finally:
                with contextlib.suppress(NoAnswerError):
                    busy = not remote.gone and bool(remote.status()["run"])
    finally:
        if not busy and Layout.load(sites[0].state).console_port == console:
            for line in unsafe_lines(take_down(sites).unsafe):
                print(f"WARNING: {line}", file=sys.stderr)
            folder = Path(sites[0].state).parent
            if state_folder.is_private(folder) and not state_folder.holds_unfinished_work(folder):
                shutil.rmtree(folder, ignore_errors=True)
