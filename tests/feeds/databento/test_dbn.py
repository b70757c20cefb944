"""DBN status files: Databento's own samples, and equity records written by Databento's library."""

from datetime import date
from types import SimpleNamespace

import databento_dbn as dbn
import pytest
import zstandard
from databento_dbn import StatusAction as Action
from databento_dbn import StatusReason as Why
from databento_dbn import TriState

from feeds.databento import saved
from feeds.errors import InputError
from feeds.notice import Kind, Notice, Via
from gateway.registry import Registry
from tests.support.databento import mapping
from tests.support.files import read_saved
from tests.support.notices import listed
from tests.support.pages import at, directory, results

NASDAQ, BZX, NYSE, SIP_NYSE, CTA, UTP = 2, 5, 9, 122, 134, 135


def file(*records, symbol="AAAA", schema=dbn.Schema.STATUS):
    span = SimpleNamespace(start_date=date(2026, 3, 2), end_date=date(2026, 3, 3), symbol="7")
    mappings = [SimpleNamespace(raw_symbol=symbol, intervals=[span])] if symbol else []
    metadata = dbn.Metadata("XNAS.ITCH", 0, dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, schema, mappings=mappings)
    return b"".join(map(bytes, (metadata, *records)))


def record(clock, action, reason=Why.NONE, publisher=NASDAQ, **flags):
    return dbn.StatusMsg(publisher, 7, at(clock), at(clock) + 1000, action, reason, **flags)


def read(content):
    assert saved.detect(content) == "dbn"
    return read_saved("dbn", content)


def kinds(*records):
    return [notice.kind for notice in read(file(*records))[0]]


@pytest.mark.parametrize("name", ["status.dbn", "status.v2.dbn.zst", "status.v3.dbn.zst"])
def test_the_real_samples_are_futures_and_halt_nothing(data, name):
    content = (data / f"captures/dbn/test_data.{name}").read_bytes()
    if name.endswith(".zst"):
        content = zstandard.ZstdDecompressor().stream_reader(content, read_across_frames=True).read()
    assert read(content) == ([], ["f: skipped 4 records that are from publisher 1, not known as a US equity exchange"])


@pytest.mark.parametrize(("listing", "confirmed", "basis"), [("XNAS", True, "official"), ("XNYS", False, "relayed")])
def test_a_record_is_official_only_for_its_venues_own_listings(listing, confirmed, basis):
    registry = Registry()
    registry.add(
        Notice(
            source="d", via=Via.VENDOR, market=listing, kind=Kind.LISTING, symbol="AAAA", at=0, sent_at=0, received_at=0
        )
    )
    content = file(
        record("09:30:00", Action.TRADING, Why.SCHEDULED),
        record("10:00:00", Action.HALT, Why.NEWS_PENDING),
        record("10:25:00", Action.QUOTING),
        record("10:30:00", Action.TRADING),
    )
    for notice in read(content)[0]:
        registry.add(notice)
    assert registry.state("AAAA", at("10:26:00")).status == "quoting"
    [halt] = registry.own_halts("AAAA", at("11:00:00"))
    assert (halt.started_at, halt.ended_at, halt.reason) == (at("10:00:00"), at("10:30:00"), "news_pending")
    assert (halt.confirmed, halt.start_basis, halt.end_basis) == (confirmed, basis, basis)


def test_replay_detects_a_packed_file_and_takes_its_listing_from_a_directory(tmp_path):
    content = file(record("10:00:00", Action.PAUSE, Why.LULD_PAUSE), record("10:05:00", Action.TRADING))
    (tmp_path / "status").write_bytes(zstandard.compress(content))
    (tmp_path / "listed").write_bytes(directory(("AAAA", "Q")))
    [halt] = results("replay", tmp_path / "status", "--directory", tmp_path / "listed", "--show", "halts")
    assert (halt["reason"], halt["start_basis"], halt["ended_at"]) == ("luld_pause", "official", str(at("10:05:00")))


def test_changes_of_session_are_no_halts():
    assert not kinds(
        record("03:00:00", Action.SUSPEND, publisher=BZX),
        record("09:25:00", Action.QUOTING, Why.SCHEDULED),
        record("16:00:00", Action.CLOSE, Why.SCHEDULED, is_trading=TriState.NO),
        record("20:00:00", Action.NOT_AVAILABLE_FOR_TRADING, Why.SCHEDULED),
    )


def test_only_trading_ends_a_halt():
    halt, yes = record("10:00:00", Action.PAUSE), TriState.YES
    unknown = bytearray(bytes(record("10:01:00", Action.TRADING, is_trading=yes)))
    unknown[24] = 99
    others = record("10:02:00", Action.SSR_CHANGE, is_trading=yes), record("10:03:00", Action.PRE_OPEN)
    assert kinds(halt, *others, record("10:04:00", Action.TRADING, is_trading=TriState.NO)) == ["halt"]
    (doubt, resume), warnings = read(file(unknown, record("10:04:00", Action.TRADING)))
    assert (doubt.kind, doubt.doubtful, doubt.raw_reason, resume.kind) == ("halt", True, "99", "resume")
    assert doubt.position < resume.position
    assert warnings == ["f: AAAA: the action 99 is not known"]
    assert kinds(halt, record("10:05:00", Action.NEW_PRICE_INDICATION, is_trading=yes)) == ["halt", "resume"]


