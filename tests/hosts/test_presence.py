import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus.errors import InputError
from rigbus.services.directory.presence import FORGOTTEN_NS, SILENT_NS, PresenceTable
from rigbus.v1.directory_pb2 import Card, Heartbeat

BEAT_NS = 250_000_000


class Directory:
    def __init__(self):
        self.now_ns = 0
        self._register = PresenceTable("one", 0)

    def hear(self, name="", owner="a", incarnation=1, **how):
        card = Card(name=name, owner=owner, incarnation=incarnation)
        return self._register.hear(Heartbeat(card=card, **how), self.now_ns)

    def wait(self, span_ns):
        for _ in range(span_ns // BEAT_NS + 1):
            self.now_ns += BEAT_NS
            self.hear()

    @property
    def cards(self):
        return {card.name: card for card in self.hear().cards}


def test_a_name_is_refused_while_its_holder_is_heard():
    directory = Directory()
    directory.hear("camera", "a")
    with pytest.raises(InputError, match="'camera' is in use"):
        directory.hear("camera", "b", incarnation=2)
    directory.wait(SILENT_NS)
    directory.hear("camera", "b")
    assert directory.cards["camera"].owner == "b"


def test_a_restart_replaces_a_card_and_the_old_process_cannot_undo_it():
    directory = Directory()
    directory.hear("camera", incarnation=1)
    directory.hear("camera", incarnation=2)
    directory.hear("camera", incarnation=1, leaving=True)
    assert directory.cards["camera"].incarnation == 2


def test_a_silent_service_is_marked_and_later_forgotten():
    directory = Directory()
    directory.hear("camera")
    directory.wait(SILENT_NS)
    assert not directory.cards["camera"].alive
    directory.wait(FORGOTTEN_NS)
    assert directory.cards == {}


def test_the_directorys_own_stall_is_blamed_on_nobody():
    directory = Directory()
    directory.hear("camera")
    directory.now_ns += 10 * SILENT_NS
    assert directory.cards["camera"].alive


@given(
    st.lists(st.tuples(*map(st.sampled_from, ["xy", "ab", (1, 2), (False, True), (0, SILENT_NS)])))
)
def test_a_roster_is_resent_exactly_when_its_id_has_changed(beats):
    directory, known, known_id = Directory(), [], ""
    for name, owner, incarnation, leaving, pause_ns in beats:
        directory.wait(pause_ns)
        held = directory.cards.get(name)
        if held and held.alive and held.owner != owner:
            with pytest.raises(InputError):
                directory.hear(name, owner, incarnation, leaving=leaving)
        else:
            directory.hear(name, owner, incarnation, leaving=leaving)
        roster = directory.hear(roster=known_id)
        if roster.id == known_id:
            assert not roster.cards
        else:
            known, known_id = list(roster.cards), roster.id
        assert known == list(directory.cards.values())
