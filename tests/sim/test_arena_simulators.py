"""The G4 and G4.1 simulators as any client meets them."""

import json
import os
import socket
import subprocess
import sys

import arena_interface.arena_interface as labs
import numpy as np
import pytest
import serial

from rigbus.arena.g4 import wire as g4
from rigbus.arena.g41 import wire as g41
from rigbus.arena.patterns import write_pattern
from rigbus.arena.wire import WireReply
from rigbus.errors import InputError
from rigbus.services.panel_host.g4.simulator import G4Simulator
from rigbus.services.panel_host.g41.simulator import G41Simulator, read_card
from rigbus.services.panel_host.sim.choose import arena_simulator
from support.g4 import G4, G41, RawClient, bar, make_setup, seen


@pytest.fixture
def card(tmp_path):
    for age, name in enumerate(["b.pat", "a.pat", "wide.pat"]):
        write_pattern(tmp_path / name, bar().repeat(1 + (name == "wide.pat"), axis=2), "G4")
        os.utime(tmp_path / name, (age, age))
    return tmp_path


def test_the_labs_own_client_drives_the_g41_simulator(card, monkeypatch):
    with G41Simulator({"arena": G41, "sim": {"card": str(card)}}) as simulator:
        monkeypatch.setattr(labs, "ETHERNET_SERVER_PORT", simulator.port)
        with labs.ArenaInterface() as client:
            client.set_ethernet_mode("127.0.0.1")
            client.all_on()
            assert simulator.state == "on"
            client.play_pattern(1, frame_rate=-30, runtime_duration=1, initial_frame_index=5)
            assert seen(simulator, "display_start", frame_rate=-30, frame_index=5, duration_s=0.1)
            assert seen(simulator, "display_end", how="completed")
            client.show_pattern_frame(2, 7)
            client.update_pattern_frame(9)
            assert np.array_equal(simulator.pixels(), bar()[9])
            client.stream_frame(card / "a.pat", 3)
            assert simulator.state == "streaming"
            assert client.get_ethernet_ip_address() == b"127.0.0.1"
            client.all_off()
            assert simulator.state == "off"


def test_each_firmware_numbers_the_card_in_its_own_way(card):
    assert read_card(card, "qp")[1].name == "b.pat"
    assert read_card(card, "slim")[1].name == "a.pat"


@pytest.mark.parametrize(("pattern", "rate"), [(4, 10), (3, 10), (1, 0)])
def test_qp_acknowledges_a_bad_trial_and_then_reports_it(card, pattern, rate):
    settings = {"arena": G41, "sim": {"card": str(card)}}
    with G41Simulator(settings) as simulator, RawClient(simulator.port) as client:
        assert client.ask(g41.TRIAL(2, pattern, rate, 0, 0, 10)) == g41.BARE_TRIAL_REPLY
        assert g41.qp_ending(client.read()) == "error"
        assert simulator.frame() is None


@pytest.mark.parametrize(
    ("firmware", "first"), [("qp", WireReply(0, 0x99)), ("slim", g41.ALL_ON.reply())]
)
def test_an_unknown_opcode_is_accepted_by_qp_and_ignored_by_slim(firmware, first):
    simulator = G41Simulator({"arena": G41, "firmware": firmware})
    with simulator, RawClient(simulator.port) as client:
        assert client.ask(b"\x01\x99\x01\xff") == first


def test_qp_reboots_at_a_reset():
    with G41Simulator({"arena": G41}) as simulator, RawClient(simulator.port) as client:
        assert client.ask(g41.RESET_DISPLAY()).status == 0
        assert client.socket.recv(1) == b""


