"""A snapshot over SoupBinTCP: log in for message 1, and read to the message that ends it."""

from abc import abstractmethod
from collections.abc import Container
from typing import ClassVar

from feeds.transport.snapshot_request import Declined, Entry, Live, Request
from feeds.transport.soup import CURRENT_SESSION, HEARTBEAT, LOGOUT, Account, SoupReader
from feeds.wire.decoder import Malformed


class SoupRequest(Request):
    heartbeat = HEARTBEAT
    farewell = LOGOUT
    first_bytes: ClassVar[Container[int]] = range(256)  # Of the messages that `take` is given.

    def __init__(self, account: Account, live: Live) -> None:
        super().__init__(live)
        self._account = account
        self._reader = SoupReader(self.first_bytes)

    @abstractmethod
    def take(self, message: bytes) -> None:
        """Keep a message, or `finish` with it."""

    def finish(self, message: bytes, as_of: int | None) -> None:
        self.closing, self.as_of, self.done = [Entry(message)], as_of, True

    def open(self) -> bytes:
        return self._account.login(CURRENT_SESSION, 1)

    def receive(self, chunk: bytes) -> bytes:
        reader = self._reader
        messages = reader.feed(chunk)
        if reader.first > 1:
            raise Malformed(f"a snapshot that starts at message {reader.first}")
        self.progress = reader.next
        for message in messages:
            self.take(message)
            if self.done:
                return b""
        # Not `Refused`: the same answer may be given to a login that is in use elsewhere.
        if reader.rejected == b"S":
            raise Declined("it has no session open")
        if reader.rejected is not None:
            raise Declined("it refused the login; check the username and the password")
        if reader.damage:
            raise Malformed(f"{reader.damage}, which is not SoupBinTCP")
        if reader.ended:
            raise Declined("it ended the session")
        return b""
