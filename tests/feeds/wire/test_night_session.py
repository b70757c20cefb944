"""Rule H1 in the decoders: days are trade dates, and spins come before each market's first session."""

from datetime import date

import pytest

from feeds.market.bands import BandFilter
from feeds.market.calendar import Calendar, HoursSettings
from feeds.nasdaq.encode import itch_action
from feeds.nasdaq.itch import ItchDecoder
from feeds.utp.decoder import UtpDecoder
from feeds.utp.encode import utp_action, utp_band, utp_control
from tests.feeds.wire.test_exchanges import Feed, pitch_says
from tests.support import exchanges as x
from tests.support.wire import Wire, at, said

PAUSE, EVENING = at("20:30", "2026-12-15"), at("22:00", "2026-12-15")
NIGHT, MORNING = at("03:30", "2026-12-16"), at("10:00", "2026-12-16")


@pytest.mark.parametrize(("market", "spin"), [("XNAS", PAUSE), ("XBOS", NIGHT)])
def test_itch_spins_before_its_books_first_session(market, spin):
    wire = Wire(ItchDecoder("itch", market))
    times = zip("ABCD", (PAUSE, EVENING, NIGHT, MORNING), strict=True)
    notices = [wire.send(itch_action(symbol, "H", when), now=when)[0] for symbol, when in times]
    assert [notice.at for notice in notices if notice.restated] == [spin]


def test_a_file_of_one_trade_date_starts_on_the_eve():
    times = [EVENING, NIGHT, at("20:01", "2026-12-16")]
    notices = Wire(ItchDecoder("itch", day=date(2026, 12, 16))).send(*(itch_action("A", "H", when) for when in times))
    assert [notice.at for notice in notices] == times


@pytest.mark.parametrize(("when", "expected"), [(PAUSE, "halt AA*"), (NIGHT, "halt AA")])
def test_a_night_halt_on_memx_or_arca_is_no_restatement(when, expected):
    memx, arca = Feed("memoir"), Feed("pillar")
    assert memx.send(x.memoir_directory(5, "AA", PAUSE), x.memoir_status(5, "H", "R", when), at=when) == [expected]
    arca.send(x.pillar_reset(PAUSE, product=157), at=PAUSE, flag=12)
    assert arca.send(x.pillar_mapping(1, "AA", "P", 3), x.pillar_status(1, "4", "P", when), at=when)[1:] == [expected]


def test_pillars_overnight_session_is_no_unknown_action():
    arca = Feed("pillar")
    arca.send(x.pillar_mapping(1, "AA", "P", 3), x.pillar_status(1, "N", "~", EVENING), at=EVENING)
    assert (arca.registry().state("AA", NIGHT).tradable, arca.errors) == (True, [])


def test_pitch_remembers_through_midnight_that_a_symbol_has_opened():
    feed = Feed("pitch", "EDGX")
    assert pitch_says(feed, "S", PAUSE) == []
    pitch_says(feed, "T", EVENING)
    assert pitch_says(feed, "S", NIGHT) == ["venue_halt ABR.PRD"]


def test_one_band_passes_for_each_trade_date():
    times = [at("15:00", "2026-12-15"), EVENING, NIGHT]
    assert [notice.at for notice in Wire(UtpDecoder("utp")).send(*(utp_band("A", when) for when in times))] == times[:2]


@pytest.mark.parametrize(("holidays", "expected"), [((), ["halt"]), ((date(2026, 12, 16),), [])])
def test_a_configured_holiday_has_test_traffic(holidays, expected):
    wire = Wire(UtpDecoder("utp", bands=BandFilter(Calendar(HoursSettings(holidays=holidays)))))
    assert said(wire.send(utp_control("Z", PAUSE), utp_action("A", "H", MORNING))) == expected
