"""Checking that the pulses which a device is to follow are another's."""

from collections.abc import Mapping

from rigbus.errors import InputError
from rigbus.v1.description_pb2 import Description
from rigbus.words import nearest


def check_pulse_settings(own: Description, others: Mapping[str, Description | None]) -> None:
    """Raises InputError. A device whose description is None cannot be checked here."""
    offered = {
        f"{name}/{stream.name}": stream.pulse_rate_hz
        for name, description in others.items()
        for stream in (description.streams if description else ())
        if stream.pulses
    }
    for setting, stream in own.pulse_settings.items():
        if stream not in offered and others.get(stream.partition("/")[0], own) is not None:
            remedy = "give a DAQ a counter, or a line with `pulses: true`, and write DAQ/NAME"
            raise InputError(
                f"`{setting}`: no device publishes the pulses '{stream}'; "
                f"{nearest(stream, offered) if offered else remedy}"
            )
        if own.pulse_busy_s * (rate_hz := offered.get(stream, 0)) >= 1:
            raise InputError(
                f"`{setting}`: a pulse of '{stream}' comes every {1000 / rate_hz:.3g} ms, and each "
                f"takes it {own.pulse_busy_s * 1000:g} ms; shorten its exposure, or lower that rate"
            )
