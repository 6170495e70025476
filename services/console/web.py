"""The web server: the page's files, the live feed, and the API with its errors as JSON."""

import asyncio
import json
import logging
import mimetypes
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.staticfiles import StaticFiles

from rigbus.bus.description import check_params, describe_method
from rigbus.bus.replies import explain
from rigbus.bus.service import Service
from rigbus.errors import InputError, NoAnswerError, ProblemsError, RigbusError

from .access import AccessCheck
from .api import ENDPOINTS, Api, ApiRoute
from .live_feed import LINGER_S, LiveFeed
from .to_json import to_json

_MOST_BYTES = 1 << 20
_WORKERS = 16
_STATUSES = ((InputError, 400), (NoAnswerError, 503), (RigbusError, 409), (Exception, 500))


def make_server(service: Service, token: str) -> uvicorn.Server:
    feed = LiveFeed()
    api = Api(service, feed)
    # Pools whose threads last, because each keeps its own sockets to the bus.
    pools = {False: ThreadPoolExecutor(_WORKERS), True: ThreadPoolExecutor(_WORKERS)}

    async def live(request: Request) -> Response:
        news = await feed.news(request.query_params.get("cursor", ""), LINGER_S / 3)
        return Response(news, media_type="application/json")

    files = StaticFiles(directory=Path(__file__).with_name("static"), html=True)
    mimetypes.add_type("text/javascript", ".js")  # Windows may have it as plain text
    routes = [
        Route("/api/live", live),
        *(Route(e.path, _handler(api, e, pools[e.urgent]), methods=[e.verb]) for e in ENDPOINTS),
        Route("/", files),
        Route("/{file}", files),
    ]
    app = AccessCheck(
        Starlette(routes=routes, exception_handlers={HTTPException: _no_route}), token
    )
    return uvicorn.Server(
        uvicorn.Config(
            app,
            lifespan="off",
            ws="none",
            log_config=None,
            log_level="warning",
            access_log=False,  # a link's query holds the token
            proxy_headers=False,
        )
    )


def _handler(api: Api, at: ApiRoute, pool: Executor) -> Callable[[Request], Awaitable[Response]]:
    info = describe_method(at.path, at.method)

    async def handle(request: Request) -> Response:
        try:
            params = check_params(info, await _given(request) | request.path_params)
            work = partial(at.method, api, **params)
            result = await asyncio.get_running_loop().run_in_executor(pool, work)
        except Exception as error:
            return _failure(error)
        return result if isinstance(result, Response) else _json({} if result is None else result)

    return handle


async def _given(request: Request) -> dict[str, Any]:
    if request.method != "POST":
        return {key: value for key, value in request.query_params.items() if key != "token"}
    body = b""
    async for part in request.stream():
        if len(body := body + part) > _MOST_BYTES:
            raise InputError("the request is larger than 1 MB")
    try:
        given = json.loads(body or b"{}")
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise InputError('the body must be a JSON object, such as {"text": "hello"}')
    return given


def _failure(error: Exception) -> Response:
    if not isinstance(error, RigbusError):
        logging.error("a request failed", exc_info=error)
    status = next(status for kind, status in _STATUSES if isinstance(error, kind))
    answer: dict[str, Any] = {"error": explain(error)}
    if isinstance(error, ProblemsError):
        answer["problems"] = [asdict(problem) for problem in error.problems]
    return _json(answer, status)


def _no_route(request: Request, error: Exception) -> Response:
    text = f"there is no {request.method} {request.url.path}; the manual lists the API"
    return _json({"error": text}, getattr(error, "status_code", 404))


def _json(value: Any, status: int = 200) -> Response:
    return Response(to_json(value), status, media_type="application/json")
