"""The G4 and G4.1 codecs, against the labs' recorded bytes and under any splitting."""

import contextlib
import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus.arena.display import ShowParams
from rigbus.arena.g4 import wire as g4
from rigbus.arena.g41 import wire as g41
from rigbus.arena.wire import UNKNOWN, ReplyParser, RequestParser, WireError, WireReply, ticks_for
from rigbus.errors import InputError
from support.arena_files import encode_frame


def _parameters(mode, pattern, gain, offset, function, rate, index, channels, ao_ids):
    display = ShowParams(pattern, mode, 0, index, rate or 0, gain, offset, function, tuple(ao_ids))
    return g4.set_up(display, channels)


def _streamed(levels):
    def encode(rows, columns, stretch, _formula):
        y, x = np.mgrid[:rows, :columns]
        pixels = (3 * y * y + 5 * x + x * y + 7 * x * x) % 97 // 2 % levels
        return g4.STREAM_FRAME(0, 0, payload=encode_frame(pixels, "G4", levels, stretch))

    return encode


def _trial(mode, pattern, rate, index, gain, ticks):
    (signed,) = struct.unpack("<h", struct.pack("<H", gain & 0xFFFF))
    return g41.trial(ShowParams(pattern, mode, 0, index, rate, signed), ticks)


G4_CALLS = {
    "allOn": g4.ALL_ON,
    "allOff": g4.ALL_OFF,
    "stopDisplay": g4.STOP_DISPLAY,
    "sendDisplayReset": g4.RESET_DISPLAY,
    "getVersion": g4.VERSION,
    "resetCounter": g4.RESET_COUNTER,
    "getTreadmillData": g4.TREADMILL_DATA,
    "startLog": g4.START_LOG,
    "stopLog": g4.STOP_LOG,
    "setRootDirectory": g4.set_root,
    "setControlMode": g4.SET_MODE,
    "setActiveAOChannels": g4.set_active_ao,
    "setActiveAIChannels": g4.set_streamed_ai,
    "setPatternID": g4.SET_PATTERN,
    "setPatternFunctionID": g4.SET_FUNCTION,
    "setPositionX": g4.SET_FRAME,
    "setPositionY": g4.SET_FRAME_Y,
    "setPatternAndPositionIDs": g4.SET_PATTERN_AND_FUNCTION,
    "setGain": g4.SET_GAIN,
    "setFrameRate": g4.SET_FRAME_RATE,
    "startDisplay": g4.START_DISPLAY,
    "setAOFunctionID": g4.set_ao_function,
    "setAO": g4.set_static_ao,
    "sendSyncLog": g4.SYNC_LOG,
    "setSPIDebug": g4.SET_SPI_DEBUG,
    "setColorDepth": lambda depth: g4.set_color_depth(int(depth)),
    "combinedCommand": g4.COMBINED,
    "setControllerParameters": _parameters,
    "startStreamingMode": lambda: g4.SET_MODE(0),
    "streamFrame16": _streamed(16),
    "streamFrame2": _streamed(2),
}

G41_CALLS = {
    **dict.fromkeys(["all_on", "allOn"], g41.ALL_ON),
    **dict.fromkeys(["all_off", "allOff"], g41.ALL_OFF),
    **dict.fromkeys(["display_reset", "sendDisplayReset"], g41.RESET_DISPLAY),
    **dict.fromkeys(["update_pattern_frame", "setPositionX"], g41.SET_FRAME),
    "stopDisplay": g41.STOP_DISPLAY,
    "get_ethernet_ip_address": g41.IP_ADDRESS,
    "get_perf_stats": g41.PERFORMANCE,
    "reset_perf_stats": g41.RESET_PERFORMANCE,
    "switch_grayscale": g41.SET_COLOR_DEPTH,
    "setColorDepth": lambda depth: g41.SET_COLOR_DEPTH(depth == "16"),
    "set_refresh_rate": g41.SET_REFRESH_RATE,
    "play_pattern": lambda n, rate, ticks, index: _trial(2, n, rate, index, 16, ticks),
    "play_pattern_analog_closed_loop": lambda n, gain, ticks, i: _trial(4, n, 0, i, gain, ticks),
    "show_pattern_frame": lambda n, index: _trial(3, n, 0, index, 16, 0),
    "trialParams": _trial,
    "startG41Trial": lambda mode, n, i, ticks, rate, gain: _trial(mode, n, rate, i, gain, ticks),
    "stream_frame": lambda frame, aox: g41.STREAM_FRAME(aox, 0, payload=bytes.fromhex(frame)),
    "streamFrame": lambda x, y, frame: g41.STREAM_FRAME(x, y, payload=bytes.fromhex(frame)),
}


