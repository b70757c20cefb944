"""One feed's two lines, which drop, repeat, delay and reorder its packets, and its re-request server."""

from itertools import groupby
from typing import NamedTuple

from feeds.cta.encode import cta_block, cta_control
from feeds.market.times import MILLISECOND, SECOND, new_york_date
from feeds.wire.channel import ANSWERS
from feeds.wire.encode import mold_packet

LATENCY = MILLISECOND
LONGEST_DELAY = 3 * SECOND
LINES = (0, 1)


class Packet(NamedTuple):
    data: bytes
    messages: tuple = ()


class Wire:
    """`deliver` is given the feed's name, the line and the packet."""

    def __init__(self, name, messages, clock, chance, deliver):
        self.name = name
        self.dark = set()  # Lines that carry nothing for now.
        self._clock, self._chance, self._deliver = clock, chance, deliver
        self._loss = chance.choice([0, 0.1, 0.3, 0.5])
        self._day = 0
        self._sent = []  # Today's numbered messages.
        self._arrived = dict.fromkeys(LINES, 0)  # When the last packet to be sent on each line arrives.
        for at, together in groupby(messages, lambda message: message.sent_at):
            together = tuple(together)
            for start in range(0, len(together), 4):
                clock.at(at + LATENCY, self._send, together[start : start + 4])

    def beat(self):
        if self._day:
            packet = Packet(self._heartbeat())
            for line in LINES:
                if line not in self.dark:
                    self._deliver(self.name, line, packet)

    def ask(self, gap):
        today = bool(self._sent) and new_york_date(self._sent[0].sent_at) == new_york_date(self._clock.now)
        reached = len(self.dark) < len(LINES) and self._chance.random() >= self._loss
        if not (today and reached and gap.session == self._session()):
            return
        if messages := tuple(self._sent[gap.first - 1 :][: min(gap.length, 8)]):
            self._clock.fault("gap asked for and answered", self.name, gap.first)
            self._clock.after(LATENCY, self._deliver, self.name, ANSWERS, self._packet(gap.first, messages))

    @property
    def last_number(self):
        return len(self._sent)

    def _send(self, messages):
        if messages[0].opens_day:
            self._day, self._sent = self._day + 1, []
        packet = self._number(messages)
        fates = [not messages[0].lost and self._carry(line, packet) for line in LINES]
        if not any(fates):
            self._clock.fault("packet lost on both lines", self.name, *(message.text for message in messages))
            self._clock.after(SECOND)  # The next heartbeat shows the gap.

    def _carry(self, line, packet):
        clock, chance = self._clock, self._chance
        if line in self.dark or chance.random() < self._loss:
            clock.counts["packet dropped"] += 1
            return False
        delay = 0
        if chance.random() < self._loss / 2:
            delay = chance.randrange(chance.choice([30 * MILLISECOND, LONGEST_DELAY]))
            clock.counts["packet delayed"] += 1
        if clock.now + delay < self._arrived[line]:
            clock.counts["packet reordered"] += 1
        self._arrived[line] = clock.now + delay
        clock.after(delay, self._deliver, self.name, line, packet)
        if delay and packet.messages[0].opens_day:
            clock.after(delay + SECOND)  # So late, it may start the numbering again. The next heartbeat shows the gap.
        if chance.random() < self._loss / 4:
            clock.counts["packet repeated"] += 1
            clock.after(delay + chance.randrange(SECOND), self._deliver, self.name, line, packet)
        return True

    def _number(self, messages):
        first = len(self._sent) + 1
        self._sent += messages
        return self._packet(first, messages)

    def _packet(self, first, messages):
        return Packet(mold_packet(first, [message.data for message in messages], self._session()), messages)

    def _heartbeat(self):
        return mold_packet(len(self._sent) + 1, (), self._session())

    def _session(self):
        return b"%010d" % self._day


class CtaWire(Wire):
    """Blocks instead of MoldUDP64: no sessions, and a Start of Day that is number 0."""

    def _number(self, messages):
        return self._packet(0, messages) if messages[0].opens_day else super()._number(messages)

    def _packet(self, first, messages):
        return Packet(cta_block(first, [message.data for message in messages], messages[0].sent_at), messages)

    def _heartbeat(self):
        now = self._clock.now
        return cta_block(len(self._sent), [cta_control("T", now)], now)
