"""The `notices` format: one `Notice` a line, as JSON.

People and in-house programs write it, so nothing in a line is ignored: a key or a value that cannot be used is an
error, since the dropped word might have been the halt.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from datetime import date
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

import msgspec

from feeds.errors import InputError
from feeds.market.mics import parse_market
from feeds.market.symbols import parse_symbol
from feeds.market.times import parse_time
from feeds.notice import ALL, Covers, Kind, Notice, Position, Via
from haltstate.timestamp import Timestamp
from haltstate.vocabulary import Reason

MAX_LINE = 65_536
MAX_NAME = 200
MAX_NOTE = 8192

_NO_SYMBOL = {Kind.MARKET_WIDE, Kind.INDEX, Kind.DAY_START, Kind.SOURCE_DOWN, Kind.SOURCE_UP, Kind.SOURCE_COMPLETE}
_STOPS = {Kind.HALT, Kind.QUOTE, Kind.VENUE_HALT, Kind.MARKET_WIDE, Kind.DELISTED, Kind.VALUE_OUTAGE}
_DESCRIPTIONS = {"reason": MAX_NAME, "raw_reason": MAX_NAME, "operator": MAX_NAME, "note": MAX_NOTE}
_MAY_NAME_ALL = {
    Kind.HALT,
    Kind.QUOTE,
    Kind.RESUME,
    Kind.RESUME_TIME,
    Kind.VENUE_HALT,
    Kind.VENUE_RESUME,
    Kind.WITHDRAW,
}
_ALWAYS_NEEDED = ("source", "via", "market", "kind", "at")
_NEEDED = {
    Kind.RESUME_TIME: ("until",),
    Kind.MARKET_WIDE: ("level",),
    Kind.INDEX: ("value", "prior_close"),
    Kind.SSR: ("on",),
    Kind.VALUE_OUTAGE: ("on",),
    Kind.WITHDRAW: ("withdraws",),
}
# On any other kind these would have no effect, which is not what their writer expects.
_ONLY_ON = {
    "until": (Kind.HALT, Kind.QUOTE, Kind.RESUME_TIME, Kind.DELISTED),
    "level": (Kind.MARKET_WIDE,),
    "value": (Kind.INDEX, Kind.BAND),
    "prior_close": (Kind.INDEX,),
    "on": (Kind.SSR, Kind.VALUE_OUTAGE, Kind.MARKET_WIDE, Kind.LISTING, Kind.SOURCE_COMPLETE),
    "covers": (Kind.SOURCE_COMPLETE,),
    "withdraws": (Kind.WITHDRAW,),
}
_EXAMPLES = {
    "source": '"in-house"',
    "via": '"direct"',
    "market": '"XNAS"',
    "kind": '"halt"',
    "symbol": '"BRK.B"',
    "at": '"2026-03-02T10:00:00-05:00"',
    "until": '"2026-03-02T10:30:00-05:00"',
    "level": "1",
    "value": '"5580.00"',
    "prior_close": '"6000.00"',
    "on": "true",
    "withdraws": '"5e1f09c2"',
}
_TIMES = ("at", "sent_at", "received_at", "until", "shown_at")
_REASON = re.compile(r"[a-z]+(?:_[a-z0-9]+)*")
_POSITION = re.compile(r"(.*)/([0-9]{1,19})/(-?[0-9]{1,19})")
_PRICE = re.compile(r"[0-9]{1,12}(?:\.[0-9]{1,18})?")


class CutOff(InputError):
    """A line that stops before its object does."""


def read_notices(lines: Iterable[str], name: str, warn: Callable[[str], None]) -> Iterator[Notice]:
    """Decode a file's lines. A bad line raises `InputError`, unless it is the last and only cut off."""
    cut, warned = None, False
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        if cut:
            raise InputError(f"{cut}; each notice must be one JSON object on one line")
        try:
            yield decode_notice(line)
        except CutOff as error:
            cut = f"{name}, line {number}: {error}"
        except InputError as error:
            raise InputError(f"{name}, line {number}: {error}") from None
        if "\ufffd" in line and not (cut or warned):
            warn(f"{name}, line {number}: some letters were not UTF-8 and are lost; save the file as UTF-8")
            warned = True
    if cut:
        warn(f"{cut}; this last line was left out")


