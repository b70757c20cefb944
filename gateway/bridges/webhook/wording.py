"""Alerts in words, for people."""

from collections.abc import Sequence

from feeds.market.times import new_york_datetime
from gateway.bridges.webhook.alerts import EVERY_MARKET, EVERY_SYMBOL, Alert
from haltstate import Halt, Reason, Timestamp

MAX_CHARACTERS = 1900  # Discord takes 2,000, which is the least of the services.

_SENTENCES = {
    "watching": "Watching for halts.",
    "gateway_lost": "The halt gateway is lost. Halts will go unreported, so treat every symbol as halted.",
    "gateway_back": "The halt gateway is back.",
    "bridge_stopped": "Halt alerts have been stopped. Halts will go unreported.",
    "market_halted": "Trading in {market} is halted{halt}.",
    "market_halt_ended": "The halt of {market} has ended. Each symbol stays halted until its market reopens it.",
    "coverage_lost": "Halts may go unreported in {market}.",
    "coverage_back": "Halts are reported again in {market}.",
    "unknown_symbol": "{symbol} is on the watchlist, but the gateway does not know it.",
    "halted": "{symbol} is halted{halt}.",
    "resumed": "{symbol} has resumed.",
    "delisted": "{symbol} is delisted.",
    "venue_halted": "{venue} has halted its own trading in {symbol}.",
    "venue_resumed": "{venue} has ended its own halt of {symbol}.",
}
_REASONS: dict[str, str] = {
    Reason.LULD_PAUSE: "volatility pause",
    Reason.MARKET_WIDE_1: "Level 1 circuit breaker",
    Reason.MARKET_WIDE_2: "Level 2 circuit breaker",
    Reason.MARKET_WIDE_3: "Level 3 circuit breaker",
    Reason.SEC_SUSPENSION: "SEC suspension",
    Reason.SIP_HALT: "SIP halt",
    Reason.UNKNOWN: "no reason given",
}


def in_words(alerts: Sequence[Alert]) -> str:
    """A line for each, as far as there is room."""
    lines, room = [], MAX_CHARACTERS
    for alert in alerts:
        line = _sentence(alert)
        if (room := room - len(line) - 1) < 0:
            break
        lines.append(line)
    if left_out := alerts[len(lines) :]:
        halts = sum(alert.kind == "halted" for alert in left_out)
        lines.append(f"And {len(left_out):,} more, of which {halts:,} are halts.")
    return "\n".join(lines)


def _sentence(alert: Alert) -> str:
    if alert.market != EVERY_MARKET:
        market = f"the symbols that {alert.market} lists"
    else:
        market = "every symbol" if alert.kind.startswith("market") else "symbols with no known listing market"
    symbol = "every symbol" if alert.symbol == EVERY_SYMBOL else alert.symbol
    halt = alert.halt and _halt(alert.halt)
    return _SENTENCES[alert.kind].format(symbol=symbol, market=market, venue=alert.venue, halt=halt)


def _halt(halt: Halt) -> str:
    due = f"; due to resume at {_clock(halt.resume_at)}" if halt.resume_at else ""
    return f" ({_REASONS.get(halt.reason, halt.reason.replace('_', ' '))}) since {_clock(halt.started_at)}{due}"


def _clock(at: Timestamp) -> str:
    moment = new_york_datetime(at)
    return f"{moment:%H:%M:%S} ET on {moment.day} {moment:%b %Y}"