def test_the_host_refuses_what_it_cannot_play(tmp_path):
    make_setup(tmp_path)
    (tmp_path / "Patterns").mkdir()
    (tmp_path / "grey.pat").rename(tmp_path / "Patterns/pat0001.pat")
    (tmp_path / "plain.pat").rename(tmp_path / "Patterns/pat0002.pat")
    write_pattern(tmp_path / "Patterns/pat0003.pat", bar().repeat(2, axis=1), "G4")
    exchanges = [
        (g4.SET_PATTERN(1), "no root"),
        (g4.set_root(str(tmp_path)), None),
        (g4.SET_PATTERN(2), "version 2"),
        (g4.SET_PATTERN(3), "2 x 2 panels"),
        (g4.SET_PATTERN(4), "no pat0004"),
        (g4.SET_PATTERN(1), None),
        (g4.SET_FUNCTION(1), "no fun0001"),
        (g4.set_ao_function(2, 1), "no ao0001"),
        (g4.START_DISPLAY(0), "0 s"),
        (g4.SET_MODE(8), "no mode 8"),
        (g4.SET_MODE(6), None),
        (g4.START_DISPLAY(1), "never implemented"),
        (g4.STOP_LOG(), "no log"),
    ]
    with G4Simulator({"arena": G4}) as simulator, RawClient(simulator.port) as client:
        for request, reason in exchanges:
            reply = client.ask(request)
            assert reply.status == bool(reason) and (reason or "") in reply.text, request
        assert not seen(simulator, "display_start")


def test_an_unplugged_simulator_refuses_and_comes_back_at_its_port():
    with G4Simulator({"arena": G4}) as simulator:
        simulator.inject("unplug", {"seconds": 600})
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", simulator.port))
        simulator.inject("unplug", {"seconds": 0})
        with RawClient(simulator.port) as client:
            assert client.ask(g4.ALL_ON()).text == "All-On Received"


@pytest.mark.parametrize("generation", ["G4", "G4.1", "G6"])
def test_a_wrong_option_or_fault_is_named(generation):
    settings = {"arena": G4 | {"generation": generation}, "host": "127.0.0.1"}
    with pytest.raises(InputError, match="there is no parameter 'colour'"):
        arena_simulator(settings | {"sim": {"colour": 3}})
    with arena_simulator(settings) as simulator:
        with pytest.raises(InputError, match="did you mean 'stall'"):
            simulator.inject("stal", {})
        with pytest.raises(InputError, match="'seconds' must be a number"):
            simulator.inject("stall", {"seconds": "long"})


@pytest.mark.parametrize(
    ("cls", "sim"), [(G4Simulator, {"unknown_command": "ignore"}), (G41Simulator, {})]
)
def test_an_empty_request_does_not_lose_the_next(cls, sim):
    with cls({"arena": G4, "sim": sim}) as simulator, RawClient(simulator.port) as client:
        assert client.ask(b"\x00\x01\xff") == g4.ALL_ON.reply()


def simulate(*arguments):
    command = [sys.executable, "-m", "rigbus", "simulate", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_the_command_serves_an_arena_and_prints_what_it_sees(card):
    arguments = ["G41_1x2", "--port", "0", "--card", str(card), "--firmware", "slim"]
    with simulate(*arguments, "--json-lines") as process:
        try:
            port = int(json.loads(process.stdout.readline())["address"].split(":")[1])
            with RawClient(port) as client:
                client.ask(g41.TRIAL(2, 1, 10, 0, 0, 1))
                assert client.read() == g41.BARE_TRIAL_REPLY
        finally:
            process.terminate()
        events = [json.loads(line)["event"] for line in process.stdout]
    assert events == ["connected", "request", "display_start", "display_end"]
    assert process.returncode == 0


def test_the_command_serves_a_line_device():
    with simulate("line") as process:
        try:
            address = process.stdout.readline().strip().partition("address=")[2]
            with serial.serial_for_url(address) as line:
                line.write(b"LED ON\r\n")
                assert any("LED ON" in text for text in process.stdout)
        finally:
            process.terminate()


def test_the_command_refuses_what_is_no_arena():
    with simulate("G5_1x1") as process:
        _, errors = process.communicate()
    assert process.returncode == 2 and "write it like G4_4x12" in errors
