import pytest

from rigbus.arena.geometry import Arena
from rigbus.errors import ProblemsError
from rigbus.rig.model import Host, Trigger
from rigbus.rig.reader import read_rig
from rigbus.services.plugins.daq.channels import read_channels
from rigbus.timing import TimingLimits
from support.protocols import EXAMPLES, call, cues, one_trial, show

FORMATS = (EXAMPLES.parent / "tests" / "formats").resolve()
HEAD = 'format_version: "1.0"\narena: G4_4x12\n'
FAR = "{address: 192.0.2.1, ports: 7700-7739}"


def test_format_1_0_still_opens():
    rig = read_rig(FORMATS / "rig-1.0.yaml")
    code, booth_code = str(FORMATS / "code"), str(FORMATS / "booth_code")
    arena, valve = rig.devices["arena"].settings, rig.devices["valve"]
    assert rig.name == "walking"
    assert rig.arena == Arena("G6", 2, 10, tuple(range(1, 9)), "inverted", "ccw", -18)
    assert (arena["host"], arena["port"], arena["subtract_one"]) == ("192.0.2.30", 62223, True)
    assert arena["io"]["dio"][1] == {"port": 2, "role": "off"}
    assert list(rig.devices) == ["arena", "valve", "backlight"]
    assert (valve.driver, valve.critical) == ("serial_device", False)
    assert valve.settings["commands"] == {"on": "OPEN", "off": "SHUT"}
    assert rig.plugin_settings["fictrac"]["ball_diameter_mm"] == 9
    assert rig.hosts == (
        Host("main", "192.0.2.10", (7700, 7739), code=(code,)),
        Host(
            "booth",
            "192.0.2.20",
            (7700, 7719),
            ("arena", "valve"),
            (code, booth_code),
            ("lab_devices",),
            accept_code=True,
        ),
    )
    assert (rig.host_of("valve").name, rig.host_of("logger").name) == ("booth", "main")
    assert (rig.keys, rig.data) == (FORMATS / "keys", FORMATS / "runs")
    assert rig.metadata_lists == FORMATS / "metadata.yaml"
    assert rig.protocol_folders == (FORMATS / "protocols",)
    assert rig.test_protocol == FORMATS / "protocols" / "test.yaml"
    assert (rig.trigger, rig.console_port) == (Trigger("valve", "replies", 2.5), 8700)


def test_format_1_0_with_a_daq_and_no_arena_still_opens():
    rig = read_rig(FORMATS / "rig-1.0-daq.yaml")
    assert (rig.arena, list(rig.devices)) == (None, ["daq", "valve"])
    assert rig.timing == TimingLimits(late_ms=20, length_ms=5, length_percent=2)
    channels, valve = read_channels(rig.devices["daq"].settings), rig.devices["valve"].settings
    current, led, _ = channels.outputs
    assert (current.limits, current.rest, current.unit) == ((-1000, 1000), -20, "pA")
    assert (led.limits, channels.pulse_streams) == ((0, 12), ["sync", "frames"])
    assert (channels.counters[0].duty, channels.triggers[0].edge) == (0.25, "falling")
    assert (valve["safe"], valve["expect"], valve["boot_s"]) == ("shut", {"open": "OK"}, 1.5)
    assert (list(valve["settings"]), list(valve["setup"])) == (["flow"], ["hello"])


def test_the_least_rig_is_all_on_loopback(desk):
    rig = read_rig(desk.write("bench.yaml", HEAD))
    arena = rig.devices["arena"].settings
    assert (rig.name, arena["host"], arena["port"]) == ("bench", "127.0.0.1", 62222)
    assert [host.address for host in rig.hosts] == ["127.0.0.1"]


