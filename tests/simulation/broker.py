"""An MQTT broker with one gateway, and clients that hear alike. It keeps order, and may lose anything else."""

from collections import deque
from itertools import count

from feeds.market.times import MILLISECOND, SECOND
from haltstate import Topics

TOPICS = Topics()


class Broker:
    """`on_backlog` is called after each message that a stall had held up."""

    def __init__(self, clients, clock, chance, on_backlog):
        self._clients, self._clock, self._chance, self._on_backlog = clients, clock, chance, on_backlog
        self._loss = chance.choice([0, 0.02, 0.1])
        self._retained = {}
        self._outbox = None
        self._packet_ids = count(1)
        self._unacknowledged = []
        self._subscribed = False
        self._to_client = deque()
        self._stalled_until = self._beat_at = 0
        self._joined_in_a_stall = False

    def connect(self, outbox, after_publish):
        def send(topic, payload):
            self._publish(topic, payload)
            after_publish(topic)
            self._unacknowledged.append(next(self._packet_ids))
            return self._unacknowledged[-1]

        if self._outbox is None:
            self._outbox, self._will = outbox, outbox.offline()
            self._joined_in_a_stall |= self._clock.now < self._stalled_until
            outbox.connected(send)

    def drop_gateway(self, *, will=True):
        """With no will, as when the gateway's machine dies, the broker has not noticed."""
        outbox, self._outbox, self._unacknowledged = self._outbox, None, []
        if outbox:
            outbox.disconnected()
            if will:
                self._publish(TOPICS.gateway, self._will)

    def subscribe(self):
        if not self._subscribed:
            self._subscribed = True
            self._joined_in_a_stall |= self._clock.now < self._stalled_until
            first = (TOPICS.gateway, TOPICS.snapshot, TOPICS.market)
            for topic in sorted(self._retained, key=lambda topic: first.index(topic) if topic in first else 3):
                self._forward(topic, self._retained[topic], retained=True)

    def drop_client(self):
        self._subscribed = False
        self._to_client.clear()
        for client in self._clients:
            client._disconnected()

    def restart(self, retained):
        """It comes back with these retained messages: none, or some from an old save."""
        self.drop_gateway(will=False)
        self.drop_client()
        self._retained = retained

    def saved(self):
        return dict(self._retained)

    def stall(self, duration):
        self._joined_in_a_stall &= self._clock.now < self._stalled_until
        self._stalled_until = self._clock.now + duration
        self._clock.at(self._stalled_until)

    def flow(self):
        while self._unacknowledged:
            packet_ids, self._unacknowledged = self._unacknowledged, []
            for packet_id in packet_ids:
                self._outbox.acknowledged(packet_id)
            self._outbox.pump()
        while self._to_client and self._clock.now >= self._stalled_until:
            message = self._to_client.popleft()
            for client in self._clients:
                client._receive(*message)
            # The client measures delay against a connection's quickest heartbeat, so it needs one that was not held.
            if self._clock.now == self._stalled_until and not self._joined_in_a_stall:
                self._on_backlog()

    def _publish(self, topic, payload):
        self._retained[topic] = payload
        if self._subscribed:
            self._forward(topic, payload, retained=False)

    def _forward(self, topic, payload, retained):
        draw = self._chance.random()
        if topic == TOPICS.gateway and not retained:
            beat_at, self._beat_at = self._beat_at, self._clock.now
            if self._beat_at - beat_at > 10 * SECOND:
                draw = 1  # It stands for all the heartbeats of the time that was skipped.
        if draw < self._loss:
            self._clock.fault("broker lost a message", topic)
            if topic not in (TOPICS.gateway, TOPICS.snapshot):
                self._clock.after(3 * SECOND + 100 * MILLISECOND)  # By when the client must have found out.
            return
        self._to_client.append((topic, payload, retained))
        if draw < 1.5 * self._loss:
            self._clock.fault("broker repeated a message", topic)
            self._to_client.append((topic, payload, retained))
