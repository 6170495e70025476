"""Which silences of a stream are gaps."""

import pytest

from rigbus.hosting.stream_watch import StreamWatch

S = 1_000_000_000


@pytest.fixture
def watch():
    gaps = []
    watch = StreamWatch(lambda *gap: gaps.append(gap))
    watch.gaps = gaps
    return watch


def look(watch, now_ns):
    watch.check(now_ns)
    watch.check(now_ns + S // 10)


def test_a_promised_stream_has_a_gap_from_its_last_record(watch):
    watch.expect("frames", 1.0, 0)
    assert watch.unheard == "frames"
    watch.hear("frames", S // 2, S // 2)
    look(watch, 2 * S)
    assert (watch.silence, watch.unheard, watch.heard_ns(3 * S)) == ("frames", "", S // 2)
    watch.hear("frames", 5 * S, 5 * S)
    assert (watch.silence, watch.gaps) == ("", [("frames", S // 2, 5 * S)])


def test_a_silence_that_outlasts_the_run_has_its_gap_too(watch):
    watch.expect("frames", 1.0, 0)
    watch.hear("frames", S, S)
    watch.record_silences(3 * S)
    assert watch.gaps == [("frames", S, 3 * S)]


def test_records_that_were_only_read_late_leave_no_gap(watch):
    watch.expect("frames", 1.0, 0)
    watch.check(5 * S)
    for time_ns in range(0, 5 * S, S // 2):
        watch.hear("frames", time_ns, time_ns)
    watch.check(5 * S + S // 10)
    assert (watch.silence, watch.gaps) == ("", [])


def test_samples_that_flow_unasked_are_watched_and_events_are_not(watch):
    watch.hear("volts", 0, S // 10)
    watch.hear("licks", 0, 0)
    look(watch, 5 * S)
    watch.record_silences(6 * S)
    assert (watch.silence, watch.gaps) == ("volts", [("volts", S // 10, 6 * S)])


@pytest.mark.parametrize("command_first", [True, False])
def test_samples_that_a_command_starts_or_ends_may_stop(watch, command_first):
    if command_first:
        watch.note_use(0, by_command=True)
    watch.hear("volts", 0, S // 10)
    if not command_first:
        watch.note_use(S // 10, by_command=True)
    look(watch, 5 * S)
    watch.hear("volts", 9 * S, 10 * S)
    assert (watch.silence, watch.gaps) == ("", [])
