"""Warning of cues that follow a trigger sooner than their device can play them."""

from random import Random

from rigbus.parsing.problems import Problems
from rigbus.protocol.checking.calls import Calls
from rigbus.protocol.model import SHOW, Call, Condition, walk
from rigbus.protocol.timeline import compile_commands, tidy

_PREPARING_S = 0.1
"""Enough to hear of the edge and to prepare a display. Only a live rig knows the true need."""


def warn_of_cues_after_triggers(condition: Condition, calls: Calls, problems: Problems) -> None:
    """The clock that a trigger starts waits for no other device, so no time can be put in."""
    written = (call for call in walk(condition.commands) if isinstance(call, Call))
    if not any((info := calls.info(c.device, c.command)) and info.trigger for c in written):
        return
    trigger, warned = None, set[str]()
    for cue in compile_commands(condition.commands, Random(0))[0]:
        info, device = calls.info(cue.device, cue.command), calls.description(cue.device)
        if trigger and device and cue.device not in (trigger.device, *warned):
            needed_s = _PREPARING_S if cue.command in device.prepared else 0.0
            if any(each.clocked and each.name == cue.command for each in device.commands):
                needed_s = device.clock.lead_s
            if tidy(cue.offset_s - trigger.offset_s) < tidy(needed_s):
                warned.add(cue.device)
                problems.warn(
                    f"this {'display' if cue.command == SHOW else cue.command} would begin late, "
                    f"since '{cue.device}' cannot get ready before the trigger; let {needed_s:g} s "
                    "pass between the two, as with a wait",
                    cue.line,
                )
        if info and info.barrier:
            trigger = cue if info.trigger else None
