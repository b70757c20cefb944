"""Nasdaq Trader's trade halt RSS, in its current and its dated layout."""

import re
from datetime import UTC
from email.utils import parsedate_to_datetime
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from feeds.errors import InputError
from feeds.market.symbols import from_act
from feeds.market.times import LATEST, SECOND
from feeds.pages.rows import Cells, Page
from feeds.text.dates import DateOrder, TimeReader
from feeds.text.encodings import decode_text
from feeds.text.table import clean

PUBLISHER = "XNAS"

_PADDED_FRACTION = re.compile(r"(?<=\d)\s+(?=\.)")  # The dated layout has 22 spaces before the milliseconds.

# The ACT spelling gives these the suffix of a share class, so only the security's name tells them apart.
_BY_NAME = [
    (re.compile(suffix), re.compile(words, re.IGNORECASE), cms)
    for suffix, words, cms in (
        (r"\.[VZ]", r"^(?=.*\b(rights?|rts?)\b).*\b(when.issued|wi)\b", ".RTWI"),
        (r"\.[VZ]", r"\b(when.issued|wi)\b", ".WI"),
        (r"\.Z", r"\b(when.distributed|wd)\b", ".WD"),
        (r"\.([A-E])", r"\b(warrants?|wts?|ws)\b", r".WS\1"),
    )
]


def decode(data: bytes, name: str) -> Page:
    """Raises InputError for anything but a whole feed, so that a bad answer never reads as "no halts"."""
    channel = _channel(decode_text(data, name, lenient=True).strip(), name)
    about, items = _fields(channel), channel.findall("{*}item")
    if "numItems" not in about:
        raise InputError(f"{name} is an RSS feed, but not Nasdaq's trade halts: it has no numItems")
    if about["numItems"] != str(len(items)):
        raise InputError(f"{name} announces {about['numItems'][:20]} halts but holds {len(items)}; download it again")

    page, times = Page(built_at=http_time(about.get("pubDate"))), TimeReader(DateOrder.MDY)
    for number, item in enumerate(items, 1):
        place, text = f"{name}, item {number}", _fields(item).get
        try:
            symbol = _symbol(text("IssueSymbol") or text("title", ""), text("IssueName", ""))
        except InputError as error:
            page.reject(place, str(error))
            continue
        cells = Cells(
            symbol=symbol,
            halt_date=text("HaltDate", ""),
            halt_time=_clock(text("HaltTime", "")),
            code=text("ReasonCode", ""),
            market=text("Market") or text("Mkt", ""),
            resume_date=text("ResumptionDate", ""),
            quote_time=_clock(text("ResumptionQuoteTime", "")),
            trade_time=_clock(text("ResumptionTradeTime", "")),
            company=text("IssueName", ""),
        )
        page.current |= text("Mkt") is None  # The dated layout answers for a past day, whenever it was built.
        page.add(place, cells, times, times)
    page.check_readable()
    return page


def http_time(text: str | None) -> int | None:
    """A time as RSS and HTTP write it, or None if it is not one."""
    try:
        moment = parsedate_to_datetime(text or "")
    except (ValueError, OverflowError):
        return None
    at = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()) * SECOND
    return at if 0 <= at < LATEST else None


def _channel(text: str, name: str) -> Element:
    if re.search(r"<(!doctype\s+)?html", text[:1024], re.IGNORECASE):
        what = "a bot challenge" if "Incapsula incident" in text else "a web page"
        raise InputError(f"{name} is {what}, not the RSS feed")
    try:
        channel = fromstring(text, forbid_dtd=True).find("{*}channel")
    except ParseError as error:
        raise InputError(f"{name} is cut short or is not XML ({error}); download it again") from None
    except DefusedXmlException:
        raise InputError(f"{name} declares a DTD, which Nasdaq's feed never does") from None
    if channel is None:
        raise InputError(f"{name} is XML, but not an RSS feed")
    return channel


def _fields(parent: Element) -> dict[str, str]:
    return {child.tag.rpartition("}")[2]: clean(child.text or "") for child in parent}


def _clock(text: str) -> str:
    return _PADDED_FRACTION.sub("", text)


def _symbol(text: str, security: str) -> str:
    root, dot, letters = text.upper().partition(".")
    for suffix, words, cms in _BY_NAME:
        if (match := suffix.fullmatch(dot + letters)) and words.search(security[:200]):
            return from_act(root) + match.expand(cms)
    return from_act(text.upper())
