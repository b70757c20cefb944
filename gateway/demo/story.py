"""One bad day on invented stocks."""

import asyncio
from collections.abc import Callable, Sequence
from itertools import cycle

from feeds.notice import ALL, Kind, Notice, Via
from feeds.times import MILLISECOND, MINUTE, SECOND
from feeds.wire import encode as wire
from gateway.demo.audience import Audience
from gateway.demo.markets import Markets

NASDAQ_LISTED = ("WOBBL", "NEWSY", "QUIET")
NYSE_LISTED = ("BLUE.B", "SLOW")
SYMBOLS = NASDAQ_LISTED + NYSE_LISTED

Submit = Callable[[Sequence[Notice]], None]


async def tell(markets: Markets, audience: Audience, submit: Submit) -> None:
    audience.say("A real gateway and broker on loopback, fed simulated UTP, CTA and ITCH packets.")
    audience.say("Lines with <- are what an MQTT subscriber receives. Times are New York, on a clock that skips.")
    _spin(markets)
    await audience.watch(lambda: all(map(audience.client.can_trade, SYMBOLS)))
    await _precedence(markets, audience)
    await _late_and_local(markets, audience)
    await _circuit_breaker(markets, audience)
    await _sip_halt(markets, audience, submit)
    audience.say("\nNEWSY is still halted: only its listing market can end that.", "bold")


def _spin(markets: Markets) -> None:
    now = markets.clock()
    listings = [wire.itch_directory(symbol, now, "Q" if symbol in NASDAQ_LISTED else "N") for symbol in SYMBOLS]
    trading = [wire.itch_action(symbol, "T", now) for symbol in SYMBOLS]
    markets.nasdaq.send(wire.itch_event("O", now), *listings, *trading, wire.itch_event("S", now))
    markets.utp.send(wire.utp_control("I", now), *(wire.utp_directory(symbol, now) for symbol in NASDAQ_LISTED))
    markets.cts.send(*(wire.cta_reference(symbol, now) for symbol in NYSE_LISTED))


async def _precedence(markets: Markets, audience: Audience) -> None:
    client = audience.client
    markets.utp.send(wire.utp_band("WOBBL", markets.clock.skip_to("09:30:01")))

    at = markets.clock.skip_to("09:41:07.250")
    await audience.step(at, "BX relays a halt in WOBBL", "Any credible word stops trading, before it is confirmed.")
    markets.bx.send(wire.itch_action("WOBBL", "H", at))
    await audience.watch(lambda: not client.can_trade("WOBBL"))

    why = "The listing market gives the reason, and its declared time corrects the start."
    await audience.step(markets.clock(), "Nasdaq's own word arrives on the SIP", why)
    markets.utp.send(wire.utp_action("WOBBL", "P", at - 12 * MILLISECOND, "LUDP"))
    await audience.watch(lambda: client.state("WOBBL").status == "paused")

    at = markets.clock.skip_to("09:44:00")
    await audience.step(at, "BX says WOBBL trades again", "Nothing is published: a relay cannot end Nasdaq's halt.")
    markets.bx.send(wire.itch_action("WOBBL", "T", at))
    await audience.watch(lambda: not client.can_trade("WOBBL"))
    audience.ask("WOBBL", "BATS", "XBOS")

    at = markets.clock.skip_to("09:46:07.250")
    await audience.step(at, "Nasdaq resumes WOBBL", "NYSE American's rule makes it wait for the first price band.")
    markets.utp.send(wire.utp_action("WOBBL", "T", at))
    await audience.watch(lambda: client.can_trade("WOBBL"))
    audience.ask("WOBBL", "BATS", "XASE")
    markets.utp.send(wire.utp_band("WOBBL", markets.clock()))
    await audience.watch(lambda: client.can_trade("WOBBL", "XASE"))
    audience.ask("WOBBL", "XASE")


