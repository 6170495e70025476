"""Passes another service's events to a device, as they are published."""

import threading
from collections.abc import Callable

from rigbus.bus import values
from rigbus.bus.service import Service
from rigbus.bus.watch import Watcher
from rigbus.device import EventListener
from rigbus.recording.tally import rig_time

_LOOK_S = 0.05


def listen(service: Service, stream: str, listener: EventListener) -> Callable[[], None]:
    """Implements `rigbus.device.Link.listen`."""
    source, _, name = stream.partition("/")
    ended = threading.Event()

    def pass_on() -> None:
        with Watcher(service.bus, source, name) as watcher:
            while not ended.is_set():
                if (record := watcher.get(_LOOK_S)) and record.HasField("event"):
                    time_ns = service.clock.to_local(rig_time(record))
                    listener(time_ns, values.read_map(record.event.fields))

    service.start_thread(f"listening to {stream}", pass_on)
    return ended.set
