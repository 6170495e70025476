"""Devices that do not come back."""

import json

from chaos.experiment import light, write_protocol
from rigbus import open_run
from rigbus.recording.verify import verify
from support.rigs import until

FAN = {
    "name": "fan",
    "type": "serial_device",
    "port": "COM4",
    "commands": {"blow": "BLOW\n", "off": "OFF\n"},
}
BLOW = {"type": "plugin", "plugin_name": "fan", "command_name": "blow"}


def protocol_with_a_fan(rig, *, critical):
    path = write_protocol(rig.folder, 4, plugins=[FAN | {"critical": critical}])
    protocol = json.loads(path.read_text())
    for condition in protocol["block"]["conditions"]:
        condition["commands"][:0] = [BLOW, light("power")]
    path.write_text(json.dumps(protocol))
    return path


def test_the_run_goes_on_without_a_device_that_is_not_critical(rig):
    ticket = rig.start(protocol_with_a_fan(rig, critical=False))
    rig.wait_for_trial(1)
    rig.inject("fan", "unplug", seconds=3600)
    run = open_run(folder := rig.finish(ticket))
    assert verify(folder).problems == []
    assert len(run.trials) == 6  # none is repeated, since the fan would miss that too
    assert run.trials[-2].outcome == "bad"
    assert run.trials[-2].reason == "'fan' was away, and missed its cues"
    assert any("without 'fan'" in line["text"] for line in run.events("scheduler/log"))
    rig.inject("fan", "unplug", seconds=0.01)


def test_the_run_pauses_and_says_why_if_a_critical_device_stays_away(rig):
    ticket = rig.start(protocol_with_a_fan(rig, critical=True))
    rig.wait_for_trial(1)
    rig.inject("fan", "unplug", seconds=3600)
    assert "'fan' is unavailable" in rig.wait("paused")["reason"]
    rig.inject("fan", "unplug", seconds=0.01)
    until(lambda: rig.remote.card("fan").ready)
    assert rig.status()["state"] == "paused"
    rig.remote.steer("resume")
    assert verify(rig.finish(ticket)).problems == []
