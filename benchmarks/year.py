"""Run the real engine and journal through a simulated year, to see that memory and start-up time stay flat.

usage: python benchmarks/year.py [--days 250] [--symbols 13000] [--spin-every 25] [--sitting 5]

Two things are thinned out so that it ends within minutes. Each morning's spin restates one symbol in 25, in turn
(`--spin-every 1` restates them all). And five days are heard in one sitting, so the engine looks for notices to
forget once a week instead of once an hour.
"""

import argparse
import multiprocessing
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date
from itertools import islice, product
from pathlib import Path
from random import Random
from string import ascii_uppercase
from typing import Any

from feeds.market.bands import BandFilter
from feeds.market.calendar import Hours
from feeds.market.times import HOUR, MINUTE, SECOND, new_york
from feeds.notice import DIRECTORY, MAX_SYMBOLS, Kind, Notice, Via
from gateway.engine import Engine
from gateway.engine.restart import recover
from gateway.journal import Journal
from gateway.registry import Rulebook

RULEBOOK = Rulebook()
EVE = date(2025, 1, 1)
SIPS = {"XNAS": "utp", "XNYS": "cts"}

HALTS_A_DAY = 60  # Of 13,000 symbols. Each is told by its SIP, a relay and a page.
HALT_PRONE = 0.1  # The share of symbols that they fall on.
REPORTS = 5
MAX_GROWTH = 1.15  # Of memory, and of the notices that a restart reads, from the second report to the last.


class Year:
    """Each day's notices. One symbol in 200 is halted throughout, and every `breaker_every` days a breaker trips."""

    def __init__(self, symbols: int, spin_every: int, breaker_every: int = 100, halts: int = HALTS_A_DAY) -> None:
        names = map("".join, product(ascii_uppercase, repeat=4))
        self.listings = {next(names): "XNAS" if number % 5 < 2 else "XNYS" for number in range(symbols)}
        self._symbols = list(self.listings)
        self._suspended = set(self._symbols[::200])
        self._prone = [symbol for symbol in self._symbols if symbol not in self._suspended][: int(symbols * HALT_PRONE)]
        self._spin_every, self._breaker_every, self._halts = spin_every, breaker_every, halts
        self._chance = Random(0)

    def days(self) -> Iterator[tuple[Hours, list[Notice]]]:
        day, number = EVE, 0
        while True:
            day, number = RULEBOOK.calendar.next_trading_day(day), number + 1
            hours = RULEBOOK.calendar.hours(day)
            yield hours, [*self._morning(hours.start - 5 * MINUTE, number), *self._session(hours, number)]

    def _morning(self, at: int, number: int) -> Iterator[Notice]:
        if number == 1:
            for symbol, market in self.listings.items():
                yield _notice(DIRECTORY, Via.VENDOR, market, Kind.LISTING, symbol, at - HOUR, restated=True)
        for market, sip in SIPS.items():
            for kind, late in ((Kind.SOURCE_DOWN, 0), (Kind.SOURCE_UP, 1), (Kind.DAY_START, 2)):
                yield _notice(sip, Via.SIP, market, kind, None, at - MINUTE + late * SECOND)
        for symbol in sorted({*self._symbols[number % self._spin_every :: self._spin_every], *self._suspended}):
            yield self._sip(Kind.LISTING, symbol, at, restated=True, test=False)
            yield self._sip(Kind.HALT if symbol in self._suspended else Kind.RESUME, symbol, at, restated=True)
            yield self._sip(Kind.SSR, symbol, at, restated=True, on=False)

    def _session(self, hours: Hours, number: int) -> Iterator[Notice]:
        if number % self._breaker_every == self._breaker_every // 4:
            yield _notice("utp", Via.SIP, "XNAS", Kind.MARKET_WIDE, None, hours.open + MINUTE, level=1)
        for symbol in self._chance.sample(self._prone, min(self._halts, len(self._prone))):
            start = self._chance.randrange(hours.open + HOUR, hours.close - 10 * MINUTE, SECOND)
            end, why = start + 5 * MINUTE, self._chance.choice(["luld_pause"] * 5 + ["news_pending"])
            yield self._sip(Kind.HALT, symbol, start, reason=why)
            yield _notice("bx", Via.DIRECT, "XBOS", Kind.HALT, symbol, start + 1000)
            yield _notice("page", Via.PAGE, "XNAS", Kind.HALT, symbol, start, reason=why, until=end)
            yield self._sip(Kind.RESUME, symbol, end)
            yield _notice("bx", Via.DIRECT, "XBOS", Kind.RESUME, symbol, end + 1000)
            yield self._sip(Kind.BAND, symbol, end + SECOND)

    def _sip(self, kind: Kind, symbol: str, at: int, **fields: Any) -> Notice:
        market = self.listings[symbol]
        return _notice(SIPS[market], Via.SIP, market, kind, symbol, at, **fields)


