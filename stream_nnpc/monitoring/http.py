"""The read-only HTTP server: metrics, probes and the status page, on a thread of its own."""

import asyncio
import errno
import os
import socket
import threading
import time
from collections.abc import Callable, Mapping

import msgspec
import uvicorn
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route
from uvicorn.protocols.http.h11_impl import H11Protocol

from stream_nnpc.monitoring.status.api import BadQuery, NotHeld, views
from stream_nnpc.monitoring.status.board import Board
from stream_nnpc.monitoring.status.page import live_page

Check = Callable[[], str | None]  # None, or what is wrong

MAX_CONNECTIONS = 256
REST_FACTOR = 9  # the pause after an answer, as a multiple of the processor time that it took
_HEADERS = {"cache-control": "no-store", "x-content-type-options": "nosniff"}


class ListenError(OSError):
    """The address is malformed or cannot be bound. The message is one line for the user."""


class Server:
    """`address` is the HOST:PORT bound, which tells the port if 0 was asked for."""

    def __init__(self, listener: socket.socket, app: Starlette) -> None:
        host, port = listener.getsockname()[:2]
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self.url = f"http://{self.address}/".replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
        config = uvicorn.Config(
            app,
            loop="asyncio",
            http=_HttpConnection,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            proxy_headers=False,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), name="http", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._server.force_exit = self._server.should_exit = True
        self._thread.join(timeout=5)


class _HttpConnection(H11Protocol):
    """uvicorn waits for ever on a client that stops halfway, so past a limit each new connection ends the oldest."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._opened = time.monotonic()
        if len(self.connections) > MAX_CONNECTIONS:
            ours = (each for each in self.connections if isinstance(each, _HttpConnection))
            oldest = min(ours, key=lambda each: each._opened)
            self.connections.discard(oldest)
            oldest.transport.abort()


class _RateLimiter:
    """Answers compete with labelling for the GIL, so each is followed by a pause, however many are waiting."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._rested = 0.0

    def route(self, path: str, answer: Callable[[Request], Response]) -> Route:
        async def paced(request: Request) -> Response:
            async with self._turn:
                if await request.is_disconnected():
                    return Response()
                await asyncio.sleep(self._rested - time.monotonic())
                began = time.thread_time()
                response = answer(request)
                self._rested = time.monotonic() + REST_FACTOR * (time.thread_time() - began)
                return response

        return Route(path, paced)


def serve(listen: str, *, registry: Collector, board: Board, healthy: Check, ready: Check) -> Server:
    """Start serving on HOST:PORT. Raises `ListenError`. The checks and the registry are called on the HTTP thread."""

    def metrics(request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(registry), headers={"content-type": content_type})

    api, page = views(board, lambda: healthy() or ready()), live_page()
    scrapers, viewers = _RateLimiter(), _RateLimiter()
    routes = [
        _probe("/healthz", healthy),
        _probe("/readyz", ready),
        scrapers.route("/metrics", metrics),
        viewers.route("/", lambda _: HTMLResponse(page, headers=_HEADERS)),
        *(viewers.route(f"/api/{name}", _as_json(view)) for name, view in api.items()),
    ]
    return Server(_bind(listen), Starlette(routes=routes))


def _as_json(view: Callable[[Mapping[str, str]], object]) -> Callable[[Request], Response]:
    def answer(request: Request) -> Response:
        try:
            body, status = view(request.query_params), 200
        except (BadQuery, NotHeld) as error:
            body, status = {"error": str(error)}, 404 if isinstance(error, NotHeld) else 400
        return Response(msgspec.json.encode(body), status, _HEADERS, "application/json")

    return answer


def _probe(path: str, check: Check) -> Route:
    async def answer(_: Request) -> Response:
        reason = check()
        return PlainTextResponse(f"{reason or 'ok'}\n", 200 if reason is None else 503)

    return Route(path, answer)


def _bind(listen: str) -> socket.socket:
    host, _, port = listen.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535):
        raise ListenError(f"--listen takes HOST:PORT, such as 127.0.0.1:9464, not {listen!r}")
    try:
        found = socket.getaddrinfo(host.strip("[]") or "127.0.0.1", int(port), type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        return socket.create_server(address, family=family)
    except (socket.gaierror, UnicodeError):
        cause = f"{host} is not a known host"
    except OSError as error:
        cause = {
            errno.EADDRINUSE: "the port is in use; choose another with --listen HOST:PORT",
            errno.EADDRNOTAVAIL: f"{host} is not an address of this machine",
        }.get(error.errno or 0) or os.strerror(error.errno or 0).lower()
    raise ListenError(f"cannot listen on {listen}: {cause}")
