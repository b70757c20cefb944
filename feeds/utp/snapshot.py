"""The UTP Snap-Shot: the feed's own messages over SoupBinTCP, and last an A/S with UQDF's sequence number."""

from feeds.transport.snapshot_request import Entry, Live
from feeds.transport.soup import Account
from feeds.transport.soup_snapshot import SoupRequest
from feeds.utp.decoder import END_OF_SNAPSHOT, UtpDecoder
from feeds.wire.decoder import Decoder

DAILY_LIMIT = 999
CHANNELS = 6
_QUOTE = b"1Q"  # Version and category.


class SnapShotRequest(SoupRequest):
    def __init__(self, account: Account, live: Live, decoder: Decoder) -> None:
        super().__init__(account, live)
        self._decoder = decoder

    def take(self, message: bytes) -> None:
        if message[1:3] == b"AS":
            (sequence,) = END_OF_SNAPSHOT.unpack_from(message)
            on_uqdf = isinstance(self._decoder, UtpDecoder) and self._decoder.carries_quotes  # UTDF's numbers differ.
            self.finish(message, sequence if on_uqdf else None)
        elif not message.startswith(_QUOTE):
            self.keep(Entry(message))
