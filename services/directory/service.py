"""Answers each heartbeat with the roster and the time. It keeps nothing on disk."""

from rigbus.bus.endpoint import Respond
from rigbus.bus.service import Identity, Service
from rigbus.bus.site import Site
from rigbus.rig.watchdog import watch
from rigbus.service_names import keeper_name
from rigbus.v1.bus_pb2 import Reply, Request

from .presence import PresenceTable


def serve(site: Site, identity: Identity) -> Service:
    service = Service(site, identity, site.directory)
    clock = service.clock
    presence = PresenceTable(str(service.card.incarnation), clock.now_ns())

    def answer(request: Request, _: Respond) -> Reply:
        received_ns = clock.now_ns()
        reply = Reply(roster=presence.hear(request.heartbeat, received_ns))
        roster = reply.roster
        roster.up_id, roster.epoch_ns, roster.received_ns = site.up_id, site.epoch_ns, received_ns
        roster.replied_ns = clock.now_ns()
        return reply

    service.commands.handlers["heartbeat"] = answer
    service.join()
    service.start_thread("watchdog", lambda: watch(site, lambda: [keeper_name(site.host)]))
    service.serve()
    return service
