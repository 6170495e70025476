"""Warning of cues that follow a trigger sooner than their device can play them."""

import math
from random import Random

from rigbus.parsing.problems import Problems
from rigbus.protocol.checking.calls import Calls
from rigbus.protocol.model import SHOW, Call, Condition, walk
from rigbus.protocol.timeline import compile_commands, tidy
from rigbus.protocol.trial import Cue

_PREPARING_S = 0.1
"""Enough to hear of the edge and to prepare a display. Only a live rig knows the true need."""


def warn_of_cues_after_triggers(condition: Condition, calls: Calls, problems: Problems) -> None:
    """The clock that a trigger starts waits for no other device, so no time can be put in."""
    written = (call for call in walk(condition.commands) if isinstance(call, Call))
    if not any((info := calls.info(c.device, c.command)) and info.trigger for c in written):
        return
    trigger, warned, idle_s = None, set[str](), dict[str, float]()
    for cue in compile_commands(condition.commands, Random(0))[0]:
        info, device = calls.info(cue.device, cue.command), calls.description(cue.device)
        if trigger and device and cue.device not in (trigger.device, *warned):
            since_s, needed_s = trigger.offset_s, 0.0
            if any(each.clocked and each.name == cue.command for each in device.commands):
                needed_s = device.clock.lead_s
            elif cue.command in device.prepared:
                since_s, needed_s = idle_s.get(cue.device, since_s), _PREPARING_S
                idle_s[cue.device] = cue.offset_s + (cue.params.get("duration_s") or math.inf)
            elif cue.command in device.idle_after and cue.device in idle_s:
                idle_s[cue.device] = min(idle_s[cue.device], cue.offset_s)
            if tidy(max(cue.offset_s - since_s, 0)) < tidy(needed_s):
                warned.add(cue.device)
                problems.warn(_warning(cue, needed_s, since_s > trigger.offset_s), cue.line)
        if info and info.barrier:
            trigger, idle_s = cue if info.trigger else None, {}


def _warning(cue: Cue, needed_s: float, follows_display: bool) -> str:
    cause = (
        "may begin late, since no time to prepare it can be added after a trigger"
        if follows_display
        else f"would begin late, since '{cue.device}' cannot get ready before the trigger"
    )
    return (
        f"this {'display' if cue.command == SHOW else cue.command} {cause}; let {needed_s:g} s "
        f"pass {'after the last display ends' if follows_display else 'between the two'}, "
        "as with a wait"
    )
