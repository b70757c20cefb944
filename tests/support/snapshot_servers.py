"""A market for each snapshot service: its live packets, and a loopback server written from the published layouts.

Nothing here imports the clients. A server checks each request byte for byte, and refuses what the real one would.
"""

import asyncio
from contextlib import suppress
from struct import pack, unpack

from feeds.market.times import HOUR, SECOND
from feeds.nasdaq.encode import itch_action, itch_directory, itch_event, itch_order
from feeds.utp.encode import utp_action, utp_control, utp_directory, utp_end_of_snapshot, utp_quote
from feeds.wire.encode import mold_packet
from tests.support import exchanges as x
from tests.support import free_udp_port
from tests.support.live import send

SECRET = "pa55w0rd"
SYMBOLS = ("FINE", "MORN", "RHLT", "RRES")


def index(symbol):
    return SYMBOLS.index(symbol) + 1


class Market:
    """`async with Market(now) as market`. A snapshot is taken when it is asked for, and sent once `release` is set."""

    listing_market = "XNAS"

    def __init__(self, now, halted=("MORN",)):
        self.now = now
        self.halted = set(halted)
        self.next = 50_000
        self.lag = 0  # Messages by which a snapshot is behind.
        self.cut = False  # Hang up before the end of the snapshot.
        self.connections = 0
        self.asked, self.release = asyncio.Event(), asyncio.Event()
        self.release.set()
        self.port = free_udp_port()
        self._tasks = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.url = f"tcp://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        self._tasks.append(asyncio.create_task(self._beat()))
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        for result in await asyncio.gather(*self._tasks, return_exceptions=True):
            if isinstance(result, Exception):
                raise result

    def table(self, folder, *, before=(), secret=SECRET, **more):
        """The `[[source]]`. `before` are servers to try first."""
        (file := folder / "secret").write_text(secret)
        snapshot = self.login([*before, self.url], str(file), secret) | more
        lines = [f"udp://127.0.0.1:{self.port}"]
        return {"name": "feed", "format": self.format, "lines": lines, "gap_timeout": 0.05, "snapshot": snapshot}

    def login(self, urls, file, secret):
        return {"url": urls, "username": "HALT", "password_file": file}

    def act(self, symbol, *, halt, lost=False):
        (self.halted.add if halt else self.halted.discard)(symbol)
        self.publish(self.status(symbol, halt, self.now()), lost=lost)

    def publish(self, messages, *, lost=False):
        if not lost:
            send(self.port, self.packet(messages))
        self.next += len(messages)

    def heartbeat(self):
        send(self.port, self.packet([]))

    async def take(self):
        """The last number sent, and each symbol with whether it was halted then and a time.

        The time is that of sending wherever the service might stamp it so: then only the numbers can order a race.
        """
        as_of, halted = self.next - 1 - self.lag, set(self.halted)
        self.asked.set()
        await self.release.wait()
        return as_of, [(symbol, symbol in halted, self.now() + SECOND) for symbol in SYMBOLS]

    async def _beat(self):
        while True:
            self.heartbeat()
            await asyncio.sleep(0.02)

    async def _accept(self, reader, writer):
        self.connections += 1
        self._tasks.append(asyncio.current_task())
        try:
            with suppress(ConnectionError, asyncio.IncompleteReadError, asyncio.CancelledError):
                await self.serve(reader, writer)
        finally:
            writer.close()


class SoupMarket(Market):
    def packet(self, messages):
        return mold_packet(self.next, messages)

    async def serve(self, reader, writer):
        def say(kind, payload=b""):
            writer.write(pack(">H", 1 + len(payload)) + kind + payload)

        login = await reader.readexactly(49)
        assert login[:3] + login[19:] == b"\0\x2fL" + b" " * 29 + b"1"
        if login[3:19] != b"HALT  " + SECRET.encode().ljust(10):
            return say(b"J", b"A")
        say(b"A", b"SNAP".rjust(10) + b"1".rjust(20))
        *messages, end = self.snapshot(*await self.take())
        for message in messages:
            say(b"S", message)
        if not self.cut:
            say(b"S", end)
            await reader.read()


