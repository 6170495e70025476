from html.parser import HTMLParser

import numpy as np
import pytest

from rigbus import InputError, open_run
from rigbus.recording.comments import add_comment
from rigbus.recording.report import report_html, responses, write_report
from rigbus.v1 import record_pb2 as pb
from support.recordings import Session, ns, two_repetitions
from support.rigs import rigbus

HOSTILE = '"><script src="x"></script>&amp;'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, text):
        self.text += f"{text}|"


def test_the_page_tells_of_faults_and_timing(tmp_path):
    session = two_repetitions()
    for at_s, late_s in [(1, 0.001), (2, 0.002), (3, 0.009)]:
        times = {"planned_ns": ns(at_s), "actual_ns": ns(at_s + late_s)}
        session.arena.add("commands", at_s, command=pb.Command(name="show", outcome=1, **times))
    session.arena.restart(3.5)
    session.arena.add("gaps", 3.5, gap=pb.Gap(start_ns=ns(3.25), end_ns=ns(3.5), reason="dead"))
    rigbus("report", session.save(tmp_path / "run"), "--out", tmp_path / "a/report.html")
    text = Page((tmp_path / "a/report.html").read_text(encoding="utf-8")).text
    assert "|bad|not flying|" in text
    assert "|4|block|right|2|1|3.000|1.000|interrupted|" in text
    assert "|arena|3|2.000|8.860|9.000|" in text
    assert "|3.250|gap|arena|0.250 s: dead|3.500|restart|arena|" in text
    assert "|arena/analog: ADC0 (V)|left|n = 2|" in text


def test_the_mean_is_that_of_the_good_trials(tmp_path):
    run = open_run(two_repetitions().save(tmp_path))
    good = {"right": [run.trial(7), run.trial(5)]}
    mean = dict(responses._means(run, "arena/analog", good))["arena/analog: ADC0 (V)"]["right"]
    np.testing.assert_allclose(mean.mean, 5 + mean.time_s, atol=0.002)
    np.testing.assert_allclose(mean.error, 1, atol=0.002)


def test_text_stays_text_and_nothing_is_fetched(tmp_path):
    session = Session()
    session.block(HOSTILE)
    session.play(session.planned(HOSTILE, 1))
    session.arena.samples(HOSTILE, 0, np.ones((1000, 1)), [HOSTILE], 1000)
    session.arena.add("log", 0, log=pb.Log(level="ERROR", text=HOSTILE))
    add_comment(session.save(tmp_path, metadata={"fly_name": HOSTILE}), HOSTILE)
    page = Page(report_html(tmp_path))
    assert "script" not in page.tags
    assert not page.attributes & {"src", "href"}
    assert page.text.count(HOSTILE) >= 8


def test_a_run_with_nothing_in_it_has_a_report(tmp_path):
    Session().begin(tmp_path).release()
    text = Page(report_html(tmp_path)).text
    assert "never closed" in text
    assert "No trial was played." in text
    with pytest.raises(InputError, match="part of the recording"):
        write_report(tmp_path, tmp_path / "plan.json")
    with pytest.raises(InputError, match="cannot be written"):
        write_report(tmp_path, tmp_path)
    (data := tmp_path / "fly.nwb").write_text("data")
    with pytest.raises(InputError, match="may not be a report"):
        write_report(tmp_path, data)
    assert data.read_text() == "data"
