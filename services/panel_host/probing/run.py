"""Runs the probes of an arena's generation, and leaves the arena safe however they end."""

import contextlib
import time
from dataclasses import fields
from typing import Any

from rigbus.arena.geometry import Arena
from rigbus.device import Link
from rigbus.drivers import import_named
from rigbus.errors import RigbusError
from rigbus.hosting.link import DeviceLink
from rigbus.probe.session import ProbeSession
from rigbus.service_names import ARENA

from ..controller_lock import lock_controller
from ..driver import ArenaDriver, Settings, driver_class

_CONFIRMATION = (
    "The probe shows dim patterns and sets the analog outputs.\n"
    "Is there no animal in the arena, and are those outputs unplugged?"
)


def probe_arena(session: ProbeSession) -> None:
    """Probe, and note a failure or an interruption as a finding.

    Raises RigbusError if it could not begin, and so has changed nothing.
    """
    session.confirm(_CONFIRMATION)
    settings = _settings(dict(session.settings))
    driver = driver_class(session.settings["arena"])
    probes = import_named(f"{driver.__module__.rpartition('.')[0]}.probe:run_probes")
    link = _unrecorded_link(session)
    with contextlib.ExitStack() as opened:
        opened.callback(lock_controller(settings))
        try:
            probes(session, settings, link)
        except (RigbusError, OSError, KeyboardInterrupt) as error:
            if not session.traffic and not isinstance(error, KeyboardInterrupt):
                raise
            session.note("The probe", f"ended early: {str(error) or 'interrupted'}", "mend")
        except Exception as error:  # A controller that surprises us is the one whose bytes we need.
            session.note("The probe", f"ended early, at {error!r}; report this", "mend")
        finally:
            if session.traffic:
                session.leave_safe(
                    lambda: _make_safe(driver(link, settings, lambda *_: None)),
                    "the arena is NOT known to be safe; switch it off",
                )


def _make_safe(driver: ArenaDriver) -> str:
    """Take a driver on a new connection, since the probes' own may be lost or out of step."""
    try:
        driver.make_safe()
    finally:
        driver.release()
    return "acknowledged: the arena is dark, its outputs at rest"


def _settings(given: dict[str, Any]) -> Settings:
    given["arena"], given["io"] = Arena(**given["arena"]), given.get("io") or {}
    given["rest_volts"] = given.get("ao6_rest_volts", 0.0), given.get("ao7_rest_volts", 0.0)
    return Settings(**{f.name: given[f.name] for f in fields(Settings) if f.name in given})


def _unrecorded_link(session: ProbeSession) -> Link:
    def absent(*_: object) -> Any:
        raise RigbusError("a probe has no bus")

    return DeviceLink(
        name=ARENA,
        simulated=False,
        folder=session.folder,
        now_ns=time.perf_counter_ns,
        file=absent,
        publisher=lambda record, *, keep=True: None,
        caller=absent,
        on_failure=lambda _: None,
        schedule=absent,
    )
