from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from feeds.market.bands import BandFilter
from feeds.market.times import DAY, MILLISECOND, MINUTE, SECOND
from feeds.notice import Kind, Via
from feeds.source import Counters
from gateway.engine import Engine
from gateway.journal import Journal
from gateway.metrics import Metrics
from gateway.registry import Rulebook
from haltstate import Coverage, SourceHealth
from tests.support.journals import NOON, notice


class Rig:
    """The real engine and journal on a fake clock."""

    def __init__(self, journal, journaled=()):
        self.now = NOON
        self.engine = Engine(Rulebook(), journal, journal.epoch, BandFilter())
        self.engine.start(journaled, NOON)
        sources = SimpleNamespace(
            counters={"utp": Counters(unfilled_gaps=2), "page": Counters()},
            health=lambda: {
                "utp": SourceHealth("utp", True, False, None, NOON),
                "page": SourceHealth("nyse-csv", False),
            },
            coverage=lambda: {"XNAS": Coverage("reported", False)},
        )
        broker = SimpleNamespace(connected=True, in_sync=True, published=0, reconnects=0, backlog=0, overflows=0)
        self.metrics = Metrics(
            self.engine, sources, journal, broker, now=lambda: self.now, configured_coverage={"XNAS": "official"}
        )

    def hear(self, *notices):
        self.engine.submit(notices, self.now)
        while self.engine.step(self.now):
            pass
        self.metrics.heard(notices)

    def scrape(self):
        families = text_string_to_metric_families(self.metrics.render().decode())
        return {
            " ".join([sample.name.removeprefix("halt_gateway_"), *sample.labels.values()]): sample.value
            for family in families
            for sample in family.samples
        }


@pytest.fixture
def journal(tmp_path):
    with Journal.open(tmp_path) as journal:
        yield journal


def halt(number, **fields):
    return notice(number, **{"listing_market": "XNAS", **fields})


def test_halts_are_counted_from_the_start_and_as_they_change(journal):
    rig = Rig(journal, [halt(0, reason="luld_pause")])
    rig.now += 2 * MINUTE
    rig.hear(
        halt(1, reason="a word of the feed's own"),
        halt(2, via=Via.DIRECT, market="XBOS"),
        halt(3, via=Via.PAGE, source="page", doubtful=True),
        halt(4, kind=Kind.VENUE_HALT, market="IEXG"),
        notice(5, Kind.LISTING, test=True),
        halt(5, reason="luld_pause"),
    )
    assert rig.scrape().items() >= {
        ("active_halts halted", 3),
        ("active_halts paused", 1),
        ("active_halts_by_reason other", 1),
        ("unconfirmed_halts", 1),
        ("doubtful_halts", 1),
        ("venue_blocks operational_halt", 1),
        ("oldest_pause_seconds", 120),
        ("source_silence_seconds utp", 120),
        ("source_healthy page", 0),
        ("source_unfilled_gaps_total utp", 2),
        ("coverage_level XNAS", 2),
        ("coverage_configured_level XNAS", 3),
    }
    rig.hear(halt(100, kind=Kind.RESUME))
    assert rig.scrape().items() >= {("active_halts paused", 0), ("oldest_pause_seconds", 0)}


def test_no_feed_text_makes_a_series(journal):
    rig = Rig(journal)
    before = rig.scrape().keys()
    rig.hear(*(halt(n, source=f"desk {n}", reason=f"reason {n}", market=f"X{n:03}") for n in range(100)))
    rig.hear(notice(0, Kind.MARKET_WIDE, symbol=None, level=2, source="desk"))
    after = rig.scrape()
    assert after.keys() == before
    assert after["circuit_breaker_level"] == 2


def test_only_fresh_declarations_are_timed(journal):
    rig = Rig(journal)
    row = {"via": Via.PAGE, "source": "page"}
    rig.metrics.heard(
        [
            halt(0, received_at=NOON + 3 * MILLISECOND),
            halt(0, received_at=NOON + MINUTE, restated=True),
            halt(0, received_at=NOON + MINUTE, kind=Kind.SSR),
            halt(0, received_at=NOON + MINUTE, **row),
            halt(0, received_at=NOON + 5 * MINUTE, until=NOON + 5 * MINUTE, **row),
            halt(1, at=NOON - 900 * DAY, **row),
        ]
    )
    rig.metrics.published(NOON - SECOND)
    assert rig.scrape().items() >= {
        ("declared_to_received_seconds_sum utp utp", 0.003),
        ("declared_to_received_seconds_sum nyse-csv page", 60),
        ("received_to_published_seconds_sum", 1),
    }


def test_skew_is_the_least_transit_of_late(journal):
    rig = Rig(journal)
    rig.metrics.heard([halt(0, received_at=NOON - 2 * SECOND), halt(0, received_at=NOON + 9 * SECOND)])
    assert rig.scrape()["source_clock_skew_seconds utp"] == -2
    rig.now += 11 * MINUTE
    assert "source_clock_skew_seconds utp" not in rig.scrape()
    rig.metrics.heard([halt(11 * MINUTE)])
    assert rig.scrape()["source_clock_skew_seconds utp"] == 0
