"""The probes against each option of the simulators: what they find must set an equal simulator."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, fields

import pytest

from rigbus.arena.geometry import Arena
from rigbus.probe.session import ProbeSession
from rigbus.services.panel_host.g4.simulator import G4Options
from rigbus.services.panel_host.g6.simulator import G6Options
from rigbus.services.panel_host.g41.simulator import G41Options
from rigbus.services.panel_host.probing.run import probe_arena
from rigbus.services.panel_host.sim.choose import arena_simulator
from rigbus.services.panel_host.sim.controller import RefusalError
from rigbus.services.panel_host.sim.fly import FlyOptions
from support.g4 import seen

OPTIONS = {"G4": G4Options, "G4.1": G41Options, "G6": G6Options}
CASES = [
    ("G4", {}),
    ("G4", {"takes_markers": False, "log_class": "absent", "log_sync": False, "version": "1.0"}),
    ("G4", {"takes_markers": False, "unknown_command": "ignore", "log_class": "empty"}),
    ("G4", {"starts_in_mode_3": True, "lit_by_position": False, "position_in_any_mode": True}),
    ("G4", {"start_refusal_as_31": True, "mode_reply_as_02": True, "answers_all": True}),
    ("G4", {"idle_function": "accept", "treadmill_has_status": True, "names_its_log": False}),
    ("G4", {"reports_early_stop": True, "start_while_running": "refuse", "holds_last_frame": True}),
    ("G4", {"streams_only_while_logging": True, "marker": "fixed", "stream_hz": 250}),
    ("G4", {"streams_at_log_rate": True, "stream_every_ms": 20, "reads_version_2": True}),
    ("G4", {"needless_log_request": "accept", "log_class": "every_row", "reply_ms": 10}),
    ("G4.1", {"card_patterns": 2}),
    ("G4.1", {"card_patterns": 1, "end_before_reply": True, "reply_ms": 10}),
    ("G4.1", {"card_patterns": 1, "before_version_7": True}),
    ("G4.1", {"card_patterns": 3, "firmware": "slim"}),
    ("G6", {"link": "serial", "debug_text": True, "input_volts": -2.0}),
    ("G6", {"gain_scale": 100, "reply_ms": 10}),
    ("G6", {"build": "unmarked"}),
    ("G6", {"build": "old"}),
]
NOT_REPORTED = {"streams_at_log_rate", "stream_every_ms", "reads_version_2", "link"}


def is_lit(simulator):
    return getattr(simulator, "screen", simulator).state != "off"


def eye_on(simulator):
    def answer(question, answers):
        if "bottom" in answers:
            return "bottom" if is_lit(simulator) else "unlit"
        if "stay dark" in question:
            return "n" if seen(simulator, "display_start") else "y"
        if "dark" in question or "lit" in question:
            return "y" if is_lit(simulator) == ("lit" in question) else "n"
        return "y"

    return answer


def probed(folder, generation, sim, operator=eye_on, stream_s=1.0):
    settings = {"arena": asdict(Arena(generation, 1, 2)), "host": "127.0.0.1"}
    with arena_simulator(settings | {"sim": sim}) as simulator:
        session = ProbeSession(settings | simulator.settings(), folder, operator(simulator))
        session.stream_s = stream_s
        probe_arena(session)
        return session, simulator


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """All at once, since a probe mostly waits."""
    with ThreadPoolExecutor(len(CASES)) as pool:
        yield [pool.submit(probed, tmp_path_factory.mktemp("probe"), *case) for case in CASES]


@pytest.mark.xdist_group("probes")
@pytest.mark.parametrize("number", range(len(CASES)))
def test_the_probe_finds_how_the_simulator_was_set(results, number):
    (generation, sim), (session, simulator) = CASES[number], results[number].result()
    assert [finding for finding in session.findings if finding.result == "mend"] == []
    assert session.is_safe and not is_lit(simulator) and not seen(simulator, "glyph")
    found = dict(session.sim_options)
    wanted = {"build": "new"} | {
        k: v for k, v in asdict(OPTIONS[generation](**sim)).items() if v is not None
    }
    assert found.keys() >= sim.keys() - NOT_REPORTED
    assert found.pop("reply_ms") >= wanted["reply_ms"]
    if generation == "G4":
        rate_hz = 1000 if wanted["streams_at_log_rate"] else wanted["stream_hz"]
        assert found.pop("stream_hz") == pytest.approx(rate_hz, rel=0.2)
        assert session.controller_keys == {"ai_rate_hz": 1000} and session.log_files
    if generation == "G6":
        assert not simulator.card.files and simulator.ports.output_mv == 5000
    assert found == {key: wanted[key] for key in found}


def test_the_cases_set_every_option():
    unrelated = {field.name for field in fields(FlyOptions)} | {"card"}
    for generation, options in OPTIONS.items():
        tried = {key for name, sim in CASES if name == generation for key in sim}
        assert {field.name for field in fields(options)} - unrelated == tried


def test_an_arena_that_faces_otherwise_gets_lines_for_its_rig_file(tmp_path):
    def upside_down(_):
        return lambda question, answers: "top" if "top" in answers else "n"

    session, _ = probed(tmp_path, "G6", {"input_volts": 0}, upside_down)
    assert session.arena_keys == {"orientation": "inverted", "column_order": "ccw"}
    results = {finding.subject: finding.result for finding in session.findings}
    assert (results["Orientation"], results["Mode 4"]) == ("mend", "skipped")


def test_a_connection_that_drops_while_the_arena_is_lit_still_leaves_it_safe(tmp_path):
    def pulling_the_cable(simulator):
        def answer(question, answers):
            if "lit" in question:
                simulator.wait_for(lambda: is_lit(simulator))
                simulator.inject("drop", {})
            return "y"

        return answer

    session, simulator = probed(tmp_path, "G4", {}, pulling_the_cable)
    assert "ended early" in session.findings[-2].text
    assert session.is_safe and not is_lit(simulator)


def test_a_host_that_refuses_markers_and_needless_stops_is_probed_to_the_end(tmp_path, monkeypatch):
    monkeypatch.setattr("rigbus.probe.session._SAFE_AGAIN_S", 0)

    def refusing(simulator):
        carry_out = simulator._carry_out

        def carry_out_or_refuse(request):
            name = request.command.name
            if name == "sync_log" or (name == "stop_display" and not is_lit(simulator)):
                raise RefusalError("not now")
            return carry_out(request)

        simulator._carry_out = carry_out_or_refuse

    session, simulator = probed(tmp_path, "G4", {}, refusing, stream_s=0.3)
    to_mend = [finding.subject for finding in session.findings if finding.result == "mend"]
    assert to_mend == ["A second stop", "Safe state"] and not is_lit(simulator)
    assert session.controller_keys == {"ai_rate_hz": 1000} and session.sim_options["stream_hz"]


def test_a_fault_that_nobody_foresaw_is_a_finding_and_the_bytes_are_kept(tmp_path):
    def failing(_):
        return lambda question, answers: int(question)

    session, simulator = probed(tmp_path, "G4", {}, failing)
    assert "ended early, at ValueError" in session.findings[-2].text
    assert session.traffic and session.is_safe and not is_lit(simulator)
