from rigbus.v1 import directory_pb2 as _directory_pb2
from rigbus.v1 import record_pb2 as _record_pb2
from rigbus.v1 import value_pb2 as _value_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Cause(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    CAUSE_UNSPECIFIED: _ClassVar[Cause]
    CAUSE_BAD_INPUT: _ClassVar[Cause]
    CAUSE_UNAVAILABLE: _ClassVar[Cause]
    CAUSE_MISADDRESSED: _ClassVar[Cause]
    CAUSE_LATE: _ClassVar[Cause]
CAUSE_UNSPECIFIED: Cause
CAUSE_BAD_INPUT: Cause
CAUSE_UNAVAILABLE: Cause
CAUSE_MISADDRESSED: Cause
CAUSE_LATE: Cause

class Request(_message.Message):
    __slots__ = ("version", "id", "to", "deadline_ns", "begun_ns", "caller", "call", "stage", "arm", "start", "heartbeat", "claim", "renew", "halt", "fetch", "ping")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    TO_FIELD_NUMBER: _ClassVar[int]
    DEADLINE_NS_FIELD_NUMBER: _ClassVar[int]
    BEGUN_NS_FIELD_NUMBER: _ClassVar[int]
    CALLER_FIELD_NUMBER: _ClassVar[int]
    CALL_FIELD_NUMBER: _ClassVar[int]
    STAGE_FIELD_NUMBER: _ClassVar[int]
    ARM_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    HEARTBEAT_FIELD_NUMBER: _ClassVar[int]
    CLAIM_FIELD_NUMBER: _ClassVar[int]
    RENEW_FIELD_NUMBER: _ClassVar[int]
    HALT_FIELD_NUMBER: _ClassVar[int]
    FETCH_FIELD_NUMBER: _ClassVar[int]
    PING_FIELD_NUMBER: _ClassVar[int]
    version: int
    id: str
    to: str
    deadline_ns: int
    begun_ns: int
    caller: str
    call: Call
    stage: Stage
    arm: Arm
    start: Start
    heartbeat: _directory_pb2.Heartbeat
    claim: Claim
    renew: Renew
    halt: Halt
    fetch: Fetch
    ping: Ping
    def __init__(self, version: _Optional[int] = ..., id: _Optional[str] = ..., to: _Optional[str] = ..., deadline_ns: _Optional[int] = ..., begun_ns: _Optional[int] = ..., caller: _Optional[str] = ..., call: _Optional[_Union[Call, _Mapping]] = ..., stage: _Optional[_Union[Stage, _Mapping]] = ..., arm: _Optional[_Union[Arm, _Mapping]] = ..., start: _Optional[_Union[Start, _Mapping]] = ..., heartbeat: _Optional[_Union[_directory_pb2.Heartbeat, _Mapping]] = ..., claim: _Optional[_Union[Claim, _Mapping]] = ..., renew: _Optional[_Union[Renew, _Mapping]] = ..., halt: _Optional[_Union[Halt, _Mapping]] = ..., fetch: _Optional[_Union[Fetch, _Mapping]] = ..., ping: _Optional[_Union[Ping, _Mapping]] = ...) -> None: ...

class Reply(_message.Message):
    __slots__ = ("id", "outcome", "error", "cause", "stopped", "result", "roster", "lease", "played", "batch", "armed", "safety")
    ID_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    STOPPED_FIELD_NUMBER: _ClassVar[int]
    RESULT_FIELD_NUMBER: _ClassVar[int]
    ROSTER_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    PLAYED_FIELD_NUMBER: _ClassVar[int]
    BATCH_FIELD_NUMBER: _ClassVar[int]
    ARMED_FIELD_NUMBER: _ClassVar[int]
    SAFETY_FIELD_NUMBER: _ClassVar[int]
    id: str
    outcome: _value_pb2.Outcome
    error: str
    cause: Cause
    stopped: bool
    result: _value_pb2.Value
    roster: _directory_pb2.Roster
    lease: Lease
    played: Played
    batch: Batch
    armed: Armed
    safety: Safety
    def __init__(self, id: _Optional[str] = ..., outcome: _Optional[_Union[_value_pb2.Outcome, str]] = ..., error: _Optional[str] = ..., cause: _Optional[_Union[Cause, str]] = ..., stopped: _Optional[bool] = ..., result: _Optional[_Union[_value_pb2.Value, _Mapping]] = ..., roster: _Optional[_Union[_directory_pb2.Roster, _Mapping]] = ..., lease: _Optional[_Union[Lease, _Mapping]] = ..., played: _Optional[_Union[Played, _Mapping]] = ..., batch: _Optional[_Union[Batch, _Mapping]] = ..., armed: _Optional[_Union[Armed, _Mapping]] = ..., safety: _Optional[_Union[Safety, _Mapping]] = ...) -> None: ...

class Call(_message.Message):
    __slots__ = ("command", "params", "then", "duration_s")
    class ParamsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _value_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_value_pb2.Value, _Mapping]] = ...) -> None: ...
    COMMAND_FIELD_NUMBER: _ClassVar[int]
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    THEN_FIELD_NUMBER: _ClassVar[int]
    DURATION_S_FIELD_NUMBER: _ClassVar[int]
    command: str
    params: _containers.MessageMap[str, _value_pb2.Value]
    then: str
    duration_s: float
    def __init__(self, command: _Optional[str] = ..., params: _Optional[_Mapping[str, _value_pb2.Value]] = ..., then: _Optional[str] = ..., duration_s: _Optional[float] = ...) -> None: ...

