"""The gateway's connection to a broker.

aiomqtt spends a task, a turn of the event loop and three system calls on each message that it reads, and two turns
on each that it writes: too slow for the 13,000 states of a circuit breaker. This subclass leaves it the session
(connecting, TLS, logins, subscriptions, keep-alives) and itself reads in bulk and writes at once. It can also abandon
a frozen broker. No other module touches the insides of aiomqtt or paho, and docs/design/performance.md has the gain.
"""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from io import BytesIO
from secrets import token_hex
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from gateway.cancellation import raise_if_cancelled
from haltstate.address import Address
from haltstate.connection import Refused
from haltstate.frames import Acknowledgement, Delivery, Frames

_KEEPALIVE_SECONDS = 5
_ANSWER_SECONDS = 3
_RETAINED_SECONDS = 60  # NATS gathers the retained messages before it answers a subscription.
_ASK_AGAIN_SECONDS = 0.25
_READ_BYTES = 1 << 16  # More than a TLS record, so none is left half read where the event loop cannot see it.
_QUICK_ACK = getattr(socket, "TCP_QUICKACK", None)  # Linux only.
_BAD_LOGIN = (134, 135)  # Bad user name or password; not authorized.
_RETAINED_PUBLISH_AT_QOS_1 = 0x33
_MORE, _DIGIT = 0x80, 0x7F


def publish_packet(topic: str, payload: bytes, packet_id: int) -> bytes:
    name = topic.encode()
    head, length = bytearray([_RETAINED_PUBLISH_AT_QOS_1]), 2 + len(name) + 2 + len(payload)
    while length > _DIGIT:
        head.append(length & _DIGIT | _MORE)
        length >>= 7
    head.append(length)
    return b"".join((head, len(name).to_bytes(2), name, packet_id.to_bytes(2), payload))


@contextmanager
def _cancellable() -> Iterator[None]:
    try:
        yield
    finally:
        raise_if_cancelled()


