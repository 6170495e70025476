"""Every cell of the state table, against a running scheduler."""

import contextlib

import pytest

from rigbus import CommandError, RigbusError
from rigbus.client import runs
from rigbus.protocol.load import load
from rigbus.protocol.options import RunOptions

# For each state: its lamp, and where each allowed action leads. All others must be refused.
TABLE = {
    "not_initialised": ("#808080", {"stop": "not_initialised", "load": "not_initialised"}),
    "no_protocol": (
        "#008080",
        {"stop": "no_protocol", "load": "ready", "start_passive": "awaiting_trigger"},
    ),
    "ready": (
        "#00FF00",
        {
            "stop": "ready",
            "load": "ready",
            "start": "running",
            "single_trial": "running",
            "start_passive": "awaiting_trigger",
        },
    ),
    "running": ("#FFA500", {"stop": "ready", "pause_after": "paused", "end_after": "ready"}),
    "inter_trial": (
        "#FFFFFF",
        {"stop": "ready", "pause": "paused", "pause_after": "paused", "end_after": "ready"},
    ),
    "paused": ("#008080", {"stop": "ready", "resume": "inter_trial", "end_after": "ready"}),
    "stopping": ("#A80000", {"stop": "stopping"}),
    "awaiting_trigger": ("#008080", {"stop": "ready", "end_after": "ready"}),
    "error": ("#A80000", {"stop": "error", "reset": "ready", "load": "ready"}),
}
ACTIONS = sorted({action for _, row in TABLE.values() for action in row})
FOREVER = 3600


class Hand:
    """Brings the session to a state and holds it there."""

    def __init__(self, rig, protocol):
        self.rig, self.protocol = rig, protocol
        self.folder = rig.remote.bus.site.folder_of("prop")

    def do(self, action):
        ticket = runs.Ticket.new(self.rig.new_folder())
        run = {"run": ticket.id, "folder": ticket.folder}
        params = {"start": run, "start_passive": run, "single_trial": run | {"condition": "c0"}}
        if action == "load":
            loaded = load(self.protocol([FOREVER]), self.rig.file, RunOptions(sim=True))
            params["load"] = {"experiment": runs.send(self.rig.remote, loaded)}
        self.rig.call("scheduler", action, **params.get(action, {}))

    @contextlib.contextmanager
    def holding(self, state):
        try:
            getattr(self, state)()
            self.rig.wait(state)
            yield
        finally:
            self.let_go()
            self.rig.remote.stop()
            self.rig.wait(
                lambda now: now["state"] in ("ready", "no_protocol", "error") and not now["loading"]
            )

    def let_go(self):
        for flag in ("broken", "holding"):
            (self.folder / flag).unlink(missing_ok=True)

    def not_initialised(self):
        (self.folder / "broken").touch()
        with pytest.raises(RigbusError, match="broken"):
            self.rig.call("prop", "check")

    def no_protocol(self):
        with pytest.raises(RigbusError, match="has not been sent"):
            runs.load(self.rig.remote, f"{'0' * 64}/absent.json")

    def ready(self):
        self.rig.load(self.protocol([FOREVER]))

    def running(self):
        self._play(["wait_while_held"], [FOREVER])

    def inter_trial(self):
        self._play([0.01], [FOREVER], intertrial=["wait_while_held"])
        self.rig.wait_for_trial(2)

    def paused(self):
        self._play([0.01], [0.01], intertrial=[FOREVER])
        self.rig.wait(lambda now: now["run"]["finished"])
        self.do("pause")

    def stopping(self):
        self._play([FOREVER])
        self.do("stop")

    def awaiting_trigger(self):
        self.ready()
        self.do("start_passive")

    def error(self):
        self.rig.start(self.protocol(["fail"]))

    def _play(self, *conditions, **phases):
        (self.folder / "holding").touch()
        self.rig.start(self.protocol(*conditions, **phases), block_logging=False)
        self.rig.wait_for_trial(1)


@pytest.mark.parametrize("state", TABLE)
def test_a_row_of_the_table(rig, protocol, state):
    hand, (lamp, row) = Hand(rig, protocol), TABLE[state]
    for action, outcome in row.items():
        with hand.holding(state):
            status = rig.status()
            assert (status["lamp"], set(status["allowed"])) == (lamp, set(row))
            for refused in set(ACTIONS) - set(row) if action == "stop" else ():
                with pytest.raises(CommandError, match=f"'{refused}' is not allowed now, because"):
                    hand.do(refused)
            hand.do(action)
            if outcome != state:
                hand.let_go()
            rig.wait(lambda now, outcome=outcome: now["state"] == outcome and not now["loading"])


def test_the_scheduler_has_no_other_state(rig):
    assert set(rig.call("scheduler", "states")) == set(TABLE)
