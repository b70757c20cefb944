"""`watch`: the event stream as lines."""

import json
import sys
import time
from collections.abc import Callable, Collection

import msgspec

from feeds.market.ranges import SymbolRange
from feeds.notice import DIRECTORY
from gateway.cli import layouts
from gateway.cli.http_client import GatewayError, Remote
from gateway.cli.market_wide import is_only_market_wide, summary
from gateway.cli.output import clock, printable
from haltstate import CoverageLevel, Heartbeat, MarketState, SymbolState, decode, encode

RETRY_SECONDS = 1.0
NO_MARKET_HALT = "No circuit breaker, `*` halt or venue-wide halt is in force."


def troubles(heartbeat: Heartbeat) -> dict[str, str]:
    """What is wrong, each under a name that stays the same while it lasts."""
    found = {
        f"source {name}": f"source {name} is down: {source.problem}"
        for name, source in heartbeat.sources.items()
        if not source.healthy
    }
    if deaf := ", ".join(mic for mic, coverage in heartbeat.coverage.items() if coverage.level == CoverageLevel.NONE):
        found[f"no coverage of {deaf}"] = f"no live source covers {deaf}, so halts there would not show"
    incomplete: dict[str, list[str]] = {}
    for mic, coverage in heartbeat.coverage.items():
        if coverage.level != CoverageLevel.NONE and not coverage.complete:
            ranges = ", ".join(str(SymbolRange(*pair)) for pair in coverage.incomplete or [SymbolRange()])
            incomplete.setdefault(ranges, []).append(mic)
    files_only = {source.format for source in heartbeat.sources.values()} - {DIRECTORY} == {"notices"}
    mend = '; a notices file is complete from a line whose kind is "source_complete"' * files_only
    for ranges, mics in incomplete.items():
        what = f"symbols {ranges} of {', '.join(mics)}"
        found[f"incomplete knowledge of {what}"] = f"{what} are incomplete, so a halt may have been missed{mend}"
    if not heartbeat.journal_ok:
        found["the journal"] = "the journal is failing"
    return found


def market_lines(market: MarketState) -> list[str]:
    halts = {"The circuit breaker": market.breaker} | {f"{mic}'s halt": h for mic, h in market.listing_halts.items()}
    resumes = [f"{name} is due to end at {clock(h.resume_at)} ET." for name, h in halts.items() if h and h.resume_at]
    return [*layouts.describe_market(market), *resumes]


class Watcher:
    def __init__(self, symbols: Collection[str], as_json: bool) -> None:
        self._symbols = symbols
        self._as_json = as_json
        self._stopped: dict[str, str] = {}  # What was last said of each symbol that is not plainly trading.
        self._unconfirmed: set[str] | None = None  # While a starting state comes in: those of them not yet in it.
        self._market = MarketState()
        self._shared: dict[str, SymbolState] = {}  # Stopped only market-wide, and summed up at each heartbeat.
        self._summary: list[str] = []
        self._troubles: dict[str, str] | None = None
        self._lost = False

    def run(self, locate: Callable[[], Remote]) -> None:
        while True:
            try:
                remote = locate()  # Anew each time: a restarted gateway may have another port.
                for name, data in remote.events():
                    self._event(name, data, remote.url)
            except msgspec.DecodeError as error:
                raise GatewayError(f"the event stream is not a halt gateway's: {error}") from None
            except GatewayError as error:
                if error.final:
                    raise
                if not self._lost:
                    self._lost = True
                    text = f"LOST THE GATEWAY, so nothing above can be relied on: {error}. Trying again."
                    self._tell("lost", encode({"message": str(error)}), None, text)
            time.sleep(RETRY_SECONDS)

    def _event(self, name: str, data: bytes, url: str) -> None:
        if name == "begin":
            self._unconfirmed, self._troubles, self._lost = set(self._stopped), None, False
            self._shared.clear()
            self._tell(name, data, None, f"Connected to {url}.")
        elif name == "market":
            before, self._market = market_lines(self._market), decode(data, MarketState)
            lines = market_lines(self._market)
            self._tell(name, data, self._market.updated_at, *(lines or [NO_MARKET_HALT]) * (lines != before))
        elif name == "state":
            self._state(decode(data, SymbolState), data)
        elif name == "synced":
            ended, self._unconfirmed = sorted(self._unconfirmed or ()), None
            for symbol in ended:
                del self._stopped[symbol]
            news = [
                f"{symbol} is not among the halts that the gateway has now; check it with `status`." for symbol in ended
            ]
            stopped = layouts.count(len(self._stopped) + len(self._shared), "symbol")
            self._tell(name, data, None, *news, f"{stopped} stopped. Watching.")
        elif name == "heartbeat":
            self._heartbeat(decode(data, Heartbeat), data)

    def _state(self, state: SymbolState, data: bytes) -> None:
        symbol = state.symbol
        if self._symbols and symbol not in self._symbols:
            return
        text = layouts.describe_state(state, 0)
        if state.halt and state.halt.resume_at:
            text += f" Due to resume at {clock(state.halt.resume_at)} ET."
        before = self._stopped.pop(symbol, None)
        self._shared.pop(symbol, None)
        if not (self._symbols or self._as_json) and is_only_market_wide(state, self._market):
            self._shared[symbol] = state
        elif not state.tradable or state.venues:
            self._stopped[symbol] = text
        if self._unconfirmed is not None:
            self._unconfirmed.discard(symbol)
        self._tell("state", data, state.updated_at, *[text] * (self._stopped.get(symbol) != before))

    def _heartbeat(self, heartbeat: Heartbeat, data: bytes) -> None:
        if (lines := summary(self._shared.values())) != self._summary:
            self._summary = lines
            self._tell("heartbeat", data, heartbeat.sent_at, *lines or ["No symbol is stopped market-wide any more."])
        before, self._troubles = self._troubles, troubles(heartbeat)
        if before is None or before.keys() != self._troubles.keys():
            news = [f"Warning: {text}." for name, text in self._troubles.items() if name not in (before or ())]
            news += [f"Cleared: {text}." for name, text in (before or {}).items() if name not in self._troubles]
            self._tell("heartbeat", data, heartbeat.sent_at, *news)

    def _tell(self, event: str, data: bytes, at: int | None, *lines: str) -> None:
        # Not through `output.write`, which outlives a closed pipe: `watch | head` must end.
        if self._as_json:
            text = json.dumps({"event": event, "data": json.loads(data)}, separators=(",", ":")) + "\n"
        else:
            stamp = clock(at)[11:19] if at else "--:--:--"
            text = "".join(f"{stamp}  {printable(line)}\n" for line in lines)
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
