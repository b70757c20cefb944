"""The columns of each kind of result, and the sentences that go with them."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import msgspec

from feeds.market.ranges import SymbolRange
from feeds.notice import Notice
from feeds.notices.jsonl import encode_notice
from gateway.cli.output import Columns, Layout, clock, fields
from haltstate import Halt, MarketState, SymbolState, Timestamp, Verdict, encode

if TYPE_CHECKING:
    from gateway.audit import Explanation
    from gateway.audit.review import FoundTrade

_HALT_FIELDS = Halt.__struct_fields__
_NOTICE_TIMES = ("at", "sent_at", "received_at", "until", "shown_at")
_NOTICE_COLUMNS = ("at", "source", "via", "market", "kind", "symbol")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def as_of(at: int) -> str:
    return f" at {clock(at)} ET" if at else ""


def describe_halt(halt: Halt) -> str:
    return f"{_reason(halt)} since {clock(halt.started_at)} ET, start {halt.start_basis}"


def describe_market(market: MarketState) -> Iterator[str]:
    if market.breaker:
        yield f"A circuit breaker is in force: {describe_halt(market.breaker)}."
    for mic, halt in market.listing_halts.items():
        yield f"All {mic} listings are halted: {describe_halt(halt)}."
    for mic, block in market.venues.items():
        yield f"{mic} has halted every symbol since {clock(block.since)} ET."


def describe_state(state: SymbolState, at: int) -> str:
    listed = f" ({state.listing_market})" if state.listing_market else ""
    halt = f": {describe_halt(state.halt)}" if state.halt else ""
    venues = f" Not on {', '.join(_blocks(state))}." if state.venues else ""
    return f"{state.symbol}{listed} is {state.status}{as_of(at)}{halt}.{venues}"


def describe_explanation(explanation: "Explanation") -> str:
    state, at = explanation.state, explanation.at
    if explanation.doubt is None:
        return describe_state(state, at)
    if explanation.doubt == "not_covered":
        venues = f" Last heard as halted on {', '.join(_blocks(state))}." if state.venues else ""
        return f"{state.symbol} is not covered{as_of(at)}: no source that carries it was heard then.{venues}"
    halt = f" ({describe_halt(state.halt)})" if state.halt else ""
    return f"{state.symbol} is not covered{as_of(at)}: a saved list shows a halt with no end{halt}, and nothing since."


def _reason(halt: Halt) -> str:
    code = halt.raw_reason
    repeats = code is None or code.lower().replace(" ", "_") == halt.reason
    return halt.reason if repeats else f"{halt.reason} ({code})"


def _notes(halt: Halt) -> list[str]:
    return [*["unconfirmed"] * (not halt.confirmed), *["retroactive"] * halt.retroactive, *halt.flags]


def _blocks(state: SymbolState) -> list[str]:
    return [f"{mic}:{block.why}" for mic, block in state.venues.items()]


def _through(part: Callable[[Any], Any], columns: Columns, prefix: str = "") -> Columns:
    """The columns of one part of a row, empty where the row lacks it."""

    def column(get: Callable[[Any], object]) -> Callable[[Any], object]:
        return lambda row: None if (value := part(row)) is None else get(value)

    return {prefix + name: column(get) for name, get in columns.items()}


HALTS = Layout(
    table={
        "symbol": lambda halt: halt.symbol,
        "reason": _reason,
        "start (ET)": lambda halt: halt.started_at,
        "basis": lambda halt: halt.start_basis,
        "first notice": lambda halt: halt.first_notice_at,
        "end": lambda halt: halt.ended_at or "open",
        "end basis": lambda halt: halt.end_basis,
        "notes": _notes,
    },
    csv=fields(*_HALT_FIELDS),
)

STATES = Layout(
    table={
        "symbol": lambda state: state.symbol,
        "listing": lambda state: state.listing_market,
        "status": lambda state: state.status,
        **_through(
            lambda state: state.halt,
            {
                "reason": _reason,
                "since (ET)": lambda halt: halt.started_at,
                "basis": lambda halt: halt.start_basis,
                "resumes": lambda halt: halt.resume_at,
            },
        ),
        "notes": lambda state: [*(_notes(state.halt) if state.halt else ()), *_blocks(state), *["test"] * state.test],
    },
    csv={
        **fields("symbol", "listing_market", "status", "tradable"),
        **fields(*(f"halt.{name}" for name in _HALT_FIELDS if name not in ("symbol", "ended_at", "end_basis"))),
        **fields("last_halt.reason", "last_halt.started_at", "last_halt.ended_at", "last_halt.end_basis"),
        "venues": _blocks,
        **fields("ssr", "test"),
    },
)


def _state_with_verdict(row: tuple[SymbolState, Verdict]) -> bytes:
    return encode(msgspec.structs.asdict(row[0]) | {"verdict": row[1]})


_ORDERS = fields("orders.new", "orders.resting")
VERDICTS = Layout(
    table={
        **_through(lambda row: row[0], STATES.table),
        "verdict": lambda row: row[1].why,
        **_through(lambda row: row[1], {name.replace("_", " "): get for name, get in _ORDERS.items()}),
    },
    csv={
        **_through(lambda row: row[0], STATES.csv),
        **_through(lambda row: row[1], {**fields("venue", "may_trade", "why"), **_ORDERS}, "verdict_"),
    },
    json=_state_with_verdict,
)


def _state_with_replayed_verdict(row: tuple[SymbolState, Verdict]) -> bytes:
    """A replay does not judge coverage, so it has nothing to say of `complete`."""
    verdict = msgspec.structs.asdict(row[1])
    del verdict["complete"]
    return encode(msgspec.structs.asdict(row[0]) | {"verdict": verdict})


REPLAYED_VERDICTS = Layout(table=VERDICTS.table, csv=VERDICTS.csv, json=_state_with_replayed_verdict)


def _notice_value(notice: Notice, name: str) -> object:
    value = getattr(notice, name)
    if name == "covers":
        return ",".join(f"{market}:{SymbolRange(*symbols)}" for market, *symbols in value) or None
    return Timestamp(value) if name in _NOTICE_TIMES and value is not None else value


def _notice_details(notice: Notice) -> str:
    details = []
    for name in Notice.__struct_fields__:
        value: Any = _notice_value(notice, name)
        if name in _NOTICE_COLUMNS or value is None or (value is False and name != "on"):
            continue
        if name not in _NOTICE_TIMES:
            details.append(name if value is True else "off" if value is False else f"{name}={value}")
        elif value != notice.at:
            details.append(f"{name}={_beside(value, notice.at)}")
    return " ".join(details)


def _beside(at: int, other: int) -> str:
    """A time, without its date if that is the other's."""
    return clock(at).removeprefix(clock(other)[:11])


