"""Stop, sent straight to every device, with each output's answer.

It reaches this computer's devices without supervisord, the directory, the scheduler or any other
host.
"""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from rigbus.bus.bus import Bus, call_request
from rigbus.bus.caller import Pending
from rigbus.bus.card_file import read_card
from rigbus.bus.site import Site
from rigbus.errors import NotSafeError
from rigbus.rig.programs import Layout, Program
from rigbus.rig.stop_note import BY_THE_OPERATOR, new_stop_id, write_stop_note
from rigbus.rig.supervisor import Supervisor
from rigbus.service_names import HELPERS, SCHEDULER
from rigbus.v1.bus_pb2 import Halt, Request
from rigbus.v1.description_pb2 import Description
from rigbus.v1.directory_pb2 import Card

NO_ANSWER = "its service did not answer"
NOT_REACHED = "its computer could not be reached"
NOT_ALL_SAFE = "Stop was sent, but look at the hardware."

_ANSWER_S = 2.0
_ROSTER_S = 1.0


@dataclass(frozen=True)
class StopReport:
    """What came of a Stop."""

    outputs: Mapping[str, str]
    """Each output, with why it is not known to be safe. That is empty if it is safe."""
    silent: Sequence[str] = ()
    """The services that did not answer."""

    @property
    def unsafe(self) -> dict[str, str]:
        return {name: problem for name, problem in self.outputs.items() if problem}

    def lines(self) -> list[str]:
        """One for each output that is not known to be safe, then one for all that are."""
        safe = ", ".join(name for name, problem in self.outputs.items() if not problem)
        return [*unsafe_lines(self.unsafe), *([f"Safe: {safe}."] if safe else [])]

    def require_safe(self, headline: str) -> None:
        """Raise NotSafeError, which begins with the headline, unless every output is safe."""
        if self.unsafe:
            raise NotSafeError("\n".join([headline, *self.lines()]), self.outputs)


def unsafe_lines(unsafe: Mapping[str, str]) -> list[str]:
    return [f"'{name}' is not known to be safe: {problem}" for name, problem in unsafe.items()]


def answers_of_outputs(
    halts: Iterable[Pending], descriptions: Mapping[str, Description]
) -> dict[str, str]:
    """For each output that was halted, why it is not known to be safe. Empty if it is safe.

    A device without a description may have outputs.
    """
    answers = {}
    for halt in sorted(halts, key=lambda halt: halt.service):
        name, reply = halt.service, halt.reply
        problem = NO_ANSWER if reply is None else reply.error or reply.safety.problem
        if name not in descriptions or descriptions[name].has_outputs or (reply and problem):
            answers[name] = problem
    return answers


def stop_rig(
    bus: Bus, sites: Sequence[Site], reason: str = BY_THE_OPERATOR, *, here_only: bool = False
) -> StopReport:
    """Make every output safe, and have any run closed.

    sites: the rig's hosts on this computer.
    here_only: leave the devices of other computers to the run, if there is one.
    """
    halt = Halt(by_operator=True, stop_id=new_stop_id(), reason=reason)
    for site in sites:
        write_stop_note(site, halt.stop_id, reason)
    learn_local_cards(bus, sites)
    stop = call_request("stop", {"reason": reason, "stop_id": halt.stop_id})
    told = bus.caller.send(SCHEDULER, stop, _ANSWER_S)
    report = halt_devices(bus, sites, halt, here_only=here_only)
    while not told.done:
        bus.caller.pump(0.02)
        learn_local_cards(bus, sites)
    return StopReport(report.outputs, [*report.silent, *[SCHEDULER] * (told.reply is None)])


def halt_devices(
    bus: Bus, sites: Sequence[Site], halt: Halt, *, here_only: bool, answer_s: float = _ANSWER_S
) -> StopReport:
    """Send a halt to the devices that should be running, and wait for their answers."""
    expected = {program.name for site in sites for program in _programs(site) if program.device}
    elsewhere = set() if here_only else _devices_elsewhere(sites)
    if halt.then_end:  # the helpers serve the others until the very end
        expected -= {p.name for site in sites for p in _programs(site) if p.kind in HELPERS}
    awaits_roster = not here_only and (
        not sites or len(Layout.load(sites[0].state).hosts) > len(sites)
    )
    asked: dict[str, Pending] = {}
    cards: dict[str, Card] = {}
    roster_due = time.monotonic() + _ROSTER_S
    while True:
        learn_local_cards(bus, sites)
        has_roster = bus.heartbeats.answered.is_set() or time.monotonic() > roster_due
        cards |= {name: card for name, card in bus.cards.items() if card.device}
        hosts = {site.host for site in sites}
        remote = {name for name, card in cards.items() if card.host not in hosts and not here_only}
        for name in (expected | remote) - asked.keys():
            asked[name] = bus.caller.send(name, Request(halt=halt), answer_s)
        awaited = [name for name in asked if name not in cards or cards[name].kind not in HELPERS]
        if all(asked[name].done for name in awaited) and (has_roster or not awaits_roster):
            break
        bus.caller.pump(0.02)
    for request in asked.values():
        bus.caller.forget(request)
    outputs = dict.fromkeys(sorted(elsewhere - asked.keys()), NOT_REACHED)
    descriptions = {name: card.description for name, card in cards.items()}
    outputs |= answers_of_outputs((asked[name] for name in awaited), descriptions)
    return StopReport(outputs, [name for name in sorted(awaited) if asked[name].reply is None])


def learn_local_cards(bus: Bus, sites: Sequence[Site]) -> None:
    """Add to the roster the cards on this computer's disk that the directory has not given."""
    newer = {}
    for site in sites:
        for name in Supervisor(site.state).program_names():
            card, known = read_card(site.folder_of(name)), bus.cards.get(name)
            if card and (known is None or known.incarnation < card.incarnation):
                newer[name] = card
    if newer:
        bus.heartbeats.cards = {**bus.cards, **newer}
        bus.heartbeats.refresh()


def _programs(site: Site) -> list[Program]:
    return [Program.load(site.folder_of(name)) for name in Supervisor(site.state).program_names()]


def _devices_elsewhere(sites: Sequence[Site]) -> set[str]:
    if not sites:
        return set()
    layout, here = Layout.load(sites[0].state), {site.host for site in sites}
    return {spec.name for spec in layout.devices if layout.host_of(spec.name) not in here}
