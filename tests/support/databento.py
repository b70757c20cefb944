"""A Databento live gateway on loopback, written from its documentation. Databento's own SDK accepts it."""

import asyncio
from contextlib import asynccontextmanager, suppress
from hashlib import sha256

import databento_dbn as dbn

# The worked example in Databento's documentation.
KEY = "db-89s9vCvwDDKPdQJ5Pb30Fyj9mNUM6"
CHALLENGE = "j5pwMHz6vwXruJM4cOwQrQeQE0bImIzT"

GREETING = f"lsg_version=0.9.4\ncram={CHALLENGE}\n".encode()
ACCEPTED = b"success=1|session_id=1\n"
CAUGHT_UP = bytes(dbn.SystemMsg(1, "Finished status replay", dbn.SystemCode.REPLAY_COMPLETED))
HEARTBEAT = bytes(dbn.SystemMsg(1, "Heartbeat", dbn.SystemCode.HEARTBEAT))


def metadata(dataset="XNAS.ITCH"):
    return bytes(dbn.Metadata(dataset, 0, None, dbn.SType.INSTRUMENT_ID, None))


def mapping(instrument, symbol):
    raw, unset = dbn.SType.RAW_SYMBOL, dbn.UNDEF_TIMESTAMP
    return bytes(dbn.SymbolMappingMsg(0, instrument, 1, raw, "ALL_SYMBOLS", raw, symbol, unset, unset))


class LiveGateway:
    def __init__(self, symbols):
        self.symbols = symbols  # By instrument ID.
        self.history = []
        self.catches_up = True
        self.sessions = 0
        self.port = None
        self._writers = []

    def publish(self, *records):
        self.history += records
        self.send(b"".join(map(bytes, records)))

    def send(self, data):
        for writer in self._writers:
            writer.write(data)

    def hang_up(self):
        while self._writers:
            self._writers.pop().close()

    async def handle(self, reader, writer):
        async def fields():
            return dict(field.split("=", 1) for field in (await reader.readuntil()).decode().strip().split("|"))

        with suppress(asyncio.IncompleteReadError, ConnectionError):
            writer.write(GREETING)
            login = await fields()
            if login["auth"] != f"{sha256(f'{CHALLENGE}|{KEY}'.encode()).hexdigest()}-{KEY[-5:]}":
                writer.write(f"success=0|error=Authentication failed for {login['auth']}\n".encode())
            else:
                writer.write(ACCEPTED)
                request = await fields()
                assert (request["schema"], request["symbols"]) == ("status", "ALL_SYMBOLS")
                assert "start_session" in await fields()
                writer.write(metadata(login["dataset"]) + b"".join(mapping(*each) for each in self.symbols.items()))
                if "start" in request:
                    writer.write(
                        b"".join(bytes(each) for each in self.history if each.ts_event >= int(request["start"]))
                    )
                    writer.write(CAUGHT_UP if self.catches_up else b"")
                self._writers.append(writer)
                self.sessions += 1
                await reader.read()
        if writer in self._writers:
            self._writers.remove(writer)
        writer.close()


@asynccontextmanager
async def live_gateway(symbols):
    gateway = LiveGateway(symbols)
    async with await asyncio.start_server(gateway.handle, "127.0.0.1", 0) as server:
        gateway.port = server.sockets[0].getsockname()[1]
        try:
            yield gateway
        finally:
            gateway.hang_up()
