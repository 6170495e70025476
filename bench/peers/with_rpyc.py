"""rpyc: a threaded server, with the method looked up once."""

import contextlib
from collections.abc import Iterator

import rpyc

from bench.children import serving
from bench.peers import Echo, Ready
from rigbus.sim.server import free_port


class _Service(rpyc.Service):  # type: ignore[misc]
    def exposed_echo(self, number: int, text: str) -> tuple[int, str]:
        return number, text


@contextlib.contextmanager
def echo() -> Iterator[Echo]:
    port = free_port()
    with serving(serve, port), rpyc.connect("127.0.0.1", port) as connection:
        yield connection.root.echo


def serve(ready: Ready, port: int) -> None:
    server = rpyc.ThreadedServer(_Service, hostname="127.0.0.1", port=port, auto_register=False)
    server.listener.listen()
    ready()
    server.start()
