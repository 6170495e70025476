"""Where a rig keeps its state on this computer, and how a client finds a rig that is up."""

import dataclasses
import hashlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from rigbus.bus.addresses import can_listen, is_here
from rigbus.bus.clock import fresh_epoch_ns
from rigbus.bus.keyring import Keyring
from rigbus.bus.site import Site
from rigbus.errors import InputError, NoAnswerError
from rigbus.files import safe_name
from rigbus.rig.leftovers import processes_of
from rigbus.rig.model import Host, Rig
from rigbus.rig.state_root import PRIVATE, state_root
from rigbus.rig.supervisor import Supervisor
from rigbus.service_names import DIRECTORY

VISITOR = "visitor"


def rig_folder(path: Path) -> Path:
    """The state of whatever is known by this path, with a folder inside for each host."""
    digest = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:10]
    return state_root() / f"{safe_name(path.stem, 30)}-{digest}"


def private_folder() -> Path:
    """A new state folder for a rig that serves one run, and that nothing else shares."""
    return state_root() / f"{PRIVATE}{secrets.token_hex(5)}"


def is_private(folder: Path) -> bool:
    return folder.name.startswith(PRIVATE)


def holds_unfinished_work(folder: Path) -> bool:
    """Whether a rig's state has journals, records or files that a recording may still need."""
    kept = ("*/services/*/journals/*", "*/services/*/spools/*/*", "*/outbox/**/*")
    return any(path.is_file() for pattern in kept for path in folder.glob(pattern))


def sites_up(folder: Path | None = None) -> Iterator[Site]:
    """The hosts that are up on this computer: of one rig's folder, or of every rig."""
    files = folder.glob("*/site.json") if folder else state_root().glob("*/*/site.json")
    for file in sorted(files):
        if Supervisor(file.parent).condition() == "RUNNING":
            yield Site.load(file.parent)


def sites_left(rig_file: Path | None) -> list[Site]:
    """The hosts that still have processes here, of one rig or of any, whatever supervisord says."""
    wanted = rig_file and str(rig_file.resolve())
    sites = (Site.load(file.parent) for file in sorted(state_root().glob("*/*/site.json")))
    return [site for site in sites if wanted in (None, site.rig_file) and processes_of(site)]


def fixed_directory(rig: Rig) -> str | None:
    """The directory's endpoint, if the rig file settles it."""
    host = rig.host_of(DIRECTORY)
    return f"tcp://{host.address}:{host.ports[0]}" if host.ports else None


def sites_here(rig_file: Path | None) -> list[Site]:
    """A rig's hosts that are up on this computer. With no file, those of the only rig up."""
    if rig_file and (sites := list(sites_up(rig_folder(rig_file)))):
        return sites
    wanted = rig_file and str(rig_file.resolve())
    sites = [site for site in sites_up() if wanted in (None, site.rig_file)]
    if len({site.directory for site in sites}) > 1:
        files = ", ".join(sorted({site.rig_file or "one with no file" for site in sites}))
        raise InputError(f"several rigs are up ({files}); choose one with --rig")
    return sites


def find_site(rig_file: Path | None) -> Site:
    """The way in to a rig, whether or not this computer runs any of it."""
    if sites := sites_here(rig_file):
        return sites[0]
    if rig_file is None:
        raise NoAnswerError("no rig is up on this computer; start one with `rigbus up --rig RIG`")
    from rigbus.rig.reader import read_rig

    if site := visitor_site(read_rig(rig_file)):
        return site
    raise NoAnswerError(f"the rig is not up; start it with `rigbus up --rig {rig_file}`")


def visitor_site(rig: Rig) -> Site | None:
    """The way in to a rig of several hosts, from a computer that runs none of its services."""
    host, directory = rig.host_of(DIRECTORY), fixed_directory(rig)
    if not (directory and host.ports) or can_listen(host.address, host.ports[0]):
        return None  # the directory would be on this computer, and is not
    if len(rig.hosts) == 1 and is_here(host.address):
        return None
    visitor = dataclasses.replace(host, name=name_here(rig))
    return new_site(rig, visitor, "", directory, simulated=False)


def name_here(rig: Rig) -> str:
    """What this computer goes by: the name of its secret key, or of its host."""
    owners = Keyring(rig.keys).owners() if rig.keys else []
    hosts = [host.name for host in rig.hosts if is_here(host.address)]
    return [*(name for name in hosts if name in owners), *owners, *hosts, VISITOR][0]


def new_site(rig: Rig, host: Host, state: Path | str, directory: str, *, simulated: bool) -> Site:
    return Site(
        state=str(state),
        host=host.name,
        address=host.address,
        directory=directory,
        directory_host=rig.host_of(DIRECTORY).name,
        epoch_ns=fresh_epoch_ns(),
        ports=host.ports,
        keys=str(rig.keys) if rig.keys else None,
        simulated=simulated,
        rig_file=str(rig.path.resolve()) if rig.path else None,
    )