def _notice_column(name: str) -> Callable[[Notice], object]:
    return lambda notice: _notice_value(notice, name)


NOTICES = Layout(
    table={
        "at (ET)": _notice_column("at"),
        **{name: _notice_column(name) for name in _NOTICE_COLUMNS[1:]},
        "details": _notice_details,
    },
    csv={name: _notice_column(name) for name in Notice.__struct_fields__},
    json=encode_notice,
)


def _said(notice: dict[str, Any]) -> str:
    words = [
        notice["kind"],
        "*" if notice.get("symbol") == "*" else "",
        notice.get("raw_reason") or notice.get("reason"),
    ]
    words += [f"{name} {notice[name]}" for name in ("level", "value") if name in notice]
    words += [{True: "on", False: "off", None: ""}[notice.get("on")], "restated" if notice.get("restated") else ""]
    words += [f"until {clock(Timestamp.parse(notice['until']))}" if "until" in notice else ""]
    words += [
        f"by {notice['operator']}" if "operator" in notice else "",
        f'"{notice["note"]}"' if "note" in notice else "",
    ]
    return " ".join(filter(None, words))


def _heard(notice: dict[str, Any]) -> str | None:
    at = notice["at"]
    received_at = notice.get("received_at", notice.get("sent_at", at))
    return None if received_at == at else _beside(Timestamp.parse(received_at), Timestamp.parse(at))


def _notice_item(name: str) -> Callable[[dict[str, Any]], object]:
    return lambda notice: notice.get(name)


STEPS = Layout(
    table={
        "at (ET)": lambda step: step.at,
        "heard": lambda step: step.notice and _heard(step.notice),
        "source": lambda step: step.notice and f"{step.notice['source']} {step.notice['market']}",
        "voice": lambda step: step.voice,
        "notice": lambda step: step.notice and _said(step.notice) + (f" (entry {step.entry})" if step.entry else ""),
        "effect": lambda step: step.effect,
        "rule": lambda step: step.rule,
    },
    csv={
        **fields("at", "voice", "effect", "rule", "citation"),
        **_through(lambda step: step.notice, {n: _notice_item(n) for n in Notice.__struct_fields__ if n != "at"}),
        **fields("entry"),
    },
)


def _stop(trade: "FoundTrade") -> Any:
    return trade.halt or trade.venue_halt


def _why(trade: "FoundTrade") -> object:
    return trade.halt.reason if trade.halt else _stop(trade).why


_TRADE = {**fields("line", "symbol"), "time (ET)": lambda row: row.time, **fields("venue")}
_OWN = fields("order_id", "trade_id", "account", "side", "quantity", "price")
FINDINGS = Layout(
    table={
        **_TRADE,
        **fields("finding"),
        "halt": _why,
        "start": lambda trade: _beside(_stop(trade).started_at, trade.time),
        "end": lambda trade: _beside(_stop(trade).ended_at, trade.time) if _stop(trade).ended_at else None,
        **fields("marks"),
        **_through(lambda row: row.trade, {name.replace("_", " "): get for name, get in _OWN.items()}),
    },
    csv={
        **fields("line", "symbol", "time", "venue", "finding", "marks", "halt.id"),
        "halt_reason": _why,
        **_through(_stop, fields("started_at", "ended_at"), "halt_"),
        **fields("halt.first_notice_at", "halt.start_basis", "halt.end_basis"),
        **_through(lambda row: row.trade, _OWN),
    },
)
UNJUDGED = Layout(
    table={**_TRADE, **fields("cause", "detail")},
    csv=fields("line", "symbol", "time", "venue", "cause", "detail"),
)
