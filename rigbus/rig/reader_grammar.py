"""The keys of a rig file: the labs' own, and ours for hosts, keys and devices."""

from rigbus.arena.generations import GENERATIONS
from rigbus.parsing.forms import Form, Key, ListOf, MapOf, Variants, peek_word, word_or_map
from rigbus.parsing.scalars import ANYTHING, FLAG, NUMBER, PATH, TEXT, Choice, Number, Text, fold
from rigbus.rig.reader_arena import ARENA_FORM, NAMING

PORT = Number(1, 65535, whole=True)
_FOLDERS = ListOf(PATH, "folder", or_one=True)
_NAMES = ListOf(TEXT, "name", or_one=True)
_SERIAL_TYPES = ("serial", fold("serial_device"))
_FIRMWARES = dict.fromkeys(
    name for row in GENERATIONS.values() if row.firmwares for name in (*row.firmwares, "any")
)

_PORT_KEYS = {
    "port_windows": Key(TEXT, "The serial port on Windows, such as COM4."),
    "port_posix": Key(TEXT, "The serial port elsewhere, such as /dev/ttyUSB0."),
    "baudrate": Key(Number(1, whole=True)),
    "commands": Key(MapOf(Text(exact=True)), "Each command's name, and the string it sends."),
    "terminator": Key(Text(exact=True), "Sent after every string."),
    "usb_serial": Key(TEXT, "The USB serial number, in place of a port."),
}
SERIAL_KEYS = {
    **_PORT_KEYS,
    "safe": Key(TEXT, 'The command that switches it off: by default `off`. "" if it needs none.'),
    "settings": Key(_NAMES, "Commands whose latest call is restored, until `safe` is sent."),
    "setup": Key(_NAMES, "Commands whose latest call is sent again after every reopening."),
    "replies": Key(Choice("lines", "bytes"), "What makes one record of its replies."),
    "expect": Key(MapOf(Text(exact=True)), "A command's name, and the reply that it must get."),
    "expect_within_s": Key(Number(0.01, 3), "How long a reply may take. By default, 0.5."),
    "boot_s": Key(Number(0, 10), "How long to wait after opening the port."),
}

