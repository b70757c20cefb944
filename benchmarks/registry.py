"""Whether the cost of a notice stays flat as outages and repeats pile up. The real engine, with no journal."""

import time
from collections.abc import Callable, Sequence
from statistics import mean
from types import SimpleNamespace

from benchmarks.rig import judged, symbols
from feeds.market.bands import BandFilter
from feeds.market.times import MILLISECOND, MINUTE, parse_time
from feeds.notice import Kind, Notice, Via
from gateway.engine import Engine
from gateway.registry import Rulebook

START = int(parse_time("2026-03-02 10:00"))
ALLOWANCE = 1.5


def notice(source: str, kind: Kind, sent_at: int, via: Via = Via.SIP, **fields: object) -> Notice:
    fields = {"at": sent_at, "sent_at": sent_at, "received_at": sent_at} | fields
    return Notice(source=source, via=via, market="XNAS", kind=kind, **fields)


def halts_of_the_morning() -> list[Notice]:
    """Fifty halts, each from a channel and a page whose resumption time has passed, so each rests on that channel."""
    notices = []
    for number, symbol in enumerate(symbols(50)):
        halt = {"symbol": symbol, "reason": "news_pending", "listing_market": "XNAS"}
        notices.append(notice(f"channel-{number % 8}", Kind.HALT, START - 30 * MINUTE, **halt))
        notices.append(notice("page", Kind.HALT, START - 30 * MINUTE, Via.PAGE, until=START - 5 * MINUTE, **halt))
    return notices


def outage(number: int) -> Notice:
    kind = Kind.SOURCE_UP if number // 8 % 2 else Kind.SOURCE_DOWN
    return notice(f"channel-{number % 8}", kind, START + number * 15 * MILLISECOND)


def repeat(number: int) -> Notice:
    return notice(
        "channel-0", Kind.HALT, START + number * MINUTE // 60, symbol="ZVZZT", at=START, reason="news_pending"
    )


def measure(what: str, make: Callable[[int], Notice], count: int, before: Sequence[Notice]) -> None:
    engine = Engine(Rulebook(), SimpleNamespace(append=len, retire=list), 1, BandFilter())
    engine.start(before, START)
    micros = []
    for each in map(make, range(count)):
        began = time.process_time_ns()
        engine.submit([each], each.sent_at)
        while engine.step(each.sent_at):
            pass
        micros.append((time.process_time_ns() - began) / 1000)
    first, last = mean(micros[: count // 4]), mean(micros[-count // 4 :])
    print(
        f"{count:,} {what}: {first:,.0f} us of CPU each in the first quarter and {last:,.0f} us in the last,"
        f" {last / first:.1f}x ({judged(last <= first * ALLOWANCE)})"
    )


def main() -> None:
    measure("downs and ups of eight channels", outage, 8000, halts_of_the_morning())
    measure("repeats of a halt with one action time", repeat, 1200, halts_of_the_morning())


if __name__ == "__main__":
    main()
