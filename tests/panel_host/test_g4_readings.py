"""The G4 driver against each reading of the makers' command sheet."""

import pytest

from rigbus.arena.g4 import wire
from rigbus.arena.wire import WireReply
from rigbus.device import BlockInfo, TrialInfo
from rigbus.errors import CommandError, HardwareError
from rigbus.services.panel_host.g4 import driver
from support.g4 import endings, running, seen, warned

TRIAL = TrialInfo(1, "block", "a", 1, 1)
STILL = {"pattern": 1, "mode": 3, "frame_index": 4, "duration_s": 0.15}


def not_understood(bench, monkeypatch, name):
    """Make the Host one that cannot decode a command."""
    answer = bench.simulator._answer

    def answer_or_refuse(peer, request):
        if request.command.name == name:
            peer.send(bytes(WireReply(1, 0, b"Invalid command")))
        else:
            answer(peer, request)

    monkeypatch.setattr(bench.simulator, "_answer", answer_or_refuse)


@pytest.mark.parametrize("combined", [False, True])
@pytest.mark.parametrize(
    "sim",
    [
        {},
        {"start_refusal_as_31": True, "mode_reply_as_02": True, "answers_all": True},
        {"starts_in_mode_3": True},
        {"starts_in_mode_3": True, "lit_by_position": False},
    ],
)
def test_a_still_frame_is_shown_and_no_set_up_lights_the_arena(tmp_path, sim, combined):
    with running(tmp_path, options={"combined": combined}, sim=sim) as bench:
        for number, display in enumerate([STILL, STILL | {"mode": 2}, STILL], start=1):
            before = len(seen(bench.simulator, "display_start"))
            bench.device.prepare_cue("show", display)
            bench.call("version")
            assert len(seen(bench.simulator, "display_start")) == before
            bench.call("show", **display)
            bench.wait_for(lambda number=number: len(endings(bench)) == number)
            assert bench.simulator.state == "off"
        assert seen(bench.simulator, "display_start")[-1]["frame_index"] == 4
        assert not bench.failures


@pytest.mark.parametrize("combined", [False, True])
@pytest.mark.parametrize(("answer", "idle"), [("refuse", 2), ("accept", 0)])
def test_an_idle_output_does_not_play_its_last_function(tmp_path, answer, idle, combined):
    with running(tmp_path, options={"combined": combined}, sim={"idle_function": answer}) as bench:
        bench.call("show", pattern=1, ao_functions=[0, 1, 0, 0])
        bench.call("show", pattern=1)
        assert [s["ao_functions"][1] for s in seen(bench.simulator, "display_start")] == [1, idle]
        assert not any(volts.any() for volts in bench.simulator._course.outputs.values())


@pytest.mark.parametrize("unknown", ["refuse", "ignore"])
def test_a_host_without_markers_is_sent_none_in_a_trial(tmp_path, monkeypatch, unknown):
    monkeypatch.setattr(driver, "REPLY_S", 0.5)
    with running(tmp_path, sim={"takes_markers": False, "unknown_command": unknown}) as bench:
        bench.hook("begin_block", BlockInfo(1, "block"))
        bench.hook("begin_trial", TRIAL)
        bench.hook("end_trial", TRIAL)
        assert not seen(bench.simulator, "request", name="sync_log", kind=1)
        assert not bench.events("sync") and not bench.failures


def test_a_refused_marker_is_only_a_warning(tmp_path):
    with running(tmp_path) as bench:
        bench.hook("begin_block", BlockInfo(1, "block"))
        bench.simulator.inject("refuse", {"command": "sync_log"})
        bench.hook("begin_trial", TRIAL)
        bench.hook("end_trial", TRIAL)
        assert warned(bench, "refused a marker") and not bench.failures


@pytest.mark.parametrize(
    "sim", [{}, {"takes_markers": False}, {"takes_markers": False, "unknown_command": "ignore"}]
)
def test_a_users_marker_fails_no_run(tmp_path, monkeypatch, sim):
    monkeypatch.setattr(driver, "REPLY_S", 0.5)
    with running(tmp_path, sim=sim) as bench:
        bench.simulator.inject("refuse", {"command": "sync_log"})
        bench.call("mark_log", kind=2, value=5)
        assert warned(bench, "marker") and not bench.failures


def test_an_invalid_command_is_a_refusal_of_the_request_that_caused_it(tmp_path, monkeypatch):
    with running(tmp_path) as bench:
        not_understood(bench, monkeypatch, "set_frame_rate")
        with pytest.raises(CommandError, match=r"refused set_frame_rate.*too old"):
            bench.call("show", pattern=1)
        not_understood(bench, monkeypatch, "set_gain")
        bench.call("show", pattern=1, mode=5, function=1, gain=2)
        bench.wait_for(lambda: bench.failures)
        assert "refused set_gain" in bench.failures[0]


def test_the_safe_state_must_be_acknowledged(tmp_path, monkeypatch):
    with running(tmp_path, ao6_rest_volts=5) as bench:
        bench.simulator.inject("refuse", {"command": "all_off"})
        with pytest.raises(HardwareError, match="refused all_off"):
            bench.make_safe()
        not_understood(bench, monkeypatch, "set_static_ao")
        with pytest.raises(HardwareError, match=r"^[^;]*set_static_ao\(output 1") as fault:
            bench.make_safe()
        assert "output 2" not in str(fault.value)


@pytest.mark.parametrize("has_status", [False, True])
def test_the_version_is_recorded_and_the_treadmill_is_read(tmp_path, has_status):
    with running(
        tmp_path, sim={"version": "1.0.0.235", "treadmill_has_status": has_status}
    ) as bench:
        (identity,) = bench.events("controller")
        assert (identity["generation"], identity["version"]) == ("G4", "1.0.0.235")
        assert bench.device._driver._connection.ask(wire.TREADMILL_DATA()).reply.payload == bytes(8)
