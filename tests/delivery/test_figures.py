"""How cues are judged, and how a device that is behind catches up."""

from hypothesis import given
from hypothesis import strategies as st

from rigbus.hosting.delivery import Delivery, Firing, firing_time
from rigbus.v1.bus_pb2 import Played, Tolerance

MS = 1_000_000
USUAL = Tolerance(late_ms=50, length_ms=10, length_percent=10)


def judged(*cues, at_return=True, usual_ns=None):
    """Each cue is its planned time, its beginning and its return, in milliseconds."""
    delivery, previous, played = Delivery(USUAL), None, Played()
    for number, times_ms in enumerate(cues):
        firing = Firing(f"cue{number}", *(ms * MS for ms in times_ms), at_return, usual_ns)
        previous = delivery.add_cue(firing, previous)
    delivery.fill(played)
    return played


def test_a_cue_is_bad_only_past_the_limit():
    assert judged((0, 49, 50)).faults == []
    assert judged((0, 50, 51)).faults == ["`cue0` was 51 ms late"]


def test_a_length_must_be_off_by_both_limits():
    assert judged((0, 9, 9), (20, 20, 20)).faults == []
    assert judged((0, 45, 45), (1000, 1000, 1000)).faults == []
    short = judged((0, 30, 30), (200, 200, 200))
    assert short.faults == ["the time from `cue0` to `cue1` was 170 ms, not 200 ms"]
    assert (short.late_ns, short.length_error_ns) == (30 * MS, -30 * MS)


def test_a_command_that_stalled_may_have_acted_before_the_stall():
    cues = (0, 0, 34), (150, 170, 170)
    assert judged(*cues, usual_ns=0).faults == [
        "the time from `cue0` to `cue1` was 170 ms, not 150 ms"
    ]
    assert judged((0, 0, 8), (20, 20, 28), usual_ns=8 * MS).length_error_ns == 0


def test_cues_of_one_instant_may_queue_but_not_stall():
    assert judged((0, 0, 40), (0, 40, 80), (0, 80, 120)).faults == []
    assert judged((0, 0, 1), (0, 100, 101)).faults == ["`cue1` was 100 ms late"]


def test_a_stimulus_that_queued_behind_a_slow_command_keeps_its_length():
    slow = Firing("slow", 0, 0, 600 * MS, False)
    on = Delivery(USUAL).add_cue(Firing("on", 0, 600 * MS, 600 * MS, False), slow)
    assert firing_time(600 * MS, on, USUAL) == 1170 * MS
    assert judged((0, 0, 600), (0, 600, 600), (600, 1170, 1170), at_return=False).faults == []


def test_a_command_counts_from_its_return_only_if_that_is_when_it_acts():
    assert judged((0, 0, 300), at_return=False).faults == []
    assert judged((0, 0, 300)).faults == ["`cue0` was 300 ms late"]


@given(st.integers(0, 2000), st.lists(st.integers(1, 500), min_size=1, max_size=30))
def test_overdue_cues_are_never_fired_in_a_burst(stall_ms, spans_ms):
    previous = Firing("cue", 0, stall_ms * MS, stall_ms * MS, False)
    for span_ns in (ms * MS for ms in spans_ms):
        planned_ns = previous.planned_ns + span_ns
        fired_ns = firing_time(planned_ns, previous, USUAL)
        assert planned_ns <= fired_ns <= previous.began_ns + span_ns
        assert fired_ns - previous.began_ns >= span_ns / 2
        if stall_ms <= 50:
            assert span_ns - (fired_ns - previous.began_ns) < max(10 * MS, span_ns / 10)
        previous = Firing("cue", planned_ns, fired_ns, fired_ns, False)
    if sum(spans_ms) > 20 * stall_ms + 1000:
        assert previous.began_ns == previous.planned_ns
