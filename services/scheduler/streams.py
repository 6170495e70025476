"""What the critical devices' reports of their steady streams mean for trials. No I/O."""

from collections.abc import Iterable

from .leased_devices import LeasedDevice
from .progress import QueuedTrial


def silent_streams(devices: Iterable[LeasedDevice], *, unheard_too: bool = False) -> str:
    """Which critical streams have fallen silent, in words. Empty if none has."""
    found = []
    for device in (device for device in devices if device.critical and device.lease):
        if stream := device.health.silence:
            found.append(f"'{device.name}' has fallen silent on its stream '{stream}'")
        elif unheard_too and (stream := device.health.unheard):
            found.append(f"'{device.name}' has sent nothing yet on its stream '{stream}'")
    return "; ".join(found)


def gaps_in(devices: Iterable[LeasedDevice], queued: QueuedTrial) -> list[str] | None:
    """The gaps that touch a finished trial, in words. None if that is not yet known.

    Those of critical devices count, and an optional output's loss before it confirmed its cues.
    """
    found, start_ns, end_ns = [], queued.start_ns, queued.end_ns
    for device in devices:
        health = device.health
        if not device.critical:
            is_output = device.description is not None and device.description.has_outputs
            is_owed = is_output and health.heard_ns < end_ns and not health.silence
            if (
                is_owed
                and not queued.fault
                and any(c.device == device.name for c in queued.trial.cues)
            ):
                if not device.is_absent:
                    return None
                found.append(f"'{device.name}' was lost before it confirmed its cues")
            continue
        if health.heard_ns < end_ns:
            if not health.silence:
                return None
            length_ms = (end_ns - max(health.heard_ns, start_ns)) / 1e6
            found.append(f"'{device.name}': '{health.silence}' was silent for {length_ms:.0f} ms")
        touching = [gap for gap in health.gaps if gap.start_ns < end_ns and gap.end_ns > start_ns]
        if touching:
            gap = max(touching, key=lambda gap: gap.end_ns - gap.start_ns)
            where = f"'{gap.stream}' has" if gap.stream else "it has"
            length_ms = (gap.end_ns - gap.start_ns) / 1e6
            found.append(f"'{device.name}': {where} a gap of {length_ms:.0f} ms ({gap.reason})")
    return found
