"""Where flow control finds its metrics. A located metric reads 'device/stream/channel'."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from rigbus.arena.g4.wings import WING_SIGNALS
from rigbus.errors import InputError, Problem
from rigbus.parsing.names import Names
from rigbus.protocol.model import Block, Criterion, ProtocolModel, Step
from rigbus.service_names import ARENA
from rigbus.words import nearest

ANALOG = f"{ARENA}/analog"
ANY_STREAM = "*"


def locate_metrics(
    model: ProtocolModel, bus_names: Mapping[str, str], streaming: bool
) -> tuple[list[Step | Block], list[Problem]]:
    """The order, with every criterion's metric located."""
    offered = {name: f"{ANALOG}/{name}" for name in WING_SIGNALS}
    for plugin in model.plugins:
        device = bus_names.get(plugin.name, plugin.name)
        provided = plugin.provides_metric or plugin.settings.get("provides_metric")
        offered |= {name: f"{device}/{place}" for name, place in _provided(provided)}
    order, problems, played = [], [], set[str]()

    def located(criterion: Criterion) -> Criterion:
        try:
            metric = _place(criterion.metric, offered, bus_names)
            if metric.startswith(f"{ANALOG}/") and not streaming:
                raise InputError(f"'{criterion.metric}' needs the wing signals; give --streaming")
            if criterion.baseline and criterion.baseline not in played:
                raise InputError(
                    f"the baseline '{criterion.baseline}' has not run by then; list it earlier "
                    "under `experiment`"
                )
        except InputError as error:
            problems.append(Problem("error", str(error), line=criterion.line))
            return criterion
        return replace(criterion, metric=metric)

    for part in model.order:
        if check := part.check:
            part = replace(part, check=replace(check, criterion=located(check.criterion)))
        if isinstance(part, Block) and (until := part.until):
            part = replace(part, until=replace(until, criterion=located(until.criterion)))
        played.update(part.trials if isinstance(part, Block) else [part.condition])
        order.append(part)
    return order, problems


def _provided(declared: Any) -> Iterator[tuple[str, str]]:
    """Each name that a `provides_metric` declares, with its 'stream/channel'."""
    if isinstance(declared, list):
        for item in declared:
            yield from _provided(item)
    elif isinstance(declared, Mapping) and "name" in declared:
        yield from _provided(declared["name"])
    elif isinstance(declared, Mapping):
        for name, place in declared.items():
            channel = place if isinstance(place, str) else name
            yield name, channel if "/" in channel else f"{ANY_STREAM}/{channel}"
    elif isinstance(declared, str):
        yield declared, f"{ANY_STREAM}/{declared}"


def _place(metric: str, offered: Mapping[str, str], bus_names: Mapping[str, str]) -> str:
    if name := Names(offered).find(metric):
        return offered[name]
    if metric.count("/") != 2:
        raise InputError(
            f"nothing provides the metric '{metric}'; add `provides_metric: {metric}` to its "
            f"plugin, write it as device/stream/channel, or {nearest(metric, offered)}"
        )
    written, _, rest = metric.partition("/")
    if (device := Names(bus_names).find(written)) is None:
        raise InputError(f"there is no device '{written}'; {nearest(written, bus_names)}")
    return f"{bus_names[device]}/{rest}"
