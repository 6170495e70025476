"""The doctor's findings, and those that follow from the facts that hosts report. No I/O."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from rigbus import version
from rigbus.rig.host_facts import HostFacts

Level = Literal["ok", "warning", "error"]

_LOW_BYTES = 5e9
_FULL_BYTES = 2e8


@dataclass(frozen=True)
class Finding:
    """The result of one of the doctor's checks."""

    level: Level
    subject: str
    text: str
    """With the remedy, unless it is ok."""
    figures: Mapping[str, Any] = field(default_factory=dict)


def of_host_facts(host: str, facts: HostFacts, placement: Mapping[str, str]) -> Iterator[Finding]:
    """Check a host's version, placement, priority, disks, serial ports and undelivered files.

    `placement` is as the rig file on this computer has it.
    """
    subject = f"host {host}"
    if facts["version"] != version.RELEASE:
        text = (
            f"mismatched versions: it runs rigbus {facts['version']}, and this is "
            f"{version.RELEASE}; install the same on both, then `rigbus down` and `up`"
        )
        yield Finding("warning", subject, text)
    theirs = facts["placement"]
    for what in sorted(theirs.keys() | placement.keys()):
        if (there := theirs.get(what, "nowhere")) != (here := placement.get(what, "nowhere")):
            text = (
                f"it has {what} {there}, and this rig file has it {here}; make the files agree, "
                "then run `rigbus up` there"
            )
            yield Finding("error", subject, text)
    if facts.get("real_time"):
        yield Finding("ok", subject, "during a run its devices go ahead of other programs")
    elif facts.get("real_time") is False:
        text = (
            "other programs can delay its cues; allow real-time priority with the line "
            "`USER - rtprio 10` in /etc/security/limits.conf, with your login for USER, "
            "then log in again and restart the rig"
        )
        yield Finding("warning", subject, text)
    yield from (_of_disk(subject, disk) for disk in facts["disks"])
    ports = facts["serial_ports"]
    named = (
        p["port"] + (f" (usb_serial {p['usb_serial']})" * bool(p["usb_serial"])) for p in ports
    )
    yield Finding("ok", subject, f"serial ports: {', '.join(named) or 'none'}", {"ports": ports})
    for folder in facts["undelivered"]:
        text = f"files of a run wait in {folder}; once it is closed, run `rigbus collect RUN`"
        yield Finding("warning", subject, text)


def of_keys_across(facts_by_host: Mapping[str, HostFacts]) -> Iterator[Finding]:
    """Check that each host has every other host's public key.

    Two hosts may each have the directory's key, and lack one another's.
    """
    for host, facts in facts_by_host.items():
        for other in facts_by_host.keys() - {host}:
            token = facts_by_host[other]["public_keys"].get(other)
            if token and facts["public_keys"].get(other) != token:
                text = (
                    f"wrong key: it does not have the key of '{other}'; run there "
                    f"`rigbus keys --rig RIG --add {token}`"
                )
                yield Finding("error", f"host {host}", text)


def _of_disk(subject: str, disk: Mapping[str, Any]) -> Finding:
    free = disk["free_bytes"]
    level: Level = "error" if free < _FULL_BYTES else "warning" if free < _LOW_BYTES else "ok"
    remedy = "" if level == "ok" else "; free some space there"
    text = f"{free / 1e9:.1f} GB free for {disk['use']}, in {disk['folder']}{remedy}"
    return Finding(level, subject, text, disk)
