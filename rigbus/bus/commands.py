"""Carrying out calls: checked against the description, at most once, and recorded."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from rigbus.bus import replies, values
from rigbus.bus.answers import Answers
from rigbus.bus.clock import Clock
from rigbus.bus.description import check_params, find_command
from rigbus.bus.endpoint import Respond
from rigbus.bus.recorder import Recorder
from rigbus.errors import CommandError, RigbusError
from rigbus.v1.bus_pb2 import Call, Reply, Request
from rigbus.v1.description_pb2 import CommandInfo, Description
from rigbus.v1.record_pb2 import Command, Record
from rigbus.v1.value_pb2 import OUTCOME_UNKNOWN

Perform = Callable[[CommandInfo, Mapping[str, Any]], Any]

_MAX_RECORDED_BYTES = 4 << 20


class Commands:
    def __init__(
        self,
        name: str,
        description: Description,
        perform: Perform,
        answers: Answers,
        recorder: Recorder,
        clock: Clock,
    ) -> None:
        self._name = name
        self._description = description
        self._known = {info.name: info for info in description.commands}
        self._perform = perform
        self._answers = answers
        self._recorder = recorder
        self._clock = clock
        for answer in answers.unknown:
            unknown = Command(
                id=answer.id, device=name, name=answer.command, outcome=OUTCOME_UNKNOWN
            )
            recorder.publish(Record(stream="commands", command=unknown))

    def handle(self, request: Request, _: Respond) -> Reply:
        """A call from the bus."""
        if first_reply := self._answers.get(request.id):
            return Reply.FromString(first_reply)
        info, params = self.check(request.call)
        now_ns = self._clock.rig_now_ns()
        if 0 < request.deadline_ns < now_ns:
            raise CommandError(f"'{info.name}' came after its deadline, and was not carried out")
        if info.query:
            return replies.ok(self._perform(info, params))
        answer = self._answers.begin(request, now_ns)
        reply = self.carry_out(request.id, request.call, info, params)
        self._answers.finish(answer, reply.SerializeToString())
        return reply

    def check(self, call: Call) -> tuple[CommandInfo, dict[str, Any]]:
        info = self._known.get(call.command) or find_command(self._description, call.command)
        return info, check_params(info, values.read_map(call.params))

    def carry_out(
        self,
        command_id: str,
        call: Call,
        info: CommandInfo,
        params: Mapping[str, Any],
        trial: int = 0,
        planned_ns: int = 0,
    ) -> Reply:
        """Perform a checked call and record what came of it."""
        clock = self._clock
        began_ns = clock.now_ns()
        try:
            reply = replies.ok(self._perform(info, params))
        except Exception as error:
            if not isinstance(error, RigbusError):
                logging.exception("'%s' failed", info.name)
            reply = replies.failure(error)
        record = Record(stream="commands", time_ns=began_ns)
        done = record.command
        done.finished_ns, done.actual_ns = clock.rig_now_ns(), clock.to_rig(began_ns)
        done.id, done.name, done.trial, done.planned_ns = command_id, info.name, trial, planned_ns
        done.device, done.outcome, done.error = self._name, reply.outcome, reply.error
        if call.ByteSize() < _MAX_RECORDED_BYTES:
            done.params.MergeFrom(call.params)
        if 0 < reply.result.ByteSize() < _MAX_RECORDED_BYTES:
            done.result.CopyFrom(reply.result)
        self._recorder.publish(record)
        return reply
