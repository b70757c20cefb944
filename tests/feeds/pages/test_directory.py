"""Nasdaq's symbol directories: the files, and the source that keeps one fresh."""

import os
from collections import Counter

import pytest

from feeds.directory.changes import changed_listings
from feeds.directory.nasdaq_trader import read_directory
from feeds.directory.source import DirectorySource
from feeds.errors import InputError
from feeds.files.reader import InputReader
from tests.support.pages import Rig, at, directory

ERROR_PAGE = b"<!DOCTYPE html>\n<html><title>Page Not Available</title></html>"
TWO = directory(("AAAA", "Q"), ("BBB", "N"))


def real(data, name):
    return {notice.symbol: notice for notice in read_directory((data / "directory" / name).read_bytes(), name)}


def test_nasdaqtraded(data):
    listings = real(data, "nasdaqtraded-2026-05-12.txt")
    markets = {"XNAS": 5443, "XNYS": 2905, "ARCX": 2645, "BATS": 1312, "XASE": 320, "IEXG": 3, "XCHI": 1}
    assert Counter(notice.market for notice in listings.values()) == markets
    assert sum(notice.test for notice in listings.values()) == 33
    assert {"BRK.A", "ABR.PRD", "NE.WSA", "AIIA.U", "AIIA.RT", "BC.PRC", "BCC", "NA"} <= listings.keys()
    assert listings["SVA"].at == at("09:17:00", "2026-05-12")


def test_the_two_halves(data):
    nasdaq, others = real(data, "nasdaqlisted-2026-05-01.txt"), real(data, "otherlisted-2026-05-01.txt")
    assert (len(nasdaq), len(others), len(nasdaq | others)) == (5440, 7118, 12_558)
    assert {notice.market for notice in nasdaq.values()} == {"XNAS"}
    assert (others["NE.WSA"].market, nasdaq["ZXYZ.A"].test) == ("XNYS", True)


@pytest.mark.parametrize(
    "content",
    [TWO.decode().encode("utf-16"), TWO.replace(b"|", b"\t"), TWO.replace(b"AAAA Inc.", b'"Caf\xe9'), b"Saved\n" + TWO],
)
def test_as_people_save_it(content):
    assert changed_listings({}, read_directory(content, "f")) == changed_listings({}, read_directory(TWO, "f"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ERROR_PAGE, "web page"),
        (b"", "empty"),
        (TWO[:-40], "cut short"),
        (TWO.replace(b"0302", b"1302"), "not a time"),
        (TWO.replace(b"|N| |N||BBB", b""), "line 3"),
        (TWO.replace(b"Listing Exchange", b"Place"), "no header"),
        (directory(), "no symbol"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_whole_directory_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_directory(content, "f")


def test_moved_columns_do_not_make_it_pass_for_nyse_s_mapping_file(tmp_path):
    header = "NASDAQ Symbol|Test Issue|Round Lot Size|ETF|CQS Symbol|Exchange"
    (tmp_path / "f").write_text(f"{header}\nA|N|100|N|A|P\nFile Creation Time: 0302202602:00\n")
    [listing] = InputReader(warn=pytest.fail).read_directory(str(tmp_path / "f"))
    assert (listing.symbol, listing.market) == ("A", "ARCX")


def test_a_new_exchange_costs_only_its_own_symbols():
    assert [notice.symbol for notice in read_directory(directory(("AAAA", "Q"), ("NEW", "T")), "f")] == ["AAAA"]


async def test_it_is_fetched_daily_and_only_changes_are_emitted(site, rig, tmp_path):
    source = lambda: DirectorySource(site.url, tmp_path, rig.sleep)  # noqa: E731
    site.page = TWO
    assert len(await rig.start(source())) == 2
    assert await rig.start(source()) == await rig.step(at("03:29:00", "2026-03-03")) == []
    assert (len(site.requests), rig.problem) == (1, None)

    site.page = directory(("AAAA", "Q"), ("BBB", "Q"), ("CCC", "P"), created="0303202602:00")
    assert [(notice.symbol, notice.market) for notice in await rig.step()] == [("BBB", "XNAS"), ("CCC", "ARCX")]
    assert rig.state("BBB").listing_market == "XNAS"


async def test_the_cache_serves_while_the_host_sends_an_error_page(site, rig, tmp_path):
    site.page = TWO
    await rig.start(DirectorySource(site.url, tmp_path, rig.sleep))
    site.page, later = ERROR_PAGE, Rig(at("10:00:00", "2026-03-05"))
    await later.start(DirectorySource(site.url, tmp_path, later.sleep))
    await later.step()
    await later.stop()
    assert later.state("BBB").tradable
    assert "web page" in later.problem and later.sleeps == [60, 120]
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [TWO]


async def test_a_file_is_read_when_it_appears_and_when_it_changes(rig, tmp_path):
    path = tmp_path / "nasdaqtraded.txt"
    await rig.start(DirectorySource(str(path), tmp_path, rig.sleep))
    assert "No such file" in rig.problem
    path.write_bytes(TWO)
    os.utime(path, (1, 1))
    assert len(await rig.step()) == 2
    path.write_bytes(directory(("AAAA", "Q"), ("CCC", "P"), created="0302202623:00"))
    await rig.step()
    assert (rig.problem, rig.state("CCC").tradable) == (None, True)
