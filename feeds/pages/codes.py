"""How the pages and lists spell markets and reasons."""

from functools import lru_cache

from feeds.market.mics import EXCHANGES
from feeds.market.reasons import NASDAQ_REASONS
from feeds.notice import LISTING_MARKETS
from feeds.text.table import key
from haltstate import Reason

DELETED = "D"  # Nasdaq's code for a security that is gone. Its row has resumption times, yet nothing resumes.

# `Non NASDAQ` is left out: it has meant Cboe, but says only what the market is not.
_MARKETS = {
    "nasdaq": "XNAS",
    "nyse": "XNYS",
    "amex": "XASE",
    "nyseamerican": "XASE",
    "nysemkt": "XASE",
    "nysearca": "ARCX",
    "arca": "ARCX",
    "cboebzx": "BATS",
    "bzx": "BATS",
    "iex": "IEXG",
    "nysetexas": "XCHI",
    "nysechicago": "XCHI",
    **{letter.lower(): market for letter, market in EXCHANGES.items()},
    **{market.lower(): market for market in LISTING_MARKETS},
}

_REASONS: dict[str, Reason] = {
    **{key(reason): reason for reason in Reason},
    **{key(code): reason for code, reason in NASDAQ_REASONS.items()},
    "m": Reason.LULD_PAUSE,  # On another market's listing. It is not market-wide.
    "volatilitypause": Reason.LULD_PAUSE,
    "newsdissemination": Reason.NEWS_RELEASED,
    "mergereffective": Reason.MERGER,
    "newsecurityoffering": Reason.NEW_LISTING,
    "intradayindvalna": Reason.VALUE_OUTAGE,
    "intradayindicativevaluenotavailable": Reason.VALUE_OUTAGE,
    "etfcomponentprice": Reason.VALUE_OUTAGE,
    "etfcomponentprices": Reason.VALUE_OUTAGE,
    "etfcomponentprcna": Reason.VALUE_OUTAGE,
    "etfcomponentpricesnotavailable": Reason.VALUE_OUTAGE,
    "etfiivetfcomponentpricesnotavailable": Reason.VALUE_OUTAGE,
}


@lru_cache(maxsize=256)
def market_of(text: str) -> str | None:
    return _MARKETS.get(key(text))


@lru_cache(maxsize=256)
def reason_of(text: str) -> Reason | None:
    """None where the text gives no reason, as a deletion does not."""
    word = key(text)
    return None if word in ("", "none", DELETED.lower()) else _REASONS.get(word, Reason.UNKNOWN)
