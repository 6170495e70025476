"""The floor: DEALER to ROUTER, with a flat protobuf message encoded and decoded each way."""

import contextlib
from collections.abc import Iterator

import zmq

from bench.children import serving
from bench.peers import Echo, Ready
from rigbus.sim.server import free_port
from rigbus.v1.record_pb2 import Gap


@contextlib.contextmanager
def echo() -> Iterator[Echo]:
    address = f"tcp://127.0.0.1:{free_port()}"
    with serving(serve, address), zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.connect(address)

        def call(number: int, text: str) -> tuple[int, str]:
            socket.send(Gap(missed=number, reason=text).SerializeToString())
            reply = Gap.FromString(socket.recv())
            return reply.missed, reply.reason

        yield call


def serve(ready: Ready, address: str) -> None:
    socket = zmq.Context().socket(zmq.ROUTER)
    socket.bind(address)
    ready()
    while True:
        peer = socket.recv()
        asked = Gap.FromString(socket.recv())
        reply = Gap(missed=asked.missed, reason=asked.reason)
        socket.send(peer, zmq.SNDMORE)
        socket.send(reply.SerializeToString())
