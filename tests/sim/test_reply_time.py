"""Simulated controllers that take time over each request."""

import time
from dataclasses import asdict

import pytest

from rigbus.arena.g4.wire import ALL_OFF, ALL_ON
from rigbus.rig.reader_arena import parse_arena_name
from rigbus.services.panel_host.sim.choose import arena_simulator
from support.g4 import RawClient


@pytest.mark.parametrize("name", ["G4_4x12", "G41_2x12", "G6_2x10"])
def test_requests_sent_together_are_answered_in_turn_each_after_its_time(name):
    arena = asdict(parse_arena_name(name))
    settings = {"arena": arena, "host": "127.0.0.1", "sim": {"reply_ms": 30}}
    with arena_simulator(settings) as simulator, RawClient(simulator.settings()["port"]) as client:
        began = time.perf_counter()
        replies = [client.ask(ALL_ON().data + ALL_OFF().data), client.read()]
        assert time.perf_counter() - began >= 0.06
        assert [reply.opcode for reply in replies] == [ALL_ON.opcode, ALL_OFF.opcode]
