"""What the server demands of a request, as JSON Schema. The parsers enforce it, since their errors give the mend.

Whatever these refuse, the server refuses. It also refuses what no schema can know, such as a listing market that is not
the symbol's; the descriptions name those cases.
"""

from collections.abc import Iterable
from typing import Any

from feeds.market.mics import MISTAKEN
from feeds.market.symbols import MAX_LENGTH
from feeds.notice import ALL
from gateway.web.entries import BREAKER_REASONS, FIELDS, KINDS
from haltstate import Reason
from haltstate.venues import EXCHANGES_BY_NAME

Json = dict[str, Any]

_DATE = r"\d{4}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])"
_CLOCK = r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d([.,]\d+)?)?"
_OFFSET = r" *([Zz]|[+-]\d\d(:?\d\d)?)?"
_MIC = "[A-Za-z0-9]{4}"


def _text(pattern: str) -> Json:
    return {"type": "string", "pattern": rf"^\s*({pattern})\s*$"}


def _any_spelling(words: Iterable[str]) -> str:
    """JSON Schema has no flag for letter case."""
    marks = {"_": "[-_ ]"} | {letter: f"[{letter.upper()}{letter}]" for letter in "abcdefghijklmnopqrstuvwxyz"}
    return "|".join("".join(marks.get(char, char) for char in word.lower()) for word in sorted(words))


_SYMBOL = _text(rf"[A-Za-z0-9](\s*[-A-Za-z0-9./_+=^#$*%@!~]){{0,{MAX_LENGTH - 1}}}")
_SYMBOL_OR_ALL = {"anyOf": [_SYMBOL, {"const": ALL}]}
_MARKET = _text(_MIC) | {"not": _text(_any_spelling(name for name in MISTAKEN if len(name) == 4))}
_TIME = _text(f"{_DATE}([Tt ]+{_CLOCK})?{_OFFSET}")
_ENTRY_TIME = _text(f"({_DATE}[Tt ]+)?{_CLOCK}{_OFFSET}")

_PARAMETERS: dict[str, Json] = {
    "symbol": _SYMBOL,
    "venue": {"anyOf": [_MARKET, _text(_any_spelling(MISTAKEN.keys() & EXCHANGES_BY_NAME.keys()))]},
    "require_complete": {"type": "string", "pattern": f"^({_any_spelling(('true', 'false', '1', '0'))})$"},
    "since": _TIME,
    "until": _TIME,
    "at": _TIME,
}
BODY_FIELDS: dict[str, Json] = {
    "operator": {"type": "string", "pattern": r"^ *[^\s\x00-\x1f\x7f-\x9f][^\x00-\x1f\x7f-\x9f]*$"},
    "symbol": _SYMBOL_OR_ALL,
    "market": _MARKET,
    "venue": _MARKET,
    "reason": {"anyOf": [{"enum": [str(reason) for reason in Reason]}, _text(_any_spelling(Reason))]},
    "at": _ENTRY_TIME,
    "resume_at": _ENTRY_TIME,
}


def parameter(name: str, in_path: bool) -> Json:
    return _SYMBOL_OR_ALL if name == "symbol" and not in_path else _PARAMETERS[name]


def entry_conditions(lift: bool) -> list[Json]:
    """Which fields each kind of entry needs and which it may have. A null counts as absent."""
    kinds = {kind: fields for kind, fields in KINDS.items() if fields.lifted_by or not lift}
    conditions: list[Json] = [{"properties": {"kind": {"enum": list(kinds)}}}]
    for kind, fields in kinds.items():
        is_kind = {"properties": {"kind": {"const": kind}}, "required": ["kind"] * (kind != "halt")}
        absent = {name: {"type": "null"} for name in FIELDS if name not in fields.allowed(lift)}
        conditions.append({"if": is_kind, "then": _given(fields.needed, absent)})
    all_listings = {"properties": {"symbol": {"const": ALL}, "venue": {"type": "null"}}, "required": ["symbol"]}
    unfit = {"kind": {"not": {"const": "value_outage"}}, "reason": {"not": _text(_any_spelling(BREAKER_REASONS))}}
    return [*conditions, {"if": all_listings, "then": _given(["market"], unfit)}]


def _given(names: Iterable[str], others: Json) -> Json:
    return {
        "required": sorted(names),
        "properties": {name: {"not": {"type": "null"}} for name in sorted(names)} | others,
    }
