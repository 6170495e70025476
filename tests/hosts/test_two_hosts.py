"""Whom and what a rig refuses: two hosts with keys, each at a loopback address of its own."""

import contextlib
import dataclasses
import secrets
import select
import shutil
import socket
import stat
import urllib.error
import urllib.request
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import zmq

from rigbus import open_run
from rigbus.bus.bus import Bus
from rigbus.bus.transfer import send_file
from rigbus.bus.watch import Watcher
from rigbus.client.remote import reach
from rigbus.errors import CommandError, InputError, NoAnswerError
from rigbus.files import key_of
from rigbus.recording.verify import verify
from rigbus.rig import network_checks
from rigbus.v1.bus_pb2 import Claim, Request
from support.computers import Computer, brought_down, introduce, loopback_address
from support.rigs import LiveRig, until

pytestmark = pytest.mark.timeout(600)

RIG = """\
format_version: "1.0"
arena: G4_4x12
controller: {{host: 127.0.0.1, port: {controller}}}
keys: keys
hosts:
  main: {{address: {main}, ports: 7700-7739}}
  side: {{address: {side}, ports: 7700-7719, services: [tool], code: [code], packages: [kit]}}
plugins:
  octave: {{executable: octave-cli}}
"""
PROTOCOL = """\
version: 2
experiment_info: {{name: tool}}
rig: rig.yaml
plugins:
  - {{name: tool, {plugin}}}
experiment_structure: {{repetitions: 1}}
block:
  conditions:
    - id: use
      commands:
        - {{type: plugin, plugin_name: tool, command_name: run}}
        - {{type: wait, duration: 0.01}}
"""
WAIT = """\
version: 2
experiment_info: {{name: wait}}
rig: rig.yaml
experiment_structure: {{repetitions: 1}}
block:
  conditions:
    - {{id: wait, commands: [{{type: wait, duration: {}}}]}}
"""
SCRIPT = "import beside\n\ndef tool():\n    return beside.HOST\n"
CLASS = "from subprocess import Popen\n\nclass Tool:\n    def run(self):\n        return __file__\n"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    root = tmp_path_factory.mktemp("lab")
    with socket.create_server(("127.0.0.1", 0)) as controller:
        addresses = {"main": loopback_address(), "side": loopback_address()}
        text = RIG.format(controller=controller.getsockname()[1], **addresses)
        main, side = (Computer(name, root / name, text) for name in addresses)
        # Only a host's own rig file counts, so this lets nothing in.
        main.rig.write_text(text.replace("code: [code]", "accept_code: true"))
        introduce(main, side)
        with brought_down(main, side):
            for computer in (main, side):
                computer.rigbus("up", "--host", computer.name, "--sim")
            with reach(main.site) as remote:
                rig = LiveRig(main.rig, remote)
                yield SimpleNamespace(
                    main=main, side=side, rig=rig, bus=remote.bus, text=text, controller=controller
                )


@pytest.fixture
def code(lab):
    """The folder that `side` allows, empty."""
    shutil.rmtree(folder := lab.side.folder / "code", ignore_errors=True)
    folder.mkdir()
    return folder


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def protocol(folder, plugin):
    return write(folder / "tool.yaml", PROTOCOL.format(plugin=plugin))


def result_of(folder):
    return next(open_run(folder).records("tool/commands")).command.result.text


def provide(lab, driver, name="tool", **spec):
    devices = [{"name": name, "driver": driver, **spec}]
    return lab.rig.call("keeper.side", "provide", devices=devices, launch=secrets.token_hex(4))


def start(lab, driver, name="tool", **spec):
    launch = provide(lab, driver, name, **spec)[name]
    until(lambda: (card := lab.bus.cards.get(name)) and card.launch == launch and card.ready)


def newcomer(lab, folder, name="side", text=None, **how):
    """Another computer, with a copy of the keys of `side`."""
    computer = Computer(name, folder / name, text or lab.text, **how)
    shutil.copytree(lab.side.keyring.folder, computer.keyring.folder)
    return computer


def stranger(lab, folder):
    """A computer that knows the rig's public keys, and whose own key is not listed."""
    computer = newcomer(lab, folder, "laptop")
    computer.keyring.secret_file("side").unlink()
    computer.keyring.make("laptop")
    keys = str(computer.keyring.folder)
    return computer, dataclasses.replace(lab.side.site, host="laptop", state="", keys=keys)


