"""`rigbus stop` and `rigbus down`, which must work on a rig in any state."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path

from rigbus.bus.bus import Bus
from rigbus.bus.site import Site
from rigbus.errors import InputError, NoAnswerError
from rigbus.rig import lifecycle, state_folder
from rigbus.rig.leftovers import processes_of
from rigbus.rig.programs import Layout
from rigbus.rig.stop import StopReport, halt_devices, learn_local_cards, stop_rig
from rigbus.rig.stop_note import live_rigs
from rigbus.service_names import SCHEDULER
from rigbus.v1.bus_pb2 import Halt

SHUT_DOWN = "the rig was shut down"

_CLOSE_RUN_S = 90.0
_SCHEDULER_S = 5.0
_END_DEVICE_S = 30.0
_LINGER_S = 60.0


def hosts_at_work(rig_file: Path | None) -> list[Site]:
    """A rig's hosts on this computer that have processes, found without asking any of them."""
    lately = [site for rig in live_rigs(rig_file) for site in rig]
    sites = [site for site in lately if processes_of(site)] or state_folder.sites_left(rig_file)
    if len({site.directory for site in sites}) > 1:
        files = ", ".join(sorted({site.rig_file or "one with no file" for site in sites}))
        raise InputError(f"several rigs are up ({files}); choose one with --rig")
    return sites


def stop(rig_file: Path | None) -> StopReport:
    sites = hosts_at_work(rig_file)
    with Bus(sites[0] if sites else state_folder.find_site(rig_file)).join() as bus:
        report = stop_rig(bus, sites)
        if not (sites or bus.cards):
            raise NoAnswerError("Stop has reached nothing: the rig does not answer. Go to it.")
        return report


def take_down(sites: Sequence[Site]) -> StopReport:
    """Make these hosts' outputs safe and close their run over the bus, then end their processes.

    No signal is relied on, since Windows has none that lets a process finish its work.
    """
    try:
        with Bus(sites[0]).join() as bus:
            if Layout.load(sites[0].state).host_of(SCHEDULER) in {site.host for site in sites}:
                first = stop_rig(bus, sites, SHUT_DOWN, here_only=True)
                _await_close(bus, sites)
            else:
                first = halt_devices(bus, sites, Halt(reason=SHUT_DOWN), here_only=True)
            end = Halt(reason=SHUT_DOWN, then_end=True, linger_s=_LINGER_S)
            # One that did not answer may have been started again since, but is not waited for.
            answer_s = _SCHEDULER_S if set(first.silent) - {SCHEDULER} else _END_DEVICE_S
            return halt_devices(bus, sites, end, here_only=True, answer_s=answer_s)
    finally:
        lifecycle.shut_down(sites)


def _await_close(bus: Bus, sites: Sequence[Site]) -> None:
    deadline = time.monotonic() + _CLOSE_RUN_S
    with contextlib.suppress(NoAnswerError):
        while time.monotonic() < deadline:
            learn_local_cards(bus, sites)
            if not bus.call(SCHEDULER, "status", timeout_s=_SCHEDULER_S)["run"]:
                return
            time.sleep(0.02)