def decode_notice(line: bytes | str, *, source: str | None = None, received_at: int | None = None) -> Notice:
    """Validate one line. `source` stands in where the line names none; `received_at` replaces the line's own."""
    fields: dict[str, Any] = {} if source is None else {"source": source}
    given = _parse(line)
    stops = str(given.get("kind")).strip().lower() in _STOPS
    for key, value in given.items():
        if key not in _READERS:
            raise InputError(f"unknown key {_shown(key)}; {_suggest(key, _READERS)}")
        if value is not None and value != "":
            try:
                fields[key] = _READERS[key](value)
            except InputError as error:
                if not (stops and key in _DESCRIPTIONS):
                    raise InputError(f'"{key}": {error}') from None
                # What merely describes a halt must not cost it (rule A7).
                fields[key] = json.dumps(value, default=str)[: _DESCRIPTIONS[key]]
    _check_for_kind(fields)
    if "reason" in fields:
        _settle_reason(fields)
    fields.setdefault("sent_at", fields["at"])
    fields["received_at"] = fields.get("received_at", fields["sent_at"]) if received_at is None else received_at
    return Notice(**fields)


def encode_notice(notice: Notice) -> bytes:
    """One line, without its line break."""
    return msgspec.json.encode(notice_fields(notice))


def notice_fields(notice: Notice) -> dict[str, Any]:
    """The fields that are set, as JSON values."""
    fields: dict[str, Any] = msgspec.to_builtins(notice, enc_hook=int)
    for key in _TIMES:
        if key in fields:
            fields[key] = str(Timestamp(fields[key]))
    if notice.position:
        fields["position"] = "/".join(map(str, fields["position"]))
    return fields


def _parse(line: bytes | str) -> dict[str, Any]:
    if len(line) > MAX_LINE:
        raise InputError(f"the line is longer than {MAX_LINE:,} characters; put each notice on a line of its own")
    try:
        text = line.decode() if isinstance(line, bytes) else line
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start + 1} is not UTF-8; write the notices as UTF-8") from None
    text = text.strip().lstrip("\ufeff")  # Joined files have a byte-order mark in the middle.
    if not text.startswith("{"):
        raise InputError(f"{_shown(text)} is not a notice; each line must be one JSON object, with no list around them")
    try:
        fields: dict[str, Any] = _DECODER.decode(text)
    except json.JSONDecodeError as error:
        if not text.endswith("}") and error.msg != "Extra data":
            raise CutOff("the line ends before its notice does") from None
        raise InputError(f"not JSON at column {error.colno}, {_shown(text[error.pos :])}: {error.msg}") from None
    except InputError:
        raise
    except (ValueError, ArithmeticError, RecursionError):
        raise InputError("a number is too large or the nesting too deep for a notice") from None
    return fields


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(twice, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"{_shown(twice)} is given twice; keep one")
    return fields


def _check_for_kind(fields: dict[str, Any]) -> None:
    for key in _ALWAYS_NEEDED:
        if key not in fields:
            raise InputError(f'"{key}" is missing; add, for example, "{key}":{_EXAMPLES[key]}')
    kind = fields["kind"]
    if kind in _NO_SYMBOL:
        if fields.pop("symbol", ALL) != ALL:
            raise InputError(f'"symbol": {kind} is not about one symbol; leave the key out')
    elif fields.get("symbol") == ALL and kind not in _MAY_NAME_ALL:
        raise InputError(f'"symbol": {kind} needs one symbol, not "*"')
    for key in (*_NEEDED.get(kind, ()), *(() if kind in _NO_SYMBOL else ("symbol",))):
        if key not in fields:
            raise InputError(f'"{key}" is missing, and {kind} needs it; add, for example, "{key}":{_EXAMPLES[key]}')
    for key, kinds in _ONLY_ON.items():
        if key in fields and kind not in kinds:
            raise InputError(f'"{key}" means nothing on {kind}, only on {", ".join(kinds)}; leave the key out')


def _settle_reason(fields: dict[str, Any]) -> None:
    """Reasons are an open set of words. Anything else, such as a feed's own code, is still a halt (rule A7)."""
    given = fields["reason"]
    word = re.sub(r"[ -]", "_", given.lower())
    if word in tuple(Reason):
        fields["reason"] = word
    elif not _REASON.fullmatch(given):
        fields["reason"] = Reason.UNKNOWN.value
        fields.setdefault("raw_reason", given)


