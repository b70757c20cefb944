import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from feeds.market.ranges import SymbolRange
from feeds.market.schedule import Schedule
from feeds.market.times import HOUR, MILLISECOND, MINUTE, SECOND, parse_time
from feeds.notice import Kind, Notice, Via
from feeds.transport.wire_feed import WireFeed
from feeds.utp.decoder import UtpDecoder
from feeds.utp.encode import utp_action, utp_band, utp_control
from feeds.wire.encode import mold_packet
from gateway.registry import Registry
from gateway.sources.completeness import Part
from gateway.sources.coverage import Scope
from gateway.sources.link import SourceLink
from tests.support.live import CALENDAR, Memory, settings

TEN = parse_time("2026-03-02 10:00")


class Timeline:
    def __init__(self, now=TEN, format="utp", **keys):
        self.now, self.notices = now, []
        self.link = SourceLink(
            settings(name="feed", format=format, lines=["udp://127.0.0.1:1"], **keys),
            Scope({}, read=frozenset([Part("XNAS", SymbolRange())])),
            now=lambda: self.now,
            emit=lambda notices: self.emit(notices),
            journal=Memory(),
            open_rows=list,
            calendar=CALENDAR,
        )

    def emit(self, notices):
        self.notices += notices

    def wait(self, span):
        self.now += span
        self.link.tick()

    @property
    def problem(self):
        return self.link.health().problem

    @property
    def journal(self):
        return [(notice.kind, notice.at) for notice in self.notices]

    def is_down(self, at):
        before = [(notice.at, notice.kind is Kind.SOURCE_UP) for notice in self.notices if notice.at <= at]
        return not (before and max(before)[1])


def test_silence_is_journaled_as_of_the_last_word():
    feed = Timeline()
    assert feed.problem == "not heard yet"
    feed.link.heard()
    feed.wait(3 * SECOND)
    feed.link.heard()
    feed.wait(5 * SECOND)
    assert feed.problem is None
    feed.wait(SECOND)
    assert (feed.problem, feed.link.up) == ("silent for more than 5 s", False)
    feed.link.heard()
    assert feed.problem is None
    assert feed.journal == [("source_up", TEN), ("source_down", TEN + 2 * SECOND), ("source_up", TEN + 9 * SECOND)]


def test_a_night_of_silence_is_no_alarm_until_the_morning():
    feed = Timeline(parse_time("2026-03-02 19:59:59"))
    feed.link.heard()
    feed.wait(2 * SECOND)
    feed.wait(8 * HOUR - 2 * SECOND)
    assert (feed.link.up, feed.link.health().idle, feed.problem) == (True, True, None)
    feed.wait(3 * SECOND)
    assert (feed.link.health().idle, feed.problem) == (False, None)
    feed.wait(3 * SECOND)
    assert feed.problem == "silent for more than 5 s"


@pytest.mark.parametrize(
    ("died", "asked"),
    [
        ("2026-12-15 22:00", "2026-12-16 03:00"),
        ("2026-12-15 20:30", "2026-12-15 21:00"),
        ("2026-12-19 10:00", "2026-12-20 21:00"),
    ],
)
def test_a_dead_feed_does_not_vouch_in_the_night_session(died, asked):
    feed = Timeline(parse_time(died), "cta")
    feed.link.heard()
    feed.wait(parse_time(asked) - feed.now - SECOND)
    assert feed.link.up == asked.endswith("21:00")
    feed.wait(SECOND)
    assert (feed.link.up, feed.problem) == (False, "silent for more than 25 s")


