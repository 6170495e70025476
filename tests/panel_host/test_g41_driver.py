"""The G4.1 driver, which finds out which firmware it meets."""

import itertools
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from rigbus.device import BlockInfo, TrialInfo
from rigbus.errors import CommandError, InputError
from rigbus.services.panel_host import displays
from rigbus.services.panel_host.g41 import card_check
from support.g4 import G41, endings, make_setup, reopen, request_names, running, seen, warned

FIRMWARES = [
    {"firmware": "qp"},
    {"firmware": "qp", "end_before_reply": True},
    {"firmware": "qp", "before_version_7": True},
    {"firmware": "slim"},
]
TRIAL = TrialInfo(1, "block", "a", 1, 1)


@pytest.mark.parametrize("sim", FIRMWARES)
def test_a_trial_replaces_another_and_its_end_is_heard(tmp_path, monkeypatch, sim):
    monkeypatch.setattr(displays, "REPORT_GRACE_NS", 30_000_000_000)
    with running(tmp_path, G41, sim=sim) as bench:
        bench.call("show", pattern=1, mode=4, gain=-10, frame_index=1, duration_s=60)
        bench.call("show", pattern=2, frame_rate=-30, frame_index=5, duration_s=0.2)
        bench.wait_for(lambda: len(endings(bench)) == 2)
        assert endings(bench) == ["replaced", "completed"]
        assert [request["hex"] for request in seen(bench.simulator, "request")] == [
            *("0171", "0166", "0100"),
            "0c0804010000000100f6ff5802",
            "0c08020200e2ff050000000200",
        ]


@pytest.mark.parametrize(
    ("display", "ticks"),
    [({"mode": 3, "duration_s": 10}, 100), ({"frame_rate": 1, "duration_s": 7000}, 0)],
)
def test_what_the_controller_cannot_time_is_ended_by_our_clock(tmp_path, display, ticks):
    with running(tmp_path, G41, speed=100_000) as bench:
        bench.call("show", pattern=1, **display)
        bench.wait_for(lambda: endings(bench))
        assert endings(bench) == ["deadline"] and bench.simulator.state == "off"
        assert seen(bench.simulator, "request", name="trial")[0]["ticks"] == ticks


def test_a_blocks_end_sends_no_stop_while_the_report_is_on_its_way(tmp_path, monkeypatch):
    monkeypatch.setattr(displays, "REPORT_GRACE_NS", 30_000_000_000)
    with running(tmp_path, G41) as bench:
        bench.simulator.inject("lose_end", {})
        bench.call("show", pattern=1, frame_rate=20, duration_s=0.1)
        bench.wait_for(lambda: seen(bench.simulator, "display_end"))
        bench.hook("end_block", BlockInfo(1, "block"))
        assert request_names(bench.simulator)[2:] == ["all_off", "trial"]


def test_slims_acknowledgement_sent_twice_does_not_end_a_new_trial(tmp_path):
    with running(tmp_path, G41, sim={"firmware": "slim"}) as bench:
        bench.call("show", pattern=1, frame_rate=1, duration_s=600)
        bench.simulator.inject("overwrite_reply", {})
        bench.call("set_refresh_rate", hz=300)  # is answered by the end message alone
        assert bench.call("ip_address") == "127.0.0.1"
        assert endings(bench) == [] and not bench.failures


def test_a_pattern_that_qp_cannot_play_fails_its_trial(tmp_path):
    with running(tmp_path, G41) as bench:
        bench.hook("begin_trial", TRIAL)
        bench.call("show", pattern=9, frame_rate=1, duration_s=60)
        bench.wait_for(lambda: endings(bench) == ["error"])
        assert re.search(r"could not play pattern 9.*on the card", bench.failures.pop())


def test_a_pattern_that_slim_cannot_play_is_noticed_by_its_missing_end(tmp_path):
    with running(tmp_path, G41, firmware="slim") as bench:
        bench.call("show", pattern=9, frame_rate=1, duration_s=0.1)
        bench.wait_for(lambda: warned(bench, "check that the controller has that pattern"))
        assert endings(bench) == ["unreported"]


def test_frame_rate_0_never_reaches_the_wire(tmp_path):
    with running(tmp_path, G41) as bench:
        with pytest.raises(CommandError, match="use mode 3"):
            bench.call("show", pattern=1)
        assert "trial" not in request_names(bench.simulator)


def test_commands_keep_their_least_gap(tmp_path):
    with running(tmp_path, G41, min_gap_ms=30) as bench:
        bench.call("show", pattern=1, mode=3)
        bench.call("set_frame", index=3)
        bench.call("set_color_depth", levels=2)
        times = [request["time_ns"] for request in seen(bench.simulator, "request")]
        assert len(times) == 6
        assert all(b - a >= 30e6 for a, b in itertools.pairwise(times))
        assert endings(bench) == ["stopped"]


@pytest.mark.parametrize("sim", FIRMWARES)
def test_a_wrong_card_is_noticed_with_the_arena_dark(tmp_path, sim):
    (card := tmp_path / "card").mkdir()
    shutil.copy(next(iter(make_setup(tmp_path)[1].values())), card)
    with running(tmp_path, G41, sim=sim | {"card": str(card)}) as bench:
        bench.device._driver.settings = replace(bench.device._settings, check_card=True)
        with pytest.raises(InputError, match=r"pattern 2 \(plain.pat\).*check_card: false"):
            bench.call("load", setup=bench.run.setup)
        bench.call("load", setup={"patterns": bench.run.setup["patterns"][:1]})
        assert [trial["pattern"] for trial in seen(bench.simulator, "unlit_trial")] == [1]
        assert not seen(bench.simulator, "display_start") and not bench.events("display")
        assert not bench.failures


@pytest.mark.parametrize("firmware", ["qp", "slim"])
def test_a_run_checks_the_card_once_and_records_the_firmware(tmp_path, firmware):
    with running(tmp_path, G41, check_card=True, sim={"firmware": firmware}) as bench:
        reopen(bench)
        assert len(seen(bench.simulator, "unlit_trial")) == 2
        assert [event["firmware"] for event in bench.events("controller")] == [firmware] * 2
        bench.call("show", pattern=1, mode=4, gain=-10)
        assert warned(bench, "reads no input in mode 4") == (firmware == "slim")


def test_the_safe_state_ends_a_check_of_the_card_without_blaming_it(tmp_path, monkeypatch):
    monkeypatch.setattr(card_check, "_END_WAIT_S", 60)
    with running(tmp_path, G41, speed=0.001) as bench, ThreadPoolExecutor() as pool:
        bench.device._driver.settings = replace(bench.device._settings, check_card=True)
        loading = pool.submit(bench.call, "load", setup=bench.run.setup)
        bench.wait_for(lambda: seen(bench.simulator, "unlit_trial"))
        bench.device.make_safe()
        with pytest.raises(CommandError, match="made safe"):
            loading.result()
        assert len(seen(bench.simulator, "unlit_trial")) == 1
