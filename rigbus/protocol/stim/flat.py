"""The flat dialect: a line of keys for each trial, played as QSTcontrol plays it."""

import re
from collections.abc import Mapping
from typing import Any

from rigbus.errors import InputError
from rigbus.protocol.model import Group, ProtocolModel
from rigbus.protocol.stim.keys import LARGEST, KeyTable, StimKey, plain, seconds
from rigbus.protocol.stim.lines import StimFile, StimLine, quoted
from rigbus.protocol.stim.piezo import Taps
from rigbus.protocol.stim.plan import RunOrderKeys, TrialLine, to_model
from rigbus.protocol.stim.targets import TargetOutput, Targets, played_on
from rigbus.protocol.stim.thermode_tokens import HeatStimulus, is_heat_token

_GENERAL = KeyTable(
    nProtRep=StimKey(1, 1, whole=True),
    randomize=StimKey(0, 0, 2, whole=True),
    dPause=StimKey(5),
)
_OF_TREES = {"nprotruns": "nProtRep", "rand": "randomize"}
_TRIAL = KeyTable(
    tPre=StimKey(1000),
    tPost=StimKey(2000, 1),
    nRep=StimKey(1, whole=True),
    VibDur=StimKey(0),
    ledDur=StimKey(0),
    ledFreq=StimKey(25, 0.001),
    ledDC=StimKey(50, 0, 100),
    ledDelay=StimKey(0, -LARGEST),
    piezoAmp=StimKey(0),
    piezoDur=StimKey(0, whole=True),
    piezoStimNum=StimKey(0, whole=True),
    piezoFreq=StimKey(0, whole=True),
    tTact=StimKey(None, -LARGEST),
    dTact=StimKey(),
)
_SIDES = "AB"
_ONE_SIDED = re.compile(r"([NSCVRDTI]\d+|(?i:vibdur)\d+)([AB])", re.ASCII)

_CAMERA_HZ = 20
_TRIGGER_MS = 101
_STOP_MS, _STOP_BEFORE_END_MS = 2, 6


def read_flat(file: StimFile, targets: Targets) -> ProtocolModel:
    lines, general, number = file.lines, _GENERAL.defaults, None
    if lines and any(map(_GENERAL.named, lines[0].text.split())):
        general |= _GENERAL.read_general(lines[0], file, _OF_TREES)
        lines, number = lines[1:], lines[0].number
    order = RunOrderKeys(
        int(general["nProtRep"]), int(general["randomize"]), general["dPause"], False, number
    )
    read = [_FlatLine(file, targets, line) for line in lines]
    trials = [line.trial for line in read]
    rest_ms = 1000 * order.pause_s + min((trial.pre_ms for trial in trials), default=0)
    for line in read:
        line.check_heat_ends(rest_ms)
    return to_model(file, "qst", order, trials)


