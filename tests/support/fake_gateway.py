"""A View that a test sets by hand, and two ways to publish it: to a real broker, or over a wire made of lists."""

import asyncio
import time
from collections import deque
from contextlib import asynccontextmanager

from msgspec.structs import replace

from gateway.mqtt.outbox import Outbox
from gateway.mqtt.publisher import Publisher
from gateway.mqtt.settings import MqttSettings
from haltstate import Coverage, Halt, Heartbeat, MarketState, OrderRules, Orders, SymbolState, Timestamp, Topics

T0 = Timestamp.parse("2026-03-02T10:00:00.123456789-05:00")


def many_symbols(count):
    return [f"S{number:05}" for number in range(count)]


def a_halt(symbol, reason="news_pending", at=T0):
    at = Timestamp(at)
    return Halt(f"{symbol}-{int(at)}", symbol, reason, "T1", at, "official", at, True, sources=("utp",))


class FakeView:
    def __init__(self, symbols=(), epoch=1):
        self.epoch, self.seq = epoch, 0
        self.market = MarketState(epoch=epoch)
        self.states = {}
        self.listings = {"AAPL": "XNAS", "IBM": "XNYS", "BRK.B": "XNYS"} | dict.fromkeys(symbols, "XNAS")
        self.listings_version = 0
        self.order_rules = {"BATS": OrderRules(regulatory=Orders(new="queued"))}
        self.settled, self.busy = True, False
        self.coverage = {"XNAS": "official", "XNYS": "official"}
        self.incomplete = {}  # A `Coverage` by market, in place of the complete one.
        self.restated = []
        self._listeners = []

    def listen(self, listener):
        self._listeners.append(listener)

    def state(self, symbol):
        known = symbol in self.listings
        plain = SymbolState(symbol, self.listings.get(symbol), "trading" if known else "unknown", known)
        return self.states.get(symbol, plain)

    def restate(self, symbol):
        self.restated.append(symbol)
        self.change(symbol, change="restated")

    def heartbeat(self):
        coverage = {market: Coverage(level, True) for market, level in self.coverage.items()}
        return Heartbeat(True, self.epoch, self.seq, T0, coverage=coverage | self.incomplete)

    def change(self, symbol, **fields):
        self.seq += 1
        self.states[symbol] = replace(self.state(symbol), **fields, epoch=self.epoch, seq=self.seq, updated_at=T0)
        self._tell(self.states[symbol])

    def halt(self, symbol, reason="news_pending", at=T0):
        self.change(symbol, status="halted", tradable=False, halt=a_halt(symbol, reason, at), change="halted")

    def resume(self, symbol):
        last = self.state(symbol).halt
        self.change(symbol, status="trading", tradable=True, halt=None, last_halt=last, change="resumed")

    def stop_many(self, key, **fields):
        """Publish `market` alone. The test sends the states that follow from it, and then sets `settled`."""
        self.seq += 1
        self.settled = False
        self.market = replace(self.market, **fields, since_seq={**self.market.since_seq, key: self.seq}, seq=self.seq)
        self._tell(self.market)

    def _tell(self, update):
        for listener in self._listeners:
            listener(update, T0)


class Wire:
    """An outbox on a fake clock. What it sends waits in `waiting` until the test delivers or drops it."""

    def __init__(self, view, deliver=lambda topic, payload, retained: None, prefix="halts", clock=None):
        self.view, self.deliver, self.clock = view, deliver, clock or [100.0]
        self.waiting, self.sent, self.retained = deque(), [], {}
        self.timed = []  # The cause of each change that the broker has taken.
        self.outbox = Outbox(Topics(prefix), view, view.heartbeat, lambda: T0, lambda: self.clock[0], self.timed.append)
        self.outbox.connected(self.send)

    def send(self, topic, payload):
        self.sent.append((topic, payload))
        self.waiting.append((len(self.sent), topic, payload))
        return len(self.sent)

    def flush(self, drop=lambda topic: False, limit=10**9):
        while self.waiting and (limit := limit - 1) >= 0:
            packet_id, topic, payload = self.waiting.popleft()
            self.retained[topic] = payload
            if not drop(topic):
                self.deliver(topic, payload, False)
            self.outbox.acknowledged(packet_id)
            self.clock[0] += 1e-6
            self.outbox.pump()

    def run(self, seconds, **flush):
        for _ in range(round(seconds * 10)):
            self.clock[0] += 0.1
            self.outbox.tick()
            self.flush(**flush)


@asynccontextmanager
async def publishing(view, url, **settings):
    """Leaving is a crash, as far as the broker can tell, unless the test has called `close`."""
    urls = (url,) if isinstance(url, str) else tuple(url)
    publisher = Publisher(MqttSettings(url=urls, **settings), urls, view, view.heartbeat, time.time_ns, lambda _: None)
    task = asyncio.create_task(publisher.run())
    try:
        yield publisher
    finally:
        task.cancel()
        await asyncio.wait([task])
        assert task.cancelled() or task.exception() is None