_CONTROLLER = Form(
    "controller",
    {
        "host": Key(TEXT, "Its address. By default, 127.0.0.1."),
        "port": Key(PORT, "Its TCP port. By default, 62222."),
        "serial": Key(TEXT, "G6: a serial port or pyserial URL, in place of the address."),
        "firmware": Key(Choice(*_FIRMWARES), "G4.1: qp, slim or any. G6: old or new."),
        "min_gap_ms": Key(Number(0, 200), "The least time between two commands."),
        "subtract_one": Key(FLAG, "Whether protocols count frames from 1."),
        "root": Key(PATH, "G4: where experiment folders are laid out for the Host."),
        "ai_rate_hz": Key(Number(1), "G4: the sampling rate of the Host's log."),
        "check_card": Key(FLAG, "G4.1: whether to try each pattern, unlit, before a run."),
        "gain_scale": Key(Number(1, 100, whole=True), "G6: 1 or 100, as `rigbus probe` says."),
        "ao6_rest_volts": Key(Number(-10, 10), "G4: the safe level of AO6. By default, 0."),
        "ao7_rest_volts": Key(Number(-10, 10), "G4: the safe level of AO7. By default, 0."),
        "sim": Key(MapOf(ANYTHING), "Options of its simulator."),
    },
    dict.fromkeys(("ip", "ip_address", "address"), "the controller's address is called `host`"),
)
_IO = Form(
    "io section",
    {
        "dio": Key(
            ListOf(
                Form(
                    "digital port",
                    {
                        "port": Key(Number(1, 2, whole=True), required=True),
                        "role": Key(
                            Choice("off", "in_trigger", "out_programmable", "out_debug_framescan")
                        ),
                        "default": Key(Number(0, 1, whole=True)),
                    },
                ),
                "port",
            )
        ),
        "ai": Key(Form("analog input", {"role": Key(Choice("off", "in"))})),
        "ao": Key(
            Form(
                "analog output",
                {
                    "role": Key(Choice("off", "programmable", "frame_number")),
                    "default": Key(Number(0, 5), "Volts, set on connecting."),
                },
            )
        ),
    },
)
_ENTRY_KEYS = {
    "enabled": Key(FLAG, "False keeps a device from starting with the rig."),
    "critical": Key(FLAG, "False lets a run go on without it."),
    "type": Key(TEXT),
    "device": Key(TEXT, "An installed device's name, or module:Class."),
}
_SERIAL_PLUGIN = Form("rig serial device", _ENTRY_KEYS | SERIAL_KEYS, others=ANYTHING)
# Another device may have a `setup` or `settings` of its own kind.
_OTHER_PLUGIN = Form("rig plugin", _ENTRY_KEYS | _PORT_KEYS, others=ANYTHING)
_PLUGIN = Variants(
    lambda node: (
        _SERIAL_PLUGIN
        if (peek_word(node, "device") or peek_word(node, "type")) in _SERIAL_TYPES
        else _OTHER_PLUGIN
    ),
    lambda: (_SERIAL_PLUGIN, _OTHER_PLUGIN),
)
_HOST = Form(
    "host",
    {
        "address": Key(TEXT, "Where the others reach it. By default, 127.0.0.1."),
        "ports": Key(TEXT, 'The ports it may listen on, such as "7700-7739".'),
        "services": Key(_NAMES, "What runs here. The first host runs whatever none lists."),
        "code": Key(_FOLDERS, "Folders whose code it may run."),
        "packages": Key(_NAMES, "Installed packages whose code it may run."),
        "accept_code": Key(FLAG, "Whether it runs whatever code a protocol brings."),
    },
)
_TRIGGER = Form(
    "trigger",
    {
        "stream": Key(TEXT, "source/stream. Any record on it starts a trial.", required=True),
        "duration": Key(Number(0), "Seconds.", required=True),
    },
)

TIMING = Key(
    Form(
        "timing section",
        {
            "late_ms": Key(Number(0), "How late a cue may be. By default, 50."),
            "length_ms": Key(Number(0), "How far a length may always be off. By default, 10."),
            "length_percent": Key(Number(0), "The same, as a share of the length: 10."),
        },
    ),
    "The limits past which a trial is bad.",
)

RIG_FORM = Form(
    "rig file",
    {
        **NAMING,
        "format_version": Key(TEXT, NAMING["format_version"].help, inert=True),
        "name": Key(TEXT, "By default, the file's name.", inert=True),
        "arena": Key(word_or_map(PATH, ARENA_FORM), "A name like G4_4x12, a file, or a map."),
        "controller": Key(_CONTROLLER),
        "plugins": Key(MapOf(_PLUGIN), "Devices, and settings for protocols' plugins, by name."),
        "io": Key(_IO, "G6: the roles of its ports."),
        "ball_diameter_mm": Key(NUMBER, inert=True),
        "hosts": Key(MapOf(_HOST), "The computers, by name."),
        "code": Key(_FOLDERS, "Folders that hold devices and plugin classes."),
        "keys": Key(PATH, "The folder of CURVE keys, which `rigbus keys` makes."),
        "trigger": Key(_TRIGGER, "What starts a trial of a passive recording."),
        "timing": TIMING,
        "data": Key(PATH, "Where runs are filed."),
        "metadata": Key(PATH, "The file of allowed metadata values."),
        "protocols": Key(_FOLDERS, "Where protocols are found by name."),
        "test_protocol": Key(PATH, "A protocol to try before the real one."),
        "console": Key(Form("console", {"port": Key(PORT)})),
    },
    dict.fromkeys(_CONTROLLER.keys, "it belongs under `controller`; move it there"),
)
