"""The console's process. Until a first browser comes it only holds its port, and imports little."""

import secrets
import select
import socket
from pathlib import Path

from rigbus.bus.service import FROZEN_S, STARTING_S, Identity, Service
from rigbus.bus.site import Site
from rigbus.errors import RigbusError
from rigbus.files import replace_file
from rigbus.rig.programs import Layout

_LOOPBACK = "127.0.0.1"


def serve(site: Site, identity: Identity) -> Service:
    service = Service(site, identity)
    listener, token = _listen(Layout.load(site.state).console_port or 0), _token(service.folder)
    # A browser never sends the part after `#`, so it reaches no log and no other site.
    service.card.url = f"http://{_LOOPBACK}:{listener.getsockname()[1]}/#token={token}"
    service.card.description.summary = "The operator's page, and its HTTP API."
    service.join()
    service.start_thread("web", lambda: _serve_pages(service, listener, token))
    service.serve()
    return service


def _serve_pages(service: Service, listener: socket.socket, token: str) -> None:
    select.select([listener], [], [])
    service.patience_s = STARTING_S
    service.write_liveness()
    from . import web

    server = web.make_server(service, token)
    service.patience_s = FROZEN_S
    server.run([listener])


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise RigbusError(
            f"cannot listen on port {port} ({error.strerror}); "
            "free it, or choose another with `console: {port: ...}` in the rig file"
        ) from None


def _token(folder: Path) -> str:
    """Read or make the token, which lasts as long as the rig's state folder and is as private."""
    file = folder / "token"
    if not (file.exists() and file.read_bytes().strip()):
        replace_file(file, secrets.token_hex(16).encode())
    return file.read_text(encoding="ascii").strip()
