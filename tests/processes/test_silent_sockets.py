"""A socket whose key was refused may take messages and never reconnect. Only silence shows it."""

import contextlib
import socket
import threading

import pytest
import zmq

from rigbus.bus.bus import Bus
from rigbus.bus.keyring import Keyring
from rigbus.bus.site import Site
from rigbus.v1.bus_pb2 import Ping, Reply, Request
from rigbus.v1.directory_pb2 import Card
from rigbus.v1.value_pb2 import OUTCOME_OK


@contextlib.contextmanager
def answering_only_a_second_connection(listener, keyring):
    """Hold the first connection open in silence, then serve on its port."""

    def serve():
        listener.settimeout(30)
        held, port = listener.accept()[0], listener.getsockname()[1]
        listener.close()
        with held, zmq.Context() as context, context.socket(zmq.ROUTER) as router:
            router.curve_publickey, router.curve_secretkey = keyring.pair("here")
            router.curve_server, router.linger = True, 0
            router.bind(f"tcp://127.0.0.1:{port}")
            while not done.is_set():
                if router.poll(20):
                    peer, frame = router.recv_multipart()
                    reply = Reply(id=Request.FromString(frame).id, outcome=OUTCOME_OK)
                    router.send_multipart([peer, reply.SerializeToString()])

    done = threading.Event()
    (thread := threading.Thread(target=serve)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize("silent", ["directory", "service"])
def test_a_silent_socket_is_replaced(tmp_path, silent):
    (keyring := Keyring(tmp_path)).make("here")
    listener = socket.create_server(("127.0.0.1", 0))
    endpoint = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
    with socket.create_server(("127.0.0.1", 0)) as nobody:
        elsewhere = f"tcp://127.0.0.1:{nobody.getsockname()[1]}"
        directory = endpoint if silent == "directory" else elsewhere
        site = Site("", "here", "127.0.0.1", directory, "here", 0, keys=str(tmp_path))
        with answering_only_a_second_connection(listener, keyring), Bus(site).join() as bus:
            if silent == "directory":
                assert bus.heartbeats.answered.wait(15)
            else:
                bus.heartbeats.cards = {"lamp": Card(host="here", control_endpoint=endpoint)}
                assert bus.caller.ask("lamp", Request(ping=Ping()), 15).outcome == OUTCOME_OK
