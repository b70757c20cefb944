"""Prints what a real subscriber receives."""

import asyncio
import shlex
from collections.abc import Callable
from datetime import date
from pathlib import Path

from rich.console import Console
from rich.text import Text

from feeds.market.times import MILLISECOND, SECOND, new_york_datetime
from haltstate import HaltClient, SymbolState

PATIENCE_SECONDS = 20
READING_SECONDS = 2.5  # After each step, on a terminal.
QUIET_SECONDS = 0.2


class Subscriber:
    def __init__(self, client: HaltClient) -> None:
        self.client = client
        self._console = Console(highlight=False, soft_wrap=True)
        self._changes = client.changes()
        self._steps = 0
        self._printed: dict[str, str] = {}

    def say(self, text: str, style: str = "") -> None:
        self._console.print(Text(text, style))

    async def step(self, at: int, title: str, why: str) -> None:
        if self._steps and self._console.is_terminal:
            await asyncio.sleep(READING_SECONDS)
        self._steps += 1
        self.say(f"\n{self._steps}. {_clock(at)[:8]}  {title}", "bold")
        self.say(f"   {why}", "italic")

    async def watch(self, until: Callable[[], object]) -> None:
        """Print each change until the subscriber's copy is as expected, and no more come."""
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                while True:
                    try:
                        async with asyncio.timeout(QUIET_SECONDS):
                            self._print(await anext(self._changes))
                    except TimeoutError:
                        if self.client.live and until():
                            return
        except TimeoutError:
            raise RuntimeError(f"step {self._steps} of the demo did not reach the subscriber") from None

    def ask(self, symbol: str, *venues: str) -> None:
        for venue in venues:
            verdict = self.client.verdict(symbol, venue)
            answer = "yes" if verdict.may_trade else f"no, {verdict.why}"
            if (orders := verdict.orders) and orders.new:
                answer += f"; new orders {orders.new}" + (f", resting {orders.resting}" if orders.resting else "")
            self.say(f"   may {venue} trade {symbol}? {answer}", "cyan")

    def invite(self, http_url: str, mqtt_url: str, config: Path, day: date) -> None:
        self.say("\nStill running, with a new pause now and then. Ctrl-C ends it.", "bold")
        self.say(f"The board is at {http_url}. Paste this into another terminal, and try `halt-gateway status`:")
        self.say(f"   export HALT_GATEWAY_CONFIG={shlex.quote(str(config))} DEMO_BROKER={mqtt_url} DEMO_DATE={day}")

    def _print(self, state: SymbolState) -> None:
        details = []
        if halt := state.halt:
            details.append(f"{halt.reason} since {_clock(halt.started_at)} ({halt.start_basis})")
            if not halt.confirmed:
                details.append("unconfirmed")
            if halt.resume_at:
                details.append(f"resumes {_clock(halt.resume_at)[:8]}")
            details.append("from " + "+".join(halt.sources))
        elif state.change == "resumed" and (last := state.last_halt) and last.ended_at:
            details.append(f"{last.reason} ended {_clock(last.ended_at)} ({last.end_basis})")
        details += (f"{venue}: {block.why}" for venue, block in state.venues.items())
        line = Text(f"   <- {state.symbol:<7}")
        line.append(f"{state.status:<8}", "green" if state.tradable else "red")
        line.append(", ".join(details))
        line.rstrip()
        if self._printed.get(state.symbol) != line.plain:
            self._printed[state.symbol] = line.plain
            self._console.print(line)


def _clock(at: int) -> str:
    return f"{new_york_datetime(at):%H:%M:%S}.{at % SECOND // MILLISECOND:03d}"
