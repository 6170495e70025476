"""The calls that reach a device from the bus: fenced by Stop, and timed if they have a `then`."""

import math

from rigbus.bus.dispatcher import Dispatcher
from rigbus.bus.service import Service
from rigbus.errors import InputError, StoppedError
from rigbus.hosting.device_lifecycle import DeviceLifecycle
from rigbus.v1.bus_pb2 import Call, Request
from rigbus.v1.description_pb2 import CommandInfo


class OutsideCalls:
    """Admits each call that is not a cue or a query.

    driven_by: the other devices that have commanded this one since it was last made safe.
    """

    def __init__(
        self, service: Service, dispatcher: Dispatcher, lifecycle: DeviceLifecycle
    ) -> None:
        self.driven_by: set[str] = set()
        self._service, self._dispatcher, self._lifecycle = service, dispatcher, lifecycle
        self._stop_ns, self._stop_reason = 0, ""
        self._endings: list[Call] = []

    def fence(self, stop_ns: int, reason: str) -> None:
        """Refuse from now on whatever began before this rig time."""
        self._stop_ns, self._stop_reason = stop_ns, reason

    def admit(self, request: Request, info: CommandInfo) -> None:
        begun_ns = request.begun_ns or self._service.clock.rig_now_ns()
        if begun_ns >= self._stop_ns:
            self._lifecycle.causes.latest_ns = begun_ns
        elif not info.resets:
            raise StoppedError(self._stop_reason)
        self._lifecycle.prepare_call()
        if request.call.then:
            self._time_ending(request.call)
        if request.caller:
            self.driven_by.add(request.caller)

    def on_halt(self) -> None:
        """Send now each `then` that was still to come, if no safe state would do its work."""
        endings, self._endings, self.driven_by = self._endings, [], set()
        if not self._service.card.description.has_safe_state:
            for call in endings:
                self._dispatcher.perform_own(call)

    def _time_ending(self, first: Call) -> None:
        if not 0 < first.duration_s < math.inf:
            raise InputError(f"`then` needs a `duration` above 0 seconds, not {first.duration_s:g}")
        clock, call = self._service.clock, Call(command=first.then)
        self._dispatcher.check(call)
        due_ns = clock.now_ns() + round(first.duration_s * 1e9)

        def end() -> None:
            self._endings.remove(call)
            with self._lifecycle.due_at(due_ns):
                reply = self._dispatcher.perform_own(call, clock.to_rig(due_ns))
            if reply.error:
                self._service.recorder.log("ERROR", f"'{call.command}' failed: {reply.error}")
                self._lifecycle.halt()

        self._endings.append(call)
        self._service.timers.add(due_ns, end)