class _FlatLine:
    """Reads one line, and builds its trial. There are two thermodes and two motors, A and B."""

    def __init__(self, file: StimFile, targets: Targets, line: StimLine) -> None:
        self._file, self._targets, self._number = file, targets, line.number
        self._values = values = _TRIAL.defaults
        self._heat = dict.fromkeys(_SIDES, HeatStimulus())
        self._vibration_ms = dict.fromkeys(_SIDES, 0.0)
        self._heat_sides: set[str] = set()
        """What thermode tokens were written for: "A", "B", or "" for both."""
        self._heat_ms = 0
        errors = file.errors
        for token in line.text.split():
            with file.catching(line.number):
                self._take(token)
        self.trial = TrialLine(line, values["tPre"], values["tPost"], int(values["nRep"]))
        if file.errors == errors:
            for part in (self._acquisition, self._thermodes, self._motors, self._led, self._piezo):
                with file.catching(line.number):
                    part()
        else:  # a faulty token may have been a length, but no length excuses a temperature
            thermodes = targets.thermodes(targets.present("QST"))
            for thermode, stimulus in zip(thermodes, self._heat.values(), strict=False):
                with file.catching(line.number):
                    thermode.load(stimulus, line.number)
        self.trial.check_tree(file)

    def check_heat_ends(self, rest_ms: float) -> None:
        """rest_ms: the least time from the trial's end to the next onset."""
        if self._heat_ms >= self.trial.post_ms + rest_ms and self._heat_ms > self.trial.post_ms:
            self._file.error(
                f"the thermode's {self._heat_ms} ms last into the next trial's onset, whose "
                f"trigger would start them again; it needs `tPost{self._heat_ms}`",
                self._number,
            )

    def _take(self, token: str) -> None:
        one_sided = _ONE_SIDED.fullmatch(token)
        bare, only = one_sided.groups() if one_sided else (token, "")
        if is_heat_token(bare):
            self._heat |= {side: self._heat[side].with_token(bare) for side in only or _SIDES}
            self._heat_sides.add(only)
        elif found := _TRIAL.value(bare):
            self._values[found[0]] = found[1]
            if found[0] == "VibDur":
                self._vibration_ms |= dict.fromkeys(only or _SIDES, found[1])
            elif found[0] in ("tTact", "dTact"):
                self._file.warn(f"{quoted(token)} does nothing; remove it", self._number)
        elif _GENERAL.named(token):
            raise InputError(f"{quoted(token)} is a general key; move it to the first line")
        else:
            raise _TRIAL.unknown(token)

    def _play(
        self, outputs: list[TargetOutput], start_ms: float, length_ms: float, **shape: Any
    ) -> None:
        if outputs:
            params = {"shape": "pulse", "mean": 0, "duration_s": seconds(length_ms), **shape}
            self.trial.add(played_on(outputs, params, length_ms, self._number), start_ms)

    def _acquisition(self) -> None:
        """The triggers that every trial carries, for those instruments that the rig has."""
        present, length_ms = self._targets.present, self.trial.length_ms
        cameras = present("Widefield1") + present("Widefield2")
        self._play(cameras, 0, length_ms, shape="pwm", frequency_hz=_CAMERA_HZ)
        self._play(present("TwoPhotonStart") + present("TwoPhotonNext"), 0, 1)
        if length_ms >= _STOP_BEFORE_END_MS:
            self._play(present("TwoPhotonStop"), length_ms - _STOP_BEFORE_END_MS, _STOP_MS)

    def _thermodes(self) -> None:
        trial, targets, (first, second) = self.trial, self._targets, self._heat.values()
        used = [first, second] if "B" in self._heat_sides and second != first else [first]
        trial.baselines = [(stimulus.neutral, stimulus.areas) for stimulus in used]
        self._heat_ms = max((each.length_ms for each in used if each.neutral_again_ms), default=0)
        if self._heat_sides and any(stimulus.is_on for stimulus in used):
            thermodes = targets.needed_thermodes(targets.outputs("QST"))
        else:
            thermodes = targets.thermodes(targets.present("QST"))
        if targets.known and len(used) > len(thermodes) and used[1:] and second.is_on:
            raise InputError(
                "this line gives thermode B a stimulus of its own, but the rig has only one; add "
                "a second thermode with the same `trigger`, or remove the tokens that end in B"
            )
        if (neutral_ms := max(each.neutral_again_ms for each in used)) > trial.post_ms:
            self._file.warn(
                f"the thermode is not back at neutral until {neutral_ms:.0f} ms after onset, when "
                "the trial is over; raise `tPost` to record it all",
                self._number,
            )
        if thermodes or not targets.known:
            loading = trial.loading(zip(thermodes, (first, second), strict=False), self._number)
            length_ms = min(_TRIGGER_MS, trial.post_ms / 2)
            pulse = {"shape": "pulse", "mean": 0, "duration_s": seconds(length_ms)}
            trigger = played_on(targets.outputs("QST"), pulse, length_ms, self._number)
            trial.add(Group((*loading, trigger)), trial.pre_ms)

    def _motors(self) -> None:
        lengths: Mapping[str, float] = self._vibration_ms
        if not any(lengths.values()):
            return
        self.trial.check_fit("the vibration", max(lengths.values()))
        motors = self._targets.outputs("VibrationMotor")
        if self._targets.known and len(motors) < 2 and lengths["B"] not in (0, lengths["A"]):
            raise InputError(
                "this line gives motor B a length of its own, but the rig has only one; add an "
                "output `VibrationMotor_B`, or remove the B"
            )
        for motor, length_ms in zip(motors, lengths.values(), strict=False):
            self._play([motor] if length_ms else [], self.trial.pre_ms, length_ms)

    def _led(self) -> None:
        values, trial = self._values, self.trial
        if not (length_ms := values["ledDur"]):
            return
        if (delay_ms := values["ledDelay"]) < -trial.pre_ms:
            raise InputError(f"the LED starts before the trial; it needs `tPre{plain(-delay_ms)}`")
        trial.check_fit("the LED", delay_ms + length_ms)
        train = {"shape": "pwm", "frequency_hz": values["ledFreq"], "duty": values["ledDC"] / 100}
        self._play(self._targets.outputs("FlashLED"), trial.pre_ms + delay_ms, length_ms, **train)

    def _piezo(self) -> None:
        values = self._values
        count = int(values["piezoStimNum"])
        taps = Taps(values["piezoAmp"], int(values["piezoDur"]), count, values["piezoFreq"])
        if taps.millinewtons and not count:
            self._file.warn("`piezoAmp` gives no tap; add `piezoStimNum1`", self._number)
        if not (taps.millinewtons and count):
            return
        if count > 1 and not taps.frequency_hz:
            raise InputError(f"{count} taps need a rate; add `piezoFreq`")
        self.trial.check_fit("the last tap", taps.length_ms)
        outputs, params = self._targets.outputs("Aurora"), taps.waveform(self._file, self._number)
        self.trial.add(played_on(outputs, params, taps.length_ms, self._number), self.trial.pre_ms)
