"""Serves NI's gRPC device service on loopback, and keeps the board's time passing."""

import re
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import grpc
import numpy as np
from google.protobuf.wrappers_pb2 import BytesValue
from nidaqmx._stubs import nidaqmx_pb2
from nidaqmx.error_codes import DAQmxErrors as Code

from .board import SimulatedBoard
from .calls.questions import AttributeCalls
from .calls.samples import SampleCalls
from .calls.settings import SettingCalls
from .calls.tasks import TaskCalls
from .calls.watchdogs import WatchdogCalls
from .refusal import DaqmxRefusal, ServerRefusal

_SERVICE = nidaqmx_pb2.DESCRIPTOR.services_by_name["NiDAQmx"]
_ATTRIBUTE_CALL = re.compile(
    r"(Get|Set)(SystemInfo|Device|PhysicalChan|Chan|Task|Timing|Trig|Buffer|Read|Write|Watchdog)"
    r"Attribute\w+"
)
_STEP_S = 0.01
_TIME_OUTS = (Code.SAMPLES_CAN_NOT_YET_BE_WRITTEN, Code.WAIT_UNTIL_DONE_DOES_NOT_INDICATE_DONE)


class DeviceServer:
    """The server. One lock covers the board, and is let go by whatever waits."""

    def __init__(self, board: SimulatedBoard) -> None:
        self._board, self._lock = board, threading.Condition()
        groups = (SampleCalls, TaskCalls, SettingCalls, WatchdogCalls)
        self._groups = [group(board, self._pause) for group in groups]
        self._attributes = AttributeCalls(board, self._pause)
        self._closed = self._asleep = False
        self.hung_until = 0.0
        self.refusals: dict[str, list[int]] = {}
        """The codes with which the next calls of each name fail."""
        self.port = 0
        self.listen()
        self._timer = threading.Thread(target=self._keep_time, name="daq board", daemon=True)
        self._timer.start()

    def listen(self) -> None:
        options = [("grpc.so_reuseport", 0), ("grpc.max_receive_message_length", -1)]
        handlers = {
            method.name: grpc.unary_unary_rpc_method_handler(partial(self._answer, method))
            for method in _SERVICE.methods
        }
        self._workers = ThreadPoolExecutor(16, "daq server")
        service = grpc.method_handlers_generic_handler(_SERVICE.full_name, handlers)
        self._server = grpc.server(self._workers, [service], options=options)
        self.port = self._server.add_insecure_port(f"127.0.0.1:{self.port}")
        self._server.start()

    def stop_listening(self) -> None:
        self._server.stop(grace=None).wait()
        self._workers.shutdown(wait=False)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._lock.notify_all()
        self.stop_listening()
        self._timer.join()

    @contextmanager
    def board_now(self) -> Iterator[SimulatedBoard]:
        """The board, brought up to the present, for the caller alone."""
        with self._lock:
            self._board.catch_up()
            try:
                yield self._board
            finally:
                self._board.account.publish(self._board.now_ns)
                if self._asleep and not self._board.is_idle():
                    self._lock.notify_all()

    def _keep_time(self) -> None:
        with self._lock:
            while not self._closed:
                if time.perf_counter_ns() - self._board.now_ns > _STEP_S * 1e9 / 2:
                    self._board.catch_up()
                self._asleep = self._board.is_idle()
                self._lock.wait(None if self._asleep else _STEP_S)

    def _pause(self, longest_s: float) -> None:
        self._lock.wait(min(longest_s, _STEP_S))
        if self._closed:
            raise ServerRefusal(grpc.StatusCode.UNAVAILABLE, "the server has stopped")
        self._board.catch_up()

    def _answer(self, method: Any, wire: bytes, context: grpc.ServicerContext) -> bytes:
        request = getattr(nidaqmx_pb2, method.input_type.name).FromString(wire)
        with self._lock:
            while not self._closed and (left_s := self.hung_until - time.perf_counter()) > 0:
                self._lock.wait(min(left_s, 0.05))
        try:
            with self.board_now() as board:
                try:
                    fields = self._call(method, request)
                except (DaqmxRefusal, ServerRefusal) as refusal:
                    code = getattr(refusal, "code", None)
                    if code not in _TIME_OUTS:
                        board.account.tell(
                            "refused", board.now_ns, call=method.name, code=code, why=refusal.reason
                        )
                    raise
        except ServerRefusal as refusal:
            context.abort(refusal.status, refusal.reason)
        except DaqmxRefusal as refusal:
            metadata = [("ni-error", str(refusal.code))]
            for verb, key in (("Read", "read"), ("Write", "written")):
                if method.name.startswith(verb):
                    metadata.append((f"ni-samps-per-chan-{key}", str(refusal.moved)))
            context.set_trailing_metadata(tuple(metadata))
            context.abort(grpc.StatusCode.UNKNOWN, refusal.reason)
        return _encode(method.output_type, fields or {})

    def _call(self, method: Any, request: Any) -> dict[str, Any] | None:
        if codes := self.refusals.get(method.name):
            raise DaqmxRefusal(codes.pop(0), "a fault was injected")
        for group in self._groups:
            if call := getattr(group, method.name, None):
                return call(request)  # type: ignore[no-any-return]
        if not (match := _ATTRIBUTE_CALL.fullmatch(method.name)):
            raise ServerRefusal(grpc.StatusCode.UNIMPLEMENTED, f"{method.name} is not simulated")
        number = request.attribute_raw or request.attribute
        known = method.input_type.fields_by_name["attribute"].enum_type.values_by_number
        name = known[number].name.partition("_ATTRIBUTE_")[2] if number in known else hex(number)
        if match[1] == "Set":
            value = getattr(request, "value_raw", 0) or request.value
            self._attributes.set_attribute(name, value, request)
            return None
        field = "value_raw" if "value_raw" in method.output_type.fields_by_name else "value"
        return {field: self._attributes.get_attribute(match[2], name, request)}


def _encode(message: Any, fields: dict[str, Any]) -> bytes:
    """A response's bytes. An array of doubles goes as it lies in memory, which is far quicker."""
    wire = b""
    if isinstance(fields.get("read_array"), np.ndarray):
        tag = message.fields_by_name["read_array"].number << 3 | 2
        packed = BytesValue(value=fields.pop("read_array").astype("<f8").tobytes())
        wire = bytes([tag]) + packed.SerializeToString()[1:] if packed.value else b""
    return wire + bytes(getattr(nidaqmx_pb2, message.name)(**fields).SerializeToString())
