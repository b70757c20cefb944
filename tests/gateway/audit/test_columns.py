"""Reading many rows at once must give what reading them one by one gives."""

import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeds.text import delimited, encodings
from feeds.text.dates import TimeReader
from feeds.text.table import clean
from feeds.text.zones import NOTHING_SAID
from gateway.audit.trades import read_trades, reader
from gateway.audit.trades.cells import Cells, split_cells
from gateway.audit.trades.time_column import TimeColumnReader

DAY = "2026-03-17"
SHAPES = (
    r"(2026-03-16[ T]|3/16/2026 | )?(9|10):[36]0(:[06]0)?([.,:][0-9_]{1,4})?(Z|-04:00| PM| )?|[12]77366975[0_](000)?"
)


def one_by_one(texts):
    return [TimeReader().read(clean(text), DAY) for text in texts]


def at_once(texts):
    alike = TimeColumnReader(TimeReader()).read(texts, [DAY] * len(texts))
    return alike and [(at, alike[1]) for at in alike[0].tolist()]


@given(st.from_regex(SHAPES, fullmatch=True), st.from_regex(SHAPES, fullmatch=True))
def test_a_column_of_times_is_declined_or_agrees(usual, other):
    texts = [usual] * 8 + [other]
    if times := at_once(texts):
        assert times == one_by_one(texts)


@pytest.mark.parametrize(
    "texts",
    [
        ["3/16/2026 3:59:07.25 PM", "3/16/2026 10:30:59.00 AM"],
        ["2026-03-06T09:30:01.123456789-05:00", "2026-11-09T19:41:52.987654321+01:00"],
        ["09:30:01", "15:59:59"],
        ["1773669750123", "1999999999999"],
        ["1773669750123456789", "1773669751987654321"],
    ],
)
def test_usual_columns_of_times_are_read_at_once(texts):
    assert at_once(texts * 4) == one_by_one(texts * 4)


@given(st.lists(st.text("AB ", max_size=12), min_size=1))
def test_the_values_of_cells_give_the_column_back(texts):
    values, places = Cells.of(texts).values
    assert [values[place] for place in places] == texts


@pytest.mark.parametrize("shape", ["{}", "2026-03-02 {}:00:00.000000000"])
def test_few_values_are_listed_again(shape):
    texts = [shape.format(number) for number in range(10_000)] * 7
    values, places = Cells.of(texts).values
    assert [values[place] for place in places] == texts and len(values) < 15_000


def test_plain_lines_are_split_at_once():
    columns = split_cells("A,1,\nBCD, 22,x\n", ",", 3, ["Symbol"])
    assert list(map(list, columns)) == [["A", "BCD"], ["1", " 22"], ["", "x"]]


@pytest.mark.parametrize(
    "odd",
    [
        "",
        ",,",
        " , ,",
        "Positions,,",
        " Symbol ,Time,Account",
        "Account,Time,Symbol",
        "B,2026-03-16 10:00:00",
        "B,2026-03-16 10:00:00,x,y\nC,2026-03-16 10:00:00",
        'B,2026-03-16 10:00:00,"x\n\n\ny"',
        "B,2026-03-16 10:00:00,é",
        "B,2026-03-16 10:60:00,x",
        ",2026-03-16 10:00:00,x",
        "B,2026-03-16 10:00:00," + "x" * 300,
    ],
)
def test_an_odd_line_among_plain_ones_reads_as_it_does_alone(odd, monkeypatch):
    plain = [f"A{'BC'[n % 2] * (n % 3)},2026-03-16 10:{n:02}:00,X{'Y' * (n % 4)}" for n in range(40)]
    data = "\n".join(["Symbol,Time,Account", *plain, odd, *plain]).encode()
    monkeypatch.setattr(encodings, "_CHUNK_BYTES", 64)
    monkeypatch.setattr(delimited, "_RUNS_AT_ONCE", 5)

    def read():
        trades = read_trades(io.BytesIO(data), "trades.csv", NOTHING_SAID)
        own = trades.details(range(len(trades.lines)))
        return list(zip(trades.lines, trades.symbols, trades.times, own, strict=True)), sorted(trades.unreadable)

    quickly = read()
    monkeypatch.setattr(reader, "split_cells", None)
    assert quickly == read() and len(quickly[0]) >= 80