class TestCode:
    def test_a_script_runs_only_once_its_host_has_the_very_same(self, lab, code):
        write(lab.main.folder / "tool.py", SCRIPT)
        write(lab.main.folder / "beside.py", "HOST = 'main'")
        file = protocol(lab.main.folder, "type: script, script_path: tool.py")
        said = lab.main.rigbus("run", file, "--yes", "--out", "refused", exits=2)
        assert "host 'side' will not start 'tool': tool.py is not in its `code:` folders" in said
        assert not (lab.main.folder / "refused").exists()
        write(code / "tool.py", SCRIPT + "# edited\n")
        with pytest.raises(InputError, match="differs from the protocol's"):
            lab.rig.load(file)
        write(code / "tool.py", SCRIPT)
        write(code / "beside.py", "HOST = 'side'")
        assert result_of(lab.rig.run(file)) == "side"

    def test_a_class_runs_from_its_hosts_own_folder(self, lab, code, tmp_path):
        write(tmp_path / "side_tool.py", CLASS)
        file = protocol(tmp_path, "type: class, python: {module: side_tool, class: Tool}")
        with pytest.raises(InputError, match="'side_tool' is not in its `code:` folders"):
            lab.rig.load(file)
        own = write(code / "side_tool.py", CLASS)
        assert result_of(lab.rig.run(file)) == str(own)

    def test_a_listed_package_may_offer_its_own_classes(self, lab, code):
        for package in ("kit", "other"):
            write(lab.side.folder / "python" / package / "__init__.py", "from .tools import *")
            write(lab.side.folder / "python" / package / "tools.py", CLASS)
        with pytest.raises(InputError, match="'other' is not in"):
            provide(lab, "other:Tool")
        with pytest.raises(InputError, match="defines no class 'Popen'"):
            provide(lab, "kit:Popen")
        start(lab, "class", settings={"module": "kit", "class_name": "Tool"})
        assert lab.rig.call("tool", "run") == str(lab.side.folder / "python" / "kit" / "tools.py")

    @pytest.mark.parametrize(
        ("driver", "settings", "refusal"),
        [
            ("class", {"module": "subprocess", "class_name": "Popen"}, "'subprocess' is not in"),
            ("class", {"module": "mine", "class_name": "Popen"}, "defines no class"),
            ("class", {"module": "run.inputs.mine", "class_name": "Tool"}, "is not in"),
            ("class", {"module": "sent", "class_name": "Tool", "folder": "SENT"}, "is not in"),
            ("sent:Tool", {}, "'sent' is not in"),
            ("rigbus.services.plugins.script:Script", {}, "is not in"),
            ("script", {"file": "KEY", "path": "mine.py"}, "sent.py is not in"),
            ("script", {"matlab": "other"}, "does not name the program other"),
            ("bias", {"bias_executable": "other"}, "does not name the program other"),
            ("mine:Tool", {"config": {"Executable": ["other"]}}, "does not name the program"),
            ("serial_device", {"port": "spy://loop://?file=x.py"}, "spy://"),
            ("simulators", {}, "only a rig file"),
        ],
    )
    def test_no_other_request_gets_code_run(self, lab, code, driver, settings, refusal):
        for allowed in ("mine.py", "subprocess.py", "run/inputs/mine.py"):
            write(code / allowed, CLASS)
        content = (CLASS + "# sent\n").encode()
        send_file(lab.bus, "keeper.side", key := key_of("sent.py", content), content)
        write(code / "run" / "inputs" / "sent.py", content.decode())
        sent = {"KEY": key, "SENT": str(lab.side.site.file(key).parent)}
        settings = {name: sent.get(str(value), value) for name, value in settings.items()}
        with pytest.raises(InputError, match=refusal):
            provide(lab, driver, settings=settings, folders=[sent["SENT"]])

    def test_the_analyst_runs_no_file_that_was_not_let_in(self, lab, code, tmp_path):
        marker = tmp_path / "ran"
        content = f"open({str(marker)!r}, 'w')".encode()
        send_file(lab.bus, "keeper.side", key := key_of("judge.py", content), content)
        with pytest.raises(InputError, match=r"judge\.py is not in"):
            provide(lab, "analyst", files=[key])
        start(lab, "analyst", name="judge")
        with pytest.raises(InputError, match="not among the loaded protocol's code"):
            lab.rig.call(
                "judge", "hook", code={"key": key, "origin": ""}, name="advance", moment="{}"
            )
        assert not marker.exists()

    def test_the_simulators_take_no_code_from_the_bus(self, lab):
        with pytest.raises(InputError, match="maker"):
            lab.rig.call(
                "simulators.side", "provide", device="tool", maker="os:getenv", settings={}
            )
        with pytest.raises(InputError, match="no device"):
            lab.rig.call("simulators.side", "provide", device="../../main/services/arena")


