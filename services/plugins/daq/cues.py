"""Reading a segment's waveforms, and checking them at the rate that the board really gives."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from weakref import WeakKeyDictionary

from rigbus.clocked import ClockedSegment, Clocking
from rigbus.errors import InputError
from rigbus.waveforms.limits import check_playable
from rigbus.waveforms.value_files import read_values
from rigbus.waveforms.waveform import Waveform, read_waveform
from rigbus.words import nearest

from .schedule import OutputCue

_FILES_KEPT = 16


class CheckedCues:
    """Does that work once for each segment, when it is armed, so that starting it is quick."""

    def __init__(self, clocking: Clocking, file: Callable[[str], Path]) -> None:
        self._rate_hz = clocking.rate_hz
        self._outputs = {output.name: output for output in clocking.outputs}
        self._load = functools.lru_cache(_FILES_KEPT)(lambda key: read_values(file(key)))
        self._armed: WeakKeyDictionary[ClockedSegment, list[OutputCue]] = WeakKeyDictionary()

    def of(self, segment: ClockedSegment) -> list[OutputCue]:
        """Raises InputError for a waveform that its output cannot play."""
        if segment not in self._armed:
            waves: dict[str, Waveform] = {}
            cues = []
            for onset_s, _, params in segment.cues:
                name, key = params["output"], repr(params)
                if key not in waves:
                    waves[key] = self._checked(name, params)
                cues.append(OutputCue(name, onset_s, waves[key]))
            self._armed[segment] = cues
        return self._armed[segment]

    def _checked(self, name: str, params: Mapping[str, object]) -> Waveform:
        if name not in self._outputs:
            raise InputError(f"there is no output '{name}'; {nearest(name, self._outputs)}")
        wave = read_waveform(params, self._load)
        check_playable(wave, self._outputs[name], self._rate_hz)
        return wave
