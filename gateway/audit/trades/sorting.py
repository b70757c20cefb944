"""Tells the trades in US stocks from a file's other rows, by the rules in `layouts.toml`."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from feeds.text.blocks import Block, Header
from feeds.text.table import clean
from gateway.audit.trades.cells import Cells
from gateway.audit.trades.layouts import KNOWN, Layout, Meaning
from gateway.audit.trades.store import MAX_DISTINCT, Apart, Print, Trades
from gateway.audit.venues import FOREIGN, OTHER_ASSETS, find_venue

_APART = {
    Meaning.CANCELS: Apart.NOT_A_FILL,
    Meaning.CORRECTS: Apart.NOT_A_FILL,
    Meaning.SUMMARY: Apart.SUMMARY,
    Meaning.NOT_A_FILL: Apart.NOT_A_FILL,
    Meaning.UNFILLED: Apart.NOT_A_FILL,
    Meaning.OTHER_ASSET: Apart.OTHER_ASSET,
    Meaning.FOREIGN_VENUE: Apart.FOREIGN_VENUE,
    Meaning.FOREIGN_CURRENCY: Apart.FOREIGN_VENUE,
    Meaning.ORDER_TOTAL: Apart.SUMMARY,
    Meaning.RESENT: Apart.SUMMARY,
}
_AMENDMENTS = {Meaning.CORRECTS: Print.CORRECTED, Meaning.CANCELS: Print.CANCELLED}
_VENUE_RULE = {"columns": "@venue", Meaning.FOREIGN_VENUE: FOREIGN, Meaning.OTHER_ASSET: OTHER_ASSETS}
# The name that the rules know a column by, when the user says what it is.
GIVEN_AS = {"status": "status", "filled": "filledqty", "asset": "assetclass", "currency": "currency"}

Said = dict[Meaning, str]  # What a row's cells mean, each with the words that say why.


def code_in(cell: str) -> str:
    """A column of numeric codes with gaps comes back from pandas as floats."""
    return clean(cell).removesuffix(".0")


class _RuledColumn:
    def __init__(self, name: str, patterns: list[tuple[Meaning, re.Pattern[str]]], *, quotes_cells: bool) -> None:
        self._name, self._patterns, self._quotes_cells = name, patterns, quotes_cells
        self._plain: set[str] = set()
        self._telling: dict[str, Said] = {}

    def telling(self, cells: Sequence[str]) -> Mapping[str, Said]:
        """What these cells mean, for those that mean anything. Each distinct cell is matched once."""
        if isinstance(cells, Cells):
            cells, _ = cells.values
        if self._plain.issuperset(cells):
            return {}
        if len(self._plain) + len(self._telling) > MAX_DISTINCT:
            self._plain, self._telling = set(), {}
        distinct = set(cells) - self._plain
        for cell in distinct.difference(self._telling):
            text = code_in(cell)[:100]
            why = f'{self._name} is "{text[:40]}"' if self._quotes_cells else f"by the form of {self._name}"
            if said := {meaning: why for meaning, pattern in self._patterns if pattern.fullmatch(text)}:
                self._telling[cell] = said
            else:
                self._plain.add(cell)
        return {cell: self._telling[cell] for cell in distinct - self._plain}


class Sorter:
    """One for a file, since a row may refer to one in another section."""

    def __init__(self, trades: Trades, *, has_executions: bool) -> None:
        self.seen: set[Meaning] = set()
        self._trades, self._has_executions = trades, has_executions
        self._ids: set[tuple[str, str]] = set()

    def enter(self, header: Header, layout: Layout, columns: Mapping[str, int], ignored: Sequence[str]) -> None:
        """Prepare for blocks with this header. The rules for `ignored` fields are left out."""
        names = [{name, key} for name, key in zip(header.names, header.keys, strict=True)]
        for field, index in columns.items():
            names[index].add(GIVEN_AS.get(field, f"@{field}"))
        left_out = {GIVEN_AS.get(field) for field in ignored}
        patterns: defaultdict[int, list[tuple[Meaning, re.Pattern[str]]]] = defaultdict(list)
        for rule in (*KNOWN.rules, _VENUE_RULE, *layout.rules):
            wanted = set(rule["columns"].split())
            for index in (index for index, known in enumerate(names) if known & wanted and not wanted & left_out):
                patterns[index] += [
                    (Meaning(meaning), re.compile(pattern, re.IGNORECASE))
                    for meaning, pattern in rule.items()
                    if meaning != "columns"
                ]
        self._ruled = {
            index: _RuledColumn(
                header.names[index] or f"column {index + 1}", each, quotes_cells=index != columns["symbol"]
            )
            for index, each in patterns.items()
        }
        self._columns = columns
        self._may_resend = any(meaning is Meaning.RESENT for each in patterns.values() for meaning, _ in each)

    def sort(self, block: Block) -> Block:
        """The trades of the block, with a last column for what is said of their prints. Other rows are counted."""
        rows: defaultdict[int, Said] = defaultdict(dict)
        for index, column in self._ruled.items():
            if telling := column.telling(block.columns[index]):
                for row, cell in enumerate(block.columns[index]):
                    if cell in telling:
                        rows[row] = telling[cell] | rows[row]
        kept, prints = [True] * len(block.lines), [""] * len(block.lines)
        for row, said in sorted(rows.items()):
            self.seen.update(said)
            if reason := self._reason_apart(block, row, said):
                kept[row] = False
                self._trades.set_apart(block.lines[row], _APART[reason], said[reason])
            else:
                prints[row] = " ".join(mark for mark in Print if Meaning(mark) in said)
        block = block._replace(columns=[*block.columns, prints])
        return block if not rows or all(kept) else block.where(kept)

    def is_total(self, row: Block) -> bool:
        """Whether this one row, which is unreadable as a trade, is a total. If so, it is counted."""
        first = clean(row.columns[0][0])
        # END may be a symbol, in a row with a bad time.
        is_total = bool(re.fullmatch(KNOWN.totals, first, re.IGNORECASE)) and (
            first != "END" or self._columns["symbol"] > 0
        )
        if is_total:
            self._trades.set_apart(row.lines[0], Apart.SUMMARY, f'it begins "{first}"')
        return is_total

    def _reason_apart(self, block: Block, row: int, said: Said) -> Meaning | None:
        def cell(field: str) -> str:
            return clean(block.columns[self._columns[field]][row]) if field in self._columns else ""

        for meaning, mark in _AMENDMENTS.items():
            if meaning in said and (earlier := cell("amends")):
                self._trades.amend(cell("symbol"), cell("trade_id"), earlier, mark)
        trade = cell("symbol"), cell("trade_id")
        overruled = {
            Meaning.UNFILLED: Meaning.FILLED in said,
            Meaning.FOREIGN_CURRENCY: Meaning.FOREIGN_CURRENCY in said and find_venue(cell("venue")) is not None,
            Meaning.ORDER_TOTAL: not self._has_executions,
            Meaning.RESENT: trade not in self._ids,
        }
        reason = next((meaning for meaning in _APART if meaning in said and not overruled.get(meaning)), None)
        if self._may_resend and reason is None and all(trade):
            self._ids.add(trade)
        return reason
