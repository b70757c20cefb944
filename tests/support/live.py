"""Real sources under a real supervisor, and servers for them to talk to."""

import asyncio
import socket
import time
from pathlib import Path

import msgspec
from nasdaq_protocols import soup

from feeds.market.bands import BandFilter
from feeds.notice import Kind
from feeds.wire import mold
from feeds.wire.encode import mold_packet
from gateway.registry import Rulebook
from gateway.sources.settings import AnySource
from gateway.sources.supervisor import Supervisor

CALENDAR = Rulebook().calendar


def settings(**table):
    return msgspec.convert(table, AnySource, dec_hook=lambda _, text: Path(text))


def send(port, *packets):
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        for packet in packets:
            sock.sendto(packet, ("127.0.0.1", port))


class Memory(dict):
    recall = dict.get
    remember = dict.__setitem__


class Site:
    """`async with Site(table, ...) as site`. Entering it again is a restart with the same saved state."""

    def __init__(self, *tables, now=time.time_ns):
        self.settings = [settings(**{"hours": "always", **table}) for table in tables]
        self.memory = Memory()
        self.notices = []
        self.now = now

    async def __aenter__(self):
        self.supervisor = Supervisor(
            self.settings,
            now=self.now,
            emit=self.notices.extend,
            journal=self.memory,
            open_rows=lambda publisher: [],
            bands=BandFilter(),
            calendar=CALENDAR,
        )
        self._task = asyncio.create_task(self.supervisor.run())
        await self.supervisor.started()
        return self

    async def __aexit__(self, *_):
        assert not self._task.done()
        self._task.cancel()
        await asyncio.wait([self._task])

    @property
    def counters(self):
        return self.supervisor.counters[self.settings[0].name]

    @property
    def health(self):
        return self.supervisor.health()[self.settings[0].name]

    def coverage(self, market="XNAS"):
        return msgspec.structs.astuple(self.supervisor.coverage()[market])[:2]

    def of_kind(self, *kinds):
        return [notice for notice in self.notices if notice.kind in kinds]

    def halted(self):
        return [notice.symbol for notice in self.of_kind(Kind.HALT)]


class RequestServer(asyncio.DatagramProtocol):
    """Answers MoldUDP64 re-requests from `messages`, a few at a time, unless `ignores()` says otherwise."""

    def __init__(self, messages, ignores=lambda: False):
        self.messages = messages
        self.ignores = ignores
        self.requests = []

    async def __aenter__(self):
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(lambda: self, local_addr=("127.0.0.1", 0))
        self.url = f"udp://127.0.0.1:{self._transport.get_extra_info('sockname')[1]}"
        return self

    async def __aexit__(self, *_):
        self._transport.close()

    def datagram_received(self, request, sender):
        session, first, count = mold.HEADER.unpack(request)
        self.requests.append((first, count))
        if not self.ignores():
            self._transport.sendto(mold_packet(first, self.messages[first - 1 :][: min(count, 5)], session), sender)


class SoupServer:
    """The server of `nasdaq-protocols`, an independent implementation. It serves `messages` from the number asked."""

    password = "s3cret"

    def __init__(self, messages, session="DAY1"):
        self.messages = messages
        self.session = session
        self.oldest = 1
        self.logins = []
        self.clients = []
        self.heartbeats = 0

    async def __aenter__(self):
        self._server = await asyncio.get_running_loop().create_server(self._new_client, "127.0.0.1", 0)
        self.url = f"tcp://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await self.hang_up()

    def login(self, folder, password=None):
        file = folder / "password"
        file.write_text(password or self.password)
        return {"url": self.url, "username": "HALT", "password_file": str(file)}

    async def hang_up(self):
        for client in self.clients:
            await client.close()

    def _new_client(self):
        server = self

        class Client(soup.SoupServerSession):
            async def on_login(self, login):
                server.logins.append((login.session, int(login.sequence)))
                if (login.user, login.password) != ("HALT", server.password):
                    return soup.LoginRejected("A")
                if login.session not in ("", server.session):
                    return soup.LoginRejected("S")
                first = max(int(login.sequence), server.oldest)
                asyncio.get_running_loop().call_soon(self.replay, first)
                return soup.LoginAccepted(server.session, first)

            def replay(self, first):
                for message in server.messages[first - 1 :]:
                    self.send_seq_msg(message)

            def data_received(self, data):
                server.heartbeats += data == soup.ClientHeartbeat().to_bytes()[1]
                super().data_received(data)

            async def on_unsequenced(self, message):
                raise AssertionError(message)

        self.clients.append(Client())
        return self.clients[-1]
