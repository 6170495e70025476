"""The wire from an output to an input: what is sent along it, and what came of that. No I/O."""

from dataclasses import dataclass

import numpy as np

from rigbus.errors import InputError
from rigbus.waveforms.render import Floats
from rigbus.words import nearest

from ..channels import Channel, Channels

_STEP_V = 1.0
_LEAST_STEP_V = 0.01
_HOLD_SAMPLES = (5, 15)
_MOST_LAG = 20


@dataclass(frozen=True)
class LoopWire:
    """An output that steps between its rest level and `level`, and the input that sees it."""

    output: Channel
    input: Channel
    level: float

    @property
    def volts(self) -> tuple[float, float]:
        """The two levels at the pin. Those of a digital line count as 0 and 1."""
        return self.output.scale.volts_of(self.output.rest), self.output.scale.volts_of(self.level)

    def share(self, seen: Floats) -> Floats:
        """The input's levels, as 0 for the output's rest and 1 for its step."""
        rest, stepped = self.volts
        return (self.input.scale.to_volts(seen) - rest) / (stepped - rest)


@dataclass(frozen=True)
class WireEcho:
    """How steps came back. `gain`, `offset` and `noise` are shares of the step."""

    lag: int
    wrong: int
    """The samples that were on the wrong side of halfway, even allowing for the lag."""
    gain: float
    offset: float
    noise: float


def choose_wire(channels: Channels, named: str | None) -> LoopWire | None:
    """The wire named as OUTPUT:INPUT, or else the first pair of one kind. Raises InputError."""
    if named is None:
        pairs = [(channels.of_kind(f"{kind}o"), channels.of_kind(f"{kind}i")) for kind in "ad"]
        return next((_joined(out[0], into[0]) for out, into in pairs if out and into), None)
    ends = []
    for what, name in zip(("output", "input"), named.partition(":")[::2], strict=True):
        listed = {each.name: each for each in getattr(channels, f"{what}s")}
        if name not in listed:
            raise InputError(
                f"--wire takes OUTPUT:INPUT, and there is no {what} '{name}'; "
                + nearest(name, listed)
            )
        ends.append(listed[name])
    return _joined(*ends)


def irregular_steps(count: int) -> Floats:
    """Runs of 0 and 1 whose lengths differ, so that only one lag fits them."""
    lengths = np.random.default_rng(0).integers(*_HOLD_SAMPLES, count // _HOLD_SAMPLES[0] + 1)
    return np.repeat(np.arange(len(lengths)) % 2.0, lengths)[:count]


def compare(sent: Floats, seen: Floats) -> WireEcho:
    """Find the lag at which what was seen is most like the steps that were sent."""
    count = min(len(sent), len(seen))
    lags = range(min(_MOST_LAG, count // 4) + 1)
    sent = sent[: count - lags[-1]]
    lag = min(lags, key=lambda lag: float(np.var(seen[lag : lag + len(sent)] - sent)))
    seen = seen[lag : lag + len(sent)]
    offset, top = (float(np.median(seen[sent == side])) for side in (0, 1))
    # The first sample after a step may not have settled, which is no noise.
    steady = np.diff(sent, prepend=np.nan) == 0
    noise = float(np.std((seen - offset - (top - offset) * sent)[steady]))
    wrong = int(np.count_nonzero((seen > (offset + top) / 2) != sent))
    return WireEcho(lag, wrong, top - offset, offset, noise)


def _joined(output: Channel, into: Channel) -> LoopWire:
    if output.digital != into.digital:
        raise InputError("--wire joins two analog channels or two digital ones; choose others")
    if output.digital:
        return LoopWire(output, into, 1 - output.rest)
    rest = output.scale.volts_of(output.rest)
    low, high = max(output.volts[0], into.volts[0]), min(output.volts[1], into.volts[1])
    step = min(_STEP_V, high - rest) if high - rest >= rest - low else max(-_STEP_V, low - rest)
    if not low <= rest <= high or abs(step) < _LEAST_STEP_V:
        raise InputError(
            f"`{into.path}.range`: it cannot follow '{output.name}' from its rest level; "
            "name another pair with --wire"
        )
    return LoopWire(output, into, float(output.scale.from_volts(np.array([rest + step]))[0]))
