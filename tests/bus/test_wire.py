"""Requests as they arrive at a real service's sockets: repeated, late, and malformed."""

import random

import pytest
import zmq

from rigbus.bus.bus import call_request
from rigbus.bus.replies import checked
from rigbus.bus.sockets import MAX_REQUEST_BYTES, VERSION
from rigbus.errors import NoAnswerError
from rigbus.v1.bus_pb2 import Reply, Request
from rigbus.v1.value_pb2 import OUTCOME_ERROR, OUTCOME_OK
from support.rigs import RIG, rig_up, until

LIGHT = """
plugins:
  light: {type: serial_device, port: COM3, commands: {flash: "FLASH %d;"}, safe: ""}
"""


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with rig_up(tmp_path_factory.mktemp("rig"), RIG + LIGHT) as rig:
        yield rig


def exchange(rig, endpoint, *frames):
    with rig.remote.bus.sockets.connect(zmq.DEALER, endpoint, "local") as socket:
        socket.rcvtimeo = 60_000
        socket.send_multipart(frames)
        return Reply.FromString(socket.recv())


def flash(rig, number, **changes):
    request = call_request("flash", {"value": number})
    address = {
        "version": VERSION,
        "id": f"flash-{number}",
        "to": f"{rig.remote.bus.site.directory}/light",
    }
    request.MergeFrom(Request(**address | changes))
    return exchange(rig, rig.remote.card("light").commands_endpoint, request.SerializeToString())


def flashes(rig, number):
    """Counted once a later command has come through, so that no earlier one is on its way."""
    marker = random.randrange(1000, 10**9)
    rig.call("light", "flash", value=marker)

    def written():
        text = "".join(seen.get("text", "") for seen in rig.seen("light"))
        return text if f"FLASH {marker};" in text else None

    return until(written).count(f"FLASH {number};")


def test_a_repeated_command_acts_once_even_across_a_kill(rig):
    replies = [flash(rig, 1), flash(rig, 1)]
    rig.wait_until_replaced("light", rig.kill("light"))
    replies.append(flash(rig, 1))
    assert [reply.outcome for reply in replies] == [OUTCOME_OK] * 3
    assert flashes(rig, 1) == 1


def test_a_refusal_for_lateness_counts_as_no_answer_so_that_followers_ask_again(rig):
    with pytest.raises(NoAnswerError, match="was not carried out"):
        checked(flash(rig, 5, deadline_ns=1), "light")


@pytest.mark.parametrize(
    ("number", "changes", "words"),
    [
        (2, {"deadline_ns": 1}, "after its deadline"),
        (3, {"version": VERSION + 1}, "install the same rigbus"),
        (4, {"to": "another rig/light"}, "use one rig file"),
    ],
)
def test_a_command_that_is_late_or_not_meant_for_it_does_not_act(rig, number, changes, words):
    assert words in flash(rig, number, **changes).error
    assert flashes(rig, number) == 0


def test_garbage_is_refused_and_counted_by_every_service_and_all_go_on(rig):
    before, noise = dict(rig.remote.bus.cards), random.Random(1)
    for name, card in before.items():
        address = {"version": VERSION, "id": "odd", "to": f"{rig.remote.bus.site.directory}/{name}"}
        garbage = [
            [b""],
            [noise.randbytes(200)],
            [b"a", b"b"],
            [Request(**address).SerializeToString()],
        ]
        for endpoint in (card.commands_endpoint, card.control_endpoint):
            for frames in garbage:
                assert exchange(rig, endpoint, *frames).outcome == OUTCOME_ERROR

    def all_counted():
        rig.remote.bus.heartbeats.refresh()
        cards = rig.remote.bus.cards
        return all(cards[n].health.refused >= c.health.refused + 8 for n, c in before.items())

    until(all_counted)
    assert {n: c.pid for n, c in rig.remote.bus.cards.items()} == {
        n: c.pid for n, c in before.items()
    }


def test_an_oversized_request_is_refused_with_the_limit(rig):
    error = flash(rig, 5, call={"command": "x" * MAX_REQUEST_BYTES}).error
    assert f"may have {MAX_REQUEST_BYTES} bytes" in error
    assert flashes(rig, 5) == 0
