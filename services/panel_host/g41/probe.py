"""The probes of a G4.1 controller: its firmware, its card, and which way its panels face."""

import time
from functools import partial

from rigbus.arena.g41 import wire
from rigbus.arena.patterns import inspect_pattern
from rigbus.arena.wire import ReplyParser, WireReply
from rigbus.device import Link
from rigbus.probe.session import ProbeSession

from ..driver import Settings
from ..probing import common
from ..probing.plain_connection import PlainConnection, in_words

_END_WAIT_S = 0.6
_MISSES_IN_A_ROW = 3
_MOST_IDS = 1000


def run_probes(session: ProbeSession, settings: Settings, _: Link) -> None:
    controller = PlainConnection(session, settings, ReplyParser().feed)
    try:
        controller.insist(wire.ALL_OFF())
        firmware = _firmware(session, controller)
        requests = wire.ALL_OFF(), wire.IP_ADDRESS()
        timed = {request.command.name: partial(controller.insist, request) for request in requests}
        common.time_replies(session, timed, settings.min_gap_ms)
        if session.operator:
            session.ask("Card", "Each pattern is about to be tried. Are you watching?", ["y"])
        if playing := _card(session, controller, firmware):
            _ask_if_dark(session)
            if firmware == "qp":
                _early_stop(session, controller, playing[0])
        common.check_orientation(session, settings.arena, partial(_turn, controller, settings))
    finally:
        is_slim = session.sim_options.get("firmware") == "slim"
        controller.close(wire.ALL_OFF(), *[wire.SET_REFRESH_RATE(wire.SLIM_REFRESH_HZ)] * is_slim)


def _firmware(session: ProbeSession, controller: PlainConnection) -> wire.Firmware:
    counters = controller.exchange(wire.PERFORMANCE(), _END_WAIT_S)
    session.note("Address", in_words(controller.exchange(wire.IP_ADDRESS())))
    is_late = any(each.reply.opcode == wire.PERFORMANCE.opcode for each in controller.heard)
    firmware: wire.Firmware = "qp" if counters or is_late else "slim"
    session.note("Firmware", "QP" if firmware == "qp" else "SLIM, which has no closed loop")
    session.controller_keys["firmware"] = session.sim_options["firmware"] = firmware
    return firmware


def _card(session: ProbeSession, controller: PlainConnection, firmware: wire.Firmware) -> list[int]:
    """Try ids in turn until several in a row do not play, and give those that do."""
    ends: dict[int, WireReply] = {}
    for pattern in range(1, _MOST_IDS + 1):
        if pattern > max(ends, default=0) + _MISSES_IN_A_ROW:
            break
        controller.insist(wire.unlit_trial(pattern, firmware))
        end = controller.listen(_END_WAIT_S, partial(_is_end, controller))
        if end and wire.qp_ending(end.reply) != "error":
            ends[pattern] = end.reply
        controller.insist(wire.ALL_OFF())
    session.sim_options["card_patterns"] = highest = max(ends, default=0)
    if not ends:
        session.note("Card", "no pattern plays; write the card with `rigbus card`", "mend")
        return []
    if missing := sorted(set(range(1, highest)) - set(ends)):
        text = f"ids up to {highest} play, but not {missing}; write it with `rigbus card`"
        session.note("Card", text, "mend")
    else:
        session.note("Card", f"ids 1 to {highest} play")
    session.note("A trial's end", f"reported ({in_words(ends[highest])})", "held")
    return list(ends)


def _is_end(controller: PlainConnection, reply: WireReply) -> bool:
    bare = [each.reply for each in controller.heard if each.reply == wire.BARE_TRIAL_REPLY]
    return bool(wire.qp_ending(reply)) or any(reply is again for again in bare[1:])


def _ask_if_dark(session: ProbeSession) -> None:
    subject = "The card's check"
    if (dark := session.ask(subject, "Did the arena stay dark all that while?")) == "y":
        session.note(subject, "it shows nothing", "held")
    elif dark:
        session.note(subject, "it would show an animal its stimuli; turn it off", "mend")
        session.controller_keys["check_card"] = False


def _early_stop(session: ProbeSession, controller: PlainConnection, pattern: int) -> None:
    controller.insist(wire.TRIAL(2, pattern, 1, 0, 0, 50), wire.ALL_OFF())
    end = controller.listen(_END_WAIT_S, wire.qp_ending)
    session.sim_options["before_version_7"] = not end
    if end:
        is_first = session.sim_options["end_before_reply"] = end is controller.heard[0]
        text = f"reported {'before' if is_first else 'after'} the reply ({in_words(end.reply)})"
    else:
        text = "not reported, as before version 7"
    session.compare("An early stop", text, as_assumed=bool(end))


def _turn(controller: PlainConnection, settings: Settings) -> None:
    """Stream the pattern's frames, since no command puts a file on the card.

    Every other one is left out, because the labs saw a controller lock up above 10 a second.
    """
    data = common.asymmetric_pattern(settings.arena)
    header = inspect_pattern(data)
    for start in range(header.header_size, len(data), 2 * header.frame_size):
        controller.insist(wire.STREAM_FRAME(0, 0, payload=data[start : start + header.frame_size]))
        time.sleep(2 / common.FRAME_RATE)
