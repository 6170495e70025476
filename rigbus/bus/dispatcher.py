"""Carrying out calls: checked against the description, at most once, and recorded."""

import logging
import secrets
import time
from collections.abc import Callable, Mapping
from typing import Any

from rigbus.bus import replies, values
from rigbus.bus.clock import Clock
from rigbus.bus.description import check_params, find_command
from rigbus.bus.endpoint import Respond
from rigbus.bus.recorder import Recorder
from rigbus.bus.reply_journal import ReplyJournal
from rigbus.errors import RigbusError
from rigbus.v1.bus_pb2 import CAUSE_LATE, Answer, Call, Reply, Request
from rigbus.v1.description_pb2 import CommandInfo, Description
from rigbus.v1.record_pb2 import Record
from rigbus.v1.value_pb2 import OUTCOME_ERROR, OUTCOME_OK, OUTCOME_UNKNOWN

Perform = Callable[[CommandInfo, Mapping[str, Any]], Any]

_MAX_RECORDED_BYTES = 4 << 20
_NO_DEADLINE_NS = 600_000_000_000
# After a cue: another service's cue for the same instant may be waiting for this core.
_MAKE_WAY_S = 0.0001
_PLAIN_TYPES = {kind.__name__: kind for kind in (bool, int, str, bytes, dict)}


class Dispatcher:
    """Checks, journals, performs and records one service's commands.

    admit: is shown each new call from the bus that is not a query, and may raise to refuse it.
    """

    def __init__(
        self,
        name: str,
        description: Description,
        perform: Perform,
        answers: ReplyJournal,
        recorder: Recorder,
        clock: Clock,
    ) -> None:
        self.admit: Callable[[Request, CommandInfo], None] = lambda *_: None
        self._name = name
        self._description = description
        self._known = {info.name: info for info in description.commands}
        self._plain = {info.name: _plain_types(info) for info in description.commands}
        self._perform = perform
        self._answers = answers
        self._recorder = recorder
        self._clock = clock
        for answer in answers.unknown:
            recorder.publish(self._record_of(answer))

    def handle(self, request: Request, _: Respond) -> Reply:
        """Answer a call from the bus."""
        if first_reply := self._answers.get(request.id):
            return Reply.FromString(first_reply)
        info, params = self.check(request.call)
        now_ns = self._clock.rig_now_ns()
        if 0 < request.deadline_ns < now_ns:
            error = f"'{info.name}' came after its deadline, and was not carried out"
            return Reply(outcome=OUTCOME_ERROR, cause=CAUSE_LATE, error=error)
        if info.query:
            return replies.ok(self._perform(info, params))
        self.admit(request, info)
        deadline_ns = request.deadline_ns or now_ns + _NO_DEADLINE_NS
        answer = Answer(id=request.id, deadline_ns=deadline_ns, command=info.name)
        self.begin(answer)
        return self.carry_out(answer, request.call, info, params)[0]

    def perform_own(self, call: Call, planned_ns: int = 0) -> Reply:
        """Carry out and record a call that the service makes to itself."""
        info, params = self.check(call)
        answer = Answer(id=secrets.token_hex(8), command=info.name, planned_ns=planned_ns)
        self.begin(answer)
        return self.carry_out(answer, call, info, params)[0]

    def check(self, call: Call) -> tuple[CommandInfo, dict[str, Any]]:
        name, params = call.command, values.read_map(call.params)
        info = self._known.get(name) or find_command(self._description, name)
        if {key: type(value) for key, value in params.items()} == self._plain.get(name):
            return info, params
        return info, check_params(info, params)

    def begin(self, answer: Answer) -> None:
        """Journal a call. `carry_out` or `withdraw` must follow."""
        self._answers.begin(answer)

    def withdraw(self, answer: Answer) -> None:
        self._answers.finish(answer, Reply(outcome=OUTCOME_ERROR).SerializeToString())

    def carry_out(
        self, answer: Answer, call: Call, info: CommandInfo, params: Mapping[str, Any]
    ) -> tuple[Reply, int, int]:
        """Perform a checked call that has begun, and record what came of it.

        Returns the reply, and the rig times at which the call began and finished.
        """
        clock = self._clock
        began_ns = clock.now_ns()
        try:
            reply = replies.ok(self._perform(info, params))
        except Exception as error:
            if not isinstance(error, RigbusError):
                logging.exception("'%s' failed", info.name)
            reply = replies.failure(error)
        finished_ns = clock.rig_now_ns()
        if answer.planned_ns:
            time.sleep(_MAKE_WAY_S)
        record = self._record_of(answer)
        record.time_ns, done = began_ns, record.command
        done.finished_ns, done.actual_ns = finished_ns, clock.to_rig(began_ns)
        done.outcome, done.error = reply.outcome, reply.error
        if call.ByteSize() < _MAX_RECORDED_BYTES:
            done.params.MergeFrom(call.params)
        if 0 < reply.result.ByteSize() < _MAX_RECORDED_BYTES:
            done.result.CopyFrom(reply.result)
        self._recorder.publish(record)
        self._answers.finish(answer, reply.SerializeToString(), done.finished_ns)
        return reply, done.actual_ns, finished_ns

    def record_clocked(self, answer: Answer, call: Call, actual_ns: int, result: Any) -> None:
        """Record a cue that a sample clock has played, at a rig time."""
        record = self._record_of(answer)
        record.time_ns, done = self._clock.to_local(actual_ns), record.command
        done.actual_ns = done.finished_ns = actual_ns
        done.outcome = OUTCOME_OK
        done.params.MergeFrom(call.params)
        values.fill(done.result, result)
        self._recorder.publish(record)

    def _record_of(self, answer: Answer) -> Record:
        record = Record(stream="commands")
        done = record.command
        done.id, done.device, done.name = answer.id, self._name, answer.command
        done.trial, done.planned_ns, done.outcome = answer.trial, answer.planned_ns, OUTCOME_UNKNOWN
        return record


def _plain_types(info: CommandInfo) -> dict[str, type] | None:
    """The types that make a call right as it stands. None if its values need a look too."""
    types: dict[str, type] = {}
    for parameter in info.parameters:
        limited = parameter.HasField("minimum") or parameter.HasField("maximum")
        if limited or parameter.choices or parameter.type not in _PLAIN_TYPES:
            return None
        types[parameter.name] = _PLAIN_TYPES[parameter.type]
    return types