class Stage(_message.Message):
    __slots__ = ("run", "folder", "folder_host", "seed", "speed", "options", "setup", "block", "over", "present_ns")
    class OptionsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _value_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_value_pb2.Value, _Mapping]] = ...) -> None: ...
    class SetupEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: _value_pb2.Value
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[_value_pb2.Value, _Mapping]] = ...) -> None: ...
    RUN_FIELD_NUMBER: _ClassVar[int]
    FOLDER_FIELD_NUMBER: _ClassVar[int]
    FOLDER_HOST_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    SPEED_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    SETUP_FIELD_NUMBER: _ClassVar[int]
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    OVER_FIELD_NUMBER: _ClassVar[int]
    PRESENT_NS_FIELD_NUMBER: _ClassVar[int]
    run: str
    folder: str
    folder_host: str
    seed: int
    speed: float
    options: _containers.MessageMap[str, _value_pb2.Value]
    setup: _containers.MessageMap[str, _value_pb2.Value]
    block: _record_pb2.Block
    over: bool
    present_ns: int
    def __init__(self, run: _Optional[str] = ..., folder: _Optional[str] = ..., folder_host: _Optional[str] = ..., seed: _Optional[int] = ..., speed: _Optional[float] = ..., options: _Optional[_Mapping[str, _value_pb2.Value]] = ..., setup: _Optional[_Mapping[str, _value_pb2.Value]] = ..., block: _Optional[_Union[_record_pb2.Block, _Mapping]] = ..., over: _Optional[bool] = ..., present_ns: _Optional[int] = ...) -> None: ...

class Arm(_message.Message):
    __slots__ = ("lease", "segment", "trial", "cues", "ends_trial")
    LEASE_FIELD_NUMBER: _ClassVar[int]
    SEGMENT_FIELD_NUMBER: _ClassVar[int]
    TRIAL_FIELD_NUMBER: _ClassVar[int]
    CUES_FIELD_NUMBER: _ClassVar[int]
    ENDS_TRIAL_FIELD_NUMBER: _ClassVar[int]
    lease: str
    segment: int
    trial: int
    cues: _containers.RepeatedCompositeFieldContainer[Cue]
    ends_trial: bool
    def __init__(self, lease: _Optional[str] = ..., segment: _Optional[int] = ..., trial: _Optional[int] = ..., cues: _Optional[_Iterable[_Union[Cue, _Mapping]]] = ..., ends_trial: _Optional[bool] = ...) -> None: ...

class Cue(_message.Message):
    __slots__ = ("offset_ns", "call", "hook", "onset_s")
    OFFSET_NS_FIELD_NUMBER: _ClassVar[int]
    CALL_FIELD_NUMBER: _ClassVar[int]
    HOOK_FIELD_NUMBER: _ClassVar[int]
    ONSET_S_FIELD_NUMBER: _ClassVar[int]
    offset_ns: int
    call: Call
    hook: bool
    onset_s: float
    def __init__(self, offset_ns: _Optional[int] = ..., call: _Optional[_Union[Call, _Mapping]] = ..., hook: _Optional[bool] = ..., onset_s: _Optional[float] = ...) -> None: ...

class Armed(_message.Message):
    __slots__ = ("preparation_ns", "cue_ns", "end_ns", "pace")
    class PreparationNsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: int
        def __init__(self, key: _Optional[int] = ..., value: _Optional[int] = ...) -> None: ...
    PREPARATION_NS_FIELD_NUMBER: _ClassVar[int]
    CUE_NS_FIELD_NUMBER: _ClassVar[int]
    END_NS_FIELD_NUMBER: _ClassVar[int]
    PACE_FIELD_NUMBER: _ClassVar[int]
    preparation_ns: _containers.ScalarMap[int, int]
    cue_ns: int
    end_ns: int
    pace: float
    def __init__(self, preparation_ns: _Optional[_Mapping[int, int]] = ..., cue_ns: _Optional[int] = ..., end_ns: _Optional[int] = ..., pace: _Optional[float] = ...) -> None: ...

