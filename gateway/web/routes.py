"""The table of routes, from which both the router and the OpenAPI document are made."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from aiohttp import web

from gateway.audit import Explanation
from gateway.web.access import Need
from gateway.web.api import Api
from gateway.web.replies import EVENTS, JSON, METRICS
from gateway.web.types import Companies, Entry, History, JudgedState, Overview, Readiness, Receipt, Withdrawal
from haltstate import Heartbeat, MarketState, Verdict

OPENAPI_PATH = "/v1/openapi.json"


class Route(NamedTuple):
    path: str
    handler: Callable[[Api, web.Request], Awaitable[web.StreamResponse]]
    summary: str
    gives: type | None  # None where the answer is not one JSON value.
    query: tuple[str, ...] = ()
    need: Need = Need.READ
    takes: type | None = None
    media_type: str = JSON

    @property
    def method(self) -> str:
        return "POST" if self.takes else "GET"


_TIME = "A date, or a date and time. Without an offset it is New York's."
PARAMETERS = {  # The description, and an example.
    "symbol": ("A symbol, in any unambiguous spelling.", "AAPL"),
    "venue": ("A venue's MIC. Without it, the answer for the market as a whole.", "XASE"),
    "require_complete": ("`true` to be told no, `incomplete`, wherever a halt may have been missed.", "true"),
    "since": (f"Leave out what was over before this. {_TIME}", "2026-03-02T09:30"),
    "until": (f"Leave out what began after this; a date alone takes in that day. {_TIME}", "2026-03-02"),
    "at": (f"Answer as of this time instead of now. {_TIME}", "2026-03-02T11:00:00-05:00"),
}
_ASKING = ("venue", "require_complete")

ROUTES = (
    Route("/v1/verdict/{symbol}", Api.verdict, "Whether a symbol may trade. Fails closed.", Verdict, _ASKING),
    Route("/v1/state/{symbol}", Api.state, "One symbol's state, with its verdict.", JudgedState, _ASKING),
    Route("/v1/state", Api.overview, "Every symbol that is not plainly trading.", Overview),
    Route("/v1/market", Api.market, "The circuit breaker, `*` halts and halted venues.", MarketState),
    Route("/v1/sources", Api.sources, "The heartbeat: each source's health, and coverage.", Heartbeat),
    Route("/v1/companies", Api.companies, "Each symbol's name in the directories.", Companies),
    Route("/v1/history", Api.history, "Halts in the journal, by start.", History, ("symbol", "since", "until")),
    Route("/v1/explain/{symbol}", Api.explain, "Each notice and what came of it.", Explanation, ("at", "since")),
    Route("/v1/events", Api.events, "The present state, then every change.", None, media_type=EVENTS),
    Route("/v1/declare", Api.declare, "Enter a halt or a resume time.", Receipt, need=Need.WRITE, takes=Entry),
    Route("/v1/lift", Api.lift, "Enter the end of a halt.", Receipt, need=Need.WRITE, takes=Entry),
    Route("/v1/withdraw", Api.withdraw, "Take back one entry.", Receipt, need=Need.WRITE, takes=Withdrawal),
    Route("/metrics", Api.metrics, "Prometheus metrics.", None, media_type=METRICS),
    Route("/healthz", Api.healthz, "Answers while the event loop turns.", None, (), Need.NOTHING, None, "text/plain"),
    Route("/readyz", Api.readyz, "Whether to rely on this gateway. 503 if not.", Readiness, need=Need.NOTHING),
)
