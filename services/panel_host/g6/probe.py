"""The probes of a G6 controller. They send nothing that its capabilities do not vouch for."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from rigbus.arena.display import ShowParams
from rigbus.arena.g6 import wire
from rigbus.arena.g6.io_map import Wiring
from rigbus.arena.g6.wire import Capability
from rigbus.device import Link
from rigbus.errors import RigbusError
from rigbus.probe.session import ProbeSession

from ..driver import ArenaFile, Settings, Setup
from ..probing import common
from .connection import G6Connection
from .outputs import Outputs
from .sd_card import stock_card

_PATTERN = "zzz_rigbus_probe.pat"
"""It sorts last, so that no other pattern's id moves."""
_FIRST_FRAME = 3
_LEAST_VOLTS = 0.3
_TURN_S = 1.5
_POLL_S = 0.02


def run_probes(session: ProbeSession, settings: Settings, link: Link) -> None:
    with contextlib.closing(G6Connection(link, settings, session.tap)) as controller:
        capabilities = _info(session, controller)
        has_roles = Capability.PORT_ROLES in capabilities
        outputs = Outputs(controller, link, Wiring.from_map(settings.io), has_roles=has_roles)
        controller.insist([wire.ALL_OFF(), *outputs.rest()])
        requests = wire.ALL_OFF(), wire.GET_FRAME()
        common.time_replies(session, {r.command.name: partial(controller.ask, r) for r in requests})
        (path := session.folder / _PATTERN).write_bytes(common.asymmetric_pattern(settings.arena))
        setup = Setup({1: ArenaFile(1, _PATTERN, path)})
        stored = stock_card(controller, link, settings.arena, setup, None)[1]
        try:
            session.note("Card", f"a pattern was uploaded and read back, as id {stored.id}", "held")
            is_old = _reads_old_layout(session, controller, capabilities, stored.id)

            def show(display: ShowParams) -> None:
                timed = replace(display, pattern=stored.id, duration_s=120)
                controller.ask(wire.trial(timed, old_firmware=is_old))

            if has_roles:
                _gain(session, controller, lambda gain: show(ShowParams(0, 4, gain=gain)))
            else:
                session.note("Mode 4", "this firmware cannot say what its input is", "skipped")
            turning = ShowParams(0, frame_rate=common.FRAME_RATE)
            common.check_orientation(session, settings.arena, partial(show, turning))
        finally:
            try:
                controller.insist([wire.ALL_OFF()])
                controller.ask(wire.DELETE(stored.id), slow=True)
            except (RigbusError, OSError):
                session.note("Card", f"{stored.name} is left on it, and does no harm")


def _info(session: ProbeSession, controller: G6Connection) -> Capability:
    version, capabilities, mac = controller.greet()
    names = ", ".join(str(bit.name).lower() for bit in Capability if bit in capabilities)
    text = f"version {version}, capabilities {capabilities:#04x} ({names})"
    session.note("Controller", f"{text}, MAC {mac.hex(':') or 'not given'}")
    before = len(session.traffic)
    (mv,) = controller.numbers("<H", wire.GET_ANALOG_OUT())
    session.sim_options["debug_text"] = session.traffic[before + 1][2].startswith(wire.DEBUG_MARK)
    text = f"{mv} mV as found, which is its level after power-on if nothing has driven it since"
    session.note("Analog output", text)
    return capabilities


def _reads_old_layout(
    session: ProbeSession, controller: G6Connection, capabilities: Capability, pattern: int
) -> bool:
    """Old firmware takes the first frame for a gain, which mode 3 ignores, and starts at 0."""
    controller.ask(wire.trial(ShowParams(pattern, 3, frame_index=_FIRST_FRAME)))
    (frame,) = controller.numbers("<H", wire.GET_FRAME())
    is_old, says_new = frame != _FIRST_FRAME, Capability.HEALTH in capabilities
    layout = session.controller_keys["firmware"] = "old" if is_old else "new"
    session.sim_options["build"] = "unmarked" if not (is_old or says_new) else layout
    text = f"asked for frame {_FIRST_FRAME}, it shows {frame}, so it reads the {layout} layout"
    if is_old and says_new:
        session.note("Trials", f"{text}, though it says otherwise; update the firmware", "mend")
    else:
        session.compare("Trials", text, as_assumed=says_new)
    return is_old


def _gain(
    session: ProbeSession, controller: G6Connection, close_loop: Callable[[int], None]
) -> None:
    volts = controller.numbers("<h", wire.GET_ANALOG_IN())[0] / 1000
    session.sim_options["input_volts"] = min(max(volts, -10), 10)
    if abs(volts) < _LEAST_VOLTS:
        text = f"Analog In 1 is at {volts:g} V; put about 1 V on it, and probe again"
        session.note("Mode 4", text, "skipped")
        return
    for gain in (1, 100):  # On most firmware the first is too slow to see.
        close_loop(gain)
        if rate := _frames_per_s(controller):
            break
    scale = rate / (volts * gain / 10)
    text = f"{rate:.1f} frames a second at gain {gain} and {volts:g} V"
    known = next((each for each in (1, 100) if 0.5 < scale / each < 2), None)
    if known is None:
        session.note("Mode 4", f"{text}, which no known firmware gives; report this", "mend")
        return
    session.controller_keys["gain_scale"] = session.sim_options["gain_scale"] = known
    if known == 1:
        session.note("Mode 4", f"{text}, as documented", "held")
    else:
        session.note("Mode 4", f"{text}: divide gains from other rigs by 100", "differs")


def _frames_per_s(controller: G6Connection) -> float:
    """How fast the display turns, or 0 if it moves too little to tell."""
    (last,), turned, began = controller.numbers("<H", wire.GET_FRAME()), 0, time.perf_counter()
    half = common.FRAMES // 2
    while time.perf_counter() - began < _TURN_S:
        time.sleep(_POLL_S)
        (frame,) = controller.numbers("<H", wire.GET_FRAME())
        turned, last = turned + (frame - last + half) % common.FRAMES - half, frame
    return turned / (time.perf_counter() - began) if abs(turned) > 3 else 0.0
