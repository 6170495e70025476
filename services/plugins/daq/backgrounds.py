"""The rest levels that were set by hand, which outlast restarts."""

import contextlib
import json
from dataclasses import replace
from pathlib import Path

from rigbus.errors import InputError
from rigbus.files import replace_file
from rigbus.words import nearest

from .channels import Channel

_FORMAT = 1


class Backgrounds:
    """A board's outputs, each with its present rest level.

    A saved level is dropped if the rig file has since changed that output's line or levels.
    """

    def __init__(self, folder: Path, outputs: tuple[Channel, ...]) -> None:
        self._path = folder / "backgrounds.json"
        self._outputs = {output.name: output for output in outputs}
        self.by_hand: dict[str, float] = {}
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(self._path.read_bytes())["outputs"]
            for output in (each for each in outputs if each.background and each.name in saved):
                if saved[output.name] == _entry(output, level := saved[output.name]["level"]):
                    self.by_hand[output.name] = float(level)

    @property
    def outputs(self) -> list[Channel]:
        return [replace(o, rest=self.by_hand.get(o.name, o.rest)) for o in self._outputs.values()]

    @property
    def rests(self) -> dict[str, float]:
        return {output.name: output.rest for output in self.outputs}

    def set(self, name: str, level: float | None) -> None:
        """Change one, or with None go back to the rig file's. Raises InputError."""
        if (output := self._outputs.get(name)) is None:
            raise InputError(f"there is no output '{name}'; {nearest(name, self._outputs)}")
        if not output.background:
            raise InputError(
                f"'{name}' would stay at that level even after Stop; if that is safe, give it "
                "`background: true` in the rig file"
            )
        low, high = output.limits
        if level is not None and not (level in (0, 1) if output.digital else low <= level <= high):
            raise InputError(f"'{name}' cannot be {level:g}; it takes {low:g} to {high:g}")
        levels = self.by_hand | {name: output.rest if level is None else level}
        levels = {key: value for key, value in levels.items() if value != self._outputs[key].rest}
        saved = {key: _entry(self._outputs[key], value) for key, value in levels.items()}
        replace_file(self._path, json.dumps({"format": _FORMAT, "outputs": saved}).encode())
        self.by_hand = levels


def _entry(output: Channel, level: float) -> dict[str, object]:
    """A level, with all that decides what it means at the pin."""
    scale = {"levels": [*output.scale.levels], "volts": [*output.scale.volts]}
    return {
        "level": level,
        "line": output.line,
        "range": [*output.limits],
        "rest": output.rest,
        **scale,
    }
