"""The feeds that are split among channels by symbol, and the shares that the SIPs have published."""

from typing import NamedTuple

from feeds.notice import LISTING_MARKETS


class Share(NamedTuple):
    symbols: str
    markets: tuple[str, ...] | None = None  # Listing markets. None is all that the format carries.


def _numbered(prefix: str, ranges: str, markets: tuple[str, ...] | None = None) -> dict[str, Share]:
    return {f"{prefix}{number}": Share(symbols, markets) for number, symbols in enumerate(ranges.split(), 1)}


_TAPE_A = ("XNYS",)
_TAPE_B = tuple(market for market in LISTING_MARKETS if market not in ("XNAS", "XNYS"))

# By format, then by channel. CTA's are from CTS Multicast Output 2.11b.
SPLIT_FEEDS: dict[str, dict[str, Share]] = {
    "utp": _numbered("", "A-CD CE-FD FE-LK LL-PB PC-SP SQ-Z"),
    "cta": _numbered("a-", "A-AN AO-BX BY-CR CS-EL EM-GL GM-IQ IR-LV LW-NO NP-PR PS-ST SU-US UT-Z", _TAPE_A)
    | _numbered("b-", "A-D E-EW EX-G H-IWE IWF-KI KJ-RM RN-SK SL-SP SQ-UM UN-VN VO-XLE XLF-Z", _TAPE_B),
    "pillar": {},
    "pitch": {},
}
