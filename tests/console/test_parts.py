"""The console's pure parts."""

import asyncio
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rigbus.errors import RigbusError
from rigbus.services.console.find_protocols import find_protocols
from rigbus.services.console.job_runner import JobRunner
from rigbus.services.console.live_feed import LiveFeed
from rigbus.services.console.signals import trace_of
from rigbus.services.console.to_json import to_json
from rigbus.v1.record_pb2 import Record, Samples
from support.rigs import EXAMPLES


def news(feed, cursor=""):
    return json.loads(asyncio.run(feed.news(cursor, 0)))


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 3), st.booleans())))
def test_a_browser_that_looks_now_and_then_ends_up_with_the_latest(steps):
    feed, latest, seen = LiveFeed(), {}, {"cursor": ""}
    for topic, value, looks in steps:
        feed.post(topic, value)
        latest[topic] = value
        if looks:
            seen |= news(feed, seen["cursor"])
    seen |= news(feed, seen["cursor"])
    assert seen == news(feed) == latest | {"cursor": seen["cursor"]}
    assert set(news(feed, seen["cursor"])) == {"cursor"}


def test_a_cursor_from_before_a_restart_gets_everything():
    old, new = LiveFeed(), LiveFeed()
    old.post("a", 1)
    new.post("a", 2)
    assert news(new, news(old)["cursor"])["a"] == 2


def test_what_json_lacks_is_made_plain():
    plain = to_json({1: (float("nan"), float("inf"), b"\xff", "\udc80")})
    assert json.loads(plain.encode()) == {"1": [None, None, "/w==", "\udc80"]}


@given(st.lists(st.integers(-32768, 32767), min_size=1, max_size=200), st.floats(1, 20_000))
def test_thinning_keeps_every_extreme(counts, rate_hz):
    data = np.array(counts, "<i2").tobytes()
    samples = Samples(channels=["x"], dtype="<i2", data=data, rate_hz=rate_hz, scale=0.5)
    _, lows, highs = zip(*trace_of(Record(samples=samples), 1.0)["points"], strict=True)
    assert (min(lows), max(highs)) == ([min(counts) / 2], [max(counts) / 2])


@pytest.mark.parametrize(
    "fault", [{"dtype": "nonsense"}, {"data": b"odd"}, {"rate_hz": 0}, {"channels": []}]
)
def test_faulty_samples_are_not_drawn(fault):
    sound = {"channels": ["x"], "dtype": "<i2", "data": b"\0\0", "rate_hz": 10}
    assert trace_of(Record(samples=Samples(**sound)), 1.0)
    assert trace_of(Record(samples=Samples(**sound | fault)), 1.0) is None


def test_only_protocols_are_listed(tmp_path):
    files = {
        "a.yaml": "version: 1",
        "deep/b.G4P": "",
        "c.py": "class C(rigbus.Protocol): ...",
        "rig.yaml": 'format_version: "1.0"',
        "judge.py": "def is_bad(response): ...",
        "run/manifest.json": "{}",
        "run/inputs/a.yaml": "version: 1",
        ".hidden/d.yaml": "version: 1",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert [found["name"] for found in find_protocols([tmp_path])] == ["a.yaml", "c.py", "b.G4P"]
    examples = {found["name"] for found in find_protocols([EXAMPLES])}
    assert {"staircase.py", "optomotor_v1.yaml", "tuning_v3.yaml"} <= examples


def test_work_that_never_ends_is_given_up(tmp_path):
    (tmp_path / "slow.py").write_text("import time\ntime.sleep(600)\n")
    params = {"function": f"{tmp_path / 'slow.py'}:any"}
    with JobRunner() as runner, pytest.raises(RigbusError, match=r"waiting took over 0\.2 s"):
        runner.do("review_jobs:check_function", params, what="waiting", timeout_s=0.2)