@pytest.mark.parametrize(
    ("file", "calls", "commands"),
    [
        ("g4-wire.json", G4_CALLS, g4.COMMANDS),
        ("g41-wire.json", G41_CALLS, (*g41.COMMANDS, *g41.QP_COMMANDS)),
    ],
    ids=["G4", "G4.1"],
)
def test_every_vector_is_made_and_read_back(vectors, file, calls, commands):
    for vector in json.loads((vectors / file).read_text("utf-8")):
        encode, arguments = calls[vector["call"]], list(vector["args"].values())
        if vector["call"] == "setRootDirectory" and not arguments[0].isascii():
            with pytest.raises(InputError, match="ASCII"):
                encode(*arguments)
            continue
        made = encode(*arguments)
        requests = made if isinstance(made, list) else [made]
        assert b"".join(request.data for request in requests).hex() == vector["hex"], vector
        assert list(RequestParser(commands).feed(bytes.fromhex(vector["hex"]))) == requests


def _feed(parser, data, cuts):
    edges = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
    pieces = (data[edges[at] : edges[at + 1]] for at in range(len(edges) - 1))
    return [item for piece in pieces for item in parser.feed(piece)]


cuts = st.lists(st.integers(0, 5000), max_size=40)
replies = st.builds(WireReply, st.integers(0, 1), st.integers(0, 255), st.binary(max_size=60))
# Samples that spell a marker, a reply's header or "ms" are the ones that could mislead.
samples = st.sampled_from([b"\x05\x14", b"ms", b"\x02\x00", b"\x00\x21", b"\x14\x14"]) | st.binary(
    min_size=2, max_size=2
)


@given(st.data(), st.integers(1, 4), st.booleans(), cuts)
def test_records_and_replies_are_told_apart_under_any_splitting(data, channels, fixed, cuts):
    marker = bytes([5 if fixed else 1 + 2 * channels, 0x14])
    records = st.lists(samples, min_size=channels, max_size=channels).map(
        lambda values: marker + b"".join(values)
    )
    sent = data.draw(st.lists(replies | records, max_size=40))
    parser = g4.StreamParser()
    parser.channels = channels
    size, got = 2 + 2 * channels, []
    for item in _feed(parser, b"".join(map(bytes, sent)), cuts):
        if isinstance(item, WireReply):
            got.append(item)
        else:
            got += [item.data[at : at + size] for at in range(0, len(item.data), size)]
    assert got == sent


@given(st.lists(samples, min_size=1, max_size=300), cuts)
def test_an_earlier_clients_records_are_skipped(values, cuts):
    left_over = b"".join(b"\x05\x14" + value * 3 for value in values)
    wanted = [g4.SET_AI_MASK.reply(), g4.ALL_OFF.reply()]
    assert _feed(g4.StreamParser(), left_over + b"".join(map(bytes, wanted)), cuts) == wanted


@given(st.lists(replies, max_size=20), cuts)
def test_replies_survive_any_splitting(sent, cuts):
    assert _feed(ReplyParser(), b"".join(map(bytes, sent)), cuts) == sent


@given(cuts)
def test_requests_survive_any_splitting(cuts):
    sent = [
        g4.set_root("C:\\x" * 100),
        g4.set_static_ao(6, -1),
        g4.STREAM_FRAME(1, 2, payload=bytes(300)),
        g4.SET_GAIN(-3, 4),
        g4.RESET_DISPLAY(),
    ]
    data = b"".join(request.data for request in sent)
    assert _feed(RequestParser(g4.COMMANDS), data, cuts) == sent


@given(st.binary(max_size=400), st.integers(0, 4), cuts)
def test_damage_raises_only_our_own_error(data, channels, cuts):
    stream = g4.StreamParser()
    stream.channels = channels
    for parser in (stream, ReplyParser()):
        with contextlib.suppress(WireError):
            _feed(parser, data, cuts)
    requests = _feed(RequestParser(g4.COMMANDS), data, cuts)
    assert data.startswith(b"".join(request.data for request in requests))
    assert all(bool(r.arguments) == bool(r.command.fields) for r in requests)


def test_records_of_the_wrong_size_are_noticed():
    parser = g4.StreamParser()
    parser.channels = 2
    with pytest.raises(WireError):
        list(parser.feed(b"\x05\x14\x10\x20\x30\x40\x50\x60" * 3))


def test_an_unknown_request_does_not_lose_the_next():
    first, second = RequestParser(g4.COMMANDS).feed(b"\x02\x99\x00\x01\xff")
    assert (first.command, second.command) == (UNKNOWN, g4.ALL_ON)


def test_a_value_that_does_not_fit_is_named():
    with pytest.raises(InputError, match="set_pattern"):
        g4.SET_PATTERN(70000)


@pytest.mark.parametrize(
    ("seconds", "ticks"), [(0, 0), (1e-9, 1), (0.1 + 0.2, 3), (0.25, 3), (1.1, 11), (6553.5, 65535)]
)
def test_durations_round_up(seconds, ticks):
    assert ticks_for(seconds) == ticks


def test_end_messages_are_told_from_acknowledgements():
    assert g4.is_completion(g4.completion(15))
    assert g4.completion(15).text == "Sequence completed in 1500 ms"
    assert not g4.is_completion(g4.START_DISPLAY.reply(b"Started for 1500 ms"))
    for ending in ("stopped", "completed", "error", "interrupted"):
        assert g41.qp_ending(g41.qp_message(ending, 2, 10, 100)) == ending
    assert g41.qp_ending(g41.BARE_TRIAL_REPLY) is None
