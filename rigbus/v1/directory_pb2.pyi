from rigbus.v1 import description_pb2 as _description_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Card(_message.Message):
    __slots__ = ("name", "kind", "host", "pid", "incarnation", "owner", "launch", "commands_endpoint", "control_endpoint", "stream_endpoint", "description", "device", "critical", "ready", "problem", "alive", "health", "url", "unsafe")
    NAME_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    HOST_FIELD_NUMBER: _ClassVar[int]
    PID_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    OWNER_FIELD_NUMBER: _ClassVar[int]
    LAUNCH_FIELD_NUMBER: _ClassVar[int]
    COMMANDS_ENDPOINT_FIELD_NUMBER: _ClassVar[int]
    CONTROL_ENDPOINT_FIELD_NUMBER: _ClassVar[int]
    STREAM_ENDPOINT_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    DEVICE_FIELD_NUMBER: _ClassVar[int]
    CRITICAL_FIELD_NUMBER: _ClassVar[int]
    READY_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    ALIVE_FIELD_NUMBER: _ClassVar[int]
    HEALTH_FIELD_NUMBER: _ClassVar[int]
    URL_FIELD_NUMBER: _ClassVar[int]
    UNSAFE_FIELD_NUMBER: _ClassVar[int]
    name: str
    kind: str
    host: str
    pid: int
    incarnation: int
    owner: str
    launch: str
    commands_endpoint: str
    control_endpoint: str
    stream_endpoint: str
    description: _description_pb2.Description
    device: bool
    critical: bool
    ready: bool
    problem: str
    alive: bool
    health: Health
    url: str
    unsafe: str
    def __init__(self, name: _Optional[str] = ..., kind: _Optional[str] = ..., host: _Optional[str] = ..., pid: _Optional[int] = ..., incarnation: _Optional[int] = ..., owner: _Optional[str] = ..., launch: _Optional[str] = ..., commands_endpoint: _Optional[str] = ..., control_endpoint: _Optional[str] = ..., stream_endpoint: _Optional[str] = ..., description: _Optional[_Union[_description_pb2.Description, _Mapping]] = ..., device: _Optional[bool] = ..., critical: _Optional[bool] = ..., ready: _Optional[bool] = ..., problem: _Optional[str] = ..., alive: _Optional[bool] = ..., health: _Optional[_Union[Health, _Mapping]] = ..., url: _Optional[str] = ..., unsafe: _Optional[str] = ...) -> None: ...

class Health(_message.Message):
    __slots__ = ("refused", "clock_offset_ns", "clock_uncertainty_ns")
    REFUSED_FIELD_NUMBER: _ClassVar[int]
    CLOCK_OFFSET_NS_FIELD_NUMBER: _ClassVar[int]
    CLOCK_UNCERTAINTY_NS_FIELD_NUMBER: _ClassVar[int]
    refused: int
    clock_offset_ns: int
    clock_uncertainty_ns: int
    def __init__(self, refused: _Optional[int] = ..., clock_offset_ns: _Optional[int] = ..., clock_uncertainty_ns: _Optional[int] = ...) -> None: ...

class Heartbeat(_message.Message):
    __slots__ = ("card", "leaving", "roster")
    CARD_FIELD_NUMBER: _ClassVar[int]
    LEAVING_FIELD_NUMBER: _ClassVar[int]
    ROSTER_FIELD_NUMBER: _ClassVar[int]
    card: Card
    leaving: bool
    roster: str
    def __init__(self, card: _Optional[_Union[Card, _Mapping]] = ..., leaving: _Optional[bool] = ..., roster: _Optional[str] = ...) -> None: ...

class Roster(_message.Message):
    __slots__ = ("id", "cards", "settled", "received_ns", "replied_ns", "epoch_ns", "up_id")
    ID_FIELD_NUMBER: _ClassVar[int]
    CARDS_FIELD_NUMBER: _ClassVar[int]
    SETTLED_FIELD_NUMBER: _ClassVar[int]
    RECEIVED_NS_FIELD_NUMBER: _ClassVar[int]
    REPLIED_NS_FIELD_NUMBER: _ClassVar[int]
    EPOCH_NS_FIELD_NUMBER: _ClassVar[int]
    UP_ID_FIELD_NUMBER: _ClassVar[int]
    id: str
    cards: _containers.RepeatedCompositeFieldContainer[Card]
    settled: bool
    received_ns: int
    replied_ns: int
    epoch_ns: int
    up_id: str
    def __init__(self, id: _Optional[str] = ..., cards: _Optional[_Iterable[_Union[Card, _Mapping]]] = ..., settled: _Optional[bool] = ..., received_ns: _Optional[int] = ..., replied_ns: _Optional[int] = ..., epoch_ns: _Optional[int] = ..., up_id: _Optional[str] = ...) -> None: ...
