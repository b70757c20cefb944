"""Pillar, PITCH, IEX and MEMOIR, on packets built from the published layouts."""

import random
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feeds.errors import InputError
from feeds.formats import decoders
from feeds.market.times import DAY, HOUR, LATEST, MILLISECOND, SECOND, parse_time
from feeds.notice import Kind
from feeds.nyse.pillar_mapping import read_mapping
from feeds.wire.channel import Channel
from gateway.registry import Registry
from tests.support import exchanges as x

TEN = int(parse_time("2026-03-02 10:00"))
NIGHT = TEN - 8 * HOUR


class Feed:
    """Numbers the packets, and tells the notices as "kind symbol", with a star if restated."""

    def __init__(self, format, market=None, **options):
        self.errors, self.notices, self.sequence = [], [], 1
        self._new = lambda: Channel(decoders()[format](format, market, **options), on_error=self.errors.append)
        self.format, self.channel = format, self._new()

    def packet(self, *messages, at=TEN, **header):
        times = (at,) if self.format in ("pillar", "iex") else ()
        packet = getattr(x, self.format)(self.sequence, messages, *times, **header)
        self.sequence += len(messages)
        return packet

    def receive(self, packet, at=TEN):
        notices = self.channel.receive(packet, at)
        self.notices += notices
        return [f"{each.kind} {each.symbol}" + "*" * each.restated for each in notices]

    def send(self, *messages, at=TEN, **header):
        return self.receive(self.packet(*messages, at=at, **header), at)

    def restart(self):
        state, self.channel = self.channel.save(), self._new()
        self.channel.restore(state)

    def registry(self):
        registry = Registry()
        for notice in self.notices:
            registry.add(notice)
        return registry


@pytest.fixture
def nyse():
    feed = Feed("pillar")
    assert feed.send(x.pillar_mapping(7, "BRK B")) == ["listing BRK.B*"]
    return feed


def test_pillar_halt_and_resume_are_official_only_from_the_listing_market():
    for market_id, confirmed in ((1, True), (3, False)):
        feed = Feed("pillar")
        feed.send(x.pillar_mapping(7, "BRK B", "N", market_id), x.pillar_status(7, "4", "M", TEN + 5))
        state = feed.registry().state("BRK.B", TEN + 9)
        assert (state.status, state.halt.started_at, state.halt.confirmed) == ("paused", TEN + 5, confirmed)
        assert feed.send(x.pillar_status(7, "5", "~", TEN + 10)) == ["resume BRK.B"]
        assert feed.registry().state("BRK.B", TEN + 10).tradable


@pytest.mark.parametrize(
    ("status", "condition", "said"),
    [
        ("4", "P", ["halt BRK.B"]),
        ("4", "~", ["halt BRK.B"]),
        ("6", "6", ["venue_halt BRK.B"]),
        ("6", "~", ["venue_halt BRK.B"]),
        ("6", "P", ["halt BRK.B"]),
        ("O", "6", ["venue_halt BRK.B*"]),
        ("4", "I", ["venue_halt BRK.B"]),
        ("4", "X", ["venue_halt BRK.B"]),
        *((session, "P", ["halt BRK.B*"]) for session in "PBEOLXI"),
        ("O", "~", ["resume BRK.B*", "venue_resume BRK.B*"]),
        ("P", " ", ["resume BRK.B*", "venue_resume BRK.B*"]),
        *((status, "~", []) for status in "XG"),
        ("I", "~", ["halt BRK.B*"]),
        ("?", "~", ["halt BRK.B"]),
        ("A", "~", ["ssr BRK.B"]),
        ("?", "P", ["halt BRK.B", "halt BRK.B*"]),
    ],
)
def test_pillar_reads_status_and_condition_together(nyse, status, condition, said):
    assert nyse.send(x.pillar_status(7, status, condition, TEN)) == said
    assert len(nyse.errors) == (status == "?")


def test_pillar_reasons(nyse):
    nyse.send(*(x.pillar_status(7, "4", condition, TEN) for condition in "D1?"))
    reasons = [(each.reason, each.raw_reason) for each in nyse.notices[1:]]
    assert reasons == [("news_released", "D"), ("market_wide_1", "1"), ("unknown", "?")]


def test_pillar_end_of_an_imbalance_lifts_no_regulatory_halt(nyse):
    nyse.send(x.pillar_status(7, "4", "I", TEN))
    nyse.restart()
    assert nyse.send(x.pillar_status(7, "5", "~", TEN + 1)) == ["venue_resume BRK.B"]


def test_pillar_blank_condition_does_not_end_a_halt_that_had_none(nyse):
    assert nyse.send(x.pillar_status(7, "4", "~", TEN), x.pillar_status(7, "L", "~", TEN + 1)) == ["halt BRK.B"]


