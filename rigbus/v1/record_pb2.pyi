from rigbus.v1 import value_pb2 as _value_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Record(_message.Message):
    __slots__ = ("source", "stream", "incarnation", "sequence", "time_ns", "clock_offset_ns", "event", "samples", "blob", "command", "log", "gap", "clock", "presence", "run", "block", "trial", "verdict")
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    CLOCK_OFFSET_NS_FIELD_NUMBER: _ClassVar[int]
    EVENT_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    BLOB_FIELD_NUMBER: _ClassVar[int]
    COMMAND_FIELD_NUMBER: _ClassVar[int]
    LOG_FIELD_NUMBER: _ClassVar[int]
    GAP_FIELD_NUMBER: _ClassVar[int]
    CLOCK_FIELD_NUMBER: _ClassVar[int]
    PRESENCE_FIELD_NUMBER: _ClassVar[int]
    RUN_FIELD_NUMBER: _ClassVar[int]
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    TRIAL_FIELD_NUMBER: _ClassVar[int]
    VERDICT_FIELD_NUMBER: _ClassVar[int]
    source: str
    stream: str
    incarnation: int
    sequence: int
    time_ns: int
    clock_offset_ns: int
    event: Event
    samples: Samples
    blob: Blob
    command: Command
    log: Log
    gap: Gap
    clock: ClockEstimate
    presence: Presence
    run: Run
    block: Block
    trial: Trial
    verdict: Verdict
    def __init__(self, source: _Optional[str] = ..., stream: _Optional[str] = ..., incarnation: _Optional[int] = ..., sequence: _Optional[int] = ..., time_ns: _Optional[int] = ..., clock_offset_ns: _Optional[int] = ..., event: _Optional[_Union[Event, _Mapping]] = ..., samples: _Optional[_Union[Samples, _Mapping]] = ..., blob: _Optional[_Union[Blob, _Mapping]] = ..., command: _Optional[_Union[Command, _Mapping]] = ..., log: _Optional[_Union[Log, _Mapping]] = ..., gap: _Optional[_Union[Gap, _Mapping]] = ..., clock: _Optional[_Union[ClockEstimate, _Mapping]] = ..., presence: _Optional[_Union[Presence, _Mapping]] = ..., run: _Optional[_Union[Run, _Mapping]] = ..., block: _Optional[_Union[Block, _Mapping]] = ..., trial: _Optional[_Union[Trial, _Mapping]] = ..., verdict: _Optional[_Union[Verdict, _Mapping]] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("fields",)
    class FieldsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _value_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_value_pb2.Value, _Mapping]] = ...) -> None: ...
    FIELDS_FIELD_NUMBER: _ClassVar[int]
    fields: _containers.MessageMap[str, _value_pb2.Value]
    def __init__(self, fields: _Optional[_Mapping[str, _value_pb2.Value]] = ...) -> None: ...

class Samples(_message.Message):
    __slots__ = ("channels", "dtype", "data", "rate_hz", "scale", "unit", "units", "trial")
    CHANNELS_FIELD_NUMBER: _ClassVar[int]
    DTYPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    RATE_HZ_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    TRIAL_FIELD_NUMBER: _ClassVar[int]
    channels: _containers.RepeatedScalarFieldContainer[str]
    dtype: str
    data: bytes
    rate_hz: float
    scale: float
    unit: str
    units: _containers.RepeatedScalarFieldContainer[str]
    trial: int
    def __init__(self, channels: _Optional[_Iterable[str]] = ..., dtype: _Optional[str] = ..., data: _Optional[bytes] = ..., rate_hz: _Optional[float] = ..., scale: _Optional[float] = ..., unit: _Optional[str] = ..., units: _Optional[_Iterable[str]] = ..., trial: _Optional[int] = ...) -> None: ...

class Blob(_message.Message):
    __slots__ = ("media_type", "data", "fields")
    class FieldsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _value_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_value_pb2.Value, _Mapping]] = ...) -> None: ...
    MEDIA_TYPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    FIELDS_FIELD_NUMBER: _ClassVar[int]
    media_type: str
    data: bytes
    fields: _containers.MessageMap[str, _value_pb2.Value]
    def __init__(self, media_type: _Optional[str] = ..., data: _Optional[bytes] = ..., fields: _Optional[_Mapping[str, _value_pb2.Value]] = ...) -> None: ...

class Command(_message.Message):
    __slots__ = ("id", "device", "name", "params", "trial", "planned_ns", "actual_ns", "finished_ns", "outcome", "result", "error")
    class ParamsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _value_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_value_pb2.Value, _Mapping]] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    DEVICE_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    TRIAL_FIELD_NUMBER: _ClassVar[int]
    PLANNED_NS_FIELD_NUMBER: _ClassVar[int]
    ACTUAL_NS_FIELD_NUMBER: _ClassVar[int]
    FINISHED_NS_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    RESULT_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    id: str
    device: str
    name: str
    params: _containers.MessageMap[str, _value_pb2.Value]
    trial: int
    planned_ns: int
    actual_ns: int
    finished_ns: int
    outcome: _value_pb2.Outcome
    result: _value_pb2.Value
    error: str
    def __init__(self, id: _Optional[str] = ..., device: _Optional[str] = ..., name: _Optional[str] = ..., params: _Optional[_Mapping[str, _value_pb2.Value]] = ..., trial: _Optional[int] = ..., planned_ns: _Optional[int] = ..., actual_ns: _Optional[int] = ..., finished_ns: _Optional[int] = ..., outcome: _Optional[_Union[_value_pb2.Outcome, str]] = ..., result: _Optional[_Union[_value_pb2.Value, _Mapping]] = ..., error: _Optional[str] = ...) -> None: ...

