"""Admits only a program on this computer, or the console's own page, that has the token."""

import hmac
import re

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Any port, so that an SSH tunnel works. Another name could be a web site's, pointed at loopback.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)

_HEADERS = {
    "content-security-policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}


class AccessCheck:
    """Middleware that refuses foreign requests, and adds security headers to every answer."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        answer = self._refusal(HTTPConnection(scope)) or self._app
        await answer(scope, receive, send_with_headers)

    def _refusal(self, request: HTTPConnection) -> JSONResponse | None:
        host = request.headers.get("host", "")
        if not _OWN_HOST.fullmatch(host):
            return _refused(403, "the console answers only as 127.0.0.1 or localhost")
        if request.headers.get("origin", own := f"http://{host}") != own:
            return _refused(403, "the console takes no requests from other sites' pages")
        if request.scope["path"].startswith("/api/") and not self._has_token(request):
            return _refused(401, "the token is missing or wrong; `rigbus status` prints it")
        return None

    def _has_token(self, request: HTTPConnection) -> bool:
        """Check the token, which a GET may have in its query, since a link carries no header."""
        given = request.headers.get("authorization", "").removeprefix("Bearer ")
        if not given and request.scope["method"] == "GET":
            given = request.query_params.get("token", "")
        return hmac.compare_digest(given.encode(errors="replace"), self._token)


def _refused(status: int, text: str) -> JSONResponse:
    return JSONResponse({"error": text}, status)
