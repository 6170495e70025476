import sys
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from serial.tools import list_ports

from rigbus import HardwareError, InputError, drivers
from rigbus.bus.description import check_params, find_command
from rigbus.services.plugins.backlight.device import Backlight
from rigbus.services.plugins.backlight.simulator import BacklightBoard
from rigbus.services.plugins.serial_device.device import SerialDevice
from rigbus.services.plugins.serial_device.discovery import choose_port, usual_boot_s
from rigbus.services.plugins.serial_device.templates import pattern_of, render
from rigbus.sim.line import LineDevice
from rigbus.testing import Bench

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs ptys")

STRINGS = {
    "glow": "RED 50\nGREEN 0\nON 0,0",
    "dim": "DIM %d\r\n",
    "label": "NAME %s\r\n",
    "move": "XY %d %s\r\n",
    "half": "50% \xff",
}


@pytest.fixture
def line():
    with LineDevice(pty=True) as simulator:
        yield simulator


@pytest.fixture
def usb(monkeypatch):
    """The USB serial ports that the system lists."""
    present = []
    monkeypatch.setattr(list_ports, "comports", lambda: present)

    def plug(*ports, vid=0x16C0):
        present[:] = [SimpleNamespace(device=d, serial_number=n, vid=vid) for d, n in ports]

    return plug


def on_port(line, **settings):
    settings = {"commands": STRINGS, "port_posix": line.port, "port_windows": "COM9", **settings}
    return Bench(SerialDevice, settings, simulated=False)


def receives(line, expected):
    line.wait_for(lambda: len(line.received) >= len(expected))
    assert line.received == expected


def test_strings_go_out_exactly_as_written_with_placeholders_filled(line):
    with on_port(line) as bench:
        bench.call("glow")
        bench.call("dim", value="30")
        bench.call("label", text="%d left")
        bench.call("move", values=[3.0, "up"])
        bench.call("half")
        receives(line, b"RED 50\nGREEN 0\nON 0,0DIM 30\r\nNAME %d left\r\nXY 3 up\r\n50% \xff")