@pytest.mark.parametrize(
    ("format", "market", "expected_at"),
    [
        ("itch", "XNAS", ["22:00", "05:00"]),
        ("pillar", "ARCX", ["22:00", "05:00"]),
        ("pitch", "EDGX", ["22:00", "05:00"]),
        ("memoir", "MEMX", ["22:00", "05:00"]),
        ("memoir", "24EQ", ["22:00", "05:00"]),
        ("pitch", "BATS", ["05:00"]),
        ("pillar", "XNYS", []),
    ],
)
def test_only_the_night_venues_are_expected_at_night(format, market, expected_at):
    def is_idle(clock):
        return Timeline(parse_time(f"2026-12-15 {clock}"), format, market=market).link.health().idle

    assert [clock for clock in ("20:30", "22:00", "05:00") if not is_idle(clock)] == expected_at


@pytest.mark.parametrize(("controls", "up"), [("I", False), ("IZ", True)])
def test_a_feed_is_expected_from_its_start_of_day_to_its_end_of_day(controls, up):
    feed = Timeline(parse_time("2026-12-15 20:30"))
    packet = mold_packet(1, [utp_control(kind, feed.now) for kind in controls])
    WireFeed(UtpDecoder("feed"), feed.link).receive([packet])
    feed.wait(MINUTE)
    assert (feed.link.up, feed.link.health().idle) == (up, up)


def test_an_unreadable_status_is_a_loss_but_an_unknown_action_or_a_bad_band_is_not():
    feed = Timeline()
    wire = WireFeed(UtpDecoder("feed"), feed.link)
    wire.receive([mold_packet(1, [utp_control("I", TEN), utp_action("A", "?", TEN), utp_band("A", TEN)[:35]])])
    assert (feed.link.is_complete, feed.problem, feed.link.counters.errors) == (True, None, 2)
    wire.receive([mold_packet(4, [utp_action("A", "H", TEN)[:35]])])
    assert (feed.link.is_complete, feed.problem) == (False, "a status could not be read: it is too short")


def test_a_feed_that_closes_before_the_day_ends_stops_vouching_without_an_alarm():
    feed = Timeline(parse_time("2026-03-02 17:00"), "iex")
    feed.link.heard()
    feed.wait(MINUTE)
    assert (feed.link.up, feed.problem) == (False, None)


def test_our_own_fault_is_an_alarm_at_any_hour():
    feed = Timeline(parse_time("2026-03-07 10:00"))
    feed.link.failed("the server is closed")
    assert feed.problem is None
    feed.link.failed("the port is taken", fault_until=feed.now + MINUTE)
    assert feed.problem == "the port is taken"


def test_a_clock_that_steps_back_hides_no_silence():
    feed = Timeline()
    feed.link.heard()
    feed.wait(-HOUR)
    feed.wait(6 * SECOND)
    assert not feed.link.up


def test_a_gap_stays_unhealthy_for_minutes_and_incomplete_until_a_snapshot():
    feed = Timeline(silence=0)
    feed.link.heard()
    feed.link.complete()
    feed.link.lost(TEN, "unfilled gap")
    feed.wait(4 * MINUTE)
    feed.link.heard()
    assert (feed.link.up, feed.problem) == (True, "unfilled gap")
    feed.wait(MINUTE)
    assert (feed.problem, feed.link.is_complete) == (None, False)


def test_kernel_drops_open_no_interval_and_leave_the_source_complete():
    feed = Timeline(silence=0)
    feed.link.heard()
    feed.link.complete()
    feed.link.counters.kernel_drops += 3
    feed.wait(MINUTE)
    assert feed.journal[1:] == [("source_down", TEN + MINUTE), ("source_up", TEN + MINUTE + 1)]
    assert feed.problem.startswith("the kernel dropped 3 datagrams")
    assert feed.link.is_complete


