"""Formats whose records name their own fields, as tables: JSON, JSON Lines, XML and FIX logs."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from feeds.errors import InputError
from feeds.text.blocks import BLOCK_ROWS, Block, Header, Search
from feeds.text.table import key

MAX_FIELDS = 1000

Record = tuple[int, str, dict[str, str]]  # Its line, its section and its fields.

FIX_START = re.compile(r"(?<!\d)8=FIXT?\.\d\.\d(\x01|\^A|<SOH>|\u2401| ?\| ?)")
_FIX_TAGS = {
    "35": "MsgType", "55": "Symbol", "65": "SymbolSfx", "60": "TransactTime", "30": "LastMkt", "1": "Account",
    "150": "ExecType", "20": "ExecTransType", "39": "OrdStatus", "17": "ExecID", "19": "ExecRefID",
    "37": "OrderID", "11": "ClOrdID", "54": "Side", "32": "LastQty", "31": "LastPx", "15": "Currency",
    "167": "SecurityType", "43": "PossDupFlag", "97": "PossResend", "487": "TradeReportTransType",
}  # fmt: skip
_INHERITED = frozenset(("symbol", "ticker", "timezone", "account", "accountid", "orderid"))
_LISTS = frozenset(
    ("results", "tradehalts", "trades", "fills", "data")
)  # Even if empty, these are no field of a record.
_JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)  # Numbers keep their digits.
_SPACE = re.compile(r"\s*")


def tabulate(records: Iterable[Record], search: Search) -> Iterator[Block]:
    """A section's header is every name that its records have had so far, since a record may leave out what is empty."""
    names: dict[str, dict[str, str]] = {}
    found, nearest = False, Header.of(())
    records = iter(records)
    while batch := list(islice(records, BLOCK_ROWS)):
        for section in dict.fromkeys(section for _, section, _ in batch):
            rows = [(line, fields) for line, each, fields in batch if each == section]
            known = names.setdefault(section, {})
            for _, fields in rows:
                known.update(fields)
            if len(known) + len(names) > MAX_FIELDS:
                raise InputError(f"{search.name} has over {MAX_FIELDS:,} names of fields, so it is no table")
            header = Header.of(known, section)
            if search.wants(header):
                found = True
                columns = [[fields.get(name, "") for _, fields in rows] for name in known]
                yield Block(header, [line for line, _ in rows], columns)
            else:
                search.passed_over[section or "records with other fields"] += len(rows)
                nearest = max(nearest, header, key=lambda each: len(each.names))
    if names and not found:
        raise search.not_found(nearest)


def is_json_lines(head: str) -> bool:
    first, _, rest = head.lstrip().partition("\n")
    try:
        _JSON.decode(first)
    except (ValueError, RecursionError):
        return False
    return bool(rest.strip())


def json_lines(lines: Iterable[str], search: Search) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        try:
            found = list(_records_in(_JSON.decode(line), {}, search)) if line.strip() else []
        except (ValueError, RecursionError) as error:
            search.reject(number, f"not valid JSON: {getattr(error, 'msg', 'nested too deeply')}")
        else:
            yield from ((number, "", fields) for fields in found)


def json_documents(text: str, search: Search) -> Iterator[Record]:
    """One document, or the pages of an API one after another."""
    search.notes.append("In a JSON document, a line number is the number of the record.")
    number = at = 0
    while (at := _skip_space(text, at)) < len(text):
        try:
            document, at = _JSON.raw_decode(text, at)
            found = list(_records_in(document, {}, search))
        except json.JSONDecodeError as error:
            place = f"{search.name}, line {error.lineno}, column {error.colno}"
            raise InputError(f"{place}: not valid JSON: {error.msg}; mend it or export the file again") from None
        except RecursionError:
            raise InputError(f"{search.name} is nested too deeply to be a table") from None
        for fields in found:
            number += 1
            yield number, "", fields


def _skip_space(text: str, at: int) -> int:
    match = _SPACE.match(text, at)
    return match.end() if match else at


