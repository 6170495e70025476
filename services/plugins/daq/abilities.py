"""Asking a board what it can do, and refusing channels that ask for more."""

from collections.abc import Iterable
from typing import Any

from nidaqmx.constants import ProductCategory

from rigbus.errors import InputError

from .channels import Channel, Channels

_LISTS = {"ai": "ai_physical_chans", "ao": "ao_physical_chans", "di": "di_lines", "do": "do_lines"}
_ROUNDING_V = 1e-9


def check_abilities(
    device: Any, channels: Channels, rate_hz: float
) -> dict[str, tuple[float, float]]:
    """Raise InputError for whatever a `nidaqmx` device lacks.

    Returns for each analog line the narrowest of the board's ranges that holds its own.
    """
    ranges = {}
    for kind, listed in _LISTS.items():
        if not (wanted := channels.of_kind(kind)):
            continue
        lines = getattr(device, listed)
        for channel in wanted:
            _check_line(device, channel.path, channel.line, lines.channel_names)
            if kind[0] == "a":
                ranges[channel.line] = _range_for(device, channel, kind)
            elif not getattr(lines[channel.line], f"{kind}_samp_clk_supported"):
                raise InputError(
                    f"`{channel.path}.line`: {device.name} cannot clock {channel.line}; use an "
                    "analog line, or port0 of a board that can"
                )
        if rate_hz > (most_hz := _fastest_hz(device, kind, len(wanted))):
            raise InputError(
                f"`rate_hz`: {device.name} clocks these {kind} lines at up to {most_hz:g} Hz, "
                f"not {rate_hz:g}; lower it"
            )
    for counter in channels.counters:
        _check_line(device, counter.path, counter.line, device.co_physical_chans.channel_names)
    for trigger in channels.triggers:
        _check_line(device, trigger.path, trigger.line, trigger_pins(device).values())
    return ranges


def timing_device(device: Any) -> Any:
    """The device that has a board's clocks and watchdog: for a CompactDAQ module, its chassis."""
    is_module = device.product_category is ProductCategory.C_SERIES_MODULE
    return device.compact_daq_chassis_device if is_module else device


def trigger_pins(device: Any) -> dict[str, str]:
    """The full name of each PFI line. A module that has none takes those of its chassis."""
    for owner in (device, timing_device(device)):
        prefix = f"/{owner.name}/PFI".upper()
        if pins := [name for name in owner.terminals if name.upper().startswith(prefix)]:
            break
    return {name.rpartition("/")[2].upper(): name for name in pins}


def _check_line(device: Any, path: str, line: str, names: Iterable[str]) -> None:
    present = [name.lstrip("/").partition("/")[2] for name in names]
    if line.lower() not in map(str.lower, present):
        remedy = f"use one from {present[0]} to {present[-1]}" if present else "it has none"
        raise InputError(f"`{path}.line`: {device.name} has no {line}; {remedy}")


def _range_for(device: Any, channel: Channel, kind: str) -> tuple[float, float]:
    (low, high), ends = channel.volts, getattr(device, f"{kind}_voltage_rngs")
    offered = sorted(zip(ends[::2], ends[1::2], strict=True), key=lambda pair: pair[1] - pair[0])
    if not offered:
        raise InputError(
            f"`{channel.path}.line`: {channel.line} of {device.name} does not work in volts; use a "
            "board or module that does"
        )
    for lowest, highest in offered:
        if lowest - _ROUNDING_V <= low and high <= highest + _ROUNDING_V:
            return lowest, highest
    raise InputError(
        f"`{channel.path}.range`: that is {low:g} to {high:g} V, and {device.name} has at most "
        f"{offered[-1][0]:g} to {offered[-1][1]:g} V; narrow it"
    )


def _fastest_hz(device: Any, kind: str, count: int) -> float:
    if kind == "ai" and count == 1:
        return float(device.ai_max_single_chan_rate)
    if kind == "ai":
        shared_by = 1 if device.ai_simultaneous_sampling_supported else count
        return float(device.ai_max_multi_chan_rate / shared_by)
    if kind == "ao" and not device.ao_samp_clk_supported:
        return 0.0
    return float(getattr(device, f"{kind}_max_rate"))
