"""What the engine publishes, and in what order."""

import pytest

from feeds.market.bands import BandFilter
from feeds.market.times import DAY, HOUR, MINUTE
from feeds.notice import Position
from gateway.engine import Engine
from gateway.engine import engine as engine_module
from gateway.engine.compactor import CROWDED
from gateway.registry import Registry, Rulebook
from haltstate import MarketState
from tests.support.notices import at, listed, says


class Bench:
    """An engine whose journal and subscriber write to one list."""

    def __init__(self, *notices):
        self.events, self.retired = [], []
        self.engine = Engine(Rulebook(), self, 1, BandFilter())
        self.engine.start(notices, at("09:00"))
        self.engine.listen(lambda update, _: self.events.append(update))

    def append(self, notices):
        self.events += notices

    def retire(self, notices):
        self.retired += notices

    def hear(self, *notices, now=None):
        """The updates that follow."""
        now, before = now or max(notice.received_at for notice in notices), len(self.events)
        self.engine.submit(notices, now)
        while self.engine.step(now):
            pass
        return [event for event in self.events[before:] if hasattr(event, "seq")]


def test_a_notice_is_journaled_before_its_change_is_published_and_a_copy_is_neither():
    bench, halt = Bench(listed()), says("utp", "halt", "10:00")
    (state,) = bench.hear(halt)
    bench.hear(halt)
    assert bench.events == [halt, state]


def test_a_halt_is_seen_even_when_its_resume_comes_with_it():
    updates = Bench(listed()).hear(says("utp", "halt", "10:00"), says("utp", "resume", "10:00:01"))
    assert [(update.change, update.tradable) for update in updates] == [("halted", False), ("resumed", True)]
    assert updates[1].seq == updates[0].seq + 1


def test_better_evidence_corrects_the_same_halt():
    bench = Bench(listed())
    (relayed,) = bench.hear(says("bx", "halt", "10:00:01"))
    (official,) = bench.hear(says("utp", "halt", "10:00", received_at="10:00:02"))
    assert (official.halt.id, official.halt.started_at) == (relayed.halt.id, at("10:00"))
    assert bench.hear(says("bx", "resume", "10:01")) == []


def test_a_breaker_is_one_market_message_and_then_every_symbol():
    symbols = [f"S{number}" for number in range(300)]
    market, *states = Bench(*map(listed, symbols)).hear(says("utp", "market_wide", "10:00", level=1))
    assert isinstance(market, MarketState) and market.breaker.reason == "market_wide_1"
    assert sorted(state.symbol for state in states if not state.tradable) == sorted(symbols)
    assert [state.seq for state in states] == list(range(market.seq + 1, market.seq + 301))


def test_a_symbols_own_halt_overtakes_the_states_of_a_breaker():
    bench = Bench(*(listed(f"S{number:03}") for number in range(300)))
    bench.engine.submit([says("utp", "market_wide", "10:00", level=1)], at("10:00"))
    assert bench.engine.step(at("10:00"))
    assert bench.hear(says("utp", "halt", "10:00", "S299", reason="news_pending"))[0].symbol == "S299"


def test_a_fault_in_the_rules_stops_one_symbol_and_no_other(monkeypatch):
    bench, outlook = Bench(listed(), listed("BBBB")), Registry.outlook
    monkeypatch.setattr(Registry, "outlook", lambda self, s, now: 1 / 0 if s == "AAAA" else outlook(self, s, now))
    updates = bench.hear(says("utp", "resume", "10:00"), says("utp", "halt", "10:00", "BBBB"))
    assert [(update.status, update.tradable) for update in updates] == [("unknown", False), ("halted", False)]


def test_past_the_symbol_limit_new_symbols_are_unknown_and_known_ones_still_halt(monkeypatch):
    monkeypatch.setattr(engine_module, "MAX_SYMBOLS", 1)
    bench = Bench(listed())
    updates = bench.hear(says("utp", "resume", "10:00", "NEW"), says("utp", "halt", "10:00"))
    assert [update.symbol for update in updates] == ["AAAA"]
    assert bench.engine.state("NEW").status == "unknown"


def test_old_halts_are_let_go_and_an_open_one_is_kept():
    bench = Bench(listed(), listed("OPEN"))
    bench.hear(says("utp", "halt", "10:00", "OPEN"))
    for number in range(200):
        start = at("10:00") + number * MINUTE
        bench.hear(says("utp", "halt", start), says("utp", "resume", start + MINUTE // 2))
    assert bench.engine.registry.count("AAAA") < 2 * CROWDED
    assert bench.hear(now=at("10:00") + 2 * DAY + HOUR) == []
    assert bench.engine.registry.count("AAAA") == 3  # Its listing and its last halt.
    assert len(bench.retired) == 398 and bench.engine.state("OPEN").halt.started_at == at("10:00")


@pytest.mark.parametrize("symbol", ["AAAA", "*"])
def test_after_the_clock_steps_back_a_halt_still_halts_and_its_resume_still_ends_it(symbol):
    bench = Bench(listed())
    bench.hear(says("utp", "halt", "09:40", symbol), says("utp", "resume", "09:45", symbol))
    bench.hear(says("utp", "halt", "10:01", symbol, received_at="09:01"))
    assert bench.engine.state("AAAA").halt.started_at == at("10:01")
    bench.hear(says("utp", "resume", "10:06", symbol, received_at="09:06"))
    assert bench.engine.state("AAAA").last_halt.ended_at == at("10:06")


def test_after_the_clock_steps_back_a_rows_newest_version_still_counts():
    bench = Bench(listed())
    bench.hear(says("rss", "halt", "09:40", until="11:00", received_at="10:00", position=Position("", 0, 1)))
    bench.hear(says("rss", "halt", "09:40", until="12:00", received_at="09:50", position=Position("", 0, 2)))
    assert bench.engine.state("AAAA").halt.resume_at == at("12:00")
