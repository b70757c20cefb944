"""Rules G3 and G4, with real decoders, links and packets on a clock of the test's own."""

import pytest
from structlog.testing import capture_logs

from feeds.market.bands import BandFilter
from feeds.market.times import HOUR, LATEST, MILLISECOND, MINUTE, SECOND, parse_time
from feeds.notice import Kind
from feeds.notices.jsonl import decode_notice, encode_notice
from feeds.transport.wire_feed import WireFeed
from feeds.utp.encode import utp_action, utp_control
from feeds.wire.encode import mold_packet
from gateway.registry import Registry
from gateway.sources.completeness import complete_periods
from gateway.sources.coverage import scopes
from gateway.sources.link import SourceLink
from gateway.sources.watch import CoverageWatch
from tests.support.live import CALENDAR, Memory, settings

TEN = parse_time("2026-03-02 10:00")
ALL, EARLY, LATE = [("A", "[")], [("A", "M")], [("M", "[")]
PAGE = {"name": "page", "format": "nasdaq-rss"}
VENDOR = {"name": "vendor", "format": "alpaca", "key_env": "K", "secret_env": "S"}


def utp(name, symbols="A-Z", **keys):
    return {"name": name, "format": "utp", "symbols": symbols, "lines": ["udp://127.0.0.1:1"], **keys}


class Gateway:
    """Each UTP channel in `sending` has a heartbeat every second."""

    def __init__(self, *tables, now=TEN):
        self.now, self.memory, self.notices = now, Memory(), []
        self.next = {table["name"]: 1 for table in tables if table["format"] == "utp"}
        self.session = b"DAY1".ljust(10)
        self.sending = set(self.next)
        self.start(*tables)

    def start(self, *tables):
        self.settings = [settings(**table) for table in tables] or self.settings
        self.links, self.announced = {}, []
        self.watch = CoverageWatch(self.links.values())
        self.watch.announce = lambda: self.announced.append(self.incomplete())
        for source, scope in zip(self.settings, scopes(self.settings).values(), strict=True):
            self.links[source.name] = SourceLink(
                source,
                scope,
                now=lambda: self.now,
                emit=self.notices.extend,
                journal=self.memory,
                open_rows=list,
                calendar=CALENDAR,
                changed=self.watch.check,
            )
        self.feeds = {
            source.name: WireFeed(source.decoder(BandFilter())(), self.links[source.name])
            for source in self.settings
            if source.format == "utp"
        }

    def restart(self, *tables):
        for feed in self.feeds.values():
            feed.save()
        self.now += 10 * SECOND
        self.start(*tables)

    def packet(self, name, *messages):
        self.next[name] += len(messages)
        return mold_packet(self.next[name] - len(messages), messages, self.session)

    def send(self, name, *messages):
        self.feeds[name].receive([self.packet(name, *messages)])

    def open_the_day(self):
        for name in self.feeds:
            self.send(name, utp_control("I", self.now))
        self.wait(3)
        return self

    def drop(self, name):
        packet = self.packet(name, utp_action("AAAA", "H", self.now))
        self.send(name)
        return packet

    def lose(self, name):
        self.drop(name)
        self.wait(2)

    def wait(self, seconds, step=SECOND):
        for _ in range(seconds):
            self.now += step
            for name, feed in self.feeds.items():
                if name in self.sending:
                    self.send(name)
                feed.poll()
            for link in self.links.values():
                link.tick()
            self.watch.tick()

    def poll_page(self, as_of=None):
        self.links["page"].heard()
        self.links["page"].complete(as_of or self.now)
        self.watch.tick()

    def incomplete(self, market="XNAS"):
        coverage = self.watch.coverage()[market]
        assert coverage.complete == (not coverage.incomplete)
        return list(coverage.incomplete)


def test_a_loss_is_confined_to_its_channel_and_announced_at_once():
    gateway = Gateway(utp("early", "A-L"), utp("late", "M-Z")).open_the_day()
    assert gateway.incomplete() == []
    gateway.links["late"].lost(gateway.now, "a failover")
    assert gateway.announced[-1] == LATE


def test_an_open_gap_counts_once_the_other_line_has_had_its_chance():
    gateway = Gateway(utp("early", "A-L"), utp("late", "M-Z")).open_the_day()
    packet = gateway.drop("early")
    gateway.wait(1, 10 * MILLISECOND)
    assert gateway.incomplete() == []
    gateway.wait(1, 10 * MILLISECOND)
    assert gateway.announced[-1] == EARLY
    gateway.feeds["early"].receive([packet], 1)
    assert gateway.announced[-1] == []