@pytest.mark.parametrize(
    ("command", "params", "message"),
    [
        ("dim", {}, "'value' is missing"),
        ("dim", {"value": 1.5}, "must be a whole number"),
        ("move", {"values": [1]}, r"list of 2 \(a whole number, any value\)"),
        ("move", {"values": ["up", 1]}, "list of 2"),
        ("glwo", {}, "did you mean 'glow'"),
    ],
)
def test_a_wrong_call_is_refused_from_the_description_alone(command, params, message):
    description = drivers.describe_driver("serial_device", {"commands": STRINGS})
    with pytest.raises(InputError, match=message):
        check_params(find_command(description, command), params)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"commands": {}}, "is empty"),
        ({"commands": {"on": 1}}, "in quotes"),
        ({"safe": "glo"}, "did you mean 'glow'"),
        ({"safe": "dim"}, "has a placeholder"),
        ({"settings": ["dmi"]}, "names no command"),
        ({"setup": ["dmi"]}, "`setup` names no command"),
        ({"setup": ["glow"], "safe": "glow"}, "sent anyway"),
        ({"expect": {"dmi": "OK"}}, "`expect` names no command"),
        ({"expect": {"dim": ""}}, "in quotes"),
        ({"replies": "words"}, "one of lines, bytes"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        drivers.describe_driver("serial_device", {"commands": STRINGS, **settings})


@given(st.text().map(lambda text: text.replace("%", "% ")))
def test_text_without_placeholders_is_never_altered(text):
    assert render(text, {}) in (text.encode("latin-1", "replace"), text.encode())


@pytest.mark.parametrize(
    ("template", "params", "sent"),
    [
        ("P%02d", {"value": 7}, b"P07"),
        ("%.2f V", {"value": "1.005e1"}, b"10.05 V"),
        ("%+5d|%-3s|%02X|%g", {"values": [4, "a", 171, 0.5]}, b"   +4|a  |AB|0.5"),
        ("%c%c", {"values": [0, 200]}, b"\0\xc8"),
        ("\u03bc%c", {"value": 200}, b"\xce\xbc\xc8"),
        ("%d%% of 5% duty", {"value": 3}, b"3%% of 5% duty"),
        ("%%02d %%d", {"value": 3}, b"%02d %3"),
    ],
)
def test_placeholders_are_those_of_printf(template, params, sent):
    description = SerialDevice.describe({"commands": {"send": template}})
    assert render(template, check_params(find_command(description, "send"), params)) == sent
    assert pattern_of(template).fullmatch(sent)


@pytest.mark.parametrize(
    ("template", "params", "message"),
    [
        ("%c", {"value": 256}, "at most 255"),
        ("%c%c", {"values": [1, -1]}, "from 0 up to 255"),
        ("%02d", {"value": 1.5}, "whole number"),
        ("%.2f", {"value": "high"}, "must be a number"),
        ("%x", {"value": -1}, "at least 0"),
    ],
)
def test_a_value_that_its_placeholder_cannot_send_is_refused(template, params, message):
    description = SerialDevice.describe({"commands": {"send": template}})
    with pytest.raises(InputError, match=message):
        check_params(find_command(description, "send"), params)


@pytest.mark.parametrize(
    ("settings", "has_outputs"),
    [
        ({"commands": STRINGS}, True),
        ({"commands": STRINGS, "safe": ""}, False),
        ({"replies": "bytes"}, False),
    ],
)
def test_a_device_has_outputs_unless_it_says_otherwise(settings, has_outputs):
    assert drivers.describe_driver("serial_device", settings).has_outputs == has_outputs


def test_off_is_sent_at_start_and_at_exit_with_the_terminator(line):
    with on_port(line, commands={"on": "ON", "Off": "OFF"}, terminator="\r") as bench:
        bench.call("on")
    receives(line, b"OFF\rON\rOFF\r")


def test_replies_are_recorded_even_without_a_line_ending(line):
    with on_port(line) as bench:
        line.inject("say", {"text": "ok\r\nready>"})
        bench.wait_for(lambda: len(bench.events("replies")) == 2)
        assert bench.events("replies") == [{"text": "ok"}, {"text": "ready>"}]


def test_a_missing_port_and_a_busy_one_are_named(line, tmp_path):
    with pytest.raises(HardwareError, match=f"cannot open {tmp_path}/none.*plugged in"):
        on_port(line, port_posix=str(tmp_path / "none"))
    with pytest.raises(HardwareError, match="add `port` or `port_posix`"):
        on_port(line, port_posix=None)
    with on_port(line), pytest.raises(HardwareError, match="no other program"):
        on_port(line)


@pytest.mark.parametrize("fault", ["drop", "unplug", "rename"])
@pytest.mark.parametrize("pty", [True, False])
def test_a_lost_port_is_reported_without_a_write(fault, pty):
    with LineDevice(pty=pty) as line, on_port(line, port_posix=line.port) as bench:
        line.wait_for(lambda: line.seen)
        line.inject(fault, {})
        bench.wait_for(lambda: bench.failures)
        assert "check its cable" in bench.failures[0]


def test_a_device_that_stops_reading_does_not_hold_a_write_for_ever(line):
    with on_port(line) as bench:
        line.inject("stall", {"seconds": 60})
        with pytest.raises(HardwareError, match="timeout"):
            bench.call("label", text="x" * 1_000_000)


@pytest.mark.parametrize("configured", [True, False])
def test_a_device_is_found_again_under_another_name(line, usb, configured):
    old = line.port
    settings = {"commands": STRINGS, "port": old} | ({"usb_serial": "A7"} if configured else {})
    usb((old, "A7"))
    with Bench(SerialDevice, settings, simulated=False) as bench:
        line.inject("rename", {"seconds": 0})
        bench.wait_for(lambda: bench.failures)
        usb((old, "a stranger"))
        with pytest.raises(HardwareError, match=r"serial number A7 \(present: a stranger\)"):
            drivers.construct(SerialDevice, settings, bench.device.service)
        usb((old, "a stranger"), (line.port, "A7"))
        reopened = drivers.construct(SerialDevice, settings, bench.device.service)
        reopened.perform("dim", {"value": 1})
        reopened.release()
    assert line.port != old
    receives(line, b"DIM 1\r\n")


def test_a_serial_number_that_adapters_share_is_never_followed(usb, tmp_path):
    service = SimpleNamespace(folder=tmp_path, name="light")
    usb(("/dev/a", "0001"), ("/dev/b", "0001"))
    assert choose_port(service, "/dev/a", None, None, None) == "/dev/a"
    assert choose_port(service, "/dev/b", None, None, "0001") == "/dev/b"
    with pytest.raises(HardwareError, match="share the USB serial number"):
        choose_port(service, None, None, None, "0001")
    usb(("/dev/b", "0001"))
    assert choose_port(service, "/dev/a", None, None, None) == "/dev/a"


def test_a_board_that_resets_on_opening_is_waited_for():
    with LineDevice() as line:
        line.inject("reset_on_open", {"seconds": 60})
        with on_port(line, boot_s=0) as bench:
            bench.call("dim", value=1)
            line.wait_for(lambda: any(seen["event"] == "missed" for seen in line.seen))
        line.inject("reset_on_open", {"seconds": 0.1})
        with on_port(line, boot_s=1) as bench:
            bench.call("dim", value=2)
            receives(line, b"DIM 2\r\n")
            assert "waiting 1 s for the board" in bench.records[0].log.text


def test_arduinos_are_expected_to_reset(usb):
    usb(("/dev/a", "1"), vid=0x2341)
    assert (usual_boot_s("/dev/a"), usual_boot_s("/dev/b")) == (2.0, 0.0)


SAFE = b"OFF\rRED 0\rGRN 0\rBLU 0\rIR 0\r"
BACKLIGHT_LINES = [
    ("setIRLEDPower", {"power": 50.5}, "IR 51"),
    ("setRedLEDPower", {"power": 5}, "RED 5"),
    ("setGreenLEDPower", {"power": 6, "panel_num": 2}, "GRN 6 2"),
    ("setBlueLEDPower", {"power": 7, "panel_num": 0, "pattern": "0011"}, "BLU 7 0 0011"),
    ("setBlueLEDPower", {"power": 7, "channel": 3}, "BLU 7 3"),
    # The labs' driver sends nothing for the first, and drops the pattern of the second.
    ("setRedLEDPower", {"power": 0, "panel_num": 1, "pattern": "1010"}, "RED 0 1 1010"),
    ("setRedLEDPower", {"power": 9, "pattern": "1010"}, "RED 9 0 1010"),
    ("setVisibleBacklightsOff", {}, "RED 0\rGRN 0\rBLU 0"),
    ("turnOnLED", {}, "ON 0,0"),
    ("turnOffLED", {}, "OFF"),
    ("delete", {}, "OFF"),
]


def test_the_backlight_sends_the_boards_own_lines():
    with BacklightBoard(pty=True) as board:
        with Bench(Backlight, {"port": board.port}, simulated=False) as bench:
            for command, params, _ in BACKLIGHT_LINES:
                bench.call(command, **params)
        sent = "".join(f"{text}\r" for *_, text in BACKLIGHT_LINES).encode()
        receives(board, SAFE + sent + SAFE)
        assert not [seen for seen in board.seen if seen["event"] == "refused"]


def test_making_the_backlight_safe_switches_every_light_off():
    with Bench(Backlight) as bench:
        board = bench.simulator
        bench.call("setIRLEDPower", power=50)
        bench.call("setRedLEDPower", power=5, panel_num=2)
        bench.call("turnOnLED")
        board.wait_for(lambda: board.on and board.powers == {"IR": 50, "RED 2": 5})
        bench.make_safe()
        board.wait_for(lambda: not board.on and not board.powers)
        with pytest.raises(InputError, match="at most 100"):
            bench.call("setIRLEDPower", power=101)