class Start(_message.Message):
    __slots__ = ("lease", "segment", "start_ns", "forgiving", "offsets_ns", "prepare_ns", "tolerance", "pace", "follows")
    class PrepareNsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: int
        def __init__(self, key: _Optional[int] = ..., value: _Optional[int] = ...) -> None: ...
    LEASE_FIELD_NUMBER: _ClassVar[int]
    SEGMENT_FIELD_NUMBER: _ClassVar[int]
    START_NS_FIELD_NUMBER: _ClassVar[int]
    FORGIVING_FIELD_NUMBER: _ClassVar[int]
    OFFSETS_NS_FIELD_NUMBER: _ClassVar[int]
    PREPARE_NS_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    PACE_FIELD_NUMBER: _ClassVar[int]
    FOLLOWS_FIELD_NUMBER: _ClassVar[int]
    lease: str
    segment: int
    start_ns: int
    forgiving: bool
    offsets_ns: _containers.RepeatedScalarFieldContainer[int]
    prepare_ns: _containers.ScalarMap[int, int]
    tolerance: Tolerance
    pace: float
    follows: bool
    def __init__(self, lease: _Optional[str] = ..., segment: _Optional[int] = ..., start_ns: _Optional[int] = ..., forgiving: _Optional[bool] = ..., offsets_ns: _Optional[_Iterable[int]] = ..., prepare_ns: _Optional[_Mapping[int, int]] = ..., tolerance: _Optional[_Union[Tolerance, _Mapping]] = ..., pace: _Optional[float] = ..., follows: _Optional[bool] = ...) -> None: ...

class Tolerance(_message.Message):
    __slots__ = ("late_ms", "length_ms", "length_percent")
    LATE_MS_FIELD_NUMBER: _ClassVar[int]
    LENGTH_MS_FIELD_NUMBER: _ClassVar[int]
    LENGTH_PERCENT_FIELD_NUMBER: _ClassVar[int]
    late_ms: float
    length_ms: float
    length_percent: float
    def __init__(self, late_ms: _Optional[float] = ..., length_ms: _Optional[float] = ..., length_percent: _Optional[float] = ...) -> None: ...

class Played(_message.Message):
    __slots__ = ("finished_ns", "errors", "late_ns", "length_error_ns", "faults", "clock_end_ns")
    FINISHED_NS_FIELD_NUMBER: _ClassVar[int]
    ERRORS_FIELD_NUMBER: _ClassVar[int]
    LATE_NS_FIELD_NUMBER: _ClassVar[int]
    LENGTH_ERROR_NS_FIELD_NUMBER: _ClassVar[int]
    FAULTS_FIELD_NUMBER: _ClassVar[int]
    CLOCK_END_NS_FIELD_NUMBER: _ClassVar[int]
    finished_ns: int
    errors: _containers.RepeatedScalarFieldContainer[str]
    late_ns: int
    length_error_ns: int
    faults: _containers.RepeatedScalarFieldContainer[str]
    clock_end_ns: int
    def __init__(self, finished_ns: _Optional[int] = ..., errors: _Optional[_Iterable[str]] = ..., late_ns: _Optional[int] = ..., length_error_ns: _Optional[int] = ..., faults: _Optional[_Iterable[str]] = ..., clock_end_ns: _Optional[int] = ...) -> None: ...

class Claim(_message.Message):
    __slots__ = ("holder", "run", "endpoint", "host")
    HOLDER_FIELD_NUMBER: _ClassVar[int]
    RUN_FIELD_NUMBER: _ClassVar[int]
    ENDPOINT_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    holder: str
    run: str
    endpoint: str
    host: str
    def __init__(self, holder: _Optional[str] = ..., run: _Optional[str] = ..., endpoint: _Optional[str] = ..., host: _Optional[str] = ...) -> None: ...