@pytest.mark.parametrize("action", [Action.PRE_OPEN, Action.NEW_PRICE_INDICATION, Action.TRADING, Action.CLOSE])
def test_any_record_that_is_not_trading_for_a_halts_reason_tells_of_that_halt(action):
    missed = record("10:00:00", action, Why.NEWS_PENDING, NYSE, is_trading=TriState.NO)
    assert kinds(missed, record("10:30:00", Action.TRADING, publisher=NYSE)) == ["halt", "resume"]


def test_an_unknown_reason_is_still_a_halt():
    halt = bytearray(bytes(record("10:00:00", Action.HALT)))
    halt[26] = 222
    [notice], _ = read(file(halt))
    assert (notice.kind, notice.reason, notice.raw_reason) == ("halt", "unknown", "222")


def test_an_operational_halt_binds_its_venue_and_lifts_nothing_else():
    assert kinds(
        record("10:00:00", Action.HALT, Why.NEWS_PENDING),
        record("10:01:00", Action.HALT, Why.OPERATIONAL),
        record("10:02:00", Action.TRADING, Why.OPERATIONAL),
    ) == ["halt", "venue_halt", "venue_resume"]


def state(*records, listing="XNYS"):
    registry = Registry()
    for notice in (listed("AAAA", listing), *read(file(*records))[0]):
        registry.add(notice)
    return registry.state("AAAA", at("11:00:00"))


@pytest.mark.parametrize("publisher", [NYSE, SIP_NYSE, CTA])
def test_a_resume_that_may_be_a_venues_ends_no_regulatory_halt(publisher):
    records = [
        record("10:00:00", Action.HALT, Why.NEWS_PENDING, publisher),
        record("10:01:00", Action.HALT, Why.OPERATIONAL, publisher),
        record("10:02:00", Action.TRADING, publisher=publisher),
        record("10:03:00", Action.TRADING, publisher=publisher),
    ]
    halt = state(*records[:3]).halt
    assert (halt.reason, halt.confirmed) == ("news_pending", True)
    assert state(*records).status == state(*records[1:3]).status == "trading"


@pytest.mark.parametrize("publisher", [NASDAQ, UTP])
def test_nasdaqs_operational_halt_may_be_o1_and_stops_every_venue(publisher):
    halt = record("10:00:00", Action.HALT, Why.OPERATIONAL, publisher)
    resume = record("10:02:00", Action.TRADING, Why.OPERATIONAL, publisher)
    news = record("10:01:00", Action.HALT, Why.NEWS_PENDING, publisher)
    assert state(halt, listing="XNAS").halt.reason == "operations"
    assert state(halt, resume, listing="XNAS").status == "trading"
    assert state(halt, news, resume, listing="XNAS").status == "halted"


@pytest.mark.parametrize("reason", [16, 17, 18, 33, 124])
def test_quoting_with_a_reason_tells_of_a_halt_that_was_missed(reason):
    assert state(record("10:00:00", Action.QUOTING, Why(reason), NYSE, is_trading=TriState.NO)).status == "quoting"


@pytest.mark.parametrize(
    ("why", "reason"),
    [(Why.SURVEILLANCE_INTERVENTION, "unknown"), (Why.ADMINISTRATIVE, "unknown"), (Why.ETF, "regulatory_concern")],
)
def test_not_available_for_any_reason_but_the_schedule_is_a_halt(why, reason):
    assert state(record("10:00:00", Action.NOT_AVAILABLE_FOR_TRADING, why, NYSE)).halt.reason == reason


def test_a_new_halt_in_the_night_has_its_true_start():
    def restated(publisher, *steps):
        records = [dbn.StatusMsg(publisher, 7, t, t + 1, action, Why.NONE) for t, action in steps]
        return read(file(mapping(7, "AAAA"), *records))[0][-1].restated

    evening, night = at("20:30:00", "2026-12-15"), at("01:00:00", "2026-12-16")
    assert not restated(NASDAQ, (night, Action.HALT)) and not restated(SIP_NYSE, (night, Action.HALT))
    assert not restated(NYSE, (night - 1, Action.TRADING), (night, Action.HALT))
    assert restated(NASDAQ, (evening, Action.HALT)) and restated(NYSE, (night, Action.HALT))


def test_an_instrument_given_to_an_unreadable_symbol_no_longer_names_the_old_one():
    halt, resume = record("10:00:00", Action.HALT), record("10:01:00", Action.TRADING)
    assert kinds(halt, mapping(7, "?"), resume) == ["halt"]


def test_spins_short_sales_and_spellings():
    spin = record("03:07:00", Action.HALT, publisher=NYSE, is_short_sell_restricted=TriState.YES)
    notices, _ = read(file(spin, symbol="ABR PRD"))
    assert [(n.kind, n.symbol, n.market, n.restated, n.on) for n in notices] == [
        ("halt", "ABR.PRD", "XNYS", True, None),
        ("ssr", "ABR.PRD", "XNYS", True, True),
    ]


def test_a_recorded_live_session_names_its_symbols_as_it_goes():
    raw = dbn.SType.RAW_SYMBOL
    mapping = dbn.SymbolMappingMsg(NASDAQ, 7, 0, raw, "ACHR+", raw, "ACHR+", 0, 0)
    notices, warnings = read(
        file(mapping, record("10:00:00", Action.HALT), record("10:05:00", Action.TRADING), symbol="")[:-5]
    )
    assert ([notice.symbol for notice in notices], warnings) == (["ACHR.WS"], ["f: the last record is cut short"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (file(record("10:00:00", Action.HALT), symbol=""), "no symbol"),
        (file(schema=dbn.Schema.TRADES), "schema trades"),
        (file()[:50], "cut short"),
        (file() + bytes(40), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr(saved, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"halt-gateway\[dbn\]"):
        read(file())
