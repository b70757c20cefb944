"""What to publish next on one connection. No I/O and no clock of its own, so a simulation can drive it.

Changes leave in `seq` order, and a snapshot takes its place among them. Heartbeats go ahead of any backlog. States
that the broker may have lost go last, a few at a time, so that no new halt waits behind them.
"""

from collections import deque
from collections.abc import Callable
from secrets import token_hex

from msgspec.structs import replace

from gateway.engine.view import Update, View
from haltstate import Coverage, Heartbeat, Snapshot, SymbolState, Timestamp, Topics, encode
from haltstate.snapshot import is_plain, pack
from haltstate.verdict import worst

WINDOW = 256  # Messages sent and not yet acknowledged.
REPUBLISH_WINDOW = 32
BACKLOG_LIMIT = 200_000

HEARTBEAT_SECONDS = 1.0
SNAPSHOT_SECONDS = 0.5  # At most this often while things change,
IDLE_SNAPSHOT_SECONDS = 10.0  # and this often regardless, for a subscriber whose copy was dropped.

Send = Callable[[str, bytes], int]
"""Publishes a payload on a topic, and returns the packet ID that `acknowledged` will be given."""


class Outbox:
    def __init__(
        self,
        topics: Topics,
        view: View,
        heartbeat: Callable[[], Heartbeat],
        now: Callable[[], int],
        monotonic: Callable[[], float],
        on_published: Callable[[int], None],
    ) -> None:
        self.published = 0
        self.overflows = 0
        self.snapshot_bytes = 0
        self._topics = topics
        self._view = view
        self._heartbeat = heartbeat
        self._now = now
        self._monotonic = monotonic
        self._on_published = on_published
        self.instance = token_hex(8)
        self._started = monotonic()

        self._send: Send | None = None
        self._queue: deque[tuple[Update | bytes, int | None, float]] = deque()  # Bytes are a snapshot.
        self._in_flight: dict[int, int | None] = {}  # When each packet's notice was received.
        self._sent_seq = 0
        self._heartbeat_due = 0.0
        self._coverage: dict[str, Coverage] = {}  # As last sent.

        self._to_republish: deque[str] = deque()
        self._notable: dict[str, SymbolState] = {}
        self._listings: tuple[int, dict[str, list[str]]] = (-1, {})
        self._snapshot_of: tuple[int, int] | None = None
        self._snapshot_at = 0.0
        self._snapshot_waiting = False  # Queued or in flight. There is never a second behind it.
        self._snapshot_packet: int | None = None
        self._announced = False
        view.listen(self._changed)

    @property
    def backlog(self) -> int:
        return len(self._queue) + len(self._to_republish)

    @property
    def in_flight(self) -> int:
        return len(self._in_flight)

    @property
    def in_sync(self) -> bool:
        """Whether the broker has had a snapshot, and every state, since it last lost any."""
        return self._send is not None and self._announced and not self._to_republish

    def offline(self) -> bytes:
        return encode(Heartbeat(False, self._view.epoch, self._view.seq, instance=self.instance))

    def connected(self, send: Send) -> None:
        self._send = send
        self._snapshot_waiting, self._snapshot_packet = False, None
        self._start_over()
        self.tick()

    def disconnected(self) -> None:
        """Nothing is kept for an absent broker: the View has all that it will need."""
        self._send = None
        self._queue.clear()
        self._to_republish.clear()
        self._in_flight.clear()

    def acknowledged(self, packet_id: int) -> None:
        """Call `pump` after one or more of these."""
        self.published += 1
        if (received_at := self._in_flight.pop(packet_id, None)) is not None:
            self._on_published(received_at)
        if packet_id == self._snapshot_packet:
            self._snapshot_waiting, self._snapshot_packet = False, None
            if not self._announced and self._snapshot_of is not None:
                self._announced = True
                self._heartbeat_due = 0.0  # A subscriber wants to see two before it trusts us.

    def tick(self) -> None:
        """Call several times a second."""
        if self._send is not None and self._snapshot_due():
            self.queue_snapshot()
        self.pump()

    def send_heartbeat(self) -> None:
        """Now, ahead of any backlog. With no broker there is nothing to do: a connection starts with one."""
        if self._send is not None:
            self._beat()

    def queue_snapshot(self) -> None:
        """Unless the last one is still on its way, or the View has not settled."""
        view = self._view
        if self._snapshot_waiting or not view.settled:
            return
        self._snapshot_of, self._snapshot_at = (view.seq, view.listings_version), self._monotonic()
        self._snapshot_waiting = True
        self._queue.append((self._take_snapshot(), None, self._snapshot_at))

    def pump(self) -> None:
        if self._send is None:
            return
        if self._monotonic() >= self._heartbeat_due:
            self._beat()
        while self._queue and len(self._in_flight) < WINDOW:
            item, received_at, _ = self._queue.popleft()
            if isinstance(item, bytes):
                self._snapshot_packet = self._publish(self._topics.snapshot, item)
            else:
                self._publish_update(item, received_at)
                self._sent_seq = item.seq
        # With the queue empty, the View holds nothing newer than what has been sent.
        while self._to_republish and not self._queue and len(self._in_flight) < REPUBLISH_WINDOW:
            if state := self._view.states.get(self._to_republish.popleft()):
                self._publish_update(state)

    def _changed(self, update: Update, received_at: int | None) -> None:
        if self._send is None:
            return
        if not self._queue and len(self._in_flight) < WINDOW:
            self._publish_update(update, received_at)
            self._sent_seq = update.seq
        elif len(self._queue) < BACKLOG_LIMIT:
            self._queue.append((update, received_at, self._monotonic()))
        else:
            self.overflows += 1
            self._start_over()
        if isinstance(update, SymbolState):
            if is_plain(update):
                self._notable.pop(update.symbol, None)
            else:
                self._notable[update.symbol] = update

    def _start_over(self) -> None:
        """Skip to the present. The heartbeat tells subscribers at once if that leaves them behind."""
        view = self._view
        self._queue.clear()
        self._sent_seq = view.seq
        self._to_republish = deque(sorted(view.states, key=lambda symbol: view.states[symbol].seq))
        self._notable = {symbol: state for symbol, state in view.states.items() if not is_plain(state)}
        self._snapshot_of, self._announced = None, False
        self._snapshot_waiting = self._snapshot_packet is not None
        self._beat()
        self._publish_update(view.market)

    def _beat(self) -> None:
        now = self._monotonic()
        self._heartbeat_due = now + HEARTBEAT_SECONDS
        heartbeat = self._heartbeat()
        coverage = heartbeat.coverage
        if self._queue or self._view.busy:
            # Coverage that has got better must not overtake the halts that were learnt with it.
            coverage = {market: worst(each, self._coverage.get(market, each)) for market, each in coverage.items()}
        self._coverage = coverage
        heartbeat = replace(
            heartbeat,
            coverage=coverage,
            seq=self._sent_seq,
            instance=self.instance,
            uptime=round(now - self._started, 6),
            lag=round(max(heartbeat.lag, now - self._queue[0][2] if self._queue else 0.0), 6),
        )
        self._publish(self._topics.gateway, encode(heartbeat))

    def _snapshot_due(self) -> bool:
        changed = self._snapshot_of != (self._view.seq, self._view.listings_version)
        interval = SNAPSHOT_SECONDS if changed else IDLE_SNAPSHOT_SECONDS
        return self._snapshot_of is None or self._monotonic() - self._snapshot_at >= interval

    def _take_snapshot(self) -> bytes:
        view = self._view
        if self._listings[0] != view.listings_version:
            listings: dict[str, list[str]] = {}
            for symbol, market in view.listings.items():
                listings.setdefault(market or "", []).append(symbol)
            self._listings = (view.listings_version, listings)
        states, groups = pack(self._notable.values())
        snapshot = Snapshot(
            instance=self.instance,
            epoch=view.epoch,
            seq=view.seq,
            listings_version=view.listings_version,
            taken_at=Timestamp(self._now()),
            market=view.market,
            order_rules=dict(view.order_rules),
            listings=self._listings[1],
            states=states,
            groups=groups,
        )
        payload = encode(snapshot)
        self.snapshot_bytes = len(payload)
        return payload

    def _publish_update(self, update: Update, received_at: int | None = None) -> None:
        topic = self._topics.state(update.symbol) if isinstance(update, SymbolState) else self._topics.market
        self._publish(topic, encode(update), received_at)

    def _publish(self, topic: str, payload: bytes, received_at: int | None = None) -> int:
        assert self._send is not None
        packet_id = self._send(topic, payload)
        self._in_flight[packet_id] = received_at
        return packet_id
