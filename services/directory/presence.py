"""Who is on the bus, worked out from heartbeats alone."""

from rigbus.errors import InputError
from rigbus.v1.directory_pb2 import Card, Heartbeat, Roster

SILENT_NS = 1_500_000_000
FORGOTTEN_NS = 600_000_000_000
SETTLED_NS = 2_000_000_000

_SWEEP_NS = 100_000_000


class PresenceTable:
    """The card of each service on the bus, and when it last sent a heartbeat."""

    def __init__(self, name: str, now_ns: int) -> None:
        self._name = name
        self._born_ns = self._swept_ns = now_ns
        self._cards: dict[str, Card] = {}
        self._heard_ns: dict[str, int] = {}
        self._changes = 0

    def hear(self, heartbeat: Heartbeat, now_ns: int) -> Roster:
        """Take in a heartbeat, and return the roster to answer it with.

        Raises InputError if the sender's name belongs to another.
        """
        if now_ns - self._swept_ns > _SWEEP_NS:
            self._sweep(now_ns)
        if heartbeat.card.name:
            self._admit(heartbeat.card, heartbeat.leaving, now_ns)
        settled = now_ns - self._born_ns > SETTLED_NS
        roster = Roster(id=f"{self._name}.{self._changes}.{settled:d}", settled=settled)
        if roster.id != heartbeat.roster:
            roster.cards.extend(self._cards.values())
        return roster

    def _admit(self, card: Card, leaving: bool, now_ns: int) -> None:
        held = self._cards.get(card.name)
        if held and held.owner != card.owner and held.alive:
            raise InputError(
                f"the name '{card.name}' is in use by process {held.pid} on host '{held.host}'; "
                "stop that one, or give this one another name"
            )
        if held and held.owner == card.owner and card.incarnation < held.incarnation:
            return  # a heartbeat that outlived its process
        if leaving:
            self._forget(card.name)
            return
        card.alive = True
        if held:
            held.health.CopyFrom(card.health)
        if held != card:
            self._cards[card.name] = card
            self._changes += 1
        self._heard_ns[card.name] = now_ns

    def _sweep(self, now_ns: int) -> None:
        away_ns, self._swept_ns = now_ns - self._swept_ns, now_ns
        for name, card in list(self._cards.items()):
            if away_ns > SILENT_NS:  # the silence was the directory's own
                self._heard_ns[name] += away_ns
            silent_ns = now_ns - self._heard_ns[name]
            if silent_ns > FORGOTTEN_NS:
                self._forget(name)
            elif silent_ns > SILENT_NS and card.alive:
                card.alive = False
                self._changes += 1

    def _forget(self, name: str) -> None:
        self._cards.pop(name, None)
        self._heard_ns.pop(name, None)
        self._changes += 1
