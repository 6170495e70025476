"""Which calls put a device back as it was, after it has been reopened or made safe. No I/O."""

from collections import defaultdict
from collections.abc import Mapping

from rigbus.bus.description import find_command
from rigbus.protocol.trial import Trial
from rigbus.v1.description_pb2 import Description

from .progress import Progress


def note_settings(progress: Progress, trial: Trial, devices: Mapping[str, Description]) -> None:
    """Bring up to date, after a trial, the calls that would restore each device."""
    sets_up = trial.phase == "pretrial"
    for cue in trial.cues:
        if (description := devices.get(cue.device)) is None:
            continue
        command = find_command(description, cue.command)
        earlier = progress.settings.get(cue.device, [])
        if command.resets:
            kept = [call for call in earlier if find_command(description, call[1]).setup]
            progress.settings[cue.device] = kept
        elif command.setting or command.setup or (description.pretrial_sets_up and sets_up):
            key = command.setting.format_map(defaultdict(str, cue.params)).rstrip("/")
            key = key or (cue.command if command.setup else f"{cue.command} {cue.params}")
            kept = [call for call in earlier if not f"{call[0]}/".startswith(f"{key}/")]
            progress.settings[cue.device] = [*kept, (key, cue.command, dict(cue.params))]
        if sets_up and description.forgets_on_opening and not command.resets:
            called = progress.pretrial_calls.setdefault(cue.device, [])
            called += [cue.command] * (cue.command not in called)


def not_restored(progress: Progress, device: str) -> list[str]:
    """The commands that a device got in the pretrial, and that would not be sent to it again."""
    restored = {command for _, command, _ in progress.settings.get(device, [])}
    return [name for name in progress.pretrial_calls.get(device, []) if name not in restored]
