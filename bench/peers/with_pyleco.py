"""pyleco: a Director calls an Actor through a Coordinator."""

import contextlib
import logging
from collections.abc import Iterator
from functools import partial

import zmq
from pyleco.actors import actor
from pyleco.coordinators.coordinator import Coordinator
from pyleco.directors.director import Director
from pyleco.utils.coordinator_utils import ZmqMultiSocket
from pyleco.utils.zmq_log_handler import ZmqLogHandler

from bench.children import serving
from bench.peers import Echo, Ready
from rigbus.sim.server import free_port

_HOST = "127.0.0.1"


class _LoopbackSocket(ZmqMultiSocket):  # type: ignore[misc]
    """The Coordinator would otherwise bind every interface."""

    def bind(self, host: str = "", port: int = 0) -> None:
        super().bind(_HOST, port)


class _Instrument:
    def echo(self, number: int, text: str) -> tuple[int, str]:
        return number, text


@contextlib.contextmanager
def echo() -> Iterator[Echo]:
    port = free_port()
    with (
        serving(coordinate, port),
        serving(act, port),
        Director(actor="echo", host=_HOST, port=port, timeout=10) as director,
    ):
        yield partial(director.call_action, "echo")


def coordinate(ready: Ready, port: int) -> None:
    coordinator = Coordinator("bench", _HOST, port, multi_socket=_LoopbackSocket())
    ready()
    coordinator.routing()


def act(ready: Ready, port: int) -> None:
    # Its log and its data go to a socket of ours, not to whatever has pyleco's usual ports.
    sink: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
    ours = {"host": _HOST, "port": sink.bind_to_random_port(f"tcp://{_HOST}")}
    actor.DataPublisher = partial(actor.DataPublisher, **ours)
    log = logging.getLogger("echo")
    log.addHandler(ZmqLogHandler(**ours))
    served = actor.Actor("echo", _Instrument, host=_HOST, port=port, log=log)
    served.connect()
    sign_in = served.sign_in

    def sign_in_and_say_so() -> None:
        sign_in()
        ready()

    served.sign_in = sign_in_and_say_so
    served.listen()
