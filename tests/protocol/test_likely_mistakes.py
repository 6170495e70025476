import pytest

from support.protocols import LAMP, call, check_json, line_of, messages, one_trial, show, wait

ALL_ON, ALL_OFF = (f"{{type: controller, command_name: all{state}}}" for state in ("On", "Off"))
ON, OFF = call("on"), call("off")
PLUGINS = LAMP + "  - {name: glow, type: device, device: backlight, config: {port: COM5}}\n"


def dim(value):
    return call("dim", more=f"params: {{value: {value}}}")


def red(power, panel=1):
    return call("setRedLEDPower", "glow", f"params: {{power: {power}, panel_num: {panel}}}")


def group(*commands, keys="count: 3"):
    return f"{{type: group, {keys}, commands: [{', '.join(commands)}]}}"


def warnings(desk, text):
    loaded = desk.load(text)
    assert loaded.errors == []
    return loaded.problems


@pytest.mark.parametrize(
    ("commands", "remedy"),
    [
        ([show(), ALL_OFF], "in version 3 a display does not wait"),
        ([show(), wait(0.002), show("dots.pat")], "add a wait of its length"),
        ([show(duration=0), ALL_OFF], "give it a duration"),
        ([show(), call("log", "log", "params: {message: up}"), OFF, ALL_OFF], "`blocking: true`"),
        ([ALL_ON, show()], "add a wait"),
        ([ON, OFF, wait(1)], "add a wait"),
        ([dim(5), dim(0)], "add a wait"),
        ([call("on", more="duration: 0.0001, then: off")], "give it a `duration`"),
        ([group(ON, OFF, wait(1))], "add a wait"),
        ([group(wait(1), ON), OFF], "add a wait"),
        ([call("turnOnLED", "glow"), red(5), call("turnOffLED", "glow")], "add a wait"),
        ([red(5), call("setVisibleBacklightsOff", "glow")], "add a wait"),
    ],
)
def test_a_stimulus_that_is_ended_at_once_is_warned_of(desk, commands, remedy):
    text = one_trial(*commands, head=PLUGINS)
    (problem,) = warnings(desk, text)
    assert "would last next to no time" in problem.message and remedy in problem.message
    assert problem.line == line_of(text, commands[0])


@pytest.mark.parametrize(
    "commands",
    [
        [show(), wait(1), ALL_OFF],
        [show(duration=60), wait(0.5), show("dots.pat")],
        [ALL_OFF, show(), ON],
        [OFF, OFF, ON, wait(0.001), OFF],
        [ON, wait(1), dim(0), OFF],
        [dim(5), OFF],
        [group(call("on", more="duration: 0.01, then: off"))],
        [group(show(), show("dots.pat"))],
        [red(5), red(0, panel=2), call("turnOffLED", "glow")],
        [show(frame_rate=0)],
        [show(frame_rate=None, mode=3)],
        [show(frame_rate=None), "{type: controller, command_name: setFrameRate, fps: 5}"],
    ],
)
def test_sound_commands_get_no_warning(desk, commands):
    assert warnings(desk, one_trial(*commands, head=PLUGINS)) == ()


@pytest.mark.parametrize(
    ("experiment", "cause"),
    [
        ("[late, dark]", "allOff (line 6) follows at once in the next trial"),
        ("[{trials: [late], repetitions: 2, intertrial: dark}, rest]", "in the next trial"),
        ("[{trials: [dark, late], repetitions: 2}, rest]", "in the next trial"),
        ("[{trials: [late, rest, dark], randomize: true}, rest]", "in the next trial"),
        ("[dark, late]", "the run ends"),
        ("[{trials: [dark, late]}, rest]", None),
        ("[{trials: [late, rest, dark], repetitions: 2}]", None),
    ],
)
def test_a_display_may_be_cut_off_by_what_follows_its_trial(desk, experiment, cause):
    text = f"""\
        version: 3
        rig: rig.yaml
        experiment: {experiment}
        conditions:
          - {{name: late, commands: [{wait(1)}, {show()}]}}
          - {{name: dark, commands: [{ALL_OFF}, {wait(1)}]}}
          - {{name: rest, commands: [{wait(1)}]}}
        """
    found = [p.message for p in warnings(desk, text) if p.line == 5 and "no time" in p.message]
    assert [cause in message for message in found] == ([True] if cause else [])


def test_a_python_protocol_is_warned_once_for_all_its_trials(desk):
    lamp = "{type: serial_device, port: COM4, commands: {lit: ON %d, off: OFF}}"
    desk.use("G4_2x12", f"plugins:\n  lamp: {lamp}\n")
    text = """\
        from rigbus import Protocol
        from rigbus.commands import call, wait

        class Flashes(Protocol):
            rig = "rig.yaml"

            def trial(self):
                return [call("lamp", "lit", value=self.number), call("lamp", "off"), wait(1)]

            def should_continue(self):
                return self.number < 4
        """
    (problem,) = desk.load(text, "flashes.py").problems
    assert (problem.line, "'lit' on 'lamp' would last next" in problem.message) == (8, True)


