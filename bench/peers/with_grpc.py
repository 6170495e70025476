"""gRPC: a blocking unary call, with the floor's message."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import grpc

from bench.children import serving
from bench.peers import Echo, Ready
from rigbus.sim.server import free_port
from rigbus.v1.record_pb2 import Gap


@contextlib.contextmanager
def echo() -> Iterator[Echo]:
    address, direct = f"127.0.0.1:{free_port()}", [("grpc.enable_http_proxy", 0)]
    with serving(serve, address), grpc.insecure_channel(address, direct) as channel:
        method = channel.unary_unary("/bench/echo", Gap.SerializeToString, Gap.FromString)

        def call(number: int, text: str) -> tuple[int, str]:
            reply = method(Gap(missed=number, reason=text))
            return reply.missed, reply.reason

        yield call


def serve(ready: Ready, address: str) -> None:
    method = grpc.unary_unary_rpc_method_handler(
        lambda asked, _: Gap(missed=asked.missed, reason=asked.reason),
        Gap.FromString,
        Gap.SerializeToString,
    )
    handler = grpc.method_handlers_generic_handler("bench", {"echo": method})
    server = grpc.server(ThreadPoolExecutor(1), [handler])
    server.add_insecure_port(address)
    server.start()
    ready()
    server.wait_for_termination()