class Connection(aiomqtt.Client):
    """Good for one `async with connection.open()`. Every failure is a `ConnectionError`."""

    def __init__(
        self,
        address: Address,
        *,
        username: str | None,
        password: str | None,
        tls: ssl.SSLContext | None,
        identifier: str | None = None,
        will: tuple[str, bytes] | None = None,
    ) -> None:
        super().__init__(
            address.host,
            address.port,
            username=username,
            password=password,
            tls_context=(tls or ssl.create_default_context()) if address.tls else None,
            identifier=identifier or f"haltstate-{token_hex(6)}",
            will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
            clean_session=True,
            keepalive=_KEEPALIVE_SECONDS,
            timeout=_ANSWER_SECONDS,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._client.connect_timeout = _ANSWER_SECONDS
        self._client.disable_logger()
        self.on_message: Callable[[str, bytes, bool], None] = lambda topic, payload, retained: None
        self.on_acknowledged: Callable[[int], None] = lambda packet_id: None
        self.on_lost: Callable[[], None] = lambda: None
        self._frames = Frames()
        self._for_paho = BytesIO()
        self._leaving: dict[int | None, asyncio.Future[None]] = {}  # By packet ID.
        self._dialling = False
        self._closed = False

    @asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        """Leaving never waits for the broker, and sets off the will unless `say_goodbye` came first."""
        try:
            self._dialling = True
            with _cancellable():
                await self.__aenter__()
            self._take_over_the_socket()
            yield
        except aiomqtt.MqttError as error:
            refused = isinstance(error.__context__, ssl.SSLCertVerificationError) or (
                isinstance(error, MqttConnectError) and error.rc in _BAD_LOGIN
            )
            raise (Refused if refused else ConnectionError)(str(error)) from None
        finally:
            self._closed = True
            if not self._dialling:
                # aiomqtt may have queued calls that name this socket. They must run before it closes.
                self._loop.call_soon(self._hang_up)

    async def listen(self, filters: Sequence[str]) -> None:
        """Subscribe at QoS 0. On one TCP connection QoS 1 adds only a queue, which brokers cap."""
        with _cancellable():
            codes = await self.subscribe([(name, 0) for name in filters], timeout=_RETAINED_SECONDS)
        for name, code in zip(filters, codes, strict=False):
            if code != 0:
                raise Refused(f"not allowed to subscribe to {name}")

    async def stop_listening(self, filters: Sequence[str]) -> None:
        """Returns once all that the broker will send for these has been delivered.

        It asks until it is answered: Mosquitto drops even its own answers while a subscriber's queue is full.
        """
        answered: asyncio.Future[None] = self._loop.create_future()
        while not answered.done():
            self._leaving[self._client.unsubscribe(list(filters))[1]] = answered
            await asyncio.wait([answered], timeout=_ASK_AGAIN_SECONDS)
            self._raise_if_lost()

    def send(self, topic: str, payload: bytes) -> int:
        """Publish, retained and at QoS 1. `on_acknowledged` later gets the packet ID that this returns."""
        packet_id = self._client._mid_generate()
        unsent, sock = publish_packet(topic, payload, packet_id), self._client.socket()
        if sock and not self._client.want_write():
            with suppress(OSError):  # Paho tries next, and deals with whatever it was.
                unsent = unsent[sock.send(unsent) :]
        if unsent:
            self._client._packet_queue(_RETAINED_PUBLISH_AT_QOS_1, unsent, packet_id, 1)
            if self._client.want_write() and (sock := self._client.socket()):
                self._loop.add_writer(sock.fileno(), self._client.loop_write)
        return packet_id

    async def hold(self, seconds: float) -> None:
        """Wait this long, but raise as soon as the connection is lost."""
        await asyncio.wait([self._disconnected], timeout=seconds)
        self._raise_if_lost()

    def say_goodbye(self) -> None:
        self._client.disconnect()

    def _raise_if_lost(self) -> None:
        if self._disconnected.done():
            cause = self._disconnected.exception()
            raise ConnectionError(str(cause or "the connection was closed")) from cause

    def _take_over_the_socket(self) -> None:
        sock = self._client.socket()
        if not isinstance(sock, socket.socket):
            raise ConnectionError("the broker closed the connection")
        self._client.on_socket_register_write = None  # Without this hook, paho writes at once.
        self._client._sock_recv = self._paho_reads  # type: ignore[method-assign]
        self._loop.add_reader(sock.fileno(), self._read, sock)

    def _read(self, sock: socket.socket) -> None:
        try:
            if not (data := sock.recv(_READ_BYTES)):
                raise ConnectionError("the broker closed the connection")
            for packet in self._frames.feed(data):
                if self._closed:
                    return
                if isinstance(packet, Delivery):
                    self.on_message(*packet)
                elif isinstance(packet, Acknowledgement):
                    self.on_acknowledged(packet.packet_id)
                else:
                    self._for_paho = BytesIO(packet)
                    self._client.loop_read()
            if _QUICK_ACK:
                # A broker that leaves Nagle's algorithm on holds its next message until this one is acknowledged.
                sock.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            pass
        except Exception as error:  # Whatever it was, messages are lost, so the connection must not look sound.
            self._lose(error)
            self._client._sock_close()

    def _paho_reads(self, bufsize: int) -> bytes:
        if data := self._for_paho.read(bufsize):
            return data
        raise BlockingIOError

    def _client_connect(self) -> None:
        """Runs in a thread, which cannot be cancelled, so it tidies up after a caller that has left."""
        try:
            super()._client_connect()
        finally:
            self._dialling = False
            if self._closed:
                with suppress(RuntimeError):  # The loop has closed too.
                    self._loop.call_soon_threadsafe(self._hang_up)

    def _hang_up(self) -> None:
        self._client._sock_close()
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()  # Or asyncio logs that nobody looked.

    def _lose(self, cause: Exception) -> None:
        if self._closed:
            return
        self.on_lost()
        # aiomqtt would leave these to time out.
        answers: list[asyncio.Future[Any]] = [self._connected, *self._pending_subscribes.values(), self._disconnected]
        for answer in answers:
            if not answer.done():
                answer.set_exception(aiomqtt.MqttError(str(cause)))

    def _on_unsubscribe(self, client: Any, userdata: Any, mid: int, reason_codes: Any, properties: Any = None) -> None:
        if (answered := self._leaving.pop(mid, None)) and not answered.done():
            answered.set_result(None)

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self._lose(ConnectionError(f"the connection was lost ({reason_code})"))
