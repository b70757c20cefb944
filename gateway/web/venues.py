"""Venues as people type them in a question or an entry."""

from feeds.market.mics import parse_market
from haltstate.venues import EXCHANGES_BY_NAME


def parse_venue(typed: str) -> str:
    """For a question, which unlike an entry may name a segment (XNGS) or an operator (CBOE)."""
    name = typed.strip().upper()
    return name if name in EXCHANGES_BY_NAME else parse_market(typed)


def unheard_of(venue: str) -> list[str]:
    """A warning at most, since any ATS's MIC is a venue."""
    if venue in EXCHANGES_BY_NAME:
        return []
    return [f"the gateway knows no exchange called {venue}; unless it is an ATS, check the spelling"]


def entry_warnings(venue: str) -> list[str]:
    mics = EXCHANGES_BY_NAME.get(venue)
    if mics and mics != (venue,):
        return [f"this reaches only those who ask about {venue}; for the exchange itself, use {' or '.join(mics)}"]
    return unheard_of(venue)