class TestPeers:
    def test_an_unlisted_key_can_neither_command_nor_listen_until_it_is_added(self, lab, tmp_path):
        laptop, site = stranger(lab, tmp_path)
        keyless = dataclasses.replace(site, keys=None)
        with contextlib.ExitStack() as stack:
            peers = [stack.enter_context(Bus(each).join()) for each in (site, keyless)]
            for peer in peers:
                peer.heartbeats.cards = dict(lab.bus.cards)  # as if it had scanned the ports
            listed, *unlisted = (
                stack.enter_context(Watcher(b, "arena")) for b in (lab.bus, *peers)
            )
            listed.wait_until_subscribed()
            for peer in peers:
                with pytest.raises(NoAnswerError):
                    peer.call("arena", "all_on", timeout_s=0.5)
            lab.rig.call("arena", "all_off")
            until(lambda: (record := listed.get(0.1)) and record.command.name == "all_off")
            assert [watcher.get(0.2) for watcher in unlisted] == [None, None]
            assert "all_on" not in str(lab.rig.seen("arena"))
            assert not any(peer.heartbeats.answered.is_set() for peer in peers)

            lab.main.keyring.add("laptop", laptop.keyring.public("laptop"))
            stack.callback(lab.main.keyring.remove, "laptop")
            assert peers[0].heartbeats.answered.wait(60)
            peers[0].call("arena", "all_off", timeout_s=60)

    def test_supervisord_is_closed_to_the_network_and_to_other_users(self, lab):
        state = Path(lab.side.site.state)
        process = psutil.Process(int((state / "supervisord.pid").read_text()))
        (listening,) = [c.laddr for c in process.net_connections() if c.status == "LISTEN"]
        assert listening.ip == "127.0.0.1"
        with pytest.raises(urllib.error.HTTPError, match="401"):
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            direct.open(f"http://127.0.0.1:{listening.port}/RPC2", b"")
        for holder_of_the_password in (state, state / "supervisord.conf"):
            assert stat.S_IMODE(holder_of_the_password.stat().st_mode) & 0o077 == 0

    def test_every_service_listens_within_its_hosts_ports(self, lab):
        for service in ("keeper.side", "simulators.side"):
            connections = psutil.Process(lab.rig.pid(service)).net_connections()
            bound = {c.laddr for c in connections if c.status == "LISTEN"}
            assert len(bound) == network_checks.PORTS_PER_SERVICE
            assert bound <= {(lab.side.site.address, port) for port in range(7700, 7720)}

    def test_a_second_scheduler_cannot_take_a_device(self, lab):
        file = write(lab.main.folder / "wait.yaml", WAIT.format(200))
        ticket = lab.rig.start(file, time_unit="s")
        try:
            lab.rig.wait_for_trial(1)
            with pytest.raises(CommandError, match="driven by another scheduler"):
                lab.bus.caller.ask("arena", Request(claim=Claim(holder="another", run="r")), 30)
        finally:
            lab.rig.remote.stop()
        lab.rig.finish(ticket, "stopped")

    def test_a_second_host_of_a_name_in_use_is_refused(self, lab, tmp_path):
        text = lab.text.replace(lab.side.site.address, loopback_address())
        before = lab.bus.cards["keeper.side"]
        with brought_down(twin := newcomer(lab, tmp_path, text=text)):
            said = twin.rigbus("up", "--host", "side", exits=1)
        assert "the name 'keeper.side' is in use" in said
        assert lab.rig.pid("keeper.side") == before.pid

    def test_a_protocol_cannot_replace_a_service(self, lab):
        with pytest.raises(InputError, match="'scheduler' is in use"):
            provide(lab, "stand_in", name="scheduler")