@pytest.mark.parametrize("mode", [2, None])
def test_mode_2_needs_a_rate(desk, mode):
    (problem,) = warnings(desk, one_trial(group(show(mode=mode, frame_rate=None))))
    assert "no 'frame_rate'" in problem.message and "mode 3" in problem.message


@pytest.mark.parametrize(("keys", "count"), [("", 1), ("safe: dark", 0), ("safe: ''", 0)])
@pytest.mark.parametrize("file", ["rig.yaml", "protocol.yaml"])
def test_a_serial_output_needs_a_safe_command(desk, file, keys, count):
    entry = f"type: serial_device, port: COM4, terminator: x, commands: {{dark: D}}, {keys}"
    if file == "rig.yaml":
        desk.use("G4_2x12", f"plugins: {{lamp: {{{entry}}}}}\n")
    head = "" if file == "rig.yaml" else f"plugins: [{{name: lamp, {entry}}}]\n"
    found = warnings(desk, one_trial(wait(1), head=head))
    assert ["no safe command" in p.message and p.file.endswith(file) for p in found] == [
        True
    ] * count


@pytest.mark.parametrize(
    ("in_rig", "in_protocol", "count"),
    [
        ("Lamp", "lamp", 1),
        ("lmap", "lamp", 1),
        ("lamp", "lamp_left", 1),
        ("lamp1", "lamp2", 0),
        ("camera", "lamp", 0),
        ("lamp", "lamp", 0),
    ],
)
def test_settings_that_miss_their_plugin_by_a_slip(desk, in_rig, in_protocol, count):
    desk.use("G4_2x12", f"plugins:\n  {in_rig}: {{baudrate: 115200}}\n")
    found = warnings(desk, one_trial(wait(1), head=LAMP.replace("lamp", in_protocol)))
    assert [(p.line, "are not used" in p.message) for p in found] == [(5, True)] * count


def test_the_serial_keys_are_read_as_typed_and_left_to_other_devices(desk):
    keys = "port: COM4, commands: {1: A, off: B}, setup: 1, expect: {1: 01, off: yes}"
    other = "pump: {setup: {ml: 1}}"
    desk.use("G4_2x12", f"plugins: {{lamp: {{type: serial_device, {keys}}}, {other}}}\n")
    loaded = desk.load(one_trial(wait(1)))
    settings = loaded.rig.devices["lamp"].settings
    assert (settings["setup"], settings["expect"]) == (["1"], {"1": "01", "off": "yes"})
    assert (loaded.problems, loaded.rig.plugin_settings["pump"]) == ((), {"setup": {"ml": 1}})


def test_every_fictrac_gets_the_rigs_ball_unless_it_has_its_own(desk):
    own = "other: {device: fictrac, ball_diameter_mm: 6}"
    desk.use("G4_2x12", f"ball_diameter_mm: 9\nplugins: {{ball: {{device: fictrac}}, {own}}}\n")
    head = "plugins: [{name: tracker, type: class, matlab: {class: FicTracPlugin}}]\n"
    loaded = desk.load(one_trial(wait(1), head=head))
    specs = loaded.rig.devices["ball"], loaded.rig.devices["other"], *loaded.experiment.devices
    assert [spec.settings["ball_diameter_mm"] for spec in specs] == [9, 6, 9]
    assert messages(loaded, "warning") == []


@pytest.mark.parametrize(
    ("lists", "test", "expected"),
    [
        (None, None, [("error", "rig.yaml", 4), ("warning", "rig.yaml", 5)]),
        ("room: [é]".encode("utf-16"), one_trial(wait(1)), []),
        ("room: [é]".encode("cp1252"), one_trial(wait(1)), [("warning", "lists.yaml", 1)]),
        (b"\nroom: 3", one_trial(wait(-1)), [("error", "lists.yaml", 2), ("warning", "t.yaml", 7)]),
    ],
)
def test_check_reads_the_rigs_metadata_file_and_test_protocol(desk, lists, test, expected):
    desk.use("G4_2x12", "metadata: lists.yaml\ntest_protocol: t.yaml\n")
    if lists:
        desk.write("lists.yaml", lists)
        desk.write("t.yaml", test)
    _, output = check_json(desk.write("protocol.yaml", one_trial(wait(1))))
    found = [(p["level"], p["file"], p["line"]) for p in output["problems"]]
    assert found == [(level, str(desk.folder / name), line) for level, name, line in expected]
