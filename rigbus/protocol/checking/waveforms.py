"""Checking each waveform against its output, and giving it its device and its length."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from rigbus.errors import InputError
from rigbus.parsing.finder import Finder
from rigbus.parsing.names import Names
from rigbus.parsing.problems import Problems
from rigbus.protocol.checking.devices import DeviceLookup, KnownDevice
from rigbus.protocol.checking.inputs import Inputs
from rigbus.protocol.controls import extremes, with_values
from rigbus.protocol.model import Call, Control
from rigbus.waveforms.output import Output
from rigbus.waveforms.waveform import Values, Waveform, read_waveform

_RATE_OF_A_PLAN_HZ = 1000.0
"""Stands in where there is no device to ask, so that the plan still has a length."""


class WaveformFiles:
    """The files of samples that a protocol names, which travel to their device's host."""

    def __init__(self, finder: Finder, inputs: Inputs) -> None:
        self._finder, self._inputs = finder, inputs
        self.values: dict[str, Values] = {}
        """By key."""

    def with_keys(self, params: Mapping[str, Any], device: str | None) -> dict[str, Any]:
        """A waveform's parameters with each file's key in place of its name."""
        params = dict(params)
        if isinstance(parts := params.get("parts"), list):
            params["parts"] = [
                self.with_keys(part, device) if isinstance(part, Mapping) else part
                for part in parts
            ]
        if isinstance(written := params.get("file"), str):
            from rigbus.waveforms.value_files import read_values

            if (found := self._finder.file(written, "")) is None:
                raise InputError(f"the file '{written}' was not found; mend its path")
            params["file"] = key = self._inputs.add_file("waveform", found.path, device)
            if key not in self.values:
                self.values[key] = read_values(found.path)
        return params


class Waveforms:
    """Checks a protocol's waveforms against the outputs that its devices describe.

    of_outputs: takes the problems that rest on the rig, and so are dropped if that is unknown.
    files: None where no file can be had, as in a Python protocol.
    """

    def __init__(
        self,
        devices: DeviceLookup,
        controls: tuple[Control, ...],
        problems: Problems,
        of_outputs: Problems,
        files: WaveformFiles | None = None,
    ) -> None:
        self._devices, self._files = devices, files
        self._problems, self._of_outputs = problems, of_outputs
        self._controls = {control.name: control for control in controls}
        self._sound: dict[str, Call] = {}

    def checked(self, call: Call) -> Call:
        """Return a waveform under its device's name, with its length. A faulty one is reported."""
        key = repr((call.device, call.params, call.bindings))
        if sound := self._sound.get(key):
            return replace(sound, line=call.line)
        device = output = None
        with self._of_outputs.catching(call.line):
            device, output = self._find(call)
        call = replace(call, device=device.name if device else call.device, texts={})
        with self._problems.catching(call.line, f"the waveform on '{call.params['output']}'"):
            params = self._files.with_keys(call.params, call.device) if self._files else call.params
            call = replace(call, params={**params, "output": output.name} if output else params)
            rate_hz = device.description.clock.rate_hz if device and device.description else 0
            call = replace(call, duration_s=_length_s(self._read(call), rate_hz))
            if output:
                self._check(call, output, rate_hz)
                self._sound[key] = call
        return call

    def _find(self, call: Call) -> tuple[KnownDevice | None, Output | None]:
        written = str(call.params["output"])
        devices = [self._devices.device(call.device)] if call.device else self._devices.known
        offered = [(device, output) for device in devices for output in _outputs_of(device)]
        names = Names({output.name for _, output in offered})
        found = [pair for pair in offered if pair[1].name == names.find(written)]
        if len(found) == 1:
            return found[0]
        if found:
            owners = " and ".join(f"'{device.name}'" for device, _ in found)
            raise InputError(f"{owners} each have an output '{written}'; name one as `device`")
        if call.device and devices[0].description is None:
            return devices[0], None
        if self._problems.errors and any(device.description is None for device in devices):
            return None, None  # it may be an output of a device whose fault has been reported
        remedy = names.hint(written) if offered else "give the rig a `daq` with `outputs`"
        raise InputError(f"the rig has no output '{written}' for a waveform; {remedy}")

    def _read(self, call: Call) -> Waveform:
        return read_waveform(call.params, self._files.values.__getitem__ if self._files else None)

    def _check(self, call: Call, output: Output, rate_hz: float) -> None:
        from rigbus.waveforms.limits import check_playable

        check_playable(self._read(call), output, rate_hz)
        for settings in self._extreme_settings(call):
            (changed,) = with_values([call], settings)
            assert isinstance(changed, Call)
            with _naming(settings):
                check_playable(self._read(changed), output, rate_hz)

    def _extreme_settings(self, call: Call) -> Iterator[dict[str, Any]]:
        """Each combination of the extremes of the runtime controls that a waveform follows."""
        names = sorted({binding.control for binding in call.bindings} & self._controls.keys())
        for control in map(self._controls.__getitem__, names):
            if len(extremes(control)) < 2 and not control.choices:
                raise InputError(
                    f"the runtime control '{control.name}' could take it past what its output "
                    "can play; give the control a minimum and a maximum"
                )
        for values in itertools.product(*(extremes(self._controls[name]) for name in names)):
            if values:
                yield dict(zip(names, values, strict=True))


def _outputs_of(device: KnownDevice) -> list[Output]:
    listed = device.description.clock.outputs if device.description else ()
    return [Output(o.name, o.minimum, o.maximum, o.rest, o.unit, o.digital) for o in listed]


def _length_s(wave: Waveform, rate_hz: float) -> float:
    from rigbus.waveforms.render import PlacedWaveform

    return PlacedWaveform(wave, rate_hz or _RATE_OF_A_PLAN_HZ).length_s


@contextlib.contextmanager
def _naming(settings: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        values = ", ".join(f"'{name}' at {value}" for name, value in settings.items())
        raise InputError(f"with runtime control {values}, {error}") from None
