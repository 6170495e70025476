import shutil
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from rigbus import CommandError, HardwareError, InputError
from rigbus.drivers import find_driver
from rigbus.protocol.checking import lab_plugins
from rigbus.testing import Bench
from rigbus.user_code import MissingCodeError

LIFE_CYCLE = """
    class Pump:
        def __init__(self, label, options, journal):
            self.options, self.journal = options, journal
            journal.log("info", f"made {label}")
        def initialize(self):
            self.journal.log("INFO", "initialize")
        def execute(self, command, params):
            return [command, params, self.options]
        def cleanup(self):
            self.journal.log("INFO", "cleanup")
            raise RuntimeError("stuck valve")
"""
METHODS = """
    import serial, sys
    class Pump:
        def __init__(self, config):
            self.total = config["start"]
        def add(self, ml: int = 1):
            self.total += ml
            return self.total
        def echo(self, params):
            return params
        def myself(self):
            return self
        def read_file(self):
            open("/no/such/file")
        def leave(self):
            sys.exit(3)
        def unplugged(self):
            raise serial.SerialException("write failed")
        def make_safe(self):
            self.total = min(self.total, 10)
"""


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def pump(tmp_path):
    def declare(source, module="lab_pump", **config):
        file = tmp_path / f"{module.replace('.', '/')}.py"
        file.parent.mkdir(exist_ok=True)
        file.write_text(textwrap.dedent(source))
        return lab_plugins.class_plugin("pump", module, "Pump", config, tmp_path)

    return declare


@pytest.fixture
def script(tmp_path):
    def declare(source, name="count.py", rig=None):
        (tmp_path / name).write_text(textwrap.dedent(source))
        return lab_plugins.script_plugin("count", tmp_path / name, rig or {})

    return declare


def bench_of(plugin):
    spec = plugin.spec
    return Bench(find_driver(spec.driver), spec.settings, name=spec.name, files=plugin.contents)


def logged(bench):
    return [record.log.text for record in bench.records if record.stream == "log"]


def test_a_class_with_the_matlab_life_cycle(pump):
    with bench_of(pump(LIFE_CYCLE, rate=2)) as bench:
        run = bench.begin_run()
        config = {"rate": 2, "saveDir": str(run.folder), "simulated": True}
        assert bench.call("prime", ml=3) == ["prime", {"ml": 3}, config]
        bench.hook("end_run", run)
    assert logged(bench)[:3] == ["made pump", "initialize", "cleanup"]
    assert logged(bench)[3].endswith("lab_pump.py:12: RuntimeError: stuck valve")
    assert len(logged(bench)) == 4


def test_a_class_of_methods_keeps_its_state_for_one_run(pump):
    with bench_of(pump(METHODS, start=5)) as bench:
        bench.begin_run()
        assert [bench.call("add"), bench.call("add", ml=20)] == [6, 26]
        bench.make_safe()
        assert bench.call("add") == 11
        assert bench.call("echo", a=1) == {"a": 1}
        assert "Pump object" in bench.call("myself")
        bench.begin_run()
        assert bench.call("add") == 6


def test_errors_in_a_class_name_the_users_line(pump):
    with bench_of(pump(METHODS, start=0)) as bench:
        with pytest.raises(InputError, match="did you mean 'ml'"):
            bench.call("add", mL=1)
        with pytest.raises(CommandError, match=r"lab_pump\.py:14: FileNotFoundError"):
            bench.call("read_file")
        with pytest.raises(CommandError, match="SystemExit: 3"):
            bench.call("leave")
        with pytest.raises(HardwareError, match="write failed"):
            bench.call("unplugged")


def test_hardware_that_was_never_there_is_not_waited_for(pump, tmp_path):
    source = """
        import os
        class Pump:
            def __init__(self, plug):
                if not os.path.exists(plug):
                    raise ConnectionError("no pump")
    """
    with bench_of(pump(source, plug=str(plug := tmp_path / "plug"))) as bench:
        with pytest.raises(CommandError, match="no pump"):
            bench.begin_run()
        plug.touch()
        bench.begin_run()
        plug.unlink()
        with pytest.raises(HardwareError, match="no pump"):
            bench.begin_run()


@pytest.mark.parametrize(
    ("parameters", "kept", "expected", "warned"),
    [
        ("", "0", 0, False),
        (", rate, gain=4", "[rate, gain]", [2, 4], False),
        (", settings", "settings['rate']", 2, False),
        (", settings=None", "settings['rate']", 2, False),
        (", name, config", "[name, config['rate']]", ["pump", 2], False),
        (", **options", "[options['rate'], options['simulated']]", [2, True], False),
        (", rates=7", "rates", 7, True),
    ],
)
def test_a_constructor_gets_what_it_asks_for(pump, parameters, kept, expected, warned):
    source = f"class Pump:\n def __init__(self{parameters}): self.kept = {kept}\n"
    plugin = pump(source + " def get(self): return self.kept", rate=2, critical=True)
    warning = "plugin 'pump': 'rate' is ignored; did you mean 'rates'?"
    assert plugin.warnings == ((warning,) if warned else ())
    with bench_of(plugin) as bench:
        assert bench.call("get") == expected


@pytest.mark.parametrize(
    ("source", "module", "message"),
    [
        ("class Pump(:", "lab_pump", r"lab_pump\.py:1: SyntaxError"),
        ("\nimport no_such_package", "lab_pump", r"lab_pump\.py:2: ModuleNotFoundError"),
        ("class Pmup: ...", "lab_pump", "has no class 'Pump'"),
        ("class Pump: ...", "signal", "also called 'signal'; rename"),
        ("class Pump:\n def __init__(self, a, b): ...", "lab_pump", "'a'.*add it to `config`"),
    ],
)
def test_a_broken_class_is_found_before_the_run_and_gets_no_stand_in(pump, source, module, message):
    with pytest.raises(InputError, match=message) as error:
        pump(source, module)
    assert not isinstance(error.value, MissingCodeError)


