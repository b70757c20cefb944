"""The UTP Snap-Shot: the feed's own messages over SoupBinTCP, and last an A/S with UQDF's sequence number."""

from struct import Struct

from feeds.market.ranges import SymbolRange
from feeds.transport.snapshot_request import Entry, Live
from feeds.transport.soup import Account
from feeds.transport.soup_snapshot import SoupRequest
from feeds.utp.decoder import HEADER, UtpDecoder
from feeds.wire.decoder import Decoder, Malformed, text

DAILY_LIMIT = 999
CHANNELS = 6
END_OF_SNAPSHOT = Struct(">29xQ")  # UQDF sequence number
_QUOTE = b"1Q"  # Version and category.
_DIRECTORIES = (b"AB", b"AF")
_SYMBOL = slice(HEADER.size, HEADER.size + 11)


class SnapShotRequest(SoupRequest):
    def __init__(self, account: Account, symbols: SymbolRange, live: Live, decoder: Decoder) -> None:
        super().__init__(account, live)
        self._symbols, self._decoder = symbols, decoder
        self._is_this_channels = False

    def take(self, message: bytes) -> None:
        if message[1:3] == b"AS":
            self._end(message)
        elif not message.startswith(_QUOTE):
            self.keep(Entry(message))
            if message[1:3] in _DIRECTORIES:
                self._is_this_channels |= self._symbols.first <= text(message[_SYMBOL]) < self._symbols.stop

    def _end(self, message: bytes) -> None:
        if not self._is_this_channels:
            raise Malformed(f"a snapshot that lists no symbol of {self._symbols}; is it this channel's?")
        if isinstance(self._decoder, UtpDecoder) and self._decoder.carries_quotes:
            self.finish(message, *END_OF_SNAPSHOT.unpack_from(message))
        else:  # UTDF has other numbers.
            self.taken_at = HEADER.unpack_from(message)[1] or None
            self.finish(message, None)