def test_a_gap_that_is_given_up_never_reads_as_closed():
    gateway = Gateway(utp("feed")).open_the_day()
    gateway.announced.clear()
    gateway.lose("feed")
    gateway.wait(10)
    assert gateway.announced == [ALL]


@pytest.mark.parametrize("loss", ["start", "gap"])
@pytest.mark.parametrize("covers", [None, []])
def test_a_page_mends_a_loss_only_with_content_two_minutes_newer(loss, covers):
    gateway = Gateway(utp("feed"), PAGE | {"covers": covers})
    if loss == "gap":
        gateway.open_the_day().lose("feed")
    else:
        gateway.next["feed"] = 5_000
        gateway.wait(1)
    lost_at = gateway.now
    gateway.wait(200)
    gateway.poll_page(lost_at + 2 * MINUTE - 1)
    assert gateway.incomplete() == ALL
    with capture_logs() as logs:
        gateway.poll_page(lost_at + 2 * MINUTE)
    assert gateway.incomplete() == [] and [line["event"] for line in logs] == ["a page mended a loss"]
    gateway.links["page"].failed("it is down")
    assert gateway.incomplete() == []


def test_a_page_does_not_stand_in_for_a_dead_feed_in_its_hours():
    gateway = Gateway(utp("feed", hours="regular"), PAGE)
    gateway.sending.clear()
    gateway.wait(200)
    gateway.poll_page()
    assert (gateway.incomplete(), gateway.incomplete("XNYS")) == (ALL, [])
    gateway.now += 7 * HOUR
    gateway.poll_page()
    assert gateway.incomplete() == []


def test_redundant_feeds_mend_each_other_where_their_ranges_meet():
    gateway = Gateway(utp("quotes"), utp("trades", "A-L")).open_the_day()
    gateway.wait(600)  # Until then a loss may be part of the spin.
    gateway.lose("quotes")
    assert gateway.incomplete() == LATE
    gateway.wait(2)
    gateway.lose("trades")
    assert gateway.incomplete() == LATE


def test_feeds_that_lose_together_mend_nothing():
    gateway = Gateway(utp("quotes"), utp("trades")).open_the_day()
    gateway.drop("quotes")
    gateway.lose("trades")
    gateway.wait(10)
    assert gateway.incomplete() == ALL


def test_a_loss_that_is_found_late_undoes_what_its_source_mended():
    gateway = Gateway(utp("quotes"), utp("trades")).open_the_day()
    both_lost_at = gateway.now
    gateway.lose("quotes")
    gateway.wait(5)
    gateway.links["trades"].lost(both_lost_at, "unfilled gap")
    gateway.wait(5)
    assert gateway.incomplete() == ALL


def test_a_relay_neither_hides_nor_mends_a_loss():
    gateway = Gateway(utp("feed"), utp("relay", format="iex")).open_the_day()
    gateway.lose("feed")
    gateway.wait(4)
    gateway.links["relay"].heard()
    gateway.links["relay"].complete()
    gateway.wait(1)
    assert (gateway.incomplete(), gateway.incomplete("XNYS")) == (ALL, [])


def test_a_relay_does_not_stand_in_for_a_page():
    gateway = Gateway(utp("relay", format="iex"), PAGE)
    gateway.links["relay"].heard()
    gateway.links["relay"].complete()
    assert (gateway.incomplete(), gateway.incomplete("IEXG")) == (ALL, [])


def test_a_vendors_reconnection_is_a_loss():
    gateway = Gateway(VENDOR, PAGE)
    vendor = gateway.links["vendor"]
    vendor.heard()
    gateway.now += 2 * MINUTE
    gateway.poll_page()
    assert gateway.incomplete() == []
    vendor.failed("the connection was closed")
    vendor.heard()
    gateway.poll_page()
    assert gateway.incomplete() == ALL


@pytest.mark.parametrize("pause", ["restart", "silence"])
@pytest.mark.parametrize("meanwhile", ["nothing", "a message", "a new session", "a lower number"])
def test_a_pause_is_no_loss_if_the_sequence_continues(pause, meanwhile):
    gateway = Gateway(utp("feed")).open_the_day()
    gateway.send("feed", *[utp_action("AAAA", "T", gateway.now)] * 9)
    if pause == "restart":
        gateway.restart()
    else:
        gateway.sending.clear()
        gateway.wait(10)
        gateway.sending.add("feed")
    assert gateway.incomplete() == ALL
    gateway.announced.clear()
    gateway.next["feed"] = {"nothing": 11, "a message": 12, "a new session": 1, "a lower number": 5}[meanwhile]
    if meanwhile == "a new session":
        gateway.session = b"DAY2".ljust(10)
    gateway.wait(10)
    assert ([] in gateway.announced, gateway.incomplete() == []) == (meanwhile == "nothing",) * 2