@pytest.mark.parametrize(
    "written",
    [
        "G41_2x9of12",
        "g4.1_2x9of12",
        "../arenas/part.yaml",
        r"'..\Arenas\part.yaml'",
        "/Users/someone/tools/arenas/part.yaml",
        "{generation: G4.1, num_rows: 2, num_cols: 12, columns_installed: [0,1,2,3,4,5,6,7,8]}",
    ],
)
def test_each_way_to_give_an_arena(desk, written):
    keys = f"generation: G4.1, num_rows: 2, num_cols: 12, panels_installed: {list(range(9))}"
    desk.write("arenas/part.yaml", f'format_version: "1.0"\narena: {{{keys}}}')
    rig = read_rig(desk.write("rigs/rig.yaml", f"format_version: 1.0\narena: {written}\n"))
    assert rig.arena == Arena("G4.1", 2, 12, tuple(range(9)), angle_offset_deg=-45)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (HEAD.replace("1.0", "2.0"), 1, "upgrade"),
        ('format_version: "1.0"\ncontroller: {port: 62222}\n', 2, "no 'arena'"),
        ("name: bench\narena:\ncontroller: {port: 62222}\n", 3, "no 'arena'"),
        (one_trial(), 1, "looks like a protocol"),
        (HEAD.replace("G4_", "G5_"), 2, "not an arena"),
        (HEAD.replace("4x12", "13x12"), 2, "1 to 12 rows"),
        (HEAD.replace("G4_4x12", "gone.yaml"), 2, "not found"),
        (
            "arena: {generation: G4, num_rows: 1, num_cols: 2, columns_installed: [1, 2]}",
            1,
            "from 0 to 1",
        ),
        (HEAD + "controler: {port: 1}", 3, "did you mean 'controller'?"),
        (HEAD + "controller: {port: 70000}", 3, "at most 65,535"),
        (HEAD + "controller: {host: '127.0.0.1:80'}", 3, "no port"),
        (HEAD + "io: {ao: {default: 5000}}", 3, "at most 5"),
        (HEAD + "io: {dio: [{port: 1}, {port: 1}]}", 3, "given twice"),
        (HEAD + "plugins: {logger: {device: backlight}}", 3, "rename"),
        (HEAD + "trigger: {stream: camera, duration: 1}", 3, "source/stream"),
        (HEAD + f"hosts: {{a: {FAR}}}", 3, "needs keys"),
        (HEAD + "keys: k\nhosts: {a: {address: 192.0.2.1}}", 4, "add `ports"),
        (HEAD + f"keys: k\nhosts: {{a: {FAR}, b: {FAR}}}", 4, "share an address and ports"),
        (HEAD + f"keys: k\nhosts: {{a: {FAR}, b: {{}}}}", 4, "cannot reach 'b'"),
        (HEAD + "hosts: {a: {services: arena}, b: {services: arena}}", 3, "keep it on one"),
        (HEAD + "hosts: {a: {ports: 7700}}", 3, "range"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_fault_is_told_with_its_line(desk, text, line, words):
    path = desk.write("rig.yaml", text)
    with pytest.raises(ProblemsError) as raised:
        read_rig(path)
    (error,) = raised.value.problems
    assert (error.file, error.line) == (str(path), line)
    assert words in error.message


def test_a_fault_in_the_arena_file_is_placed_in_that_file(desk):
    arena = desk.write("a.yaml", "arena:\n  generation: G5\n  num_rows: 2\n  num_cols: 12\n")
    with pytest.raises(ProblemsError) as raised:
        read_rig(desk.write("rig.yaml", "arena: a.yaml"))
    assert [(e.file, e.line) for e in raised.value.problems] == [(str(arena.resolve()), 2)]


def test_a_faulty_port_does_not_hide_the_protocols_plan(desk):
    desk.use("G6_2x10", "io: {dio: [{role: in_trigger}]}\n")
    loaded = desk.load(one_trial(show()))
    assert ([error.line for error in loaded.errors], loaded.experiment.duration_s) == ([4], 1)


def test_a_protocol_calls_the_rigs_device_without_declaring_it(desk):
    desk.use("G4_2x12", "plugins:\n  glow: {device: backlight, port: COM6}\n")
    experiment = desk.experiment(one_trial(call("turnOnLED", "glow")))
    assert (experiment.devices, cues(experiment)) == ((), [(0, "glow", "turnOnLED", {})])


def test_a_devices_bad_setting_is_placed_in_the_rig_file(desk):
    desk.use("G4_2x12", "plugins:\n  glow: {device: backlight, prot: COM6}\n")
    (error,) = desk.load(one_trial(call("turnOnLED", "glow"))).errors
    assert (error.file, error.line) == (str(desk.folder.resolve() / "rig.yaml"), 5)
    assert "did you mean 'port'?" in error.message