async def _late_and_local(markets: Markets, audience: Audience) -> None:
    client = audience.client
    at = markets.clock.skip_to("10:00:47")
    why = "A halt starts when it is declared. check-trades finds the trades made in between."
    await audience.step(at, "A news halt in NEWSY arrives 47 seconds late", why)
    markets.utp.send(wire.utp_action("NEWSY", "H", at - 47 * SECOND, "T1"))
    await audience.watch(lambda: not client.can_trade("NEWSY"))

    at = markets.clock.skip_to("10:20:00")
    await audience.step(at, "NYSE American has a fault in BLUE.B", "An Operational Halt binds that venue alone.")
    markets.cts.send(wire.cta_status("BLUE.B", "2", at, "X", participant="A"))
    await audience.watch(lambda: not client.can_trade("BLUE.B", "XASE"))
    audience.ask("BLUE.B", "XNYS", "XASE")
    markets.cts.send(wire.cta_status("BLUE.B", "3", markets.clock.skip_to("10:26:00"), participant="A"))
    await audience.watch(lambda: client.can_trade("BLUE.B", "XASE"))


async def _circuit_breaker(markets: Markets, audience: Audience) -> None:
    client = audience.client
    at = markets.clock.skip_to("11:02:13")
    await audience.step(at, "The S&P 500 falls 7%: circuit breaker, Level 1", "One market message stops every symbol.")
    markets.cts.send(wire.cta_breaker(1, at), *(wire.cta_status(symbol, "2", at, "1") for symbol in NYSE_LISTED))
    markets.utp.send(wire.utp_breaker(1, at))
    await audience.watch(lambda: not any(map(client.can_trade, SYMBOLS)))

    at = markets.clock.skip_to("11:17:13")
    await audience.step(at, "Fifteen minutes on", "There is no all-clear: each symbol waits for its listing market.")
    markets.utp.send(wire.utp_action("WOBBL", "T", at), wire.utp_action("QUIET", "T", at), wire.utp_band("WOBBL", at))
    markets.cts.send(wire.cta_status("BLUE.B", "3", at))
    await audience.watch(lambda: all(map(client.can_trade, ("WOBBL", "QUIET", "BLUE.B"))))

    at = markets.clock.skip_to("11:32:13")
    await audience.step(at, "NYSE has not reopened SLOW", "No packet comes. The rule releases the other venues.")
    await audience.watch(lambda: client.can_trade("SLOW"))
    audience.ask("SLOW", "BATS", "XNYS")
    markets.cts.send(wire.cta_status("SLOW", "3", markets.clock.skip_to("11:35:00")))
    await audience.watch(lambda: client.can_trade("SLOW", "XNYS"))


async def _sip_halt(markets: Markets, audience: Audience, submit: Submit) -> None:
    client = audience.client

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
    await audience.step(at, "The SIP fails, and Nasdaq declares a SIP Halt", why)
    enter(Kind.HALT, at)
    await audience.watch(lambda: not any(map(client.can_trade, NASDAQ_LISTED)))
    audience.ask("BLUE.B", "XNAS")

    at = markets.clock.skip_to("12:10:00")
    why = "In regular hours the time alone reopens nothing. Nasdaq's own feed does."
    await audience.step(at, "Nasdaq sets 12:20 to resume, and does", why)
    enter(Kind.RESUME_TIME, at, at + 10 * MINUTE)
    await audience.watch(lambda: (halt := client.state("QUIET").halt) and halt.resume_at)
    at = markets.clock.skip_to("12:20:02")
    markets.utp.send(wire.utp_band("WOBBL", at))
    markets.nasdaq.send(wire.itch_action("WOBBL", "T", at), wire.itch_action("QUIET", "T", at))
    await audience.watch(lambda: client.can_trade("WOBBL") and client.can_trade("QUIET"))
    enter(Kind.RESUME, markets.clock())
    markets.utp.send(wire.utp_band("WOBBL", markets.clock()))
    await audience.watch(lambda: not client.market().listing_halts)


async def carry_on(markets: Markets) -> None:
    """Keep the board and the metrics moving."""
    for symbol in cycle(("WOBBL", "QUIET")):
        markets.utp.send(wire.utp_action(symbol, "P", markets.clock(), "LUDP"))
        await asyncio.sleep(20)
        markets.utp.send(wire.utp_action(symbol, "T", markets.clock()), wire.utp_band(symbol, markets.clock()))
        await asyncio.sleep(5)