class Utdf(SoupMarket):
    format = "utp"
    uqdf_is_ahead_by = 5_000_000

    def status(self, symbol, halt, at):
        return [utp_action(symbol, "H" if halt else "T", at, "T1")]

    def snapshot(self, as_of, states):
        evening, now = self.now() - 15 * HOUR, states[0][2]
        return [
            utp_control("I", evening),
            *(utp_directory(symbol, evening, state="H" if symbol == "FINE" else "T") for symbol in SYMBOLS),
            *(utp_action(s, "H", now - 2 * HOUR, "T1", sent_at=now + 5 * SECOND) for s, halt, _ in states if halt),
            utp_quote("FINE", now),
            utp_end_of_snapshot(as_of + self.uqdf_is_ahead_by, now),
        ]


class Uqdf(Utdf):
    uqdf_is_ahead_by = 0

    def heartbeat(self):
        self.publish([utp_quote("FINE", self.now())])


class Glimpse(SoupMarket):
    format = "itch"

    def status(self, symbol, halt, at):
        return [itch_action(symbol, "H" if halt else "T", at, "T1")]

    def snapshot(self, as_of, states):
        morning = self.now() - 8 * HOUR
        return [
            itch_event("O", morning),
            *(itch_directory(symbol, morning) for symbol in SYMBOLS),
            *(message for state in states for message in self.status(*state)),
            itch_order("FINE", morning),
            b"G%20d" % (as_of + 1),
        ]


class Pillar(Market):
    format, listing_market = "pillar", "XNYS"

    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.refresh_port, self.refresh_next = free_udp_port(), 1_379_122

    def login(self, urls, file, secret):
        lines = [f"udp://127.0.0.1:{self.refresh_port}"]
        return {"url": urls, "lines": lines, "source_id": secret, "product": 11, "channel": 3}

    def packet(self, messages):
        return x.pillar(self.next, messages, self.now())

    def status(self, symbol, halt, at):
        return [x.pillar_status(index(symbol), *("4D" if halt else "5~"), at)]

    def heartbeat(self):
        self.publish([x.pillar_order()])
        self.refresh([], 1)

    def refresh(self, messages, flag, *, lost=False):
        if not lost:
            send(self.refresh_port, x.pillar(self.refresh_next, messages, self.now(), flag))
        self.refresh_next += len(messages)

    async def serve(self, reader, writer):
        writer.write(x.pillar(0, [], self.now(), flag=1))
        requests = {}
        while len(requests) < 2:
            size, flag, count, sequence = unpack("<HBBI8x", await reader.readexactly(16))
            assert (flag, count, sequence) == (11, 1, len(requests) + 1)
            message = await reader.readexactly(size - 16)
            requests[message[2]] = message
        source_id = requests[15][8:18]
        assert requests == {12: b"\x0e\0\x0c\0" + source_id, 15: b"\x14\0\x0f\0\0\0\0\0" + source_id + b"\x0b\x03"}
        status = b"0" if source_id == SECRET.encode().ljust(10, b"\0") else b"1"
        writer.write(x.pillar(1, [pack("<HHI8x10sBBc", 29, 11, sequence, source_id, 11, 3, status)], self.now()))
        if status == b"0":
            as_of, states = await self.take()
            self.refresh([x.pillar_mapping(9, "ELSE")], 20)  # Another client asked for mappings.
            for (symbol, *state), flag in zip(states, (18, 19, 19, 20), strict=True):
                first = [pack("<HHHHII", 16, 35, 1, 2, as_of, 7), x.pillar_mapping(index(symbol), symbol)]
                self.refresh([*first, *self.status(symbol, *state)], flag)
                self.refresh([pack("<HHHH", 8, 35, 2, 2), x.pillar_order()], flag, lost=self.cut and flag == 20)
        await reader.read()