def test_an_edited_class_is_read_again_and_prints_nothing_on_standard_output(pump, capsys):
    pump("print('hello')\nclass Pump:\n def get(self): return 1", "lab.pump")
    plugin = pump("class Pump:\n def get(self): return 'edited'", "lab.pump")
    with bench_of(plugin) as bench:
        assert bench.call("get") == "edited"
    assert [path.name for path in plugin.contents.values()] == ["pump.py"]
    assert capsys.readouterr().out == ""


def test_a_scripts_function_gets_its_params_and_its_neighbours(script, tmp_path):
    (tmp_path / "helper.py").write_text("STEP = 10")
    plugin = script("""
        import helper, os
        def count(params):
            print("counting é")
            open("made.txt", "w").close()
            return [params["n"] + helper.STEP, os.environ["RIGBUS_SIMULATED"]]
    """)
    with bench_of(plugin) as bench:
        run = bench.begin_run()
        assert bench.call("run", n=1) == [11, "1"]
        assert (run.folder / "made.txt").exists()
    assert logged(bench) == ["counting é"]


def test_a_script_without_a_function_is_a_program_and_its_error_is_placed(script):
    with bench_of(script("if __name__ == '__main__':\n    print(6 // params['n'])")) as bench:
        bench.call("run", n=2)
        assert logged(bench) == ["3"]
        with pytest.raises(CommandError, match=r"count\.py:2: ZeroDivisionError"):
            bench.call("run", n=0)


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("\nx = (", "count.py", r"count\.py:2: SyntaxError"),
        ("'Counts.'\nimport os\ndef main(params): ...", "count.py", "rename its function 'main'"),
        ("", "count.sh", r"must end in \.py or \.m"),
        ("", "count.m", "is MATLAB code"),
    ],
)
def test_a_script_that_cannot_work_is_found_before_the_run(script, source, name, message):
    with pytest.raises(InputError, match=message):
        script(source, name)


def test_stop_ends_a_script_and_all_that_it_started(script):
    plugin = script("""
        import os, subprocess, sys
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
        print(os.getpid(), child.pid)
        child.wait()
    """)
    with bench_of(plugin) as bench, ThreadPoolExecutor() as pool:
        call = pool.submit(bench.call, "run")
        bench.wait_for(lambda: logged(bench))
        family = [psutil.Process(int(pid)) for pid in logged(bench)[0].split()]
        bench.device.make_safe()
        with pytest.raises(CommandError, match="was stopped"):
            call.result(20)
        bench.wait_for(lambda: not any(map(is_working, family)))


def is_working(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(not shutil.which("echo"), reason="needs an echo program")
@pytest.mark.parametrize(
    ("program", "source", "flags", "call"),
    [
        ("matlab", "% notes\nfunction count(p)\nend", "-batch", "count(jsondecode("),
        ("matlab", "function count()\nend", "-batch", "count;"),
        ("octave", "disp(1)", "--no-gui --no-history --quiet --eval", "count;"),
    ],
)
def test_an_m_file_is_handed_to_the_program_that_the_rig_names(
    script, program, source, flags, call
):
    with bench_of(script(source, "count.m", {program: {"executable": "echo"}})) as bench:
        bench.call("run", n=1)
    assert logged(bench)[0].startswith(f"{flags} addpath(") and f"try, {call}" in logged(bench)[0]


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_runs_a_function_and_its_error_is_told(script):
    source = """
        function count(params)
          assert(params.n > 0, "too few");
          printf("%d %s\\n", params.n + 1, params.text);
        end
    """
    with bench_of(script(source, "count.m", {"octave": {"executable": "octave"}})) as bench:
        bench.call("run", n=2, text="it's")
        assert "3 it's" in logged(bench)
        with pytest.raises(CommandError, match=r"count\.m failed: too few"):
            bench.call("run", n=0)


def test_a_missing_interpreter_is_named(script, tmp_path):
    plugin = script("", "count.m", {"matlab": {"executable": tmp_path / "matlab"}})
    with (
        bench_of(plugin) as bench,
        pytest.raises(CommandError, match="correct its path in the rig"),
    ):
        bench.call("run")


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        ("BiasPlugin", "bias"),
        ("maDisplayTools.plugins.SimpleBias", "bias"),
        ("LEDControllerPlugin", "backlight"),
        ("DAQThermometerPlugin", "thermometer"),
        ("FicTracPlugin", "fictrac"),
        ("Flyris", None),
    ],
)
def test_matlab_class_names_select_the_built_in_devices(name, driver):
    assert lab_plugins.builtin_driver(name) == driver


def test_older_and_unknown_keys_and_unended_strings_get_warnings():
    light = lab_plugins.builtin_plugin("light", "backlight", {"com_port": "COM3", "ir_power": 5})
    assert light.spec.settings == {"port": "COM3"}
    assert "read as 'port'" in light.warnings[0] and "'ir_power' is ignored" in light.warnings[1]
    config = {"port": "COM3", "commands": {"on": "ON\r", "off": "OFF"}}
    assert "no line ending follows 'off'," in lab_plugins.serial_plugin("x", config).warnings[0]
    assert not lab_plugins.serial_plugin("x", config | {"terminator": ""}).warnings
