"""Markets as people type them, and their MICs."""

import re

from feeds.errors import InputError

# The letters by which Nasdaq Trader names the listing markets.
EXCHANGES = {
    "Q": "XNAS",
    "N": "XNYS",
    "A": "XASE",
    "P": "ARCX",
    "Z": "BATS",
    "V": "IEXG",
    "M": "XCHI",
    "L": "LTSE",
    "F": "TXSE",
}

# Taken as MICs, these would each be one more market, whose word on the real one's listings is only a relay.
MISTAKEN = {
    "NYSE": "XNYS",
    "AMEX": "XASE",
    "ARCA": "ARCX",
    "NASDAQ": "XNAS",
    "NSDQ": "XNAS",
    "XNGS": "XNAS",
    "XNMS": "XNAS",
    "XNCM": "XNAS",
    "BX": "XBOS",
    "PSX": "XPSX",
    "CBOE": "BATS",
    "BZX": "BATS",
    "BYX": "BATY",
    "IEX": "IEXG",
}
_MIC = re.compile(r"[A-Z0-9]{4}")


def parse_market(typed: str) -> str:
    """A MIC in any letter case. The set is open."""
    market = typed.strip().upper()
    if market in MISTAKEN:
        raise InputError(f'"{typed}" is not the MIC of an exchange; use {MISTAKEN[market]}')
    if not _MIC.fullmatch(market):
        raise InputError(f"{typed[:40]!a} is not a market; use its four-character MIC, such as XNAS or XNYS")
    return market
