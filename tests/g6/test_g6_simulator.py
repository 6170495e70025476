"""The simulator refuses what the controller refuses, or the driver's tests would prove nothing."""

import socket

import pytest

from rigbus.arena.g6 import wire as g6_wire
from rigbus.arena.patterns import encode_pattern
from rigbus.services.panel_host.g6.simulator import G6Simulator
from support.arena_files import encode_frame
from support.g6 import flipped, happened, noise

BARS = encode_pattern(noise((4, 40, 200), 2), "G6", 2)
PLAY = g6_wire.TRIAL(2, 1, 50, 0, 0, 0).data
HOLD = g6_wire.TRIAL(3, 1, 0, 0, 0, 0).data


@pytest.fixture
def connect():
    opened = []

    def connect(card=BARS, **options):
        arena = {"generation": "G6", "rows": 2, "columns": 10}
        simulator = G6Simulator({"arena": arena, "host": "127.0.0.1", "sim": options})
        simulator.card.files["bars.pat"] = card
        client = socket.create_connection(("127.0.0.1", simulator.settings()["port"]), 20)
        replies = client.makefile("rb")
        opened.extend([replies, client, simulator])

        def ask(data):
            client.sendall(data)
            return replies.read(replies.read(1)[0])

        return simulator, ask

    yield connect
    for thing in opened:
        thing.close()


@pytest.mark.parametrize(
    ("card", "requests", "code"),
    [
        (BARS, [b"\x01\x71"], 1),
        (BARS, [b"\x02\x06\x01"], 1),
        (BARS, [g6_wire.TRIAL(1, 1, 0, 0, 0, 0).data], 3),
        (BARS, [g6_wire.TRIAL(2, 2, 0, 0, 0, 0).data], 5),
        (BARS, [g6_wire.SET_FRAME(0).data], 3),
        (BARS, [HOLD, g6_wire.SET_FRAME(4).data], 3),
        (BARS[:-1], [PLAY], 6),
        (flipped(BARS, -9), [HOLD, g6_wire.SET_FRAME(3).data], 7),
        (encode_pattern(noise((40, 160), 16), "G6"), [PLAY], 8),
    ],
    ids=lambda value: "card" if isinstance(value, bytes) else None,
)
def test_an_invalid_request_lights_the_arena(connect, card, requests, code):
    simulator, ask = connect(card)
    assert [ask(request)[0] for request in requests] == [0] * (len(requests) - 1) + [1]
    assert [seen["code"] for seen in happened(simulator, "glyph")] == [code]


def test_a_bad_frame_lights_the_arena_when_its_turn_comes(connect):
    simulator, ask = connect(flipped(BARS, -9))
    assert ask(PLAY) == b"\x00\x08"
    simulator.wait_for(lambda: happened(simulator, "glyph"))


def test_a_trial_ends_without_a_message(connect):
    simulator, ask = connect()
    ask(g6_wire.TRIAL(2, 1, 50, 0, 0, 2).data)
    simulator.wait_for(lambda: happened(simulator, "display_end"))
    assert ask(g6_wire.GET_FRAME().data) == b"\x00\x72" + bytes(4)


def test_old_firmware_accepts_a_new_trial_and_misreads_it(connect):
    simulator, ask = connect(build="old")
    assert ask(g6_wire.TRIAL(4, 1, 0, 3, 0, 100).data) == b"\x00\x08"
    (seen,) = happened(simulator, "display_start")
    assert (seen["frame_index"], seen["gain"], seen["duration_s"]) == (0, 3, 0)
    assert ask(g6_wire.GET_PORT_ROLES().data)[0] == 1


def test_the_card_and_the_trigger_port_are_guarded_without_the_glyph(connect):
    simulator, ask = connect()
    ask(PLAY)
    assert ask(g6_wire.upload(0, BARS).data)[0] == 10
    assert ask(g6_wire.SET_DIGITAL_OUT(2, 1).data)[0] == 1
    assert simulator.screen.state == "pattern"


def test_a_streamed_frame_must_fit_the_arena(connect):
    simulator, ask = connect()
    frame = encode_frame(noise((40, 200), 16), "G6", 16)
    assert ask(g6_wire.STREAM_FRAME(payload=frame).data) == b"\x00\x32"
    assert ask(g6_wire.STREAM_FRAME(payload=frame[1:]).data)[0] == 1
    assert simulator.screen.state == "off"
