"""What to publish next on one connection. No I/O and no clock of its own, so a simulation can drive it.

Changes leave in `seq` order, and a snapshot takes its place among them. Heartbeats go ahead of any backlog. Once a
backlog is a second old, a snapshot goes in its stead and its states are deferred, as are all that the broker may have
lost. Deferred states go last, a few at a time, so that no new halt waits behind them.
"""

from collections import OrderedDict, deque
from collections.abc import Callable
from secrets import token_hex

from msgspec.structs import replace

from gateway.engine.view import Update, View
from gateway.mqtt.snapshot_builder import SnapshotBuilder
from haltstate import Heartbeat, SymbolState, Topics, encode

# Messages sent and not yet acknowledged. Nothing can overtake them, so beyond the least there are only as many as the
# broker has just taken in `WINDOW_SECONDS`.
LEAST_WINDOW, WINDOW = 64, 256
WINDOW_SECONDS = 0.2
DEFERRED_WINDOW = 32

BACKLOG_SECONDS = 1.0  # The age at which a snapshot carries the backlog,
KNOWN_SLOW_SECONDS = 0.3  # or this, while the broker has yet to take the states that were deferred before.
BACKLOG_LIMIT = 200_000  # For when no snapshot can go.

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
        self._acknowledged_at: deque[float] = deque(maxlen=WINDOW)
        self._sent_seq = 0
        self._heartbeat_due = 0.0

        self._deferred: OrderedDict[str, None] = OrderedDict()  # Symbols whose latest states the broker lacks.
        self._restoring = False  # Some of them because it may have lost them.

        self._snapshots = SnapshotBuilder(view, self.instance)
        self._snapshot_of: tuple[int, int] | None = None
        self._snapshot_at = 0.0
        self._snapshot_waiting = False  # Queued or in flight. There is never a second behind it.
        self._snapshot_packet: int | None = None
        self._carried: list[int] = []  # When the notices were received whose changes that packet carries.
        self._announced = False
        view.listen(self._changed)

    @property
    def backlog(self) -> int:
        return len(self._queue) + len(self._deferred)

    @property
    def caught_up(self) -> bool:
        """Whether a heartbeat sent now would overtake no change. A deferred state has gone in a snapshot."""
        return not self._queue

    @property
    def in_flight(self) -> int:
        return len(self._in_flight)

    @property
    def in_sync(self) -> bool:
        """Whether the broker has had a snapshot, and every state, since it last lost any."""
        return self._send is not None and self._announced and not self._restoring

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
        self._deferred.clear()
        self._carried.clear()
        self._in_flight.clear()

    def acknowledged(self, packet_id: int) -> None:
        """Call `pump` after one or more of these."""
        self.published += 1
        self._acknowledged_at.append(self._monotonic())
        if (received_at := self._in_flight.pop(packet_id, None)) is not None:
            self._on_published(received_at)
        if packet_id == self._snapshot_packet:
            self._snapshot_waiting, self._snapshot_packet = False, None
            while self._carried:
                self._on_published(self._carried.pop())
            if not self._announced and self._snapshot_of is not None:
                self._announced = True
                self._heartbeat_due = 0.0  # A subscriber wants to see two before it trusts us.

    def tick(self) -> None:
        """Call several times a second."""
        if self._backlog_is_old():
            self._carry_backlog()
        elif self._send is not None and self._snapshot_due():
            self.queue_snapshot()
        self.pump()

    def send_heartbeat(self) -> None:
        """Now, ahead of any backlog. With no broker there is nothing to do: a connection starts with one."""
        if self._send is not None:
            self._beat()

    def send_again(self, update: Update) -> None:
        """The broker has not kept this. Whatever is the latest on its topic goes, with its own `seq`."""
        if self._send is None:
            return
        if isinstance(update, SymbolState):
            self._deferred[update.symbol] = None
        elif self._view.market.seq <= self._sent_seq:  # Otherwise it is in the queue.
            self._publish_update(self._view.market)

    def queue_snapshot(self) -> None:
        """Unless the last one is still on its way, or the View has not settled."""
        if not self._snapshot_waiting and self._view.settled:
            self._queue.append((self._take_snapshot(), None, self._monotonic()))

    def pump(self) -> None:
        if self._send is None:
            return
        if self._monotonic() >= self._heartbeat_due:
            self._beat()
        while self._queue and self._has_room():
            item, received_at, _ = self._queue.popleft()
            if isinstance(item, bytes):
                self._snapshot_packet = self._publish(self._topics.snapshot, item)
            else:
                self._publish_update(item, received_at)
                self._sent_seq = item.seq
        # With the queue empty, the View holds nothing newer than what has been sent.
        while self._deferred and not self._queue and len(self._in_flight) < DEFERRED_WINDOW:
            self._publish_update(self._view.states[next(iter(self._deferred))])
        if not self._deferred:
            self._restoring = False

    def _changed(self, update: Update, received_at: int | None) -> None:
        if self._send is not None:
            self._send_or_queue(update, received_at)
        if isinstance(update, SymbolState):
            self._snapshots.update(update)

    def _send_or_queue(self, update: Update, received_at: int | None) -> None:
        if not self._queue and self._has_room():
            self._publish_update(update, received_at)
            self._sent_seq = update.seq
        elif len(self._queue) < BACKLOG_LIMIT:
            self._queue.append((update, received_at, self._monotonic()))
        else:
            self.overflows += 1
            self._start_over()

    def _has_room(self) -> bool:
        count, times = len(self._in_flight), self._acknowledged_at
        return count < LEAST_WINDOW or (count < len(times) and self._monotonic() - times[-count] < WINDOW_SECONDS)

    def _backlog_is_old(self) -> bool:
        """And a snapshot can go in its stead."""
        if not self._queue or self._snapshot_packet is not None or not self._view.settled:
            return False
        return self._monotonic() - self._queue[0][2] >= (KNOWN_SLOW_SECONDS if self._deferred else BACKLOG_SECONDS)

    def _carry_backlog(self) -> None:
        """The snapshot goes first. A later `seq` ahead of it would leave subscribers stale until it came."""
        self._snapshot_packet = self._publish(self._topics.snapshot, self._take_snapshot())
        market_changed = self._view.market.seq > self._sent_seq
        for item, received_at, _ in self._queue:
            if isinstance(item, SymbolState):
                self._deferred[item.symbol] = None
            if received_at is not None:
                self._carried.append(received_at)
        self._queue.clear()
        self._sent_seq = self._view.seq
        if market_changed:
            self._publish_update(self._view.market)
        self._beat()

    def _start_over(self) -> None:
        """Skip to the present. The heartbeat tells subscribers at once if that leaves them behind."""
        view = self._view
        self._queue.clear()
        self._sent_seq = view.seq
        self._deferred = OrderedDict.fromkeys(sorted(view.states, key=lambda symbol: view.states[symbol].seq))
        self._restoring = True
        self._snapshot_of, self._announced = None, False
        self._snapshot_waiting = self._snapshot_packet is not None
        self._beat()
        self._publish_update(view.market)

    def _beat(self) -> None:
        now = self._monotonic()
        self._heartbeat_due = now + HEARTBEAT_SECONDS
        heartbeat = self._heartbeat()
        heartbeat = replace(
            heartbeat,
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
        self._snapshot_of, self._snapshot_at = (self._view.seq, self._view.listings_version), self._monotonic()
        self._snapshot_waiting = True
        payload = self._snapshots.build(self._now())
        self.snapshot_bytes = len(payload)
        return payload

    def _publish_update(self, update: Update, received_at: int | None = None) -> None:
        if isinstance(update, SymbolState):
            self._publish(self._topics.state(update.symbol), encode(update), received_at)
            self._deferred.pop(update.symbol, None)  # Any later state of the symbol is in the queue.
        else:
            self._publish(self._topics.market, encode(update), received_at)

    def _publish(self, topic: str, payload: bytes, received_at: int | None = None) -> int:
        assert self._send is not None
        packet_id = self._send(topic, payload)
        self._in_flight[packet_id] = received_at
        return packet_id
