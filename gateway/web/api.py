"""What each route does. `routes.py` says where each one is, and who may call it."""

import asyncio
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from typing import TypeVar

import msgspec
import structlog
from aiohttp import web

from feeds.errors import InputError
from feeds.market.symbols import parse_symbol
from feeds.market.times import parse_time, parse_until
from feeds.notice import ALL, LISTING_MARKETS, Kind, Notice, Position
from gateway.registry.rules.operators import entry_id
from gateway.web.answers import Roll, judge, settle
from gateway.web.audit_process import Question
from gateway.web.backend import Backend
from gateway.web.entries import notice_of, parsed, withdrawal_of
from gateway.web.events import EventStream
from gateway.web.past import Past
from gateway.web.receipts import left_out, standing, surprises
from gateway.web.replies import EVENTS, JSON, METRICS, Refusal, cut, reply, send, send_whole
from gateway.web.types import Companies, Entry, JudgedState, Readiness, Receipt, Withdrawal
from gateway.web.venues import entry_warnings, parse_venue
from haltstate import Status, Timestamp

BODY_BYTES = 16 << 10
BODY_SECONDS = 10.0

T = TypeVar("T")

log = structlog.get_logger()


class Api:
    def __init__(self, backend: Backend, state_dir: Path, max_streams: int) -> None:
        self._backend = backend
        self._state_dir = state_dir.resolve()
        self._roll = Roll(backend.view)
        self._past = Past()
        self._entries = count(1)
        self.stream = EventStream(backend, self._roll, max_streams)

    async def healthz(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(self, request: web.Request) -> web.Response:
        problems = self._backend.unready()
        return reply(Readiness(not problems, problems), 503 if problems else 200)

    async def metrics(self, request: web.Request) -> web.Response:
        return web.Response(body=self._backend.metrics(), headers={"Content-Type": METRICS})

    async def overview(self, request: web.Request) -> web.StreamResponse:
        await settle(self._backend.view)
        return await send(request, JSON, self._roll.overview())

    async def state(self, request: web.Request) -> web.Response:
        return reply(self._judge(request))

    async def verdict(self, request: web.Request) -> web.Response:
        return reply(self._judge(request).verdict)

    async def market(self, request: web.Request) -> web.Response:
        return reply(self._backend.view.market)

    async def sources(self, request: web.Request) -> web.Response:
        return reply(self._backend.heartbeat())

    async def companies(self, request: web.Request) -> web.Response:
        return reply(Companies(self._backend.companies()))

    async def events(self, request: web.Request) -> web.StreamResponse:
        with self.stream.subscribe(partial(cut, request)) as chunks:
            return await send(request, EVENTS, chunks)

    async def history(self, request: web.Request) -> web.StreamResponse:
        typed = request.query.get("symbol")
        symbol = ALL if typed == ALL else parsed("symbol", parse_symbol, typed)
        since, until = _time(request, "since"), _time(request, "until", parse_until)
        if since is not None and until is not None and until < since:
            raise InputError("`until` is before `since`")
        return await self._ask(request, explain=False, at=None, symbol=symbol, since=since, until=until)

    async def explain(self, request: web.Request) -> web.StreamResponse:
        symbol, at, since = parse_symbol(request.match_info["symbol"]), _time(request, "at"), _time(request, "since")
        return await self._ask(request, explain=True, at=at, symbol=symbol, since=since, until=None)

    async def declare(self, request: web.Request) -> web.Response:
        return await self._enter(request, lift=False)

    async def lift(self, request: web.Request) -> web.Response:
        return await self._enter(request, lift=True)

    async def withdraw(self, request: web.Request) -> web.Response:
        body = await _read_body(request, Withdrawal)
        entry = self._backend.entry(body.entry.strip().lower())
        if entry is None:
            why = "it is mistyped, or is over a day old and no longer counts; `explain SYMBOL` shows the IDs"
            raise InputError(f"entry: the gateway holds no entry {body.entry!a}: {why}")
        notice = withdrawal_of(entry, body.operator, body.note, self._backend.now())
        return await self._apply("withdraw", body, notice, entry, [])

    def _judge(self, request: web.Request) -> JudgedState:
        venue = parsed("venue", parse_venue, request.query.get("venue"))
        strict = parsed("require_complete", _boolean, request.query.get("require_complete"))
        return judge(self._backend, parse_symbol(request.match_info["symbol"]), venue, bool(strict))

    async def _ask(
        self,
        request: web.Request,
        explain: bool,
        at: int | None,
        symbol: str | None,
        since: int | None,
        until: int | None,
    ) -> web.StreamResponse:
        at = self._backend.now() if at is None else at
        question = Question(self._state_dir, self._backend.rulebook.settings, explain, at, symbol, since, until)
        return await send_whole(request, JSON, await self._past.ask(question))

    async def _enter(self, request: web.Request, lift: bool) -> web.Response:
        entry = await _read_body(request, Entry)
        backend, view = self._backend, self._backend.view
        markets = {*LISTING_MARKETS, *backend.heartbeat().coverage}
        position = Position("", view.epoch, next(self._entries))
        notice = notice_of(
            entry, lift=lift, now=backend.now(), listings=view.listings, listing_markets=markets, position=position
        )
        warnings = [] if entry.venue is None else entry_warnings(notice.market)
        if notice.symbol and notice.symbol != ALL and view.state(notice.symbol).status == Status.UNKNOWN:
            warnings.append(f"no directory or feed has named {notice.symbol}; check the spelling")
        if notice.symbol == ALL and notice.kind is Kind.HALT:
            warnings += left_out(view.listings)
        return await self._apply("lift" if lift else "declare", entry, notice, notice, warnings)

    async def _apply(
        self, action: str, body: Entry | Withdrawal, notice: Notice, entry: Notice, warnings: list[str]
    ) -> web.Response:
        """`entry` is the notice itself, or the one that it withdraws."""
        backend, view = self._backend, self._backend.view
        symbol = None if notice.symbol == ALL else notice.symbol
        before = standing(view, notice)
        backend.submit([notice])
        log.warning("operator's entry", action=action, **msgspec.to_builtins(body) | {"entry": entry_id(entry)})
        if symbol is None and not await settle(view):
            warnings.append("some symbols' states are still being worked out")
        if not backend.heartbeat().journal_ok:
            warnings.append("the journal is failing: the entry is applied, but a restart could lose it")
        state = view.state(symbol) if symbol else None
        if notice is entry:
            warnings += surprises(notice, state, view.market)
        changed = standing(view, notice) != before
        return reply(Receipt(changed, Timestamp(notice.at), state, view.market, warnings, entry_id(entry)))


def _boolean(text: str) -> bool:
    """Anything else is refused: a mistyped "true" must not get the laxer answer."""
    if text.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{text[:40]!a} is neither true nor false")
    return text.lower() in ("true", "1")


def _time(request: web.Request, name: str, parse: Callable[[str], int] = parse_time) -> int | None:
    text = request.query.get(name)
    try:
        return parsed(name, parse, text)
    except InputError as error:
        raise InputError(f"{error}; in a URL, write + as %2B" if " " in str(text) else str(error)) from None


async def _read_body(request: web.Request, kind: type[T]) -> T:
    try:
        async with asyncio.timeout(BODY_SECONDS):
            return msgspec.json.decode(await request.read(), type=kind)
    except TimeoutError:
        raise Refusal(408, "timeout", f"the body did not arrive within {BODY_SECONDS:g} s") from None
    except web.HTTPRequestEntityTooLarge:
        raise Refusal(413, "too_large", f"the body is over {BODY_BYTES} bytes") from None
    except (msgspec.DecodeError, UnicodeError, web.RequestPayloadError) as error:
        raise InputError(f"the body is not {'an entry' if kind is Entry else 'a withdrawal'}: {error}") from None