def test_the_same_number_on_another_day_is_no_continuation():
    gateway = Gateway(utp("feed")).open_the_day()
    gateway.now += 24 * HOUR
    gateway.restart()
    gateway.wait(3)
    assert gateway.incomplete() == ALL


def test_a_gap_across_a_restart_that_is_filled_is_no_loss():
    gateway = Gateway(utp("feed")).open_the_day()
    gateway.restart()
    packet = gateway.drop("feed")
    assert gateway.incomplete() == ALL
    gateway.feeds["feed"].receive([packet], 1)
    assert gateway.incomplete() == []


def test_a_restart_forgets_no_loss_and_vouches_for_no_new_range():
    gateway = Gateway(utp("early", "A-C"), utp("late", "M-Z")).open_the_day()
    gateway.lose("late")
    gateway.restart(utp("early", "A-L"), utp("late", "M-Z"))
    gateway.wait(3)
    assert gateway.incomplete() == ALL


def test_a_loss_found_before_a_source_rejoins_outweighs_its_saved_completeness():
    gateway = Gateway(VENDOR)
    for run in ("whole", "continued", "lost", "continued after the loss"):
        vendor = gateway.links["vendor"]
        vendor.failed("catching up")
        if run == "lost":
            vendor.lost(gateway.now, "a record could not be read")
        else:
            vendor.joined(continues=True)
        if run == "whole":
            vendor.complete()
        vendor.heard()
        gateway.wait(1)
        assert gateway.incomplete() == ([] if run in ("whole", "continued") else ALL), run
        gateway.restart()


def test_a_feed_that_was_not_to_be_relied_on_has_had_a_loss():
    gateway = Gateway(utp("feed")).open_the_day()
    for problem in ("it says that a market's data is missing", None):
        gateway.feeds["feed"].channel.decoder.problem = problem
        gateway.wait(3)
    assert (gateway.links["feed"].up, gateway.incomplete()) == (True, ALL)


@pytest.mark.parametrize("end", ["answer", "time"])
def test_there_is_no_coverage_while_the_first_snapshot_loads(end):
    gateway = Gateway(utp("feed"))
    gateway.links["feed"].loading(True)
    gateway.wait(29)
    assert gateway.watch.coverage()["XNAS"].level == "none"
    if end == "answer":
        gateway.links["feed"].loading(False)
    else:
        gateway.wait(1)
    assert gateway.watch.coverage()["XNAS"].level == "official"


def test_better_coverage_waits_for_the_halts_that_came_with_it_and_worse_does_not():
    gateway = Gateway(utp("early", "A-L"), utp("late", "M-Z")).open_the_day()
    gateway.watch.backlog = lambda: True
    gateway.links["early"].lost(gateway.now, "unfilled gap")
    gateway.links["early"].complete()
    gateway.links["late"].lost(gateway.now, "unfilled gap")
    assert gateway.incomplete() == ALL
    gateway.wait(60)
    assert gateway.incomplete() == ALL
    gateway.watch.backlog = lambda: False
    assert gateway.incomplete() == LATE


def test_the_journal_tells_when_each_symbol_was_complete_and_the_registry_keeps_little_of_it():
    gateway = Gateway(utp("early", "A-L"), utp("late", "M-Z"), PAGE).open_the_day()
    gateway.poll_page()
    gateway.lose("early")
    gateway.wait(120)
    gateway.poll_page()
    notices = [decode_notice(encode_notice(notice)) for notice in gateway.notices]
    assert complete_periods(notices, "XNAS", "AAAA") == [(TEN + SECOND, TEN + 2 * SECOND), (gateway.now, LATEST)]
    assert complete_periods(notices, "XNAS", "MMMM") == [(TEN + SECOND, LATEST)]

    registry = Registry(live=True)
    for notice in notices:
        registry.add(notice)
    dropped = [notice for some in registry.compact_all(TEN + HOUR, TEN + HOUR) for notice in some]
    kept = [notice.source for notice in notices if notice.kind is Kind.SOURCE_COMPLETE and notice not in dropped]
    assert sorted(kept) == ["early", "late", "page"]
