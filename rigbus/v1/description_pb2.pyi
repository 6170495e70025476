from rigbus.v1 import value_pb2 as _value_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Description(_message.Message):
    __slots__ = ("summary", "commands", "streams", "hooks", "open_ended", "pretrial_sets_up", "has_safe_state", "has_outputs", "acts_at_return", "prepared", "idle_after", "forgets_on_opening", "clock", "pulse_settings", "pulse_busy_s")
    class PulseSettingsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    COMMANDS_FIELD_NUMBER: _ClassVar[int]
    STREAMS_FIELD_NUMBER: _ClassVar[int]
    HOOKS_FIELD_NUMBER: _ClassVar[int]
    OPEN_ENDED_FIELD_NUMBER: _ClassVar[int]
    PRETRIAL_SETS_UP_FIELD_NUMBER: _ClassVar[int]
    HAS_SAFE_STATE_FIELD_NUMBER: _ClassVar[int]
    HAS_OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    ACTS_AT_RETURN_FIELD_NUMBER: _ClassVar[int]
    PREPARED_FIELD_NUMBER: _ClassVar[int]
    IDLE_AFTER_FIELD_NUMBER: _ClassVar[int]
    FORGETS_ON_OPENING_FIELD_NUMBER: _ClassVar[int]
    CLOCK_FIELD_NUMBER: _ClassVar[int]
    PULSE_SETTINGS_FIELD_NUMBER: _ClassVar[int]
    PULSE_BUSY_S_FIELD_NUMBER: _ClassVar[int]
    summary: str
    commands: _containers.RepeatedCompositeFieldContainer[CommandInfo]
    streams: _containers.RepeatedCompositeFieldContainer[StreamInfo]
    hooks: _containers.RepeatedScalarFieldContainer[str]
    open_ended: bool
    pretrial_sets_up: bool
    has_safe_state: bool
    has_outputs: bool
    acts_at_return: bool
    prepared: _containers.RepeatedScalarFieldContainer[str]
    idle_after: _containers.RepeatedScalarFieldContainer[str]
    forgets_on_opening: bool
    clock: SampleClock
    pulse_settings: _containers.ScalarMap[str, str]
    pulse_busy_s: float
    def __init__(self, summary: _Optional[str] = ..., commands: _Optional[_Iterable[_Union[CommandInfo, _Mapping]]] = ..., streams: _Optional[_Iterable[_Union[StreamInfo, _Mapping]]] = ..., hooks: _Optional[_Iterable[str]] = ..., open_ended: _Optional[bool] = ..., pretrial_sets_up: _Optional[bool] = ..., has_safe_state: _Optional[bool] = ..., has_outputs: _Optional[bool] = ..., acts_at_return: _Optional[bool] = ..., prepared: _Optional[_Iterable[str]] = ..., idle_after: _Optional[_Iterable[str]] = ..., forgets_on_opening: _Optional[bool] = ..., clock: _Optional[_Union[SampleClock, _Mapping]] = ..., pulse_settings: _Optional[_Mapping[str, str]] = ..., pulse_busy_s: _Optional[float] = ...) -> None: ...

class SampleClock(_message.Message):
    __slots__ = ("rate_hz", "lead_s", "outputs")
    RATE_HZ_FIELD_NUMBER: _ClassVar[int]
    LEAD_S_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    rate_hz: float
    lead_s: float
    outputs: _containers.RepeatedCompositeFieldContainer[OutputInfo]
    def __init__(self, rate_hz: _Optional[float] = ..., lead_s: _Optional[float] = ..., outputs: _Optional[_Iterable[_Union[OutputInfo, _Mapping]]] = ...) -> None: ...

class OutputInfo(_message.Message):
    __slots__ = ("name", "minimum", "maximum", "rest", "unit", "digital")
    NAME_FIELD_NUMBER: _ClassVar[int]
    MINIMUM_FIELD_NUMBER: _ClassVar[int]
    MAXIMUM_FIELD_NUMBER: _ClassVar[int]
    REST_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    DIGITAL_FIELD_NUMBER: _ClassVar[int]
    name: str
    minimum: float
    maximum: float
    rest: float
    unit: str
    digital: bool
    def __init__(self, name: _Optional[str] = ..., minimum: _Optional[float] = ..., maximum: _Optional[float] = ..., rest: _Optional[float] = ..., unit: _Optional[str] = ..., digital: _Optional[bool] = ...) -> None: ...