def test_pillar_says_not_halted_once_a_day(nyse):
    assert len(nyse.send(*(x.pillar_status(7, session, "~", TEN) for session in "PBEO"))) == 2
    assert len(nyse.send(x.pillar_status(7, "P", "~", TEN + DAY), at=TEN + DAY)) == 2


@pytest.mark.parametrize("flag", [10, 17, 19])
def test_pillar_failover_and_refresh_restate(nyse, flag):
    assert nyse.send(x.pillar_status(7, "4", "P", TEN - HOUR), flag=flag) == ["halt BRK.B*"]


def test_pillar_refresh_that_lags_the_live_resume_does_not_halt_again(nyse):
    nyse.send(x.pillar_status(7, "4", "P", TEN))
    nyse.send(x.pillar_status(7, "5", "~", TEN + HOUR), at=TEN + HOUR)
    nyse.receive(x.pillar(900_000, [x.pillar_status(7, "4", "P", TEN)], TEN + HOUR + 5, flag=17), TEN + HOUR + 5)
    assert nyse.registry().state("BRK.B", TEN + 2 * HOUR).tradable
    assert nyse.channel.finish() == []


def test_pillar_morning():
    feed = Feed("pillar")
    assert feed.send(x.pillar_reset(NIGHT, product=157), at=NIGHT, flag=12) == []
    spin = x.pillar_mapping(1, "SPY", "P", 0), x.pillar_status(1, "4", "P", NIGHT - 20 * DAY)
    assert feed.send(*spin, at=NIGHT) == ["listing SPY*", "halt SPY*"]
    assert (feed.notices[-1].market, feed.notices[-1].at, feed.channel.take_spin()) == ("ARCX", NIGHT, False)
    feed.send(x.pillar_status(1, "B", "P", NIGHT + HOUR), at=NIGHT + HOUR)
    assert feed.channel.take_spin()


def test_pillar_holds_a_status_until_its_mapping_even_over_a_restart():
    feed = Feed("pillar", "XNYS")
    assert feed.send(x.pillar_status(7, "4", "P", TEN)) == []
    assert "7 is halted" in feed.errors[0]
    feed.restart()
    assert feed.send(x.pillar_mapping(7, "IBM"), at=TEN + HOUR) == ["listing IBM*", "halt IBM"]
    assert (feed.notices[-1].at, feed.notices[-1].received_at) == (TEN, TEN)


def test_pillar_mapping_file_yields_to_the_same_day_on_the_feed_and_serves_one_market():
    mappings = read_mapping(b"ABR PRD|ABRpD|7|N|N|A|100|6|4|C||\r\n", "map.txt")
    halt = x.pillar_status(7, "4", "P", TEN)
    feed = Feed("pillar", "XNYS", mappings=mappings)
    assert feed.send(halt) == ["halt ABR.PRD"]
    assert feed.send(x.pillar_mapping(7, "IBM"), halt)[-1] == "halt IBM"
    assert feed.send(halt, at=TEN + DAY) == ["halt ABR.PRD"]
    assert Feed("pillar", "ARCX", mappings=mappings).send(halt) == []


@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>", b"A|A|1|N|N\nB|B|x|N|N\n"])
def test_a_bad_mapping_file_is_refused(content):
    with pytest.raises(InputError, match=r"^map\.txt"):
        read_mapping(content, "map.txt")


def pitch_says(feed, status, at, reg_sho="0"):
    return feed.send(x.pitch_time(at), x.pitch_status("ABR-D", status, at, reg_sho), at=at + 1000)


def test_pitch_day():
    feed = Feed("pitch", "EDGX")
    day = [
        ("S", []),
        ("S", []),
        ("A", []),
        ("T", ["resume ABR.PRD*", "venue_resume ABR.PRD*"]),
        ("H", ["halt ABR.PRD"]),
        ("H", ["halt ABR.PRD*"]),
        ("A", []),
        ("Q", ["quote ABR.PRD*"]),
        ("T", ["resume ABR.PRD"]),
        ("S", ["venue_halt ABR.PRD"]),
        ("?", ["halt ABR.PRD"]),
        ("T", ["resume ABR.PRD", "venue_resume ABR.PRD"]),
    ]
    for hour, (status, said) in enumerate(day):
        assert pitch_says(feed, status, NIGHT + hour * HOUR + 7) == said
        feed.restart()
    assert (feed.notices[2].at, feed.notices[2].market, len(feed.errors)) == (NIGHT + 4 * HOUR + 7, "EDGX", 1)
    assert pitch_says(feed, "S", NIGHT + DAY) == []


def test_pitch_halt_straight_from_the_morning_is_carried_over():
    feed = Feed("pitch")
    assert pitch_says(feed, "S", NIGHT) + pitch_says(feed, "H", NIGHT + 1) == ["halt ABR.PRD*"]


