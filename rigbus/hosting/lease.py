"""The sole right to send a device cues. Without I/O: the caller gives the time."""

import secrets

from rigbus.errors import CommandError, StoppedError, UnavailableError

LEASE_S = 1.1
"""With the control thread's tick and a busy driver's grace, outputs are safe within 1.5 s."""

LAPSED = "it lost touch with the scheduler"
MADE_SAFE = "it was made safe"


class Lease:
    """Who may send a device cues, until when, and why the last lease ended."""

    def __init__(self) -> None:
        self.id = ""
        self._holder = ""
        self._expires = 0.0
        self._reason, self._by_stop = "it has restarted", False

    @property
    def ended(self) -> UnavailableError:
        """Why the last lease ended."""
        return (StoppedError if self._by_stop else UnavailableError)(self._reason)

    def claim(self, holder: str, now: float) -> str:
        if self.id and holder != self._holder:
            raise CommandError(f"it is being driven by another scheduler ({self._holder})")
        if self.lapsed(now):
            raise UnavailableError(LAPSED)
        self.id = self.id or secrets.token_hex(8)
        self._holder, self._expires = holder, now + LEASE_S
        self._reason, self._by_stop = MADE_SAFE, False
        return self.id

    def holds(self, lease_id: str, now: float) -> bool:
        return bool(self.id) and lease_id == self.id and now <= self._expires

    def check(self, lease_id: str, now: float) -> None:
        if not self.holds(lease_id, now):
            raise UnavailableError(LAPSED) if self.lapsed(now) else self.ended

    def renew(self, lease_id: str, now: float) -> None:
        self.check(lease_id, now)
        self._expires = now + LEASE_S

    def lapsed(self, now: float) -> bool:
        return bool(self.id) and now > self._expires

    def end(self, reason: str, *, by_stop: bool = False) -> None:
        """End the lease. The first reason stands, unless a Stop follows it."""
        if self.id or by_stop:
            self._reason, self._by_stop, self.id = reason, by_stop, ""
