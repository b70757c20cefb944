import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feeds.market.times import MINUTE, parse_time
from feeds.notices.jsonl import decode_notice
from gateway import audit
from gateway.audit.record import FileRecord, registry_of
from gateway.audit.review import Review
from gateway.audit.trades import Reading, read_trades
from gateway.registry import Rulebook

RULES = Rulebook()
PAGE = {"source": "page", "via": "page", "listing_market": "XNAS"}


def when(clock):
    return clock if clock.startswith("2026") else f"2026-03-02 {clock}"


def notice(kind, at, symbol="AAAA", **more):
    fields = {"source": "utp", "via": "sip", "market": "XNAS", "kind": kind, "at": at, **more}
    fields |= {"symbol": symbol} if symbol else {}
    fields |= {name: when(fields[name]) for name in ("at", "received_at", "until") if name in fields}
    return decode_notice(json.dumps(fields))


DAY = [notice("listing", "04:00"), notice("source_up", "04:00", None)]
NIGHT = parse_time(when("20:00"))


def judge(notices, *trades, day=DAY):
    """What came of each trade, given as "[SYMBOL,]TIME[@VENUE]"."""
    rows = ["symbol,time,venue"]
    for trade in trades:
        symbol, _, rest = trade.rpartition(",")
        clock, _, venue = rest.partition("@")
        rows.append(f"{symbol or 'AAAA'},{when(clock)},{venue}")
    read = read_trades(io.BytesIO("\n".join(rows).encode()), "t", Reading())
    review = Review(read, FileRecord([*day, *notices], NIGHT), RULES, NIGHT)
    results = [(row.line, " ".join((row.finding, *row.marks))) for row in review.findings()]
    results += [(row.line, row.cause) for row in review.unjudged()]
    assert len(dict(results)) == len(results)
    return [dict(results).get(line, "clean") for line in range(2, len(rows) + 1)]


def expect(notices, wanted, **options):
    assert dict(zip(wanted, judge(notices, *wanted, **options), strict=True)) == wanted


def test_the_edges_of_a_halt_to_the_nanosecond():
    notices = [notice("halt", "10:00:00", received_at="10:00:05"), notice("resume", "10:30:00")]
    wanted = {
        "09:59:59.999999999": "clean",
        "10:00:00.000000000": "before_notice",
        "10:00:04.999999999": "before_notice",
        "10:00:05.000000000": "during_halt",
        "10:29:59.999999999": "during_halt",
        "10:30:00.000000000": "clean",
    }
    expect(notices, wanted)


def test_a_trade_time_with_few_digits_is_marked_where_they_could_change_the_finding():
    notices = [notice("halt", "10:00:00.5", received_at="10:00:02.5"), notice("resume", "10:30:00.5")]
    wanted = {
        "09:59:59": "clean",
        "10:00:00": "before_notice coarse_time",
        "10:00:01": "before_notice",
        "10:00:02": "before_notice coarse_time",
        "10:15": "during_halt",
        "10:30:00": "during_halt coarse_time",
        "10:30": "during_halt coarse_time",
        "10:30:01": "clean",
    }
    expect(notices, wanted)


def test_a_page_knows_its_start_only_to_the_second():
    wanted = {
        "10:00:00.400": "during_halt coarse_time start_not_official",
        "10:00:01.000": "during_halt start_not_official",
        "10:05:00.000": "clean",
    }
    expect([notice("halt", "10:00:00", until="10:05:00", **PAGE)], wanted, day=[])


def test_a_halt_with_no_known_end():
    marked = "during_halt no_known_end"
    expect([notice("halt", "10:00")], {"11:00:00": marked, "2026-06-01 11:00:00": marked})
    spin = notice("resume", "2026-03-03 04:00", restated=True)
    expect([notice("halt", "10:00"), spin], {"11:00:00": marked, "2026-03-03 10:00:00": "not_covered"})


@pytest.mark.parametrize(("chained", "mark"), [(False, " no_known_end"), (True, "")])
def test_a_row_with_no_end_is_not_vouched_for_by_the_end_of_a_later_row(chained, mark):
    later = notice("halt", "2026-06-01 10:00", until="2026-06-01 10:30", restated=chained, **PAGE)
    found = "during_halt start_not_official"
    expect([notice("halt", "10:00", **PAGE), later], {"2026-04-01 11:00:00": found + mark, "2026-06-01 10:15": found})


def test_a_venue_halt_binds_that_venue_under_any_name_and_an_unknown_venue_does_not_pass():
    notices = [notice("venue_halt", "10:00", market="ARCX"), notice("venue_resume", "11:00", market="ARCX")]
    wanted = {f"10:30:00@{name}": "venue_halt" for name in ("ARCX", "arca", "NYSE Arca", "P")}
    wanted |= {f"10:30:00@{name}": "unknown_venue" for name in ("", "SMART", "CBOE", "ARCZ")}
    wanted |= {"10:30:00@NYSE": "clean", "10:30:00@TRF": "clean", "11:00:00@ARCX": "clean", "11:00:00@SMART": "clean"}
    expect(notices, wanted)


def test_a_regulatory_halt_comes_before_a_venue_halt():
    notices = [notice("venue_halt", "09:00", "*", market="IEXG"), notice("halt", "10:00"), notice("resume", "11:00")]
    expect(notices, {"10:30:00@IEX": "during_halt", "11:30:00@IEX": "venue_halt no_known_end"})