class Log(_message.Message):
    __slots__ = ("level", "text")
    LEVEL_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    level: str
    text: str
    def __init__(self, level: _Optional[str] = ..., text: _Optional[str] = ...) -> None: ...

class Gap(_message.Message):
    __slots__ = ("start_ns", "end_ns", "reason", "stream", "missed", "critical")
    START_NS_FIELD_NUMBER: _ClassVar[int]
    END_NS_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    MISSED_FIELD_NUMBER: _ClassVar[int]
    CRITICAL_FIELD_NUMBER: _ClassVar[int]
    start_ns: int
    end_ns: int
    reason: str
    stream: str
    missed: int
    critical: bool
    def __init__(self, start_ns: _Optional[int] = ..., end_ns: _Optional[int] = ..., reason: _Optional[str] = ..., stream: _Optional[str] = ..., missed: _Optional[int] = ..., critical: _Optional[bool] = ...) -> None: ...

class ClockEstimate(_message.Message):
    __slots__ = ("offset_ns", "drift_ppm", "uncertainty_ns")
    OFFSET_NS_FIELD_NUMBER: _ClassVar[int]
    DRIFT_PPM_FIELD_NUMBER: _ClassVar[int]
    UNCERTAINTY_NS_FIELD_NUMBER: _ClassVar[int]
    offset_ns: int
    drift_ppm: float
    uncertainty_ns: int
    def __init__(self, offset_ns: _Optional[int] = ..., drift_ppm: _Optional[float] = ..., uncertainty_ns: _Optional[int] = ...) -> None: ...

class Presence(_message.Message):
    __slots__ = ("leaving", "host", "pid", "previous_incarnation", "previous_sequence")
    LEAVING_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    PID_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_INCARNATION_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    leaving: bool
    host: str
    pid: int
    previous_incarnation: int
    previous_sequence: int
    def __init__(self, leaving: _Optional[bool] = ..., host: _Optional[str] = ..., pid: _Optional[int] = ..., previous_incarnation: _Optional[int] = ..., previous_sequence: _Optional[int] = ...) -> None: ...

class Run(_message.Message):
    __slots__ = ("id", "status", "reason", "sources")
    ID_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    SOURCES_FIELD_NUMBER: _ClassVar[int]
    id: str
    status: str
    reason: str
    sources: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, id: _Optional[str] = ..., status: _Optional[str] = ..., reason: _Optional[str] = ..., sources: _Optional[_Iterable[str]] = ...) -> None: ...

class Block(_message.Message):
    __slots__ = ("number", "name")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    number: int
    name: str
    def __init__(self, number: _Optional[int] = ..., name: _Optional[str] = ...) -> None: ...

class Trial(_message.Message):
    __slots__ = ("number", "step", "phase", "condition", "repetition", "attempt", "block", "duration_s", "start_ns", "end_ns", "outcome", "reason", "parameters", "late_ns", "length_error_ns")
    class ParametersEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _value_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_value_pb2.Value, _Mapping]] = ...) -> None: ...
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    PHASE_FIELD_NUMBER: _ClassVar[int]
    CONDITION_FIELD_NUMBER: _ClassVar[int]
    REPETITION_FIELD_NUMBER: _ClassVar[int]
    ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    DURATION_S_FIELD_NUMBER: _ClassVar[int]
    START_NS_FIELD_NUMBER: _ClassVar[int]
    END_NS_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    LATE_NS_FIELD_NUMBER: _ClassVar[int]
    LENGTH_ERROR_NS_FIELD_NUMBER: _ClassVar[int]
    number: int
    step: int
    phase: str
    condition: str
    repetition: int
    attempt: int
    block: int
    duration_s: float
    start_ns: int
    end_ns: int
    outcome: str
    reason: str
    parameters: _containers.MessageMap[str, _value_pb2.Value]
    late_ns: int
    length_error_ns: int
    def __init__(self, number: _Optional[int] = ..., step: _Optional[int] = ..., phase: _Optional[str] = ..., condition: _Optional[str] = ..., repetition: _Optional[int] = ..., attempt: _Optional[int] = ..., block: _Optional[int] = ..., duration_s: _Optional[float] = ..., start_ns: _Optional[int] = ..., end_ns: _Optional[int] = ..., outcome: _Optional[str] = ..., reason: _Optional[str] = ..., parameters: _Optional[_Mapping[str, _value_pb2.Value]] = ..., late_ns: _Optional[int] = ..., length_error_ns: _Optional[int] = ...) -> None: ...

class Verdict(_message.Message):
    __slots__ = ("trial", "bad", "reason", "measures")
    class MeasuresEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _value_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_value_pb2.Value, _Mapping]] = ...) -> None: ...
    TRIAL_FIELD_NUMBER: _ClassVar[int]
    BAD_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    MEASURES_FIELD_NUMBER: _ClassVar[int]
    trial: int
    bad: bool
    reason: str
    measures: _containers.MessageMap[str, _value_pb2.Value]
    def __init__(self, trial: _Optional[int] = ..., bad: _Optional[bool] = ..., reason: _Optional[str] = ..., measures: _Optional[_Mapping[str, _value_pb2.Value]] = ...) -> None: ...
