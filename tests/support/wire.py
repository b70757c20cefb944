"""Feeds messages to a SIP or ITCH decoder in order, one to a packet."""

from feeds.cta.encode import cta_block
from feeds.market.times import parse_time
from feeds.wire.channel import Channel
from feeds.wire.encode import mold_packet


def at(clock, day="2026-03-02"):
    return int(parse_time(f"{day} {clock}"))


class Wire:
    def __init__(self, decoder):
        self.errors = []
        self.channel = Channel(decoder, on_error=self.errors.append)
        self.sequence = 1

    def send(self, *messages, now=None):
        now, notices = now or at("10:00"), []
        for message in messages:
            if self.channel.decoder.format == "cta":
                self.sequence *= message[2:4] != b"CA"
                packet = cta_block(self.sequence, [message], now)
            else:
                packet = mold_packet(self.sequence, [message])
            notices += self.channel.receive(packet, now)
            self.sequence += 1
        return notices

    def snapshot(self, *messages, now):
        self.channel.begin_snapshot()
        return [notice for message in messages for notice in self.channel.message(message, now, restated=True)]


def said(notices, *fields):
    """Each notice as a line of text: its kind, then these fields."""
    return [" ".join(str(getattr(notice, field)) for field in ("kind", *fields)) for notice in notices]