@given(st.lists(st.tuples(st.sampled_from(["heard", "failed", "lost", "drop", "wait"]), st.integers(0, 7000))))
def test_every_lost_interval_lies_inside_a_down_and_an_up(events):
    feed, lost = Timeline(), []
    for event, milliseconds in events:
        if event == "heard":
            feed.link.heard()
        elif event == "failed":
            feed.link.failed("broken")
        elif event == "drop":
            feed.link.counters.kernel_drops += 1
        elif event == "wait":
            feed.wait(milliseconds * MILLISECOND)
        else:
            lost.append((feed.now - milliseconds * MILLISECOND, feed.now))
            feed.link.lost(lost[-1][0], "gap")
    feed.wait(MILLISECOND)
    assert feed.is_down(feed.now + HOUR) != feed.link.up
    for since, end in lost:  # The 1,000 steps over the nanosecond for which an up stands before it is undone.
        assert all(feed.is_down(at) for at in range(since + 1000, end, 49 * MILLISECOND))


@pytest.mark.parametrize(("gap", "end_basis"), [(True, "reported"), (False, None)])
def test_a_page_ends_a_halt_only_if_its_resume_may_have_been_lost(gap, end_basis):
    feed, resumed = Timeline(silence=0), TEN + 5 * MINUTE
    halt = {"kind": Kind.HALT, "symbol": "LTRY", "market": "XNAS", "listing_market": "XNAS", "at": TEN, "sent_at": TEN}
    feed.link.heard()
    feed.link.emit([Notice(source="feed", via=Via.SIP, received_at=TEN, **halt)])
    feed.wait(5 * MINUTE + 3 * SECOND)
    if gap:
        feed.link.lost(resumed + 400 * MILLISECOND, "unfilled gap")
    feed.wait(SECOND)
    registry = Registry()
    for notice in [*feed.notices, Notice(source="page", via=Via.PAGE, received_at=feed.now, until=resumed, **halt)]:
        registry.add(notice)
    assert [each.end_basis for each in registry.halts("LTRY", feed.now)] == [end_basis]


def test_a_storm_makes_few_notices_and_few_log_lines():
    feed = Timeline(silence=0)
    feed.link.heard()
    with capture_logs() as logs:
        for _ in range(1000):
            feed.now += MILLISECOND
            feed.link.lost(feed.now, "gap")
            feed.link.error("bad packet")
        feed.wait(MINUTE)
        feed.link.error("bad packet")
    assert len(feed.notices) <= 4
    assert len(logs) == 4
    assert (logs[-1]["more_since_last_line"], feed.link.counters.errors) == (999, 1001)


def test_the_log_says_which_source_is_down_and_why_and_says_it_again():
    feed = Timeline()
    with capture_logs() as logs:
        for _ in range(6 * 60):
            feed.link.failed("connection refused")
            feed.wait(SECOND)
        feed.link.heard()
        feed.wait(SECOND)
    down = ("source is down", "feed", "connection refused")
    assert [(log["event"], log["source"], log.get("why")) for log in logs] == [
        down,
        down,
        ("source is up", "feed", None),
    ]


def test_notices_that_cannot_be_applied_count_as_lost():
    feed = Timeline()
    feed.link.heard()
    feed.emit = lambda notices: 1 / 0
    with capture_logs():
        feed.link.emit(feed.notices)
    assert feed.problem == "the gateway failed to apply some notices"


@pytest.mark.parametrize(
    ("hours", "at", "expected"),
    [
        ("day", "2026-03-02 04:00", True),
        ("day", "2026-03-02 20:00", False),
        ("day", "2026-07-03 12:00", False),
        ("regular", "2026-03-02 09:29", False),
        ("always", "2026-03-07 12:00", True),
        ("21:00-20:00", "2026-12-06 21:00", True),
        ("21:00-20:00", "2026-12-07 20:30", False),
        ("21:00-20:00", "2026-12-11 21:30", False),
        ("7:00-19:00", "2026-11-27 16:00", True),
        ("7:00-19:00", "2026-11-27 17:30", False),
        ("7:00-16:00", "2026-11-27 13:30", False),
    ],
)
def test_hours(hours, at, expected):
    assert Schedule.parse(hours).includes(parse_time(at), CALENDAR) is expected