class TestMessages:
    @pytest.mark.parametrize("command", ["status", "doctor"])
    def test_an_unlisted_key(self, lab, tmp_path, command):
        said = stranger(lab, tmp_path)[0].rigbus(command, exits=1)
        assert "wrong key: host 'main' at" in said
        assert "does not list the key of this computer ('laptop')" in said

    def test_an_outdated_key(self, lab, tmp_path):
        computer = newcomer(lab, tmp_path, text=lab.text.replace("7700-7719", "7720-7739"))
        computer.keyring.add("main", zmq.curve_keypair()[0])
        with brought_down(computer):
            said = computer.rigbus("up", "--host", "side", exits=1)
        assert "wrong key" in said and "does not hold the key that this computer has for it" in said

    def test_no_keys(self, lab):
        fault = network_checks.to_directory(dataclasses.replace(lab.side.site, keys=None))
        assert fault.cause == "wrong key" and "names no keys" in fault.detail

    def test_mismatched_versions(self, lab, tmp_path):
        newer = "import rigbus.bus.sockets\nrigbus.bus.sockets.VERSION += 1\n"
        said = newcomer(lab, tmp_path, startup=newer).rigbus("status", exits=1)
        assert said.startswith("mismatched versions") and "install the same rigbus" in said

    def test_a_busy_port_here(self, lab, tmp_path):
        with brought_down(computer := newcomer(lab, tmp_path)):
            said = computer.rigbus("up", "--host", "side", exits=1)
        assert f"busy port: {lab.side.site.address}:7700 is in use by another rig" in said

    def test_a_port_that_is_closed_or_another_programs(self, lab):
        with socket.create_server((loopback_address(), 0)) as other:
            site = dataclasses.replace(
                lab.side.site, directory="tcp://{}:{}".format(*other.getsockname())
            )
            assert network_checks.to_directory(site).cause == "busy port"
        assert network_checks.to_directory(site).cause == "not up"

    def test_a_port_of_another_service(self, lab):
        site = dataclasses.replace(
            lab.side.site, directory=lab.bus.cards["logger"].commands_endpoint
        )
        assert "another service answers" in str(network_checks.to_directory(site))

    def test_more_devices_than_ports(self, lab):
        devices = [{"name": f"d{number}", "driver": "stand_in"} for number in range(5)]
        with pytest.raises(InputError, match="need 21 ports, and have 20"):
            lab.rig.call("keeper.side", "provide", devices=devices, launch="a")


def test_doctor_leaves_the_hardware_of_a_simulated_rig_alone(lab, tmp_path):
    lab.rig.call("keeper.side", "provide", devices=[], launch="a")
    until(lambda: all(service["ready"] for service in lab.rig.remote.services()))
    for computer in (lab.main, newcomer(lab, tmp_path)):  # the second is like another user
        findings = computer.json("doctor")["findings"]
        assert any(f["subject"] == "device arena" and "ready" in f["text"] for f in findings)
    assert not select.select([lab.controller], [], [], 0)[0]


def test_collect_fetches_what_a_closed_run_left_behind(lab):
    folder = lab.rig.run(write(lab.main.folder / "wait.yaml", WAIT.format(0.01)), time_unit="s")
    left = write(lab.side.site.outbox(open_run(folder).manifest.id) / "tool" / "a.mkv", "video")
    assert "side: tool/a.mkv" in lab.main.rigbus("collect", folder)
    assert (folder / "files" / "tool" / "a.mkv").read_text() == "video"
    assert not left.exists()


def test_collect_fetches_the_records_of_a_source_that_was_gone_at_the_close(lab, code):
    for place in (code, lab.main.folder):
        write(place / "left.py", CLASS)
    text = PROTOCOL.format(plugin="type: class, python: {module: left, class: Tool}")
    file = write(lab.main.folder / "long.yaml", text.replace("0.01", "60"))
    folder = lab.rig.start(file, time_unit="s").folder
    lab.rig.wait_for_trial(1)
    away = folder.rename(folder.with_name("away"))  # Meanwhile the logger fetches nothing.
    until(lambda: lab.rig.remote.card("logger").problem)
    lab.rig.call("tool", "run")
    lab.rig.call("keeper.side", "provide", devices=[], launch="a")
    away.rename(folder)
    until(lambda: not lab.rig.remote.card("logger").problem)
    lab.rig.call("scheduler", "stop")
    until(lambda: open_run(folder).manifest.closed)
    assert "the last records of tool never arrived" in " ".join(verify(folder).problems)
    before = len(open_run(folder).events("tool/commands"))
    assert " record" in lab.main.rigbus("collect", folder)
    assert len(open_run(folder).events("tool/commands")) > before
    assert verify(folder).problems == []
