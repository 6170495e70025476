"""A condition as it will run: nothing but waits, checked calls, and groups that compile."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from rigbus.parsing.problems import Problems, refusal
from rigbus.protocol.checking.after_triggers import warn_of_cues_after_triggers
from rigbus.protocol.checking.brief_stimuli import BriefStimuli
from rigbus.protocol.checking.calls import NO_ARENA, Calls
from rigbus.protocol.checking.displays import Displays
from rigbus.protocol.checking.tree_checks import MAX_LEAVES, check_group, count_leaves
from rigbus.protocol.checking.waveforms import Waveforms
from rigbus.protocol.model import (
    SHOW,
    Call,
    Command,
    Condition,
    Display,
    Group,
    ProtocolModel,
    Wait,
    is_waveform,
)
from rigbus.service_names import ARENA


@dataclass
class Resolver:
    """Checks conditions, and resolves their commands into what will run."""

    model: ProtocolModel
    displays: Displays | None
    """None if the rig has no arena."""
    calls: Calls
    waveforms: Waveforms
    pretrials: set[str]
    problems: Problems
    leaves: int = 0

    def condition(self, condition: Condition) -> Condition:
        commands = tuple(self._sound(self._command(each, False)) for each in condition.commands)
        if self.displays:
            self.displays.check_frames(commands)
        self._check_closed_loop(commands)
        awaits_operator = condition.awaits_operator or self._is_open_pretrial(condition)
        return replace(condition, commands=commands, awaits_operator=awaits_operator)

    def warn_of_slips(self, library: Mapping[str, Condition]) -> None:
        """Warn of what is allowed but hardly meant, in conditions that have been resolved.

        It waits until there is no error, since a rate or a wait that was misread is left out.
        """
        if self.problems.errors:
            return
        for condition in library.values():
            if self.displays:
                self.displays.check_rates(condition.commands)
            warn_of_cues_after_triggers(condition, self.calls, self.problems)
        BriefStimuli(self.model, self.calls, self.problems).check(library)

    def _check_closed_loop(self, commands: tuple[Command, ...]) -> None:
        calls = [command for command in commands if isinstance(command, Call)]
        modes = {c.params.get("mode", 2) for c in calls if (c.device, c.command) == (ARENA, SHOW)}
        for call in calls if modes and 3 not in modes else ():
            if call.command == "startClosedLoop":
                message = "a tracker steers only in mode 3; give this condition's display `mode: 3`"
                self.problems.warn(message, call.line)

    def _is_open_pretrial(self, condition: Condition) -> bool:
        return (
            self.displays is not None
            and self.displays.arena.facts.has_open_pretrial
            and condition.name in self.pretrials
            and any(isinstance(c, Display) and c.duration_s == 0 for c in condition.commands)
        )

    def _command(self, command: Command, in_group: bool) -> Command:
        if isinstance(command, Group):
            commands = tuple(self._command(child, True) for child in command.commands)
            return replace(command, commands=commands)
        if isinstance(command, Display):
            return self._display(command, in_group)
        if isinstance(command, Call) and (command.device, command.command) == (ARENA, SHOW):
            self.problems.error(
                "a call cannot name a pattern; write a display instead", command.line
            )
        return self._call(command) if isinstance(command, Call) else command

    def _call(self, call: Call) -> Call:
        if call.device:
            call = self.calls.checked(call)
            if not ((info := self.calls.info(call.device, call.command)) and info.clocked):
                return call
        return self.waveforms.checked(call) if is_waveform(call) else call

    def _display(self, display: Display, in_group: bool) -> Call:
        if self.displays:
            return self.calls.checked(self.displays.call(display, in_group))
        self.problems.error(NO_ARENA, display.line)
        blocks = self.model.blocking or in_group
        return Call(ARENA, SHOW, {}, display.duration_s or 0.0, line=display.line, blocks=blocks)

    def _sound(self, command: Command) -> Command:
        if not isinstance(command, Group):
            return command
        faults = check_group(command, self.calls.is_barrier)
        self.problems.extend(faults)
        if faults:
            return Wait(0.0, command.line)
        self.leaves += count_leaves(command)
        if self.leaves > MAX_LEAVES:
            message = f"together, the groups are past the limit of {MAX_LEAVES:,} leaves"
            raise refusal(f"{message}; use `repetitions` in place of a `count`", command.line)
        return command