def test_pitch_short_sale_and_completeness():
    feed = Feed("pitch")
    assert pitch_says(feed, "A", NIGHT, reg_sho="1") == ["ssr ABR.PRD*"]
    assert not feed.channel.take_spin()
    pitch_says(feed, "T", TEN)
    assert [each.on for each in feed.notices if each.kind is Kind.SSR] == [True, False]
    assert feed.channel.take_spin()


def test_pitch_time_is_per_unit_and_gives_way_to_receipt_after_a_gap():
    feed = Feed("pitch")
    feed.send(x.pitch_time(TEN))
    assert feed.receive(x.pitch(5, [x.pitch_status("ZZ", "H", 3)], unit=2), TEN + 99) == ["halt ZZ*"]
    feed.packet(x.pitch_time(TEN + 9 * SECOND))
    assert feed.send(x.pitch_status("AA", "H", 3), at=TEN + 9 * SECOND + 99) == ["halt AA*"]
    assert [each.at for each in feed.notices] == [TEN + 99, TEN + 9 * SECOND + 99]
    assert all("receipt" in each.note for each in feed.notices)


def test_pitch_resume_follows_its_halt_although_the_local_clock_runs_ahead():
    feed = Feed("pitch")
    feed.send(x.pitch_status("AA", "H", 0), at=TEN + 30 * SECOND)
    feed.send(x.pitch_time(TEN + SECOND), x.pitch_status("AA", "T", 0), at=TEN + 31 * SECOND)
    assert feed.registry().state("AA", TEN + HOUR).tradable


@pytest.mark.parametrize(
    ("sent", "received", "day"),
    [
        ("2026-03-08 10:00:00", "2026-03-08 10:00:01", None),  # The clocks change.
        ("2026-03-02 23:59:59", "2026-03-03 00:00:01", None),
        ("2026-07-01 21:00:00", None, date(2026, 7, 1)),
    ],
)
def test_pitch_dates(sent, received, day):
    feed, at = Feed("pitch", day=day), parse_time(sent)
    feed.send(x.pitch_time(at), x.pitch_status("AA", "H", at), at=parse_time(received) if received else 0)
    assert feed.notices[0].at == at


def test_iex_spin_then_live():
    feed = Feed("iex")
    spin = x.iex_operational("A+", "O", TEN), x.iex_status("A+", "H", TEN, "NA"), x.iex_short_sale("A+", 0, TEN)
    assert feed.send(x.iex_event("O", TEN), *spin) == ["day_start None", "venue_halt A.WS*", "halt A.WS*"]
    assert feed.send(x.iex_status("A+", "T", TEN + 1)) == ["resume A.WS"]
    assert feed.send(x.iex_status("B", "H", TEN + HOUR, "NA"), x.iex_event("S", TEN + HOUR)) == ["halt B"]
    assert feed.channel.take_spin()
    assert "IEXG" in feed.registry().state("A.WS", TEN + HOUR).venues


def test_iex_spin_with_an_unreadable_status_is_not_whole():
    feed = Feed("iex")
    assert feed.send(x.iex_event("O", TEN), x.iex_status("", "H", TEN), x.iex_event("S", TEN)) == ["day_start None"]
    assert (len(feed.errors), feed.channel.take_spin()) == (1, False)


def test_iex_spin_with_a_hole_is_not_whole():
    feed = Feed("iex")
    feed.send(x.iex_event("O", TEN))
    feed.packet(x.iex_status("A", "H", TEN))
    feed.send(x.iex_status("B", "T", TEN))
    feed.channel.finish()
    feed.send(x.iex_event("S", TEN))
    assert not feed.channel.take_spin()


@pytest.mark.parametrize(
    ("status", "code", "kind", "reason"),
    [
        ("H", "NA", "halt", None),
        ("H", "T1", "halt", "news_pending"),
        ("H", "ZZ9", "halt", "unknown"),
        ("P", "", "halt", "luld_pause"),
        ("O", "T2", "quote", "news_released"),
        ("O", "MCB1", "halt", "market_wide_1"),
    ],
)
def test_iex_codes(status, code, kind, reason):
    feed = Feed("iex")
    assert feed.send(x.iex_status("ZIEXT", status, TEN, code) + b"grown", x.iex_quote("A", TEN)) == [f"{kind} ZIEXT"]
    assert (feed.notices[0].reason, feed.notices[0].raw_reason) == (reason, code or None)


