"""`doctor` for a rig that is down. The rigs that are up have its other tests."""

import select
import socket

import pytest

from rigbus.doctor.checks import examine
from rigbus.doctor.findings import of_host_facts
from support.computers import loopback_address
from support.rigs import RIG, rigbus


@pytest.fixture
def controller():
    with socket.create_server((loopback_address(), 0)) as server:
        yield server


def rig_file(folder, controller, more=""):
    address, port = controller.getsockname()
    (folder / "rig.yaml").write_text(
        RIG.replace("127.0.0.1", address).replace("62222", str(port)) + more
    )
    return folder / "rig.yaml"


def texts(findings, level):
    return "\n".join(f"{f.subject}: {f.text}" for f in findings if f.level == level)


def test_it_reaches_the_controller_and_sends_it_nothing(tmp_path, controller):
    said = rigbus("doctor", "--rig", rig_file(tmp_path, controller)).said
    for expected in (
        "not up",
        "connects in",
        "GB free for data",
        "serial ports",
        "Nothing to mend",
    ):
        assert expected in said
    with controller.accept()[0] as connection:
        assert connection.recv(1) == b""


def test_with_sim_it_contacts_nothing(tmp_path, controller):
    assert texts(examine(rig_file(tmp_path, controller), simulated=True), "error") == ""
    assert not select.select([controller], [], [], 0)[0]


def test_it_says_how_to_mend_each_device(tmp_path, controller):
    plugins = f"""\
plugins:
  lamp: {{type: serial_device, port: {tmp_path}/tty, commands: {{"off": "0"}}}}
  valve: {{type: serial_device, usb_serial: NONESUCH, critical: false, commands: {{"off": "0"}}}}
  odd: {{device: camra}}
  octave: {{executable: {tmp_path}/octave}}
"""
    file = rig_file(tmp_path, controller, plugins)
    controller.close()
    findings = examine(file, simulated=False)
    errors, warnings = texts(findings, "error"), texts(findings, "warning")
    assert "device arena: nothing listens" in errors
    assert f"device lamp: there is no {tmp_path}/tty; plug" in errors
    assert "device odd: no device 'camra'" in errors
    assert "device valve: no USB device has the number NONESUCH" in warnings
    assert "octave is missing" in warnings


def test_it_finds_missing_keys_and_a_busy_port(tmp_path, controller):
    address, port = controller.getsockname()
    hosts = f"keys: keys\nhosts:\n  bench: {{address: {address}, ports: {port}-{port}}}\n"
    errors = texts(examine(rig_file(tmp_path, controller, hosts), simulated=False), "error")
    assert "keys: wrong key: this computer's secret key is missing" in errors
    assert f"host bench: busy port: {address}:{port} is in use by" in errors


def test_it_notices_a_host_that_differs():
    survey = {
        "version": "0.0.0",
        "placement": {"'camera'": "on 'store'"},
        "disks": [{"use": "data", "folder": "D:/data", "free_bytes": 1000}],
        "real_time": False,
        "serial_ports": [],
        "undelivered": ["outbox/r1"],
    }
    findings = list(of_host_facts("video", survey, {"'camera'": "on 'video'"}))
    assert "it has 'camera' on 'store', and this rig file has it on 'video'" in texts(
        findings, "error"
    )
    assert "D:/data; free some space" in texts(findings, "error")
    assert "mismatched versions" in texts(findings, "warning")
    assert "rigbus collect" in texts(findings, "warning")
    assert "`USER - rtprio 10` in /etc/security/limits.conf" in texts(findings, "warning")
