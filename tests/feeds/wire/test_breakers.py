"""Circuit breakers from wire bytes to states: the announcement, the per-symbol burst, and the morning after."""

from itertools import count

import pytest

from feeds.cta.encode import cta_block, cta_breaker, cta_status
from feeds.formats import decoders
from feeds.nasdaq.encode import itch_action, itch_breaker
from feeds.utp.encode import utp_action, utp_breaker
from feeds.wire.channel import Channel
from feeds.wire.encode import mold_packet
from gateway.registry import Registry
from tests.support.notices import at, listed

BREAKERS = {"utp": utp_breaker, "cta": cta_breaker, "itch": itch_breaker}
ACTIONS = {"utp": utp_action, "itch": itch_action}


class Feed:
    """One format's way to say each thing about a symbol that it is official for."""

    def __init__(self, name):
        self.name, self.market = name, "XNYS" if name == "cta" else "XNAS"
        self.registry, self._channel, self._numbers = Registry(), Channel(decoders()[name](name)), count(1)
        for symbol in ("AAAA", "SLOW", "NEWS"):
            self.registry.add(listed(symbol, self.market))

    def _send(self, message, when):
        number = next(self._numbers)
        packet = cta_block(number, [message], when) if self.name == "cta" else mold_packet(number, [message])
        for notice in self._channel.receive(packet, when):
            self.registry.add(notice)
        assert self._channel.counters.errors == 0

    def breaker(self, level, when):
        self._send(BREAKERS[self.name](level, at(when)), at(when))

    def action(self, symbol, when, reason=None):
        """A halt for a Nasdaq reason code, or with none a resume."""
        if self.name == "cta":
            letter = {None: " ", "T1": "P", "MWC0": "3"}.get(reason) or reason[-1]
            message = cta_status(symbol, "2" if reason else "3", at(when), letter)
        else:
            message = ACTIONS[self.name](symbol, "H" if reason else "T", at(when), reason or "")
        self._send(message, at(when))

    def state(self, symbol, when):
        return self.registry.state(symbol, at(when))


@pytest.fixture(params=["utp", "cta", "itch"])
def feed(request):
    return Feed(request.param)


@pytest.mark.parametrize("announced_at", ["09:59:59.999", "10:00:00.002"], ids=["burst after", "burst before"])
def test_level_1(feed, announced_at):
    feed.action("NEWS", "09:45", "T1")
    feed.breaker(1, announced_at)
    for symbol in ("AAAA", "SLOW"):
        feed.action(symbol, "10:00", "MWC1")
    feed.action("AAAA", "10:15:01")

    assert [halt.reason for halt in feed.registry.halts("AAAA", at("11:00"))] == ["market_wide_1"]
    halt = feed.state("AAAA", "10:15").halt
    assert (halt.started_at, halt.start_basis, halt.confirmed) == (at(announced_at), "official", True)
    assert [feed.state(symbol, "10:16").tradable for symbol in ("AAAA", "SLOW", "NEWS")] == [True, False, False]
    slow = feed.state("SLOW", "10:31")
    assert slow.tradable and {venue: block.why for venue, block in slow.venues.items()} == {feed.market: "not_reopened"}
    assert feed.state("NEWS", "10:31").halt.reason == "news_pending"


def test_level_3_ends_with_the_day_and_a_carried_over_halt_waits_for_its_resume(feed):
    feed.breaker(3, "15:40")
    for symbol in ("AAAA", "SLOW"):
        feed.action(symbol, "15:40", "MWC3")
    feed.action("SLOW", "2026-03-03 04:00", "MWC0")
    feed.action("SLOW", "2026-03-03 07:00")

    assert [feed.state("AAAA", when).tradable for when in ("19:59", "20:00", "2026-03-03 05:00")] == [False, True, True]
    assert [feed.state("SLOW", f"2026-03-03 {clock}").tradable for clock in ("05:00", "07:00")] == [False, True]
