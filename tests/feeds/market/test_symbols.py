import csv

import pytest

from feeds.errors import InputError
from feeds.market.mics import parse_market
from feeds.market.symbols import from_act, from_cms, from_cqs, from_nasdaq, parse_symbol

SPELLINGS = [  # Ours, CMS, CQS, Nasdaq.
    ("CUENW", "CUENW", "CUENW", "CUENW"),
    ("BRK.B", "BRK B", "BRK.B", "BRK.B"),
    ("ETI.PR", "ETI PR", "ETIp", "ETI-"),
    ("ABR.PRD", "ABR PRD", "ABRpD", "ABR-D"),
    ("ACHR.WS", "ACHR WS", "ACHR/WS", "ACHR+"),
    ("NE.WSA", "NE WSA", "NE.WS.A", "NE+A"),
    ("AIIA.U", "AIIA U", "AIIA.U", "AIIA="),
    ("CELG.RT", "CELG RT", "CELGr", "CELG^"),
    ("X.WI", "X WI", "Xw", "X#"),
    ("X.AWI", "X AWI", "X.Aw", "X.A#"),
    ("X.PRAWI", "X PRAWI", "XpAw", "X-A#"),
    ("X.RTWI", "X RTWI", "Xrw", "X^#"),
    ("X.WSWI", "X WSWI", "X.WSw", "X+#"),
    ("X.PRAWD", "X PRAWD", "XpA.WD", "X-A$"),
    ("X.PRACL", "X PRACL", "XpA.CL", "X-A*"),
    ("X.CVCL", "X CVCL", "X.CV.CL", "X%*"),
    ("X.PP", "X PP", "X.PP", "X@"),
    ("X.EC", "X EC", "X.EC", "X!"),
    ("X.TEST", "X TEST", "X.TEST", "X~"),
]


@pytest.mark.parametrize(("ours", "cms", "cqs", "nasdaq"), SPELLINGS)
def test_every_spelling_gives_the_same_symbol(ours, cms, cqs, nasdaq):
    assert from_cms(cms.encode().ljust(11, b"\0")) == ours
    assert from_cqs(cqs.encode().ljust(11)) == ours
    assert from_nasdaq(nasdaq.encode().ljust(8)) == from_act(nasdaq) == ours
    assert {parse_symbol(typed) for typed in (ours, ours.lower(), cms, cms.lower(), cqs, nasdaq)} == {ours}


@pytest.mark.parametrize(
    ("typed", "symbol"),
    [
        (" aapl\xa0", "AAPL"),
        ("Aapl", "AAPL"),
        ("BRK/B", "BRK.B"),
        ("brk  b", "BRK.B"),
        ("BCpC", "BC.PRC"),
        ("BCPC", "BCPC"),
        ("bcpc", "BCPC"),
        ("ABR$D", "ABR.PRD"),
        ("ABR-PD", "ABR.PRD"),
        ("ABR.PR.D", "ABR.PRD"),
        ("ACHR-WT", "ACHR.WS"),
        ("ABC.XYZ", "ABC.XYZ"),
    ],
)
def test_typed(typed, symbol):
    assert parse_symbol(typed) == symbol


@pytest.mark.parametrize("typed", ["", "*", "AAPL MSFT", "AAPL,MSFT", "AXIA$", "ÄPL", "ß", "A" * 99, "../etc"])
def test_what_is_not_one_symbol_is_refused(typed):
    with pytest.raises(InputError):
        parse_symbol(typed)


def test_reporting_form():
    spelt = ["TWO$A", "AXIA$", "NOTE.W", "GLED.U", "GLED.R", "MKC.V"]
    assert [from_act(each) for each in spelt] == ["TWO.PRA", "AXIA.PR", "NOTE.WS", "GLED.U", "GLED.RT", "MKC.V"]


def test_an_unknown_suffix_passes_through_and_does_not_merge_with_a_root():
    assert [from_nasdaq("AB&C"), from_cqs("ABxC"), from_cms("AB XYZ")] == ["AB&C", "ABxC", "AB.XYZ"]


@pytest.mark.parametrize("field", [b"        ", b"\0" * 11, b"*       ", b"AB\xff\x01    "])
def test_a_field_with_no_symbol_is_an_error(field):
    with pytest.raises(InputError):
        from_nasdaq(field)


def test_the_real_directory_and_mapping_file_agree(data):
    with (data / "directory/nasdaqtraded-2026-05-12.txt").open() as file:
        *rows, _footer = csv.DictReader(file, delimiter="|")
    symbols = [from_nasdaq(row["NASDAQ Symbol"]) for row in rows]
    assert len(set(symbols)) == len(rows) > 12_000
    assert [from_cqs(row["CQS Symbol"] or row["Symbol"]) for row in rows] == symbols
    assert [row["Symbol"] for row, ours in zip(rows, symbols, strict=True) if from_act(row["Symbol"]) != ours] == [
        "NE.A"
    ]

    with (data / "captures/pillar/nyse_symbol_mapping.txt").open() as file:
        rows = list(csv.DictReader(file, delimiter="|"))
    assert [from_cms(row["symbol"]) for row in rows] == [from_cqs(row["cqs_symbol"]) for row in rows]


def test_markets():
    assert parse_market(" xnas") == "XNAS"
    with pytest.raises(InputError, match="use XNYS"):
        parse_market("nyse")
    with pytest.raises(InputError, match="four-character MIC"):
        parse_market("Q")
