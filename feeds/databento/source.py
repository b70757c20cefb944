"""Databento's live gateway as a source. Each run is one connection; the supervisor makes the next."""

import asyncio
from dataclasses import dataclass, field

from feeds.databento.login import Login
from feeds.databento.session import Session
from feeds.errors import cause_of
from feeds.market.calendar import Calendar
from feeds.source import Link
from feeds.transport.addresses import Server

READ_BYTES = 32 << 10  # Some 800 statuses, after which other tasks get a turn.


@dataclass(frozen=True, kw_only=True)
class DatabentoSource:
    name: str
    server: Server
    dataset: str
    key: str = field(repr=False)
    timeout: float
    calendar: Calendar

    async def run(self, link: Link) -> None:
        try:
            async with asyncio.timeout(self.timeout):
                reader, writer = await asyncio.open_connection(*self.server)
        except OSError as error:
            raise ConnectionError(f"cannot connect to {self.server}: {cause_of(error)}") from None
        try:
            login = Login(self.dataset, self.key)
            while not login.accepted:
                writer.write(login.receive(await self._read(reader)))
            link.failed("catching up with Databento's replay")
            session = Session(link, self.name, self.dataset, self.calendar, login.quote)
            session.receive(login.rest)
            while True:
                session.receive(await self._read(reader))
        finally:
            writer.close()

    async def _read(self, reader: asyncio.StreamReader) -> bytes:
        await asyncio.sleep(0)  # A stream with a backlog would never let another task run.
        try:
            async with asyncio.timeout(self.timeout):
                chunk = await reader.read(READ_BYTES)
        except TimeoutError:
            raise TimeoutError(f"{self.server} has said nothing for {self.timeout:g} s") from None
        except OSError as error:
            raise ConnectionError(f"the connection to {self.server} broke: {cause_of(error)}") from None
        if not chunk:
            raise ConnectionError(f"{self.server} closed the connection")
        return chunk
