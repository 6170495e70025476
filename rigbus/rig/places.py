"""Where a rig keeps its state on this computer, and how a client finds a rig that is up."""

import dataclasses
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from rigbus.bus.clock import fresh_epoch_ns
from rigbus.bus.site import Site
from rigbus.errors import InputError, NoAnswerError
from rigbus.files import safe_name
from rigbus.rig.model import Host, Rig
from rigbus.rig.programs import DIRECTORY
from rigbus.rig.supervisor import Supervisor


def state_root() -> Path:
    if chosen := os.environ.get("RIGBUS_STATE"):
        return Path(chosen).resolve()
    import platformdirs

    return platformdirs.user_state_path("rigbus", appauthor=False)


def rig_folder(path: Path) -> Path:
    """The state of whatever is known by this path, with a folder inside for each host."""
    digest = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:10]
    return state_root() / f"{safe_name(path.stem, 30)}-{digest}"


def sites_up(folder: Path | None = None) -> Iterator[Site]:
    """The hosts that are up on this computer: of one rig's folder, or of every rig."""
    files = folder.glob("*/site.json") if folder else state_root().glob("*/*/site.json")
    for file in sorted(files):
        if Supervisor(file.parent).condition() == "RUNNING":
            yield Site.load(file.parent)


def fixed_directory(rig: Rig) -> str | None:
    """The directory's endpoint, if the rig file settles it."""
    host = rig.host_of(DIRECTORY)
    return f"tcp://{host.address}:{host.ports[0]}" if host.ports else None


def find_site(rig_file: Path | None) -> Site:
    """The way in to a rig. With no file, the only rig that is up on this computer."""
    if rig_file is None:
        rigs = {site.directory: site for site in sites_up()}
        if len(rigs) == 1:
            return rigs.popitem()[1]
        files = ", ".join(str(site.rig_file) for site in rigs.values())
        raise InputError(
            f"several rigs are up ({files}); choose one with --rig"
            if rigs
            else "no rig is up on this computer; start one with `rigbus up --rig RIG`"
        )
    if site := next(sites_up(rig_folder(rig_file)), None):
        return site
    from rigbus.rig.reader import read_rig

    if site := visitor_site(read_rig(rig_file)):
        return site
    raise NoAnswerError(f"the rig is not up; start it with `rigbus up --rig {rig_file}`")


def visitor_site(rig: Rig) -> Site | None:
    """The way in to a rig of several hosts, from a computer that runs none of its services."""
    if len(rig.hosts) < 2 or (directory := fixed_directory(rig)) is None:
        return None
    held = sorted(path.stem for path in rig.keys.glob("*.key_secret")) if rig.keys else []
    host = dataclasses.replace(rig.host_of(DIRECTORY), name=held[0] if held else "visitor")
    return new_site(rig, host, Path(), directory, simulated=False)


def new_site(rig: Rig, host: Host, state: Path, directory: str, *, simulated: bool) -> Site:
    return Site(
        state=str(state),
        host=host.name,
        address=host.address,
        directory=directory,
        directory_host=rig.host_of(DIRECTORY).name,
        epoch_ns=fresh_epoch_ns(),
        ports=host.ports,
        keys=rig.keys and str(rig.keys),
        simulated=simulated,
        rig_file=rig.path and str(rig.path.resolve()),
    )
