"""The command `keys`, which manages this computer's key and the keys that it lets in."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rigbus.cli.rig import HostOption
from rigbus.errors import InputError
from rigbus.files import safe_name
from rigbus.words import nearest

if TYPE_CHECKING:
    from rigbus.bus.keyring import Keyring
    from rigbus.rig.model import Rig

app = typer.Typer()


@app.command()
def keys(
    rig: Annotated[Path, typer.Option("--rig", help="The rig file.")],
    host: HostOption = None,
    visitor: Annotated[
        str | None,
        typer.Option("--visitor", metavar="NAME", help="For a computer that is not a host."),
    ] = None,
    add: Annotated[
        list[str] | None,
        typer.Option("--add", metavar="NAME=KEY", help="Let in another computer's public key."),
    ] = None,
    remove: Annotated[
        list[str] | None, typer.Option("--remove", metavar="NAME", help="Shut a computer out.")
    ] = None,
) -> None:
    """Make this computer's key if it has none, and list the keys that it lets in."""
    from rigbus.bus.keyring import Keyring, read_token, token_of
    from rigbus.rig.reader import read_rig

    model = read_rig(rig)
    if model.keys is None:
        raise InputError(f"{rig} names no folder for keys; add `keys: keys` to it")
    keyring = Keyring(model.keys)
    ours = _our_names(model, keyring, host, visitor)
    added = dict(map(read_token, add or ()))
    _check_changes(keyring, ours, added, remove or [])
    for name in ours:
        if name not in keyring.owners():
            print(f"Making {keyring.secret_file(name)}, which must stay on this computer.")
        keyring.make(name)
    for name, key in added.items():
        keyring.add(name, key)
    for name in dict.fromkeys(remove or ()):
        keyring.remove(name)
        print(f"'{name}' can no longer connect. To cut it off now, run `rigbus down` and `up`.")
    listed = keyring.listed()
    print(f"Let in here: {', '.join(listed)}")
    if lacking := [each.name for each in model.hosts if each.name not in listed]:
        print(f"Still needed, from `rigbus keys` on each: {', '.join(lacking)}")
    if any(each.name not in ours for each in model.hosts):
        tokens = " ".join(f"--add {token_of(name, listed[name])}" for name in ours)
        file = f'"{rig.name}"' if " " in rig.name else rig.name
        print("Run this on every other host. It holds no secret:")
        print(f"  rigbus keys --rig {file} {tokens}")


def _our_names(rig: "Rig", keyring: "Keyring", host: str | None, visitor: str | None) -> list[str]:
    from rigbus.rig.lifecycle import hosts_here

    if visitor:
        if host or visitor != safe_name(visitor) or visitor in (each.name for each in rig.hosts):
            raise InputError("give a visitor a plain name that no host has, and no --host")
        return [visitor]
    if host is None and (owners := keyring.owners()):
        return owners
    try:
        return [each.name for each in hosts_here(rig, host)]
    except InputError as error:
        raise error if host else InputError(f"{error}, or give --visitor NAME") from None


def _check_changes(
    keyring: "Keyring", ours: list[str], added: dict[str, bytes], removed: list[str]
) -> None:

    listed = keyring.listed()
    for name in [*removed, *(name for name, key in added.items() if listed.get(name) != key)]:
        if name in ours:
            raise InputError(
                f"'{name}' is this computer; to renew its key, delete "
                f"{keyring.secret_file(name)} and run `rigbus keys`"
            )
    for name in removed:
        if name not in listed:
            raise InputError(f"no key '{name}' is let in; {nearest(name, listed)}")
