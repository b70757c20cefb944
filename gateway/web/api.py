"""What each route does. `routes.py` says where each one is, and who may call it."""

import asyncio
from functools import partial
from pathlib import Path

import msgspec
import structlog
from aiohttp import web
from msgspec.structs import replace

from feeds.errors import InputError
from feeds.markets import parse_market
from feeds.notice import ALL, LISTING_MARKETS, Notice
from feeds.symbols import parse_symbol
from feeds.times import parse_time
from gateway.registry.timeline import scheduled
from gateway.web.answers import Roll, judge, settle
from gateway.web.backend import Backend
from gateway.web.entries import notice_of, parsed
from gateway.web.past import Past
from gateway.web.replies import EVENTS, JSON, METRICS, Refusal, cut, reply, send, send_whole
from gateway.web.stream import Stream
from gateway.web.types import Entry, JudgedState, Readiness, Receipt
from gateway.web.worker import Question
from haltstate import Status, Timestamp

BODY_BYTES = 16 << 10
BODY_SECONDS = 10.0

log = structlog.get_logger()


class Api:
    def __init__(self, backend: Backend, state_dir: Path, max_streams: int) -> None:
        self._backend = backend
        self._state_dir = state_dir.resolve()
        self._roll = Roll(backend.view)
        self._past = Past()
        self.stream = Stream(backend, self._roll, max_streams)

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

    async def events(self, request: web.Request) -> web.StreamResponse:
        with self.stream.subscribe(partial(cut, request)) as chunks:
            return await send(request, EVENTS, chunks)

    async def history(self, request: web.Request) -> web.StreamResponse:
        typed = request.query.get("symbol")
        symbol = ALL if typed == ALL else parsed("symbol", parse_symbol, typed)
        since, until = _time(request, "since"), _time(request, "until")
        if since is not None and until is not None and until < since:
            raise InputError("`until` is before `since`")
        return await self._ask(request, symbol=symbol, since=since, until=until)

    async def explain(self, request: web.Request) -> web.StreamResponse:
        symbol = parse_symbol(request.match_info["symbol"])
        return await self._ask(request, symbol, _time(request, "since"), at=_time(request, "at"), explain=True)

    async def declare(self, request: web.Request) -> web.Response:
        return await self._enter(request, lift=False)

    async def lift(self, request: web.Request) -> web.Response:
        return await self._enter(request, lift=True)

    def _judge(self, request: web.Request) -> JudgedState:
        venue = parsed("venue", parse_market, request.query.get("venue"))
        return judge(self._backend, parse_symbol(request.match_info["symbol"]), venue)

    async def _ask(
        self,
        request: web.Request,
        symbol: str | None,
        since: int | None,
        until: int | None = None,
        at: int | None = None,
        explain: bool = False,
    ) -> web.StreamResponse:
        at = self._backend.now() if at is None else at
        question = Question(self._state_dir, self._backend.rulebook.settings, explain, at, symbol, since, until)
        return await send_whole(request, JSON, await self._past.ask(question))

    async def _enter(self, request: web.Request, lift: bool) -> web.Response:
        entry = await _read_entry(request)
        backend, view = self._backend, self._backend.view
        markets = {*LISTING_MARKETS, *backend.heartbeat().coverage}
        notice = notice_of(entry, lift=lift, now=backend.now(), listings=view.listings, listing_markets=markets)
        symbol = None if notice.symbol == ALL else notice.symbol
        warnings = self._doubts(notice, symbol)

        before = self._standing(notice)
        backend.submit([notice])
        log.warning("operator's entry", action="lift" if lift else "declare", **msgspec.to_builtins(entry))
        if symbol is None and not await settle(view):
            warnings.append("some symbols' states are still being worked out")
        if not backend.heartbeat().journal_ok:
            warnings.append("the journal is failing: the entry is applied, but a restart could lose it")
        state = view.state(symbol) if symbol else None
        return reply(Receipt(self._standing(notice) != before, Timestamp(notice.at), state, view.market, warnings))

    def _doubts(self, notice: Notice, symbol: str | None) -> list[str]:
        view, doubts = self._backend.view, []
        if symbol and view.state(symbol).status == Status.UNKNOWN:
            doubts.append(f"no directory or feed has named {symbol}; check the spelling")
        if scheduled(notice):
            doubts.append("the time given is still to come, and the entry waits for it")
        return doubts

    def _standing(self, notice: Notice) -> object:
        """What this entry could change."""
        view, mic = self._backend.view, notice.market
        if notice.symbol and notice.symbol != ALL:
            return replace(view.state(notice.symbol), change=None, epoch=0, seq=0, updated_at=None)
        states = view.states.values()
        stopped = {s.symbol for s in states if mic in s.venues or (s.listing_market == mic and not s.tradable)}
        return view.market.breaker, view.market.listing_halts, view.market.venues, stopped


def _time(request: web.Request, name: str) -> int | None:
    text = request.query.get(name)
    try:
        return parsed(name, parse_time, text)
    except InputError as error:
        raise InputError(f"{error}; in a URL, write + as %2B" if " " in str(text) else str(error)) from None


async def _read_entry(request: web.Request) -> Entry:
    try:
        async with asyncio.timeout(BODY_SECONDS):
            return msgspec.json.decode(await request.read(), type=Entry)
    except TimeoutError:
        raise Refusal(408, "timeout", f"the body did not arrive within {BODY_SECONDS:g} s") from None
    except web.HTTPRequestEntityTooLarge:
        raise Refusal(413, "too_large", f"the body is over {BODY_BYTES} bytes") from None
    except (msgspec.DecodeError, UnicodeError, web.RequestPayloadError) as error:
        raise InputError(f"the body is not an entry: {error}") from None
