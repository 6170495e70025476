import json
from dataclasses import asdict

import pytest

from rigbus.arena.geometry import Arena
from rigbus.drivers import import_named
from rigbus.rig import lifecycle, state_folder
from rigbus.services.panel_host.device import PanelHost
from rigbus.sim.line import LineDevice
from support.rigs import AWKWARD, until


class Lab:
    """Hardware that outlasts its rig: an arena, and a serial lamp on `socket://`."""

    def __init__(self, folder, arena, line):
        self.folder, self._line = folder, line
        lamp = {"type": "serial_device", "port": line.port, "terminator": "\n"}
        self.rig_text = json.dumps(
            {
                "arena": "G4_4x12",
                "controller": {key: arena.settings()[key] for key in ("host", "port")},
                "plugins": {"lamp": lamp | {"commands": {"lit": "ON", "off": "OFF"}}},
            }
        )

    @property
    def lit(self):
        return self._line.received.endswith(b"ON\n")

    @property
    def lightings(self):
        return self._line.received.count(b"ON\n")

    def protocol(self, lit_s=150):
        commands = [
            {"type": "plugin", "plugin_name": "lamp", "command_name": "lit"},
            {"type": "wait", "duration": lit_s},
        ]
        conditions = [{"name": "light", "commands": commands}]
        body = {"version": 3, "rig": "rig.yaml", "conditions": conditions, "experiment": ["light"]}
        (file := self.folder / "protocol.yaml").write_text(json.dumps(body))
        return file

    def light(self, rig):
        """Start a run that keeps the lamp on, and return its ticket once the lamp is."""
        ticket = rig.start(self.protocol())
        until(lambda: self.lit)
        return ticket


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("lab") / AWKWARD).mkdir()
    make_arena = import_named(PanelHost.simulator)
    with (
        pytest.MonkeyPatch.context() as patch,
        make_arena({"arena": asdict(Arena("G4", 4, 12))}) as arena,
        LineDevice() as line,
    ):
        patch.setenv("RIGBUS_STATE", str(folder / "state"))
        yield Lab(folder, arena, line)
        lifecycle.shut_down(state_folder.sites_left(None))
