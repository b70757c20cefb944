"""The examples in docs/guides/audit.md, docs/reference/trades-file.md and docs/reference/notices.md."""

import io
import re

import pytest

from feeds.market.times import MINUTE, parse_time
from feeds.notice import Kind, Notice
from feeds.notices.jsonl import read_notices
from feeds.text.dates import TimeReader
from gateway.audit.record import registry_of
from gateway.audit.trades import Reading, read_trades
from gateway.registry import Rulebook
from tests.support.console import ROOT, blocks, check_console, table

NOTICES = (ROOT / "docs/reference/notices.md").read_text()


@pytest.mark.parametrize("page", ["guides/audit.md", "reference/notices.md"])
def test_the_commands_print_what_the_page_shows(page, tmp_path):
    check_console(page, tmp_path)


def test_every_time_shown_is_the_same_minute():
    times = [
        text
        for _, examples, _ in table("reference/trades-file.md", "Times")
        for text in re.findall("`(.*?)`", examples)
    ]
    assert {TimeReader().read(text)[0] // MINUTE for text in times} == {parse_time("2026-03-16 15:30") // MINUTE}


def test_every_header_name_shown_is_taken():
    for cell, names in table("reference/trades-file.md", "Field"):
        field = cell.split("`")[1]
        for name in re.split(", |; failing those, ", names):
            header = {"symbol": "symbol", "time": "time", field: name}
            trades = read_trades(io.BytesIO(",".join(header.values()).encode()), "t", Reading())
            assert trades.columns == header


def test_the_notices_shown_are_an_official_halt():
    [lines] = blocks("reference/notices.md", "json")
    registry = registry_of(read_notices(lines.splitlines(), "page", pytest.fail), Rulebook())
    [halt] = registry.own_halts("ZVZZT", parse_time("2026-03-03"))
    assert (halt.start_basis, halt.ended_at - halt.started_at) == ("official", 30 * MINUTE)


def test_every_key_and_kind_is_documented():
    assert [name for name in (*Notice.__struct_fields__, *Kind) if f"`{name}`" not in NOTICES] == []