@pytest.mark.parametrize(
    ("codes", "kind", "reason", "lifted"),
    [
        ("HR", "halt", None, "resume"),
        ("PR", "halt", "luld_pause", "resume"),
        ("QR", "quote", None, "resume"),
        ("H?", "halt", "unknown", "resume"),
        ("HA", "venue_halt", None, "venue_resume"),
        ("HX", "venue_halt", None, "venue_resume"),
    ],
)
def test_memoir_codes(codes, kind, reason, lifted):
    feed = Feed("memoir")
    feed.send(x.memoir_directory(5, "BRK   ", NIGHT, "B"))
    assert feed.send(x.memoir_status(5, *codes, TEN)) == [f"{kind} BRK.B"]
    assert feed.notices[0].reason == reason
    feed.restart()
    assert feed.send(x.memoir_status(5, "T", "X", TEN + 1)) == [f"{lifted} BRK.B"]


def test_memoir_numbers_hold_for_one_session():
    feed = Feed("memoir")
    feed.send(x.memoir_directory(5, "OLD", NIGHT - DAY))
    feed.sequence = 1
    assert feed.send(x.memoir_status(5, "H", "R", NIGHT), session=2) == []
    assert feed.send(x.memoir_directory(5, "NEW", NIGHT), session=2) == ["halt NEW*"]


def test_memoir_heartbeat_gives_the_last_number_sent():
    feed = Feed("memoir")
    feed.send(x.memoir_order(TEN))
    feed.receive(x.memoir(1, []))
    assert not feed.channel.missing
    feed.receive(x.memoir(2, []))
    assert [(gap.first, gap.length) for gap in feed.channel.finish()] == [(2, 1)]


STORIES = {  # The messages for: naming the symbol, trading, a Regulatory Halt, a venue halt, and its end.
    "pillar": lambda at: (
        [x.pillar_mapping(7, "AA")],
        *([x.pillar_status(7, *codes, at), x.pillar_order()] for codes in ("5~", "4M", "4X", "5~")),
    ),
    "pitch": lambda at: (
        [x.pitch_time(at)],
        *([x.pitch_time(at), x.pitch_status("AA", status, at), x.pitch_order()] for status in "THST"),
    ),
    "iex": lambda at: (
        [x.iex_quote("AA", at)],
        *([x.iex_status("AA", status, at)] for status in "TH"),
        *([x.iex_operational("AA", status, at)] for status in "ON"),
    ),
    "memoir": lambda at: (
        [x.memoir_directory(7, "AA", at)],
        *([x.memoir_status(7, *codes, at), x.memoir_order(at)] for codes in ("TX", "PR", "HA", "TX")),
    ),
}


def story(format, steps):
    feed = Feed(format)
    times = [TEN + number * 10 * MILLISECOND for number in range(len(steps))]
    return [feed.packet(*STORIES[format](at)[step], at=at) for step, at in zip(steps, times, strict=True)]


def outcome(format, packets):
    feed = Feed(format)
    for packet in packets:
        feed.receive(packet, TEN + 100 * MILLISECOND)
    registry, now = feed.registry(), TEN + HOUR
    return (
        [(halt.started_at, halt.start_basis, halt.ended_at, halt.end_basis) for halt in registry.halts("AA", now)],
        [(halt.started_at, halt.ended_at) for halt in registry.venue_halts("AA", now)],
    )


@pytest.mark.parametrize("format", STORIES)
@pytest.mark.parametrize("steps", [(0, 1, 2, 1, 3, 4), (0, 1, 3, 4, 2, 1, 2), (0, 1, 2, 1, 2, 1, 3)], ids=str)
def test_reordering_and_repeats_change_no_halt(format, steps):
    first, *rest = story(format, steps)
    clean = outcome(format, [first, *rest])
    assert (len(clean[0]), len(clean[1])) == (steps.count(2), 1)
    for seed in range(40):
        assert outcome(format, [first, *random.Random(seed).sample(rest * 2, 2 * len(rest))]) == clean, seed


@pytest.mark.parametrize("format", STORIES)
def test_every_cut_is_counted_and_the_whole_packet_still_gets_through(format):
    naming, halt = story(format, (0, 2))
    for length in range(len(halt)):
        feed = Feed(format)
        feed.receive(naming)
        said = feed.receive(halt[:length]) + feed.receive(halt)
        assert (said, len(feed.errors)) == (["halt AA"], 1), length


@pytest.mark.parametrize("format", STORIES)
@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 110), st.binary(min_size=1, max_size=8)), max_size=8))
def test_corrupt_packets_never_raise_nor_cost_a_later_halt(format, damage):
    *packets, naming, halt = story(format, (0, 1, 2, 1, 3, 4, 0, 2))
    for which, offset, noise in damage:
        packets[which] = packets[which][:offset] + noise + packets[which][offset + len(noise) :]
    feed = Feed(format)
    for packet in packets:
        decoders()[format].detect(packet)
        feed.receive(packet)
    feed.restart()
    feed.receive(naming)
    assert any(said.startswith("halt AA") for said in feed.receive(halt))
    assert all(0 < each.at < LATEST and each.symbol != "*" for each in feed.notices)
    assert not any("saved state" in error for error in feed.errors)
