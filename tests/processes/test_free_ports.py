"""Rigs that start at once never choose the same port."""

import socket
import subprocess
import sys

import pytest

from rigbus.errors import RigbusError
from rigbus.rig.free_ports import choosing_ports

OTHER_RIG = """
import sys
from rigbus.rig.free_ports import choosing_ports

with choosing_ports() as choose:
    print(choose(), flush=True)
    sys.stdin.read()
"""


def choose_only(port):
    with choosing_ports(range(port, port + 1)) as choose:
        return choose()


def test_a_port_that_another_process_has_chosen_is_passed_over_until_that_is_done():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", OTHER_RIG], **pipes) as other:
        port = int(other.stdout.readline())
        with pytest.raises(RigbusError, match=f"no free port was found from {port}"):
            choose_only(port)
    assert choose_only(port) == port


def test_a_chosen_port_can_be_listened_on_and_is_then_not_free():
    with choosing_ports() as choose:
        listener = socket.create_server(("127.0.0.1", port := choose()))
    with listener, pytest.raises(RigbusError, match="no free port"):
        choose_only(port)
    assert choose_only(port) == port