class Lease(_message.Message):
    __slots__ = ("id", "opening", "stopped", "heard_ns", "gaps", "silence", "unheard", "recorded", "driven_by_peer")
    ID_FIELD_NUMBER: _ClassVar[int]
    OPENING_FIELD_NUMBER: _ClassVar[int]
    STOPPED_FIELD_NUMBER: _ClassVar[int]
    HEARD_NS_FIELD_NUMBER: _ClassVar[int]
    GAPS_FIELD_NUMBER: _ClassVar[int]
    SILENCE_FIELD_NUMBER: _ClassVar[int]
    UNHEARD_FIELD_NUMBER: _ClassVar[int]
    RECORDED_FIELD_NUMBER: _ClassVar[int]
    DRIVEN_BY_PEER_FIELD_NUMBER: _ClassVar[int]
    id: str
    opening: str
    stopped: bool
    heard_ns: int
    gaps: _containers.RepeatedCompositeFieldContainer[_record_pb2.Gap]
    silence: str
    unheard: str
    recorded: Position
    driven_by_peer: bool
    def __init__(self, id: _Optional[str] = ..., opening: _Optional[str] = ..., stopped: _Optional[bool] = ..., heard_ns: _Optional[int] = ..., gaps: _Optional[_Iterable[_Union[_record_pb2.Gap, _Mapping]]] = ..., silence: _Optional[str] = ..., unheard: _Optional[str] = ..., recorded: _Optional[_Union[Position, _Mapping]] = ..., driven_by_peer: _Optional[bool] = ...) -> None: ...

class Renew(_message.Message):
    __slots__ = ("lease",)
    LEASE_FIELD_NUMBER: _ClassVar[int]
    lease: str
    def __init__(self, lease: _Optional[str] = ...) -> None: ...

class Halt(_message.Message):
    __slots__ = ("by_operator", "stop_id", "reason", "run", "then_end", "linger_s", "if_driven_by")
    BY_OPERATOR_FIELD_NUMBER: _ClassVar[int]
    STOP_ID_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    RUN_FIELD_NUMBER: _ClassVar[int]
    THEN_END_FIELD_NUMBER: _ClassVar[int]
    LINGER_S_FIELD_NUMBER: _ClassVar[int]
    IF_DRIVEN_BY_FIELD_NUMBER: _ClassVar[int]
    by_operator: bool
    stop_id: str
    reason: str
    run: str
    then_end: bool
    linger_s: float
    if_driven_by: str
    def __init__(self, by_operator: _Optional[bool] = ..., stop_id: _Optional[str] = ..., reason: _Optional[str] = ..., run: _Optional[str] = ..., then_end: _Optional[bool] = ..., linger_s: _Optional[float] = ..., if_driven_by: _Optional[str] = ...) -> None: ...

class Safety(_message.Message):
    __slots__ = ("problem",)
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    problem: str
    def __init__(self, problem: _Optional[str] = ...) -> None: ...

class Position(_message.Message):
    __slots__ = ("incarnation", "sequence")
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    incarnation: int
    sequence: int
    def __init__(self, incarnation: _Optional[int] = ..., sequence: _Optional[int] = ...) -> None: ...

class Fetch(_message.Message):
    __slots__ = ("run", "after", "confirmed")
    RUN_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    CONFIRMED_FIELD_NUMBER: _ClassVar[int]
    run: str
    after: Position
    confirmed: Position
    def __init__(self, run: _Optional[str] = ..., after: _Optional[_Union[Position, _Mapping]] = ..., confirmed: _Optional[_Union[Position, _Mapping]] = ...) -> None: ...

class Batch(_message.Message):
    __slots__ = ("records", "until_ns", "finished", "newest")
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    UNTIL_NS_FIELD_NUMBER: _ClassVar[int]
    FINISHED_FIELD_NUMBER: _ClassVar[int]
    NEWEST_FIELD_NUMBER: _ClassVar[int]
    records: _containers.RepeatedScalarFieldContainer[bytes]
    until_ns: int
    finished: bool
    newest: Position
    def __init__(self, records: _Optional[_Iterable[bytes]] = ..., until_ns: _Optional[int] = ..., finished: _Optional[bool] = ..., newest: _Optional[_Union[Position, _Mapping]] = ...) -> None: ...

class Ping(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Answer(_message.Message):
    __slots__ = ("id", "deadline_ns", "command", "reply", "trial", "planned_ns")
    ID_FIELD_NUMBER: _ClassVar[int]
    DEADLINE_NS_FIELD_NUMBER: _ClassVar[int]
    COMMAND_FIELD_NUMBER: _ClassVar[int]
    REPLY_FIELD_NUMBER: _ClassVar[int]
    TRIAL_FIELD_NUMBER: _ClassVar[int]
    PLANNED_NS_FIELD_NUMBER: _ClassVar[int]
    id: str
    deadline_ns: int
    command: str
    reply: bytes
    trial: int
    planned_ns: int
    def __init__(self, id: _Optional[str] = ..., deadline_ns: _Optional[int] = ..., command: _Optional[str] = ..., reply: _Optional[bytes] = ..., trial: _Optional[int] = ..., planned_ns: _Optional[int] = ...) -> None: ...
