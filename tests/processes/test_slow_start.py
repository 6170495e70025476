from support.rigs import RIG, rig_up

SLOW = """\
import time
from rigbus import Device, query
from rigbus.sim.base import Simulator

class Hardware(Simulator):
    def __init__(self, settings):
        super().__init__()
        time.sleep(11)

    def settings(self):
        return {"address": "simulated"}

class Lamp(Device):
    simulator = "slow:Hardware"

    def __init__(self, address: str = "") -> None:
        self._address = address

    @query
    def address(self) -> str:
        return self._address
"""


def test_up_waits_for_a_simulator_that_is_slow_to_start(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    with rig_up(tmp_path, RIG + "plugins:\n  lamp: {device: 'slow:Lamp'}\n") as rig:
        assert rig.call("lamp", "address") == "simulated"
        assert "ERROR" not in rig.remote.log("simulators", 50) + rig.remote.log("lamp", 50)