class CommandInfo(_message.Message):
    __slots__ = ("name", "summary", "parameters", "open_ended", "barrier", "query", "setting", "resets", "timeout_s", "setup", "clocked", "trigger", "between_runs")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    OPEN_ENDED_FIELD_NUMBER: _ClassVar[int]
    BARRIER_FIELD_NUMBER: _ClassVar[int]
    QUERY_FIELD_NUMBER: _ClassVar[int]
    SETTING_FIELD_NUMBER: _ClassVar[int]
    RESETS_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_S_FIELD_NUMBER: _ClassVar[int]
    SETUP_FIELD_NUMBER: _ClassVar[int]
    CLOCKED_FIELD_NUMBER: _ClassVar[int]
    TRIGGER_FIELD_NUMBER: _ClassVar[int]
    BETWEEN_RUNS_FIELD_NUMBER: _ClassVar[int]
    name: str
    summary: str
    parameters: _containers.RepeatedCompositeFieldContainer[ParameterInfo]
    open_ended: bool
    barrier: bool
    query: bool
    setting: str
    resets: bool
    timeout_s: float
    setup: bool
    clocked: bool
    trigger: bool
    between_runs: bool
    def __init__(self, name: _Optional[str] = ..., summary: _Optional[str] = ..., parameters: _Optional[_Iterable[_Union[ParameterInfo, _Mapping]]] = ..., open_ended: _Optional[bool] = ..., barrier: _Optional[bool] = ..., query: _Optional[bool] = ..., setting: _Optional[str] = ..., resets: _Optional[bool] = ..., timeout_s: _Optional[float] = ..., setup: _Optional[bool] = ..., clocked: _Optional[bool] = ..., trigger: _Optional[bool] = ..., between_runs: _Optional[bool] = ...) -> None: ...

class ParameterInfo(_message.Message):
    __slots__ = ("name", "type", "required", "nullable", "default", "choices", "minimum", "maximum", "items")
    NAME_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    REQUIRED_FIELD_NUMBER: _ClassVar[int]
    NULLABLE_FIELD_NUMBER: _ClassVar[int]
    DEFAULT_FIELD_NUMBER: _ClassVar[int]
    CHOICES_FIELD_NUMBER: _ClassVar[int]
    MINIMUM_FIELD_NUMBER: _ClassVar[int]
    MAXIMUM_FIELD_NUMBER: _ClassVar[int]
    ITEMS_FIELD_NUMBER: _ClassVar[int]
    name: str
    type: str
    required: bool
    nullable: bool
    default: _value_pb2.Value
    choices: _containers.RepeatedCompositeFieldContainer[_value_pb2.Value]
    minimum: float
    maximum: float
    items: _containers.RepeatedCompositeFieldContainer[ParameterInfo]
    def __init__(self, name: _Optional[str] = ..., type: _Optional[str] = ..., required: _Optional[bool] = ..., nullable: _Optional[bool] = ..., default: _Optional[_Union[_value_pb2.Value, _Mapping]] = ..., choices: _Optional[_Iterable[_Union[_value_pb2.Value, _Mapping]]] = ..., minimum: _Optional[float] = ..., maximum: _Optional[float] = ..., items: _Optional[_Iterable[_Union[ParameterInfo, _Mapping]]] = ...) -> None: ...

class StreamInfo(_message.Message):
    __slots__ = ("name", "summary", "pulses", "pulse_rate_hz")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    PULSES_FIELD_NUMBER: _ClassVar[int]
    PULSE_RATE_HZ_FIELD_NUMBER: _ClassVar[int]
    name: str
    summary: str
    pulses: bool
    pulse_rate_hz: float
    def __init__(self, name: _Optional[str] = ..., summary: _Optional[str] = ..., pulses: _Optional[bool] = ..., pulse_rate_hz: _Optional[float] = ...) -> None: ...
