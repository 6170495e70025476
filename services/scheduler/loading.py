"""Making the rig ready for an experiment: its devices started, open, and fit for its calls."""

import dataclasses
import secrets
from collections.abc import Callable, Mapping

from rigbus.bus.bus import Bus
from rigbus.bus.description import check_params, find_command
from rigbus.bus.service import LONGEST_START_S
from rigbus.errors import InputError, Problem, ProblemsError, RigbusError
from rigbus.protocol.experiment import Experiment
from rigbus.rig.programs import Layout
from rigbus.service_names import SCHEDULER, keeper_name
from rigbus.v1.directory_pb2 import Card

_KEEPER_S = 30.0
_OPEN_S = 2.0


def read_experiment(bus: Bus, key: str) -> Experiment:
    try:
        return Experiment.from_json(bus.site.file(key).read_bytes())
    except FileNotFoundError:
        raise InputError(f"the file {key} has not been sent to this host") from None


def expected_devices(bus: Bus, timeout_s: float = _KEEPER_S) -> dict[str, str]:
    """Every host's devices, each with its launch."""
    keepers = (keeper_name(host.name) for host in Layout.load(bus.site.state).hosts)
    replies = (bus.call(keeper, "devices", timeout_s=timeout_s) for keeper in keepers)
    return {name: launch for devices in replies for name, launch in devices.items()}


def prepare(bus: Bus, experiment: Experiment | None, abandoned: Callable[[], bool]) -> None:
    """Start an experiment's devices in place of the last one's. Raises if it cannot be run."""
    layout, launch = Layout.load(bus.site.state), secrets.token_hex(6)
    expected: dict[str, str] = {}
    for host in layout.hosts:
        wanted = experiment.devices if experiment else ()
        specs = [dataclasses.asdict(s) for s in wanted if layout.host_of(s.name) == host.name]
        params = {"devices": specs, "launch": launch}
        expected |= bus.call(keeper_name(host.name), "provide", params, _KEEPER_S)
    if experiment:
        bus.wait_for_cards(
            lambda cards: abandoned() or not _starting(expected, cards), LONGEST_START_S
        )
        bus.wait_for_cards(lambda cards: abandoned() or not not_ready(expected, cards), _OPEN_S)
        _check_calls(experiment, {n: card for n, card in bus.cards.items() if n in expected})
        if reasons := not_ready(expected, bus.cards):
            raise RigbusError(reasons)


def not_ready(expected: Mapping[str, str], cards: Mapping[str, Card]) -> str:
    """Why the critical devices among those expected cannot run. Empty if they can."""
    reasons = []
    for name, launch in expected.items():
        card = cards.get(name)
        if card is None or card.launch != launch or (card.critical and not card.alive):
            reasons.append(f"'{name}' is not running; see `rigbus logs {name}`")
        elif card.critical and not card.ready:
            reasons.append(f"'{name}' is not ready: {card.problem or 'it is starting'}")
    return "\n".join(reasons)


def _starting(expected: Mapping[str, str], cards: Mapping[str, Card]) -> bool:
    def settled(card: Card | None, launch: str) -> bool:
        return card is not None and card.launch == launch and bool(card.ready or card.problem)

    return not all(settled(cards.get(name), launch) for name, launch in expected.items())


def _check_calls(experiment: Experiment, cards: Mapping[str, Card]) -> None:
    """Check each call against its live device, which `check` cannot ask on another host."""
    file = next((i.origin for i in experiment.inputs if i.role == "protocol"), None)
    problems = []
    for cue in experiment.calls():
        card = cards.get(cue.device)
        try:
            if card is None and cue.device != SCHEDULER:
                raise InputError("it is not part of the rig that is up; run `rigbus up` again")
            if card is not None and card.ready:
                check_params(find_command(card.description, cue.command), cue.params)
        except InputError as error:
            problems.append(Problem("error", f"'{cue.device}': {error}", file, cue.line))
    if problems:
        raise ProblemsError(problems)
