"""The signals that can be averaged: their names, their places in a run, and their mirrors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from rigbus.arena.g4.wings import WING_SIGNALS
from rigbus.errors import InputError
from rigbus.recording.binning import Windows
from rigbus.recording.hostlog import FRAMES, HOST
from rigbus.recording.reader import Run
from rigbus.recording.series import Floats, Series
from rigbus.service_names import ARENA
from rigbus.words import nearest

WING_BEAT = "wing_beat_frequency"

_STREAMED = f"{ARENA}/analog"
_USUAL = ("left_minus_right", WING_BEAT, "turning", "speed")
_MOST_BY_DEFAULT = 8


@dataclass(frozen=True)
class _Known:
    """A signal that has a name of its own."""

    label: str
    unit: str
    mirror: tuple[str, int]
    """The signal that stands for it in a mirror image, and its sign there."""


_KNOWN = {
    name: _Known(WING_SIGNALS[name].label, unit, mirror)
    for name, unit, mirror in (
        ("left_minus_right", "V", ("left_minus_right", -1)),
        ("left_wing", "V", ("right_wing", 1)),
        ("right_wing", "V", ("left_wing", 1)),
        (WING_BEAT, "Hz", (WING_BEAT, 1)),
    )
} | {
    "turning": _Known("Turning", "deg/s", ("turning", -1)),
    "speed": _Known("Speed", "rad/s", ("speed", 1)),
}


def label_of(signal: str) -> str:
    return _KNOWN[signal].label if signal in _KNOWN else signal


def mirror_of(signal: str, flip: bool | None) -> tuple[str, int]:
    """What stands for a signal in a mirror image, and its sign there."""
    if flip is not None:
        return signal, -1 if flip else 1
    if signal not in _KNOWN:
        raise InputError(
            f"say whether {signal} changes sign in a mirror image, with --flip or --no-flip "
            "(in Python, flip=True or flip=False)"
        )
    return _KNOWN[signal].mirror


def usual_signals(runs: Sequence[Run]) -> list[str]:
    """Those of flight and walking that the runs have, or else their first sampled channels."""
    if known := [name for name in _USUAL if any(_place(run, name) for run in runs)]:
        return known
    sampled = {s: run for run in runs for s, kind in run.streams.items() if kind == "samples"}
    found = [
        f"{stream}/{channel}"
        for stream, run in sampled.items()
        for channel in _channels(run, stream)
        if stream != f"{HOST}/{FRAMES}"
    ]
    if not found:
        raise InputError(
            "these runs have no wing, tracking or analog signal; name the numbers of another "
            "stream with --signal SOURCE/STREAM/CHANNEL. `rigbus show` lists a run's streams"
        )
    return found[:_MOST_BY_DEFAULT]


def check_signal(signal: str, runs: Sequence[Run]) -> None:
    """Raise InputError unless some run has the signal."""
    channels: set[str] = set()
    for run in runs:
        if place := _place(run, signal):
            channels |= {*_channels(run, place[0])}
            if place[1] in channels or signal in _KNOWN:
                return
    if channels:
        raise InputError(f"no run has {signal}; {nearest(signal.rpartition('/')[2], channels)}")
    known = [name for name in _KNOWN if any(_place(run, name) for run in runs)]
    kinds = {stream: kind for run in runs for stream, kind in run.streams.items()}
    others = [f"{stream}/CHANNEL" for stream, kind in kinds.items() if kind in ("samples", "event")]
    raise InputError(f"no run has a signal '{signal}'; {nearest(signal, known + others)}")


def read_signals(
    run: Run, signals: Sequence[str], windows: Windows
) -> dict[str, tuple[list[Floats], str]]:
    """For each signal that a run has, its means in each window, and its unit."""
    by_stream: dict[str, dict[str, str]] = {}
    for signal in signals:
        if place := _place(run, signal):
            by_stream.setdefault(place[0], {})[signal] = place[1]
    found = {}
    for stream, channels in by_stream.items():
        means, unit = windows.means(_pieces(run, stream), {*channels.values()})
        for signal, channel in channels.items():
            scale = WING_SIGNALS[signal].units_per_volt if signal in WING_SIGNALS else 1
            own_unit = _KNOWN[signal].unit if signal in _KNOWN else unit
            found[signal] = [each * scale for each in means[channel]], own_unit
    return found


def _place(run: Run, signal: str) -> tuple[str, str] | None:
    """The stream and channel of a signal. A wing's is from the Host's log, if that is tied."""
    streams: Mapping[str, str] = run.streams
    if signal in WING_SIGNALS:
        channel = WING_SIGNALS[signal].channel
        held = [name for name in (f"{HOST}/{channel}", _STREAMED) if name in streams]
        is_in_doubt = len(held) > 1 and not run.host.all_are_tied
        return (held[-1] if is_in_doubt else held[0], channel) if held else None
    if signal in _KNOWN:
        return next(((name, signal) for name in streams if name.endswith("/tracking")), None)
    if signal in run.host.streams:
        return signal, "frame" if signal == f"{HOST}/{FRAMES}" else signal.partition("/")[2]
    *stream, channel = signal.split("/", 2)
    return ("/".join(stream), channel) if "/".join(stream) in streams else None


def _pieces(run: Run, stream: str) -> Iterator[Series]:
    is_hosts = stream in run.host.streams
    return run.host.pieces(stream, tied_only=True) if is_hosts else run.pieces(stream)


def _channels(run: Run, stream: str) -> tuple[str, ...]:
    return next((piece.channels for piece in _pieces(run, stream)), ())