def _notice(source: str, via: Via, market: str, kind: Kind, symbol: str | None, at: int, **fields: Any) -> Notice:
    return Notice(
        source=source, via=via, market=market, kind=kind, symbol=symbol, at=at, sent_at=at, received_at=at, **fields
    )


def start(journal: Journal, now: int) -> Engine:
    engine = Engine(RULEBOOK, journal, journal.epoch, BandFilter())
    recover(engine, journal, [], now)
    return engine


def live(engine: Engine, journal: Journal, notices: list[Notice], now: int) -> None:
    journal.tick(now)
    engine.submit(notices, now)
    while engine.step(now):
        pass


def _restart(state_dir: Path, now: int) -> tuple[float, int]:
    """In a fresh process: the CPU-seconds from opening the journal to having every state, and the notices read."""
    RULEBOOK.calendar.is_trading_day(EVE)
    began = time.process_time()
    with Journal.open(state_dir) as journal:
        start(journal, now)
        return time.process_time() - began, sum(1 for _ in journal.working_set())


def _megabytes() -> float:
    """The most that this process has held so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=250)
    parser.add_argument("--symbols", type=int, default=13_000)
    parser.add_argument("--spin-every", type=int, default=25)
    parser.add_argument("--sitting", type=int, default=5)
    options = parser.parse_args()
    if min(vars(options).values()) < 1 or options.symbols > MAX_SYMBOLS or options.days % (REPORTS * options.sitting):
        parser.error(f"give positive numbers, at most {MAX_SYMBOLS} symbols, and days a multiple of {REPORTS} sittings")

    reports = []
    print(f"{'day':>4} {'notices':>11} {'journal MB':>11} {'peak memory MB':>15} {'restart reads':>14} {'CPU-s':>6}")
    with tempfile.TemporaryDirectory() as folder, Journal.open(Path(folder, "live")) as journal:
        engine, days = start(journal, new_york(EVE)), Year(options.symbols, options.spin_every).days()
        for day in range(options.sitting, options.days + 1, options.sitting):
            sitting = list(islice(days, options.sitting))
            now = sitting[-1][0].end
            live(engine, journal, [notice for _, notices in sitting for notice in notices], now)
            if day % (options.days // REPORTS) == 0:
                journal.flush()
                copy = Path(shutil.copytree(journal.state_dir, Path(folder, "copy")))
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    seconds, read = pool.apply(_restart, (copy, now))
                shutil.rmtree(copy)
                reports.append((_megabytes(), read))
                print(
                    f"{day:>4} {journal.appended:>11,} {journal.size_bytes() / 1e6:>11.0f} {_megabytes():>15.0f}"
                    f" {read:>14,} {seconds:>6.2f}",
                    flush=True,
                )
    memory, reads = (last / first for first, last in zip(reports[1], reports[-1], strict=True))
    print(f"since the second report: memory {memory:.2f}x, restart reads {reads:.2f}x (limit {MAX_GROWTH}x)")
    print(f"the run took {time.process_time():.0f} CPU-seconds")
    return 0 if max(memory, reads) <= MAX_GROWTH else 1


if __name__ == "__main__":
    sys.exit(main())
