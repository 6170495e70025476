"""One computer's part in a rig that is up: its addresses, its clock and its state folder.

`rigbus up` writes the site file; every process on that computer reads it.
"""

import dataclasses
import json
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from rigbus.files import check_key, read_file, replace_file


def fresh_up_id() -> str:
    return secrets.token_hex(8)


@dataclass(frozen=True)
class Site:
    """One host of a rig that is up, as its own processes and its clients know it."""

    state: str
    """The folder for spools, journals, logs and travelling files. Empty for a mere visitor."""
    host: str
    address: str
    """What its services bind to."""
    directory: str
    """The directory's endpoint, which is also the rig's id."""
    directory_host: str
    epoch_ns: int
    """Added to perf_counter_ns, it gives this host's clock. Fixed while the rig is up."""
    ports: tuple[int, int] | None = None
    keys: str | None = None
    simulated: bool = False
    rig_file: str | None = None
    up_id: str = dataclasses.field(default_factory=fresh_up_id)
    """Names this one start of the host, and so its clock. Two starts can have the same epoch."""

    @classmethod
    def load(cls, state: Path) -> Self:
        fields = json.loads(read_file(state / "site.json"))
        # An earlier release wrote none, and all who read its file must agree on one.
        fields.setdefault("up_id", str(fields["epoch_ns"]))
        return cls(**fields | {"ports": fields["ports"] and tuple(fields["ports"])})

    def save(self) -> None:
        content = json.dumps(dataclasses.asdict(self)).encode()
        replace_file(Path(self.state, "site.json"), content, durable=True)

    @property
    def owner(self) -> str:
        """A name for this share of the rig that no other has, even under the same host name."""
        return f"{self.host}@{self.address}:{self.state}"

    def folder_of(self, service: str) -> Path:
        return Path(self.state, "services", service)

    def file(self, key: str) -> Path:
        """Where this host keeps a travelling file."""
        return Path(self.state, "files", check_key(key))

    def outbox(self, run: str) -> Path:
        """Where devices put their files if the run's folder is on another host."""
        return Path(self.state, "outbox", run)
