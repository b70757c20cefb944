import io

import pytest

from feeds.errors import InputError
from feeds.text.dates import DateOrder
from gateway.audit.trades import Reading, parse_columns, read_trades
from haltstate import Timestamp

AT = Timestamp.parse("2026-03-02T15:00:00Z")


def read(text, columns=None, encoding="utf-8", **reading):
    reading = Reading(parse_columns(columns) if columns else {}, **reading)
    return read_trades(io.BytesIO(text.encode(encoding)), "t.csv", reading)


def only(trades):
    [trade] = zip(trades.symbols, trades.times, trades.venues, strict=True)
    return trade


@pytest.mark.parametrize(
    "text",
    [
        "symbol,time,venue\nBRK.B,2026-03-02 10:00:00,IEX",
        "Fills for Monday\n\nTICKER;Trade Date;Exec Time;Exchange\nbrk b;2026-03-02;10:00:00;IEX\n;;;\n",
        "Order Time,Symbol,Time,Execution Time,Exchange,LastMkt\n1,BRK/B,2,2026-03-02 10:00:00,NYSE,IEX",
        "55|65|75|60|30\nBRK|B|20260302|20260302-15:00:00|IEX",
        "Symbol\tDate/Time\tMIC\nBRK.B\t2026-03-02, 10:00:00\tIEX",
        "Symbol,Time (UTC),Venue\nBRK.B,2026-03-02 15:00:00,IEX",
        "Symbol,Date (UTC),Time,Venue\nBRK.B,2026-03-02,15:00:00,IEX",
        "Stock Ticker,UTC Time,Exchange Name\nBRK.B,2026-03-02 15:00:00,IEX",
        "Symbol(55),TransactTime(60),LastMkt(30)\nBRK.B,20260302-15:00:00,IEX",
        "Symbol,Trade Date,Time,Venue\nBRK.B,03/03/2026,2026-03-02 10:00:00,IEX",
        "sym,timestamp_ms,venue\nBRK.B,1772463600000,IEX",
        "Symbol,Date,Venue\nBRK.B,2026-03-02 10:00:00,IEX",
        'Symbol,Name,Time,Venue\n="BRK.B",Société,\xa02026-03-02 10:00:00 ,IEX',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_people_save_them(text, encoding):
    assert only(read(text, encoding=encoding)) == ("BRK.B", AT, "IEX")


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Papier,Zeit,Market\nAAPL,2026-03-02 10:00:00,US", "symbol=papier, TIME=Zeit, venue=-"),
        ("Papier,Zeit\nAAPL,2026-03-02 10:00:00", "symbol=1,time=Zeit"),
        ("2026-03-02 10:00:00;AAPL", "symbol=2,time=1"),
        ("Zeit;Papier\n2026-03-02 10:00:00;AAPL", "symbol=2,time=1"),
    ],
)
def test_columns_by_name_or_number(text, columns):
    trades = read(text, columns)
    assert only(trades) == ("AAPL", AT, "")
    assert not trades.unreadable


@pytest.mark.parametrize(
    ("text", "columns", "why"),
    [
        ("a,b\n1,2", None, "no header with a symbol and a time column; name them"),
        ("symbol,time,timestamp\n", None, 'both "time" and "timestamp" could be the time; choose with --columns'),
        ("symbol,time\n", "venue=Where", 'no column "Where"; it has symbol, time'),
        ("symbol,time\n", "colour=3", "is not FIELD=COLUMN"),
        ("symbol,Time (CT)\n", None, "--timezone"),
        ("symbol,CT Time\n", None, "--timezone"),
        ("symbol,date,time\nA,2026-03-02,36000.123456", None, "reads as one on 1998-07-24, but the date is 2026-03-02"),
        ("symbol,date,time\nA,2026-03-02,1970-01-01 10:00:00", None, "reads as one on 1970-01-01"),
        ("symbol,time\nA,10:00:00", None, "line 2: the time has no date; .* --date YYYY-MM-DD. No row could be read"),
        ("symbol,time\nA,03/02/2026 10:00", None, 'line 2: "03/02/2026" could be .* add --date-order'),
    ],
)
def test_refusals(text, columns, why):
    with pytest.raises(InputError, match=why):
        read(text, columns)


def test_a_later_row_or_an_option_settles_the_date_order():
    first = "symbol,time\nA,02/03/2026 10:00:00\n"
    assert read(first + "A,13/03/2026 10:00:00").times[0] == read(first, order=DateOrder.DMY).times[0] == AT


def test_a_column_may_give_each_row_s_zone():
    rows = ["15:00:00,UTC", "09:00:00,America/Chicago", "10:00:00,", "15:00:00Z,Europe/Paris", "09:00:00,CST"]
    trades = read("symbol,time,Time Zone\n" + "".join(f"A,2026-03-02 {row}\n" for row in rows))
    assert list(trades.times) == [AT] * 4
    assert [(line, cause[:24]) for line, cause in trades.unreadable] == [(6, '"CST" is not a time zone')]


def test_bad_rows_are_kept_with_their_lines_and_the_rest_is_read():
    trades = read('note,symbol,time\n"a\nb",A,soon\n,,1772463600\nx,y,A,1772463600\n,A,1772463600\n')
    assert list(trades.lines) == [6]
    causes = {line: cause[:12] for line, cause in trades.unreadable}
    assert causes == {2: '"soon" is no', 4: "the symbol i", 5: "4 cells in 3"}
