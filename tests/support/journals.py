"""Notices for the journal's tests, and a way to write them from another process."""

import subprocess
import sys
import textwrap
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from feeds.notice import Kind, Notice, Position, Via
from gateway.journal import Journal, JournalReader
from tests.support import ROOT

NOON = 1_772_470_800 * 10**9  # 2026-03-02 in New York.

EVERY_FIELD_OF_FORMAT_1 = Notice(
    source="désk",
    via=Via.OPERATOR,
    market="XNYS",
    kind=Kind.HALT,
    symbol="BRK.B",
    at=NOON + 1,
    sent_at=NOON + 2,
    received_at=NOON + 3,
    restated=True,
    reason="news_pending",
    raw_reason="T1",
    listing_market="XNYS",
    until=NOON + 4,
    listed_since=date(1996, 5, 9),
    level=0,
    value=Decimal("4650.10"),
    prior_close=Decimal("5E+3"),
    on=False,
    test=False,
    doubtful=True,
    operator="O'Hara",
    note='two\nlines, "quoted", a NUL \0 and 停',
)
EVERY_FIELD = replace(EVERY_FIELD_OF_FORMAT_1, position=Position("a", NOON, 7), carries_over=True, withdraws="5e1f09c2")
EVERY_FIELD = replace(EVERY_FIELD, shown_at=NOON + 5, company="Birch Mills", covers=(("XNAS", "A", "M"),))


def notice(number, kind=Kind.HALT, **fields):
    at = NOON + number
    usual = {"source": "utp", "via": Via.SIP, "market": "XNAS", "symbol": f"S{number % 100}"}
    return Notice(**{**usual, "kind": kind, "at": at, "sent_at": at, "received_at": at, **fields})


def notices(*numbers):
    return [notice(number) for number in range(*numbers)]


def write(state_dir, batch):
    with Journal.open(state_dir) as journal:
        journal.append(batch)


def read(state_dir, symbols=None):
    return list(JournalReader(state_dir).notices(symbols))


def writer_process(state_dir, script, under=()):
    """Run a script that has `state_dir` and this module's names, with its stdout piped."""
    start = "import os, pathlib, sys; from tests.support.journals import *; state_dir = pathlib.Path(sys.argv[1])\n"
    command = [*under, sys.executable, "-u", "-c", start + textwrap.dedent(script), state_dir]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)
