"""What a condition does, as flat settings that can be compared between runs and conditions."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from rigbus.recording.inputs import arena_files, read_experiment
from rigbus.recording.reader import Run
from rigbus.recording.trials import TrialRow
from rigbus.service_names import ARENA
from rigbus.waveforms.waveform import is_number

Settings = Mapping[str, Any]
"""Named as in `show frame_rate`. One that is 0 or empty is left out, and a file is its hash."""

_NO_EFFECT = (
    "line",
    "kind",
    "texts",
    "bindings",
    "name",
    "device",
    "command",
    "commands",
    "params",
)
_FILES = {"pattern": "patterns", "function": "functions", "ao_functions": "ao_functions"}
_LEAST_FOR_CURVE = 3


class ConditionSettings:
    """The settings of one run's conditions, from its copy of the experiment."""

    def __init__(self, run: Run) -> None:
        experiment = read_experiment(run.folder, run.manifest)
        self._files = {k: arena_files(experiment, run.manifest, kind) for k, kind in _FILES.items()}
        self._descriptions = {
            entry["key"].partition("/")[0]: json.loads(entry["origin"])
            for entry in run.manifest.inputs
            if entry["role"] == "pattern" and entry["origin"].startswith('{"')
        }
        # A Python protocol's library is only a forecast. Its trials' parameters describe them.
        program = experiment.get("program")
        library = {} if program else experiment.get("library", {})
        self.written = {name: self._flat(each["commands"]) for name, each in library.items()}
        self._controls = {
            name: {b["control"] for c in _walk(each["commands"]) for b in c.get("bindings", ())}
            for name, each in library.items()
        }
        if program:
            sources = _sources(program, run)
            self.written = {trial.condition: sources | _parameters(trial) for trial in run.trials}
            self._controls = {name: set() for name in self.written}

    def chosen(self, trial: TrialRow) -> Settings:
        """What was settled only during the run, by a runtime control."""
        if (controls := self._controls.get(trial.condition)) is not None:
            return {name: value for name, value in trial.parameters.items() if name in controls}
        return _parameters(trial)

    def _flat(self, commands: Sequence[Mapping[str, Any]]) -> Settings:
        flat: dict[str, Any] = {}
        counts, labels = Counter[str](), []
        for command in _walk(commands):
            device = "" if command.get("device") == ARENA else command.get("device", "")
            label = f"{device} {command.get('command') or command.get('kind')}".strip()
            counts[label] += 1
            labels.append(label := label + (f" {counts[label]}" if counts[label] > 1 else ""))
            own = {name: value for name, value in command.items() if name not in _NO_EFFECT}
            own["members"] = len(command.get("commands", ()))
            for name, value in (own | command.get("params", {})).items():
                is_file = command.get("device") == ARENA and name in _FILES
                if is_file and name == "pattern" and (described := self._described(value)):
                    flat |= {f"{label} {key}": each for key, each in described.items()}
                else:
                    flat[f"{label} {name}"] = self._hashes(name, value) if is_file else value
        return {"commands": ", ".join(labels)} | {k: value for k, value in flat.items() if value}

    def _described(self, pattern: int) -> dict[str, Any]:
        """The keys that describe a pattern, if any do. A 0 that was written may not be left out."""
        digest = self._files["pattern"].get(pattern, {}).get("sha256", "")
        keys: dict[str, Any] = self._descriptions.get(digest, {})
        zeros = " ".join(sorted(key for key, value in keys.items() if not value))
        return keys and {**keys, "keys at 0": zeros}

    def _hashes(self, param: str, numbers: Any) -> str:
        """A file's number means nothing outside its run."""
        listed = numbers if isinstance(numbers, list) else [numbers]
        files = (self._files[param].get(number, {}) for number in listed)
        return " ".join(f.get("sha256", "")[:12] or f.get("name", "-") for f in files).rstrip(" -")


def _parameters(trial: TrialRow) -> dict[str, Any]:
    parameters = {k: v for k, v in trial.parameters.items() if k != "protocol_number"}
    return parameters | {"duration_s": trial.duration_s}


def _sources(program: Mapping[str, Any], run: Run) -> dict[str, str]:
    """What a Python protocol makes its trials from, besides their parameters."""
    # A file that is described, and so has JSON as its origin, follows from the code.
    files = (
        entry["key"]
        for entry in run.manifest.inputs
        if entry["role"] in ("pattern", "function") and not entry["origin"].startswith("{")
    )
    keys = {"code": [program["code"], *program.get("modules", ())], "files": sorted(files)}
    return {name: " ".join(key[:12] for key in own) for name, own in keys.items() if own}


def _walk(commands: Iterable[Mapping[str, Any]]) -> Iterator[Mapping[str, Any]]:
    for command in commands:
        yield command
        yield from _walk(command.get("commands", ()))


def key_of(settings: Settings) -> str:
    """Text that is equal for equal settings."""
    numbers = {name: float(value) for name, value in settings.items() if is_number(value)}
    return json.dumps({**settings, **numbers}, sort_keys=True, default=repr)


def differing(versions: Sequence[Settings]) -> list[str]:
    """The names of the settings on which some disagree."""
    names = dict.fromkeys(name for settings in versions for name in settings)
    return [n for n in names if any(each.get(n) != versions[0].get(n) for each in versions)]


def curves(conditions: Mapping[str, Settings]) -> list[tuple[str, dict[str, float]]]:
    """Sets of conditions that differ in one number alone: its name, and each one's value in order.

    Lengths may differ too, since a slower stimulus is often shown for longer.
    """
    found: list[tuple[str, dict[str, float]]] = []
    for name in differing(list(conditions.values())):
        for lengths_count in (False, True):
            alike: dict[str, dict[str, float]] = {}
            for condition, settings in conditions.items():
                rest = {
                    other: value
                    for other, value in settings.items()
                    if other != name and (lengths_count or not other.endswith("duration_s"))
                }
                if is_number(value := settings.get(name, 0)):
                    alike.setdefault(key_of(rest), {})[condition] = value
            for values in alike.values():
                is_new = not any(values.keys() <= known.keys() for _, known in found)
                if is_new and len(set(values.values())) == len(values) >= _LEAST_FOR_CURVE:
                    found.append((name, dict(sorted(values.items(), key=lambda item: item[1]))))
    return found