def _text(value: object, limit: int = MAX_NAME) -> str:
    if not isinstance(value, str):
        raise InputError(f"{_shown(value)} is not text; put it in double quotes")
    if len(value) > limit:
        raise InputError(f"the text is longer than {limit:,} characters; shorten it")
    if not value.isascii() and any("\ud800" <= character <= "\udfff" for character in value):
        raise InputError("the text holds half of a UTF-16 surrogate pair; remove it")
    return value


def _name(value: object) -> str:
    name = _text(value).strip()
    if not name or not name.isprintable():
        raise InputError(f"{_shown(value)} is blank or holds a control character; use a plain name")
    return name


def _one_of(members: Iterable[str]) -> Callable[[object], str]:
    by_name = {str(member): member for member in members}

    def read(value: object) -> str:
        word = _text(value).strip().lower()
        if word not in by_name:
            raise InputError(f"{_shown(value)} is not known; {_suggest(word, by_name)}")
        return by_name[word]

    return read


def _market(value: object) -> str:
    return parse_market(_text(value))


def _symbol(value: object) -> str:
    text = _text(value).strip()
    return ALL if text == ALL else parse_symbol(text)


def _time(value: object) -> int:
    if not isinstance(value, str):
        raise InputError(f"{_shown(value)} is not a time; write it like {_EXAMPLES['at']}")
    return int(parse_time(_text(value)))


def _date(value: object) -> date:
    try:
        return date.fromisoformat(_text(value).strip())
    except ValueError:
        raise InputError(f'{_shown(value)} is not a date; use "YYYY-MM-DD"') from None


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{_shown(value)} is not true or false; write one of them, without quotes")
    return value


def _level(value: object) -> int:
    level = str(value).removesuffix(".0")  # As pandas writes a column of integers that has blanks.
    if level not in ("1", "2", "3"):
        raise InputError(f"{_shown(value)} is not a circuit-breaker level; use 1, 2 or 3")
    return int(level)


def _price(value: object) -> Decimal:
    text = str(value).strip()
    if not _PRICE.fullmatch(text) or not Decimal(text):
        raise InputError(f'{_shown(value)} is not a price above zero; write it like "5580.25", with no separators')
    return Decimal(text)


def _position(value: object) -> Position:
    match = _POSITION.fullmatch(_text(value))
    if match is None or not match[1].isprintable() or max(abs(int(match[2])), abs(int(match[3]))) >> 63:
        raise InputError(f'{_shown(value)} is not a position; write CHANNEL/NUMBERING/SEQUENCE, like "main/1/42"')
    return Position(match[1], int(match[2]), int(match[3]))


def _covers(value: object) -> Covers:
    if not isinstance(value, list) or not all(isinstance(each, list) and len(each) == 3 for each in value):
        raise InputError('write a list of markets with their ranges, like [["XNAS","A","M"]]')
    return tuple((_market(market), _name(first), _name(stop)) for market, first, stop in value)


def _suggest(word: str, choices: Collection[str]) -> str:
    close = get_close_matches(word[:MAX_NAME].lower(), list(choices), 1, 0.7)
    return f'did you mean "{close[0]}"?' if close else f"use one of {', '.join(choices)}"


def _shown(value: object) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = str(value) if isinstance(value, Decimal) else json.dumps(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


_DECODER = json.JSONDecoder(parse_float=Decimal, object_pairs_hook=_unique)
_READERS: dict[str, Callable[[object], object]] = {
    "source": _name,
    "via": _one_of(Via),
    "market": _market,
    "kind": _one_of(Kind),
    "symbol": _symbol,
    **dict.fromkeys(_TIMES, _time),
    "restated": _flag,
    "reason": _name,
    "raw_reason": _text,
    "listing_market": _market,
    "listed_since": _date,
    "level": _level,
    "value": _price,
    "prior_close": _price,
    "on": _flag,
    "test": _flag,
    "doubtful": _flag,
    "company": _text,
    "operator": _name,
    "note": lambda value: _text(value, MAX_NOTE),
    "position": _position,
    "carries_over": _flag,
    "withdraws": _name,
    "covers": _covers,
}
