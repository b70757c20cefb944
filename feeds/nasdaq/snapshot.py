"""GLIMPSE: ITCH messages over SoupBinTCP, and last a G with the live sequence number to go on from."""

from feeds.nasdaq import itch
from feeds.transport.snapshot_request import Entry
from feeds.transport.soup_snapshot import SoupRequest
from feeds.wire.decoder import Malformed

END = b"G"


class GlimpseRequest(SoupRequest):
    first_bytes = frozenset(itch.WANTED + itch.SESSIONS + END)

    def take(self, message: bytes) -> None:
        message = message[1:] if message[0] in itch.SESSIONS else message
        if message[:1] != END:
            if message[:1] in itch.WANTED:
                self.keep(Entry(message))
        elif (number := message[1:21].strip()).isdigit():
            self.finish(message, max(int(number) - 1, 0))
        else:
            raise Malformed("an end of snapshot with no sequence number")