class Cboe(Market):
    format, listing_market = "pitch", "BATS"
    unit = 1
    suspended = ()

    def login(self, urls, file, secret):
        return {"units": {str(self.unit): urls}, "session_sub_id": "0001", "username": "HALT", "password_file": file}

    def packet(self, messages):
        return x.pitch(self.next, messages, self.unit)

    def status(self, symbol, halt, at):
        return [x.pitch_time(at), x.pitch_status(symbol, "H" if halt else "T", at)]

    async def serve(self, reader, writer):
        def say(*messages):
            writer.write(x.pitch(0, messages, unit=0))

        async def hear():
            while not (length := unpack("<H6x", await reader.readexactly(8))[0] - 8):
                pass
            return await reader.readexactly(length)

        if await hear() != b"\x16\x010001HALT  " + SECRET.encode().ljust(10):
            return say(b"\3\2N")
        say(b"\3\2A")
        say()
        say(pack("<BBI", 6, 0x80, 7))  # Too old to meet the live messages.
        available = self.next - 1
        say(pack("<BBI", 6, 0x80, available))
        assert await hear() == pack("<BBI", 6, 0x81, available)
        as_of, states = await self.take()
        say(pack("<BBIIc", 11, 0x82, as_of, 1, b"A"), x.pitch_order())
        say(*(message for state in states if state[0] not in self.suspended for message in self.status(*state)))
        if not self.cut:
            say(pack("<BBI", 6, 0x83, available))
            await reader.read()


class Iex(Market):
    format, listing_market = "iex", "IEXG"

    def login(self, urls, file, secret):
        return {"url": urls, "token_file": file}

    def packet(self, messages):
        return x.iex(self.next, messages, self.now(), session=77)

    def status(self, symbol, halt, at):
        return [x.iex_status(symbol, "H" if halt else "T", at, "T1" if halt else "")]

    async def serve(self, reader, writer):
        def frame(kind, body):
            return pack("<H", 1 + len(body)) + kind + body

        length, kind, token, channel, session, lowest = unpack("<Hc40sIIQ", await reader.readexactly(59))
        assert (length, kind, channel, session) == (57, b"r", 1, 77)
        if token != SECRET.encode().ljust(40):
            return writer.write(frame(b"e", b"A"))
        if lowest >= self.next:
            return writer.write(frame(b"e", b"R"))
        as_of, states = await self.take()
        messages = [x.iex_event("O", self.now() - 5 * HOUR), x.iex_quote("FINE", self.now())]
        for symbol, halt, at in states:
            messages += [*self.status(symbol, halt, at), x.iex_operational(symbol, "N", at)]
        data = b""
        for number, message in enumerate(messages):
            # As the table has it, and as the worked example has it.
            block = pack("<H", len(message)) + message if number % 4 else message
            data += frame(b"d", x.iex(50 - number, [block], self.now(), session=77))
        writer.write(frame(b"s", pack("<Q", len(data) + 22)) + data)
        if not self.cut:
            writer.write(frame(b"x", pack("<Q", as_of)))


class Memx(Market):
    format = "memoir"
    suspended = ()

    def packet(self, messages):
        return x.memoir(self.next - (not messages), messages, session=77)

    def status(self, symbol, halt, at):
        return [x.memoir_status(index(symbol), "H" if halt else "T", "R", at)]

    async def serve(self, reader, writer):
        def say(kind, body=b""):
            writer.write(pack(">BH", kind, len(body)) + body)

        async def hear():
            while (header := unpack(">BH", await reader.readexactly(3))) == (0, 0):
                pass
            return header[0], await reader.readexactly(header[1])

        if await hear() != (100, b"PHALT:" + SECRET.encode()):
            return say(2, b"A")
        say(1, b"T")
        say(0)
        say(3, pack(">Q", 77))
        assert await hear() == (102, pack(">Q", 77))
        as_of, states = await self.take()
        messages = [
            *(x.memoir_directory(index(symbol), symbol, at) for symbol, _, at in states),
            *(message for state in states if state[0] not in self.suspended for message in self.status(*state)),
            x.memoir_order(self.now()),
            pack(">HBBHQQ", 16, 100, 2, 0x0103, self.now(), as_of),
        ]
        say(5, pack(">QI", 1, len(messages)))
        for message in messages[: -1 if self.cut else None]:
            say(11, message)
        if not self.cut:
            say(7, pack(">I", len(messages)))
            await reader.read()


MARKETS = [Utdf, Uqdf, Glimpse, Pillar, Cboe, Iex, Memx]
