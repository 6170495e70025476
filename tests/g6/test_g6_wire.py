import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus.arena.display import ShowParams
from rigbus.arena.g6 import wire as g6_wire
from rigbus.arena.wire import WireReply
from rigbus.errors import InputError
from support.g6 import recorded

PLAIN = {
    "encodeAllOn": g6_wire.ALL_ON,
    "encodeAllOff": g6_wire.ALL_OFF,
    "encodeStop": g6_wire.STOP_DISPLAY,
    "encodeSystemReset": g6_wire.REBOOT,
    "encodeGetIp": g6_wire.IP_ADDRESS,
    "encodeGetControllerInfo": g6_wire.INFO,
    "encodeGetFileCount": g6_wire.FILE_COUNT,
    "encodeGetAoVoltage": g6_wire.GET_ANALOG_OUT,
    "encodeGetDigitalOut": g6_wire.GET_DIGITAL_OUT,
    "encodeGetDioRole": g6_wire.GET_PORT_ROLES,
    "encodeGetAnalogIn": g6_wire.GET_ANALOG_IN,
    "encodeSetFramePosition": g6_wire.SET_FRAME,
    "encodeGetPatternFilename": g6_wire.FILE_NAME,
    "encodeGetPatternInfo": g6_wire.FILE_INFO,
    "encodeGetPatternFile": g6_wire.DOWNLOAD,
    "encodeDeletePatternFile": g6_wire.DELETE,
    "encodeSetAoVoltage": g6_wire.SET_ANALOG_OUT,
    "encodeSetAoMode": g6_wire.SET_ANALOG_MODE,
    "encodeSetDigitalOut": g6_wire.SET_DIGITAL_OUT,
    "encodeSetDioRole": g6_wire.SET_PORT_ROLE,
    "set-pattern-id": g6_wire.LOAD_PATTERN,
    "get-frame-position": g6_wire.GET_FRAME,
}
REPLIES = st.builds(WireReply, st.integers(0, 11), st.integers(0, 255), st.binary(max_size=197))
DEBUG_LINES = st.text("abc [0]", max_size=9).map(lambda text: b"\xff" + text.encode() + b"\n")


def pieces(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


@pytest.mark.parametrize("call", PLAIN)
def test_plain_requests_equal_the_vectors(vectors, call):
    for args, sent in recorded(vectors, "g6", call):
        assert PLAIN[call](*args.values()).data == sent


def test_trials_equal_the_vectors(vectors):
    for args, sent in recorded(vectors, "g6", "encodeTrialParams"):
        fields = (args[name] for name in ("patternId", "mode", "duration", "initPos", "frameRate"))
        display = ShowParams(*fields, gain=args["gain"], duty=args.get("duty", 0))
        if args.get("duty") == 0:  # which means the same as no duty, and we send none
            sent = b"\x0c" + sent[1:-1]
        assert g6_wire.trial(display).data == sent


def test_card_requests_equal_the_vectors(vectors):
    for args, sent in recorded(vectors, "g6", "encodeSetPatternFilename"):
        if args["name"].isascii():
            assert g6_wire.rename(args["index"], args["name"]).data == sent
        else:
            with pytest.raises(InputError, match="ASCII"):
                g6_wire.rename(args["index"], args["name"])
    for args, sent in recorded(vectors, "g6", "encodeSetPatternFile"):
        assert g6_wire.upload(args["index"], sent[11:]).data == sent


@pytest.mark.parametrize(
    ("duration_s", "ticks"), [(0, 0), (0.001, 1), (0.07, 7), (1.251, 126), (655.36, 0)]
)
def test_a_duration_never_ends_early_on_the_wire(duration_s, ticks):
    assert g6_wire.trial(ShowParams(1, duration_s=duration_s)).arguments["ticks"] == ticks


def test_old_firmware_gets_its_own_layout():
    request = g6_wire.trial(ShowParams(5, 4, 10, frame_index=258, gain=-20), old_firmware=True)
    assert request.data.hex(" ") == "0c 08 04 05 00 00 00 ec 02 01 00 00 00"
    for beyond in ({"gain": 128}, {"duty": 1}):
        with pytest.raises(InputError, match="old G6 firmware"):
            g6_wire.trial(ShowParams(1, **beyond), old_firmware=True)


@given(st.lists(REPLIES | DEBUG_LINES), st.integers(1, 40))
def test_replies_survive_debug_text_and_any_splitting(messages, size):
    parser, found = g6_wire.G6ReplyParser(), []
    for piece in pieces(b"".join(map(bytes, messages)), size):
        parser.feed(piece)
        found += iter(parser.next_reply, None)
    assert found == [message for message in messages if isinstance(message, WireReply)]


@given(st.binary(), st.integers(1, 20))
def test_requests_survive_any_splitting(body, size):
    sent = [g6_wire.upload(0, body), g6_wire.SET_FRAME(3), g6_wire.rename(0, "a.pat")]
    parser = g6_wire.G6RequestParser(g6_wire.COMMANDS)
    stream = pieces(b"".join(request.data for request in sent), size)
    assert [request for piece in stream for request in parser.feed(piece)] == sent


@given(st.binary())
def test_garbage_raises_nothing(garbage):
    replies = g6_wire.G6ReplyParser()
    replies.feed(garbage)
    assert all(bytes(reply) in garbage for reply in iter(replies.next_reply, None))
    for request in g6_wire.G6RequestParser(g6_wire.COMMANDS).feed(garbage):
        assert request.data in garbage
        assert set(request.arguments) == set(request.command.fields.split())


@pytest.mark.parametrize("name", ["bar", "bar.pat", "003_bar.PAT", "12-bar", r"C:\p\001_bar.pat"])
def test_names_are_compared_bare(name):
    assert g6_wire.bare_name(name) == "bar"
