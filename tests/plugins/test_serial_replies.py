import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus import HardwareError
from rigbus.services.plugins.serial_device.device import SerialDevice
from rigbus.services.plugins.serial_device.replies import AwaitedReplies, AwaitedReply, ReplyCutter
from rigbus.testing import Bench

BOARD = {
    "commands": {"power": "POWER %.1f", "on": "ON", "off": "OFF"},
    "terminator": "\n",
    "expect": {"power": "OK", "on": "OK", "off": "DARK"},
    "expect_within_s": 3,
}
CHUNKS = st.lists(st.lists(st.sampled_from(b"ab\r\n"), min_size=1).map(bytes))


def cut(unit, chunks):
    """The replies, when each chunk arrives at the time of its index."""
    cutter = ReplyCutter(unit)
    timed = enumerate([*chunks, b""])
    return [(f["text"], at) for time, chunk in timed for f, at in cutter.take(chunk, time)]


@given(CHUNKS)
def test_a_line_bears_the_time_of_its_first_byte_however_it_is_split(chunks):
    expected, ended = [], True
    for time, chunk in enumerate(chunks):
        for letter in chunk.decode():
            if letter.isalpha():
                text, at = ("", time) if ended else expected.pop()
                expected.append((text + letter, at))
            ended = not letter.isalpha()
    assert cut("lines", chunks) == expected


@given(st.lists(st.binary(min_size=1)))
def test_no_byte_is_dropped(chunks):
    expected = [(chr(byte), time) for time, chunk in enumerate(chunks) for byte in chunk]
    assert cut("bytes", chunks) == expected


def test_a_device_that_only_sends_records_each_byte():
    with Bench(SerialDevice, {"replies": "bytes"}) as bench:
        bench.simulator.wait_for(lambda: bench.simulator.seen)
        bench.simulator.inject("say", {"text": "L\r\n\0"})
        bench.wait_for(lambda: len(bench.events("replies")) == 4)
        assert [event["value"] for event in bench.events("replies")] == [76, 13, 10, 0]


@pytest.mark.parametrize(
    ("unit", "chunks", "answered"),
    [
        ("lines", [b"O", b"K 5\r\n"], [True, False, False]),
        ("lines", [b"NOT OK\r\n"], [False, False, False]),
        ("lines", [b"ON\r\nOK\r\nOK"], [True, True, False]),
        ("lines", [b"DARK\n"], [False, False, True]),
        ("bytes", [b"LLOKL"], [True, False, False]),
    ],
)
def test_each_reply_answers_the_earliest_command_that_awaits_it(unit, chunks, answered):
    unanswered_since = []
    awaited = AwaitedReplies(unit, unanswered_since.append)
    awaited.take(b"OK\r\nDARK\r\n")
    replies = [AwaitedReply("", text, n, 9) for n, text in enumerate([b"OK", b"OK", b"DARK"])]
    for reply in replies:
        awaited.add(reply)
    for chunk in chunks:
        awaited.take(chunk)
    assert [reply.came.is_set() for reply in replies] == answered
    assert unanswered_since[-1] == (2 if answered[1] else 0)
    assert (awaited.overdue(9), awaited.overdue(10)) == (None, replies[answered.index(False)])


def test_a_later_commands_reply_does_not_vouch_for_one_that_the_board_missed():
    unanswered_since = []
    awaited = AwaitedReplies("lines", unanswered_since.append)
    for time_ns, text in enumerate([b"LIT", b"DARK", b"LIT", b"DARK"], 1):
        awaited.add(AwaitedReply("", text, time_ns, 9))
    awaited.take(b"LIT\nDARK\n")
    assert unanswered_since[-1] == 1
    awaited.take(b"LIT\n")
    assert unanswered_since[-1] == 2
    awaited.take(b"DARK\n")
    assert unanswered_since[-1] is None


def test_the_simulator_gives_the_expected_replies():
    with Bench(SerialDevice, BOARD) as bench:
        bench.call("power", value=-2.5)
        bench.call("on")
        bench.make_safe()
        bench.wait_for(lambda: len(bench.events("replies")) == 4)
        assert [event["text"] for event in bench.events("replies")] == ["DARK", "OK", "OK", "DARK"]
        assert not bench.failures


def test_a_board_that_stops_listening_holds_up_no_call_but_is_lost_and_not_safe():
    with Bench(SerialDevice, BOARD | {"expect_within_s": 1}) as bench:
        bench.simulator.inject("stall", {"seconds": 60})
        bench.call("on")
        bench.call("power", value=1)
        with pytest.raises(HardwareError, match="did not answer 'off' with 'DARK'"):
            bench.make_safe()
        bench.wait_for(lambda: bench.failures)
        assert "did not answer 'on' with 'OK' within 1 s, but sent nothing" in bench.failures[0]


def test_a_lost_line_cannot_be_made_safe():
    with Bench(SerialDevice, BOARD | {"expect": None}) as bench:
        bench.simulator.wait_for(lambda: bench.simulator.received)
        bench.simulator.inject("drop", {})
        bench.wait_for(lambda: bench.failures)
        with pytest.raises(HardwareError, match="check its cable"):
            bench.make_safe()
