from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeds.errors import InputError
from feeds.market.times import LATEST, MILLISECOND, MINUTE, NEW_YORK, SECOND
from feeds.text.dates import AmbiguousDate, DateOrder, TimeReader, parse_zone, settle_order
from haltstate import Timestamp

AT = Timestamp.parse("2026-03-16T19:30:00Z")  # 15:30 in New York.


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-16 15:30:00",
        "2026-03-16T19:30:00Z",
        "2026-03-16t19:30:00z",
        "2026-03-16 15:30:00-04",
        "2026-03-17T01:00:00+05:30",
        "2026-03-16 15:30:00 -0400",
        "2026-03-16T15:30:00-04:00[America/New_York]",
        "2026-03-16 19:30:00 UTC",
        "2026-03-16 15:30:00 EDT",
        "2026/03/16, 15:30:00 ET",
        "20260316 14:30:00 America/Chicago",
        "3/16/2026 3:30:00 PM",
        "3/16/26 3:30:00 p.m.",
        "16.03.2026 15:30:00",
        "16-Mar-26 15:30:00",
        "16MAR2026:15:30:00",
        "March 16th, 2026 at 3:30:00 pm",
        "Mon, 16 Mar 2026 19:30:00 GMT",
        "20260316-19:30:00",
        "20260316153000",
        "20260316;153000",
        "20260316T193000Z",
        "1773689400",
        "1773689400.0",
        "46097.64583",
        "46097.6458333333",
    ],
)
def test_spellings_of_one_second(text):
    assert TimeReader().read(text) == (AT, SECOND)


@pytest.mark.parametrize(
    ("text", "past", "unit"),
    [
        ("2026-03-16 15:30", 0, MINUTE),
        ("2026-03-16 15:30:00,25", 250 * MILLISECOND, 10 * MILLISECOND),
        ("20260316-19:30:00.123456789012", 123456789, 1),
        ("20260316153000123", 123 * MILLISECOND, MILLISECOND),
        ("1773689400123", 123 * MILLISECOND, MILLISECOND),
        ("1773689400123456", 123456000, 1000),
        ("1773689400123456789", 123456789, 1),
        ("1773689400.123456789", 123456789, 1),
    ],
)
def test_a_time_keeps_its_digits_and_says_how_many_it_had(text, past, unit):
    assert TimeReader().read(text) == (AT + past, unit)


@pytest.mark.parametrize("day", ["2026-03-16", "20260316", "3/16/2026 0:00", "2026-03-16T00:00:00.000", "46097"])
@pytest.mark.parametrize("clock", ["15:30:00", "3:30:00 PM", "153000", "0.6458333333", "20260316-19:30:00"])
def test_a_separate_date(day, clock):
    assert TimeReader().read(clock, day) == (AT, SECOND)


def test_twelve_o_clock():
    midnight, noon = (TimeReader().read(f"2026-03-16 12:00 {half}")[0] for half in ("AM", "PM"))
    assert (AT - midnight, AT - noon) == (930 * MINUTE, 210 * MINUTE)


def test_a_given_zone_holds_for_fix_times_but_not_against_an_offset():
    reader = TimeReader(zone=parse_zone("America/Chicago"))
    assert {reader.read(t)[0] for t in ("2026-03-16 14:30", "20260316-14:30:00", "2026-03-16 19:30Z")} == {AT}


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("2026-03-16", "has no time of day"),
        ("20260316", "has no time of day"),
        ("15:30:00", "has no date"),
        ("1.77369E+12", "cut short by a spreadsheet"),
        ("30:00.1", "cut short by a spreadsheet"),
        ("46097.65", "too coarse"),
        ("2026-02-30 10:00", "not a date"),
        ("2026-03-16 24:00", "not an hour"),
        ("2026-03-16 15:30 PM", "not an hour"),
        ("2026-03-16 15:61", "not a time"),
        ("2026-03-16 15:30 CST", "not a time zone"),
        ("2026-03-16 15:30 EST", "was not on EST"),
        ("2026-11-01 01:30", "clocks changed"),
        ("1899-12-30 10:00", "outside the years"),
    ],
)
def test_refusals(text, why):
    with pytest.raises(InputError, match=why):
        TimeReader().read(text)


@pytest.mark.parametrize("day", ["03/04/2026", "3.4.2026", "26/03/16"])
def test_an_ambiguous_date_is_never_guessed(day):
    with pytest.raises(AmbiguousDate):
        TimeReader().read("10:00", day)


@pytest.mark.parametrize(
    ("cells", "order"),
    [
        (["03/04/2026", "03/13/2026 10:00"], DateOrder.MDY),
        (["03/04/2026", "13/04/2026"], DateOrder.DMY),
        (["03/04/2026", "04/04/2026", "2026-03-13", "99/99/2026"], None),
    ],
)
def test_a_file_may_settle_its_order(cells, order):
    assert settle_order(enumerate(cells), "f") == order


def test_mixed_orders_are_refused():
    with pytest.raises(InputError, match='"03/13/2026" on line 0 and "13/03/2026" on line 1'):
        settle_order(enumerate(["03/13/2026", "13/03/2026"]), "f")


@given(st.integers(10**9, 2 * 10**9 - 1), st.sampled_from([UTC, NEW_YORK]))
def test_agrees_with_datetime(seconds, zone):
    assert TimeReader().read(datetime.fromtimestamp(seconds, zone).isoformat())[0] == seconds * SECOND


@given(st.from_regex(r"[0-9]{1,8}([-/.: T+][0-9]{1,5}){0,7}( ?(Z|PM|EST|a/b))?", fullmatch=True), st.text(max_size=3))
def test_any_text_is_a_time_in_range_or_an_input_error(text, day):
    with suppress(InputError):
        assert 0 <= TimeReader().read(text, day)[0] < LATEST
