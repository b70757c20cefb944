"""The HTTP server: it listens, admits or refuses each request, and stops."""

import asyncio
import logging
from contextlib import suppress
from functools import partial
from pathlib import Path

import structlog
from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from feeds.errors import InputError, cause_of
from gateway.web import openapi
from gateway.web.access import Access, Need
from gateway.web.api import BODY_BYTES, Api
from gateway.web.backend import Backend
from gateway.web.connections import Doorman
from gateway.web.replies import HEADERS, JSON, Refusal, reply
from gateway.web.routes import OPENAPI_PATH, ROUTES
from gateway.web.settings import URL_FILE, HttpSettings, local_url
from gateway.web.types import Problem
from haltstate import encode

IDLE_SECONDS = 30.0  # Also the time allowed for a request's headers.
STOP_SECONDS = 1.0

_BOARD = Path(__file__).with_name("board")
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}

log = structlog.get_logger()

# aiohttp logs a malformed request with the offending line, which may be the one with the token.
_server_log = logging.getLogger(__name__)
_server_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


class WebServer:
    def __init__(self, settings: HttpSettings, state_dir: Path, backend: Backend) -> None:
        self.url = ""
        self._settings = settings
        self._state_dir = state_dir
        self._backend = backend
        self._running: tuple[asyncio.Server, web.AppRunner, Api, asyncio.Task[None]] | None = None

    async def start(self) -> None:
        settings = self._settings
        access = Access(settings, self._state_dir)
        # Half of the connections are kept from streams, so that open boards never shut out an operator or a probe.
        api = Api(self._backend, self._state_dir, settings.max_connections // 2)
        runner = web.AppRunner(
            application(api, access),
            access_log=None,
            logger=_server_log,
            auto_decompress=False,
            handler_cancellation=True,
            keepalive_timeout=IDLE_SECONDS,
            shutdown_timeout=STOP_SECONDS,
        )
        await runner.setup()
        assert runner.server is not None
        doorman = partial(Doorman, runner.server, settings.max_connections)
        try:
            listener = await asyncio.get_running_loop().create_server(doorman, *settings.address)
        except OSError as error:
            await runner.cleanup()
            cause = cause_of(error)
            raise InputError(f"cannot serve HTTP on {settings.listen}: {cause}; set another http.listen") from None
        self._backend.view.listen(api.stream.changed)
        self._running = (listener, runner, api, asyncio.create_task(api.stream.beat()))

        host, port = listener.sockets[0].getsockname()[:2]
        self.url = local_url(host, port)
        with suppress(OSError):  # Commands then go by the configuration. A full disk must not stop the gateway.
            (self._state_dir / URL_FILE).write_text(f"{self.url}\n")
        if access.open_to_readers and host != "::1" and not host.startswith("127."):
            log.warning("HTTP is open beyond this machine with no read token", listen=settings.listen)

    async def stop(self) -> None:
        if self._running is None:
            return
        (listener, runner, api, beat), self._running = self._running, None
        with suppress(OSError):
            (self._state_dir / URL_FILE).unlink()
        listener.close()
        beat.cancel()
        api.stream.close()
        await runner.cleanup()


def application(api: Api, access: Access) -> web.Application:
    app = web.Application(middlewares=[_errors_as_json], client_max_size=BODY_BYTES)
    app.on_response_prepare.append(_add_headers)
    for route in ROUTES:
        handler = _guarded(access, route.need, route.query, partial(route.handler, api))
        app.router.add_route(route.method, route.path, handler)
        if route.need is Need.NOTHING:
            app.router.add_head(route.path, handler)
    files = {f"/board/{path.name}": path for path in _BOARD.iterdir() if path.suffix in _MEDIA_TYPES}
    files["/"] = files.pop("/board/index.html")
    for path, file in files.items():
        constant = partial(_constant, file.read_bytes(), _MEDIA_TYPES[file.suffix])
        app.router.add_get(path, _guarded(access, Need.HOST, (), constant))
    constant = partial(_constant, encode(openapi.document()), JSON)
    app.router.add_get(OPENAPI_PATH, _guarded(access, Need.HOST, (), constant))
    return app


def _guarded(access: Access, need: Need, query: tuple[str, ...], handler: Handler) -> Handler:
    async def guarded(request: web.Request) -> web.StreamResponse:
        access.check(request, need)
        if request.path.startswith("/v1/"):
            _check_query(request, query)
        return await handler(request)

    return guarded


def _check_query(request: web.Request, known: tuple[str, ...]) -> None:
    """Passed over, a misspelt `venue` would get the answer for the whole market, which may be "may trade"."""
    for name in request.query:
        if name not in known:
            raise InputError(f"{name[:40]!a} is not a parameter; this route takes {', '.join(known) or 'none'}")
        if len(request.query.getall(name)) > 1:
            raise InputError(f"`{name}` is given more than once")


async def _constant(body: bytes, media_type: str, request: web.Request) -> web.Response:
    return web.Response(body=body, content_type=media_type, charset="utf-8")


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Refusal as refusal:
        return reply(refusal.problem, refusal.status, refusal.headers)
    except InputError as error:
        return reply(Problem("bad_request", str(error).encode(errors="replace").decode()), 400)
    except web.HTTPNotFound:
        return reply(Problem("not_found", f"no route {request.path[:100]!a}; {OPENAPI_PATH} lists them"), 404)
    except web.HTTPMethodNotAllowed as error:
        allowed = ", ".join(sorted(error.allowed_methods))
        return reply(Problem("method_not_allowed", f"use {allowed}, not {request.method}"), 405, {"Allow": allowed})
    except Exception:
        log.exception("an HTTP request failed", path=request.path[:100])
        return reply(Problem("internal_error", "the request failed; see the gateway's log"), 500)
