"""One bad day on invented stocks."""

import asyncio
from collections.abc import Callable, Sequence
from itertools import cycle

from feeds.cta.encode import cta_breaker, cta_reference, cta_status
from feeds.market.times import MILLISECOND, MINUTE, SECOND
from feeds.nasdaq.encode import itch_action, itch_directory, itch_event
from feeds.notice import ALL, Kind, Notice, Via
from feeds.utp.encode import utp_action, utp_band, utp_breaker, utp_control, utp_directory
from gateway.demo.markets import Markets
from gateway.demo.subscriber import Subscriber
from gateway.sources.supervisor import TICK_SECONDS

NASDAQ_LISTED = ("WOBBL", "NEWSY", "QUIET")
NYSE_LISTED = ("BLUE.B", "SLOW")
SYMBOLS = NASDAQ_LISTED + NYSE_LISTED

Submit = Callable[[Sequence[Notice]], None]


async def tell(markets: Markets, subscriber: Subscriber, submit: Submit) -> None:
    subscriber.say("A real gateway and broker on loopback, fed simulated UTP, CTA and ITCH packets.")
    subscriber.say("Lines with <- are what an MQTT subscriber receives. Times are New York, on a clock that skips.")
    _spin(markets)
    await subscriber.watch(lambda: all(map(subscriber.client.can_trade, SYMBOLS)))
    await asyncio.sleep(2 * TICK_SECONDS)  # The sources are journaled as complete at a tick. Let one come before 09:30.
    await _precedence(markets, subscriber)
    await _late_and_local(markets, subscriber)
    await _circuit_breaker(markets, subscriber)
    await _sip_halt(markets, subscriber, submit)
    subscriber.say("\nNEWSY is still halted: only its listing market can end that.", "bold")


def _spin(markets: Markets) -> None:
    now = markets.clock()
    listings = [itch_directory(symbol, now, "Q" if symbol in NASDAQ_LISTED else "N") for symbol in SYMBOLS]
    trading = [itch_action(symbol, "T", now) for symbol in SYMBOLS]
    markets.nasdaq.send(itch_event("O", now), *listings, *trading, itch_event("S", now))
    markets.utp.send(utp_control("I", now), *(utp_directory(symbol, now) for symbol in NASDAQ_LISTED))
    markets.cts.start_cta_day()
    markets.cts.send(*(cta_reference(symbol, now) for symbol in NYSE_LISTED))


async def _precedence(markets: Markets, subscriber: Subscriber) -> None:
    client = subscriber.client
    markets.utp.send(utp_band("WOBBL", markets.clock.skip_to("09:30:01")))

    at = markets.clock.skip_to("09:41:07.250")
    await subscriber.step(at, "BX relays a halt in WOBBL", "Any credible word stops trading, before it is confirmed.")
    markets.bx.send(itch_action("WOBBL", "H", at))
    await subscriber.watch(lambda: not client.can_trade("WOBBL"))

    why = "The listing market gives the reason, and its declared time corrects the start."
    await subscriber.step(markets.clock(), "Nasdaq's own word arrives on the SIP", why)
    markets.utp.send(utp_action("WOBBL", "P", at - 12 * MILLISECOND, "LUDP"))
    await subscriber.watch(lambda: client.state("WOBBL").status == "paused")

    at = markets.clock.skip_to("09:44:00")
    await subscriber.step(at, "BX says WOBBL trades again", "Nothing is published: a relay cannot end Nasdaq's halt.")
    markets.bx.send(itch_action("WOBBL", "T", at))
    await subscriber.watch(lambda: not client.can_trade("WOBBL"))
    subscriber.ask("WOBBL", "BATS", "XBOS")

    at = markets.clock.skip_to("09:46:07.250")
    await subscriber.step(at, "Nasdaq resumes WOBBL", "NYSE American's rule makes it wait for the first price band.")
    markets.utp.send(utp_action("WOBBL", "T", at))
    await subscriber.watch(lambda: client.can_trade("WOBBL"))
    subscriber.ask("WOBBL", "BATS", "XASE")
    markets.utp.send(utp_band("WOBBL", markets.clock()))
    await subscriber.watch(lambda: client.can_trade("WOBBL", "XASE"))
    subscriber.ask("WOBBL", "XASE")