def _records_in(value: Any, inherited: dict[str, str], search: Search) -> Iterator[dict[str, str]]:
    """Records may lie in an envelope, which may name their symbol in a field or in the key of their list."""
    if isinstance(value, list):
        for each in value:
            yield from _records_in(each, inherited, search)
    elif isinstance(value, dict):
        fields: dict[str, str] = {}
        lists: list[tuple[str, list[Any]]] = []
        _flatten(value, fields, lists)
        is_envelope = any(records or key(name) in _LISTS or name.isupper() for name, records in lists)
        is_record = not is_envelope or search.wants(Header.of(inherited | fields))
        if is_record:
            yield inherited | fields
        passed_on = inherited | {name: cell for name, cell in fields.items() if key(name) in _INHERITED}
        for name, records in lists:
            inner = _records_in(records, passed_on | {"symbol": name} if name.isupper() else passed_on, search)
            # A record's own lists may hold more of its kind, such as an order's legs, or only its details.
            yield from (each for each in inner if not is_record or search.wants(Header.of(each)))


def _flatten(value: dict[str, Any], fields: dict[str, str], lists: list[tuple[str, list[Any]]]) -> None:
    """A nested field goes by its own name, unless an outer one has that name."""
    nested = []
    for name, each in value.items():
        if isinstance(each, dict):
            nested.append(each)
        elif isinstance(each, list) and (any(isinstance(item, dict) for item in each) or not each):
            lists.append((name, each))
        else:
            fields.setdefault(name, _cell(each))
    for each in nested:
        _flatten(each, fields, lists)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # JSON's escapes can spell half a surrogate pair, which no output could encode.
        return (value if value.isascii() else value.encode(errors="replace").decode()).replace("\0", "")
    if isinstance(value, list):
        return ",".join(map(_cell, value))
    return "" if value is None else str(value).lower()


def xml_records(texts: Iterable[str], search: Search) -> Iterator[Record]:
    """Each element with several attributes, or several children that hold only text."""
    from defusedxml import DefusedXmlException
    from defusedxml.expatreader import create_parser

    parser = create_parser()
    handler = _Elements(parser)
    parser.setContentHandler(handler)
    started = False
    try:
        for text in texts:
            # Nothing may stand before the declaration, and the encoding that it names no longer holds.
            parser.feed(text if started else re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", text))
            started = started or bool(text.strip())
            yield from handler.records
            handler.records.clear()
        parser.close()
    except SAXParseException as error:
        place = f"{search.name}, line {error.getLineNumber()}"
        raise InputError(f"{place}: not valid XML: {error.getMessage()}; export the file again") from None
    except DefusedXmlException:
        raise InputError(f"{search.name} declares XML entities, which are not read; remove its DOCTYPE") from None
    yield from handler.records
    if not handler.any_found:
        raise search.not_found(Header.of(()))


class _Elements(ContentHandler):
    def __init__(self, parser: Any) -> None:
        super().__init__()
        self.records: list[Record] = []
        self.any_found = False
        self._parser = parser
        self._open: list[Record] = []
        self._text: list[str] = []

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self._open.append((self._parser.getLineNumber(), name.rpartition(":")[2], dict(attrs.items())))
        self._text.clear()

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        _, tag, fields = record = self._open.pop()
        if len(fields) > 1:
            self.records.append(record)
            self.any_found = True
        elif self._open and (text := "".join(self._text).strip()):
            self._open[-1][2].setdefault(tag, text)
        self._text.clear()


def fix_messages(lines: Iterable[str], search: Search) -> Iterator[Record]:
    """Whatever the log puts before a message is passed over, as are its own remarks."""
    for number, line in enumerate(lines, 1):
        _, *parts = FIX_START.split(line.rstrip("\n"))
        if not parts and re.search(r"(?<!\d)(?:35=8|55=|60=\d)", line):
            search.reject(number, "part of a FIX message with no start; put each message on one line")
        for separator, body in zip(parts[::2], parts[1::2], strict=True):
            # Reversed, so that a tag's first value wins over those in repeating groups.
            tags = dict(pair.strip().partition("=")[::2] for pair in reversed(body.split(separator.strip())))
            if "10" in tags or tags.get("35") not in ("8", "AE", None) or body.rstrip().endswith(separator.strip()):
                yield number, "", {name: tags.get(tag, "") for tag, name in _FIX_TAGS.items()}
            else:
                search.reject(number, "the FIX message is cut short")
