"""A subscriber's connection to a broker, on paho's public interface alone.

Paho dials, logs in and writes every packet. Once it has logged in, its socket is read here, in bulk. Paho makes three
system calls for each message, and beside a busy thread each of them waits some 5 ms for the interpreter's lock: minutes
for the 13,000 states of a circuit breaker.
"""

import asyncio
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from secrets import token_hex
from typing import Any

from paho.mqtt import client as paho

from haltstate.address import Address
from haltstate.frames import Delivery, Frames, answer_of

_KEEPALIVE_SECONDS = 5
_ANSWER_SECONDS = 3
_READ_BYTES = 1 << 18  # More than a TLS record, so none is left half read where the event loop cannot see it.
_LEAST_SHARE_SECONDS, _GREATEST_SHARE_SECONDS = 0.002, 0.25
_QUICK_ACK = getattr(socket, "TCP_QUICKACK", None)  # Linux only.
_BAD_LOGIN = (4, 5, 134, 135)  # Bad user name or password, and not authorized: as paho 1 and paho 2 number them.


class Refused(ConnectionError):
    """The broker turned down the login or a subscription, or its certificate is not trusted."""


class Connection:
    """Good for one `async with connection.open()`. Every failure is a `ConnectionError`."""

    def __init__(
        self, address: Address, *, username: str | None, password: str | None, tls: ssl.SSLContext | None
    ) -> None:
        self.on_message: Callable[[str, bytes, bool], None] = lambda topic, payload, retained: None
        self.on_answer: Callable[[float], None] = lambda asked_at: None
        self.on_lost: Callable[[], None] = lambda: None
        self.reads = 0
        self._address = address
        self._loop = asyncio.get_running_loop()
        self._frames = Frames()
        self._asked: dict[int | None, tuple[float, Sequence[str]]] = {}  # When, and for which filters, by packet ID.
        self._logged_in: asyncio.Future[None] = self._loop.create_future()
        self._lost: asyncio.Future[ConnectionError] = self._loop.create_future()
        self._socket: Any = None
        self._read_at = 0.0
        self._closed = False

        versions = getattr(paho, "CallbackAPIVersion", None)  # From paho 2.
        options: dict[str, Any] = {"callback_api_version": versions.VERSION2} if versions else {}
        self._client = paho.Client(client_id=f"haltstate-{token_hex(6)}", reconnect_on_failure=False, **options)
        self._client.connect_timeout = _ANSWER_SECONDS
        self._client.on_connect = self._on_connect
        if username is not None:
            self._client.username_pw_set(username, password)
        if address.tls:
            self._client.tls_set_context(tls or ssl.create_default_context())

    @asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        """Leaving never waits for the broker."""
        try:
            try:
                await self._loop.run_in_executor(None, self._dial)
            except OSError as error:
                kind = Refused if isinstance(error, ssl.SSLCertVerificationError) else ConnectionError
                raise kind(str(error)) from None
            if (sock := self._client.socket()) is None:
                raise ConnectionError("the broker closed the connection")
            self._socket = sock
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client.on_socket_close = lambda *_: self._lose(ConnectionError("the connection was lost"))
            self._loop.add_reader(self._socket.fileno(), self._read)
            outcomes: list[asyncio.Future[Any]] = [self._logged_in, self._lost]
            await asyncio.wait(outcomes, timeout=_ANSWER_SECONDS, return_when=asyncio.FIRST_COMPLETED)
            self._raise_if_lost()
            if not self._logged_in.done():
                raise ConnectionError("no answer")
            yield
        finally:
            self._closed = True
            self._hang_up()

    @property
    def subscribing(self) -> bool:
        return any(filters for _, filters in self._asked.values())

    def subscribe(self, filters: Sequence[str]) -> None:
        """At QoS 0: on one TCP connection QoS 1 adds only a queue, which brokers cap. A refusal ends the connection.

        Subscribing again brings the retained messages again.
        """
        asked_at = time.monotonic()
        self._asked[self._client.subscribe([(name, 0) for name in filters])[1]] = (asked_at, filters)

    def probe(self, unused_filter: str) -> None:
        """Ask for an answer. Unlike a ping's, it names its request, which matters because Mosquitto may drop some."""
        asked_at = time.monotonic()
        self._asked[self._client.unsubscribe(unused_filter)[1]] = (asked_at, ())

    async def hold(self, seconds: float) -> None:
        """Wait this long, but raise as soon as the connection is lost."""
        await asyncio.wait([self._lost], timeout=seconds)
        self._raise_if_lost()

    def _raise_if_lost(self) -> None:
        if self._lost.done():
            raise self._lost.result()

    def _dial(self) -> None:
        """Runs in a thread, which cannot be cancelled, so it tidies up after a caller that has left."""
        self._client.connect(self._address.host, self._address.port, _KEEPALIVE_SECONDS)
        if self._closed and (sock := self._client.socket()):
            sock.close()

    def _on_connect(self, _client: object, _userdata: object, _flags: object, code: Any, *_: object) -> None:
        if code == 0:
            self._logged_in.set_result(None)
        else:
            why = paho.connack_string(code) if isinstance(code, int) else str(code)
            self._lose((Refused if code in _BAD_LOGIN else ConnectionError)(why))

    def _read(self) -> None:
        """A backlog gets as much time as the rest of the loop has just had, so that a slow loop does not prolong it."""
        began = time.monotonic()
        share = min(max(began - self._read_at, _LEAST_SHARE_SECONDS), _GREATEST_SHARE_SECONDS)
        try:
            if not self._logged_in.done():
                self._client.loop_read()
                return
            while self._socket and time.monotonic() - began < share:
                self._read_once()
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            pass
        except Exception as error:  # Whatever it was, messages are lost, so the connection must not look sound.
            self._lose(error if isinstance(error, ConnectionError) else ConnectionError(str(error)))
        self._read_at = time.monotonic()

    def _read_once(self) -> None:
        if not (data := self._socket.recv(_READ_BYTES)):
            raise ConnectionError("the broker closed the connection")
        self.reads += 1
        if _QUICK_ACK:
            # A broker that leaves Nagle's algorithm on holds its next message until this one is acknowledged.
            self._socket.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)
        for packet in self._frames.feed(data):
            if not self._socket:
                return
            if isinstance(packet, Delivery):
                self.on_message(*packet)
            elif isinstance(packet, bytes) and (answer := answer_of(packet)):
                self._answered(*answer)

    def _answered(self, packet_id: int, codes: bytes) -> None:
        if packet_id not in self._asked:
            return
        asked_at, filters = self._asked[packet_id]
        for name, code in zip(filters, codes, strict=False):
            if code != 0:
                raise Refused(f"not allowed to subscribe to {name}")
        # Answers come in order, so those to earlier requests were dropped.
        self._asked = {key: asked for key, asked in self._asked.items() if key != packet_id and asked[0] >= asked_at}
        self.on_answer(asked_at)

    def _lose(self, error: ConnectionError) -> None:
        self._stop_reading()
        if not self._lost.done():
            self._lost.set_result(error)
            self.on_lost()

    def _stop_reading(self) -> None:
        sock, self._socket = self._socket, None
        if sock:
            self._loop.remove_reader(sock.fileno())

    def _hang_up(self) -> None:
        self._client.on_socket_close = None
        self._stop_reading()
        if sock := self._client.socket():
            if self._logged_in.done():
                self._client.disconnect()
            sock.close()