def test_a_venue_that_must_wait_for_a_band():
    notices = [notice("band", "09:30"), notice("halt", "10:00"), notice("resume", "10:05"), notice("band", "10:05:02")]
    expect(notices, {"10:05:01@AMEX": "venue_halt", "10:05:01@NYSE": "clean", "10:05:02@AMEX": "clean"})


def test_a_venue_that_never_gets_its_band_waits_until_the_close():
    notices = [notice("band", "09:30"), notice("halt", "10:00"), notice("resume", "10:05")]
    expect(notices, {"15:59:59@AMEX": "venue_halt", "16:00:00@AMEX": "clean"})


def test_a_listing_market_that_did_not_reopen_after_a_breaker():
    notices = [notice("market_wide", "10:00", None, level=1), notice("halt", "10:00", reason="market_wide_1")]
    expect(notices, {"11:00:00@NASDAQ": "venue_halt", "11:00:00@NYSE": "clean"})


def test_a_breaker_stops_symbols_that_no_source_has_named():
    notices = [notice("market_wide", "10:00", None, level=1), notice("resume", "10:15")]
    wanted = {
        "10:10:00": "during_halt",
        "10:20:00": "clean",
        "NEVER,10:10:00": "during_halt",
        "NEVER,10:20:00": "during_halt no_known_end",
        "NEVER,11:00:00": "unknown_symbol",
    }
    expect(notices, wanted)


def test_a_halt_of_all_listings_cannot_be_ruled_out_without_the_listing():
    notices = [notice("halt", "10:00", "*", reason="sip_halt"), notice("resume", "10:30", "*")]
    notices += [notice("ssr", "09:00", "BBBB", on=True), notice("listing", "04:00", "CCCC", market="XNYS")]
    expect(notices, {"10:10:00": "during_halt", "BBBB,10:10:00": "unknown_listing", "CCCC,10:10:00": "clean"})


def test_a_trade_after_delisting_is_not_called_clean():
    expect([notice("delisted", "12:00")], {"11:00:00": "clean", "13:00:00": "delisted"})


def test_a_trade_is_clean_only_while_a_source_of_its_symbol_was_heard():
    other_sip = notice("source_up", "04:00", None, source="cts", market="XNYS")
    outage = [other_sip, notice("source_down", "12:00", None), notice("source_up", "13:00", None)]
    wanted = {"03:00:00": "not_covered", "11:59:59": "clean", "12:30:00": "not_covered", "21:00:00": "not_covered"}
    expect(outage, wanted | {"13:00:00": "clean"})
    expect([*outage, notice("source_up", "04:00", None, source="page", via="page")], {"12:30:00": "clean"})


def test_a_saved_list_covers_its_own_days_and_not_those_since_its_oldest_open_halt():
    notices = [notice("halt", "2026-01-05 10:00", "OLD", **PAGE), notice("halt", "10:00", until="10:05", **PAGE)]
    wanted = {"2026-01-05 11:00:00": "not_covered", "2026-02-02 11:00:00": "not_covered", "09:00:00": "clean"}
    expect(notices, wanted, day=[])


EVENTS = st.tuples(st.sampled_from(["halt", "resume", "venue_halt", "venue_resume"]), st.integers(0, 20))


@settings(max_examples=40)
@given(st.lists(EVENTS, max_size=10))
def test_a_trade_has_a_finding_exactly_when_the_registry_would_have_said_no(events):
    notices = [notice(kind, f"10:{minute:02}") for kind, minute in events]
    registry = registry_of([*DAY, *notices], RULES)
    states = [registry.state("AAAA", parse_time(when("10:00")) + minute * MINUTE) for minute in range(22)]
    results = judge(notices, *(f"10:{minute:02}:00.000@XNAS" for minute in range(22)))
    assert [result == "clean" for result in results] == [state.tradable and not state.venues for state in states]


def test_history_lists_a_breaker_once_and_a_symbol_s_part_in_it_on_request():
    notices = [*DAY, notice("market_wide", "10:00", None, level=1)]
    for symbol in ("AAAA", "BBBB"):
        notices += notice("halt", "10:00", symbol, reason="market_wide_1"), notice("resume", "10:16", symbol)
    record = FileRecord([*notices, notice("listing", "04:00", "BBBB"), notice("halt", "12:00")], NIGHT)
    assert [(halt.symbol, halt.reason) for halt in audit.history(record, RULES, NIGHT)] == [
        ("*", "market_wide_1"),
        ("AAAA", "unknown"),
    ]
    [part] = audit.history(record, RULES, NIGHT, "BBBB")
    assert part.ended_at == parse_time(when("10:16"))


@pytest.mark.parametrize(
    ("since", "until", "count"),
    [("10:15", "10:20", 1), ("10:30", "19:00", 0), ("09:00", "10:00", 1), ("09:00", "09:59", 0)],
)
def test_history_lists_what_held_in_the_period(since, until, count):
    record = FileRecord([*DAY, notice("halt", "10:00"), notice("resume", "10:30")], NIGHT)
    assert len(audit.history(record, RULES, NIGHT, None, parse_time(when(since)), parse_time(when(until)))) == count