async def _late_and_local(markets: Markets, subscriber: Subscriber) -> None:
    client = subscriber.client
    at = markets.clock.skip_to("10:00:47")
    why = "A halt starts when it is declared. check-trades finds the trades made in between."
    await subscriber.step(at, "A news halt in NEWSY arrives 47 seconds late", why)
    markets.utp.send(utp_action("NEWSY", "H", at - 47 * SECOND, "T1"))
    await subscriber.watch(lambda: not client.can_trade("NEWSY"))

    at = markets.clock.skip_to("10:20:00")
    await subscriber.step(at, "NYSE American has a fault in BLUE.B", "An Operational Halt binds that venue alone.")
    markets.cts.send(cta_status("BLUE.B", "2", at, "X", participant="A"))
    await subscriber.watch(lambda: not client.can_trade("BLUE.B", "XASE"))
    subscriber.ask("BLUE.B", "XNYS", "XASE")
    markets.cts.send(cta_status("BLUE.B", "3", markets.clock.skip_to("10:26:00"), participant="A"))
    await subscriber.watch(lambda: client.can_trade("BLUE.B", "XASE"))


async def _circuit_breaker(markets: Markets, subscriber: Subscriber) -> None:
    client = subscriber.client
    at = markets.clock.skip_to("11:02:13")
    await subscriber.step(
        at, "The S&P 500 falls 7%: circuit breaker, Level 1", "One market message stops every symbol."
    )
    markets.cts.send(cta_breaker(1, at), *(cta_status(symbol, "2", at, "1") for symbol in NYSE_LISTED))
    markets.utp.send(utp_breaker(1, at))
    await subscriber.watch(lambda: not any(map(client.can_trade, SYMBOLS)))

    at = markets.clock.skip_to("11:17:13")
    await subscriber.step(at, "Fifteen minutes on", "There is no all-clear: each symbol waits for its listing market.")
    markets.utp.send(utp_action("WOBBL", "T", at), utp_action("QUIET", "T", at), utp_band("WOBBL", at))
    markets.cts.send(cta_status("BLUE.B", "3", at))
    await subscriber.watch(lambda: all(map(client.can_trade, ("WOBBL", "QUIET", "BLUE.B"))))

    at = markets.clock.skip_to("11:32:13")
    await subscriber.step(at, "NYSE has not reopened SLOW", "No packet comes. The rule releases the other venues.")
    await subscriber.watch(lambda: client.can_trade("SLOW"))
    subscriber.ask("SLOW", "BATS", "XNYS")
    markets.cts.send(cta_status("SLOW", "3", markets.clock.skip_to("11:35:00")))
    await subscriber.watch(lambda: client.can_trade("SLOW", "XNYS"))


async def _sip_halt(markets: Markets, subscriber: Subscriber, submit: Submit) -> None:
    client = subscriber.client

    def enter(kind: Kind, at: int, until: int | None = None) -> None:
        notice = Notice(
            source=Via.OPERATOR.value,
            via=Via.OPERATOR,
            market="XNAS",
            kind=kind,
            symbol=ALL,
            at=at,
            sent_at=at,
            received_at=markets.clock(),
            reason="sip_halt",
            until=until,
            operator="demo",
        )
        submit([notice])

    at = markets.clock.skip_to("12:05:00")
    why = "No feed has a code for it, so an operator enters it. It stops Nasdaq's listings and no others."
    await subscriber.step(at, "The SIP fails, and Nasdaq declares a SIP Halt", why)
    enter(Kind.HALT, at)
    await subscriber.watch(lambda: not any(map(client.can_trade, NASDAQ_LISTED)))
    subscriber.ask("BLUE.B", "XNAS")

    at = markets.clock.skip_to("12:10:00")
    why = "In regular hours the time alone reopens nothing. Nasdaq's own feed does."
    await subscriber.step(at, "Nasdaq sets 12:20 to resume, and does", why)
    enter(Kind.RESUME_TIME, at, at + 10 * MINUTE)
    await subscriber.watch(lambda: (halt := client.state("QUIET").halt) and halt.resume_at)
    at = markets.clock.skip_to("12:20:02")
    markets.utp.send(utp_band("WOBBL", at))
    markets.nasdaq.send(itch_action("WOBBL", "T", at), itch_action("QUIET", "T", at))
    await subscriber.watch(lambda: client.can_trade("WOBBL") and client.can_trade("QUIET"))
    enter(Kind.RESUME, markets.clock())
    markets.utp.send(utp_band("WOBBL", markets.clock()))
    await subscriber.watch(lambda: not client.market().listing_halts)


async def carry_on(markets: Markets) -> None:
    """Keep the board and the metrics moving."""
    for symbol in cycle(("WOBBL", "QUIET")):
        markets.utp.send(utp_action(symbol, "P", markets.clock(), "LUDP"))
        await asyncio.sleep(20)
        markets.utp.send(utp_action(symbol, "T", markets.clock()), utp_band(symbol, markets.clock()))
        await asyncio.sleep(5)
