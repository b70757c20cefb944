"""GLIMPSE and the UTP Snap-Shot: the present state of every symbol, over SoupBinTCP."""

import asyncio
from collections.abc import Container
from dataclasses import dataclass

from feeds.errors import InputError
from feeds.transport.soup import CURRENT_SESSION, Account, log_in
from feeds.transport.wire_feed import WireFeed

CHECK_SECONDS = 0.05
JOIN_SECONDS = 1.5  # MoldUDP64 heartbeats come about once a second.
FIRST_RETRY_SECONDS = 0.5
LAST_RETRY_SECONDS = 60.0
FETCH_SECONDS = 600.0
SLICE = 256  # Messages decoded before the live lines get a turn.


@dataclass(frozen=True)
class SnapshotService:
    account: Account
    wanted: Container[int]  # The types of message worth decoding.

    async def keep_complete(self, feed: WireFeed) -> None:
        """Fetch at the start and after each loss, while the live lines go on being read."""
        clock = asyncio.get_running_loop().time
        delay, ended_at = FIRST_RETRY_SECONDS, clock()
        while not feed.channel.readable and clock() - ended_at < JOIN_SECONDS:
            await asyncio.sleep(CHECK_SECONDS)
        while True:
            # Only a snapshot begun after the lines were joined, with no loss since, leaves nothing in between.
            joined, losses = feed.channel.readable > 0, feed.losses
            try:
                readable = await self._fetch(feed)
            except (OSError, InputError) as error:
                feed.channel.decoder.lost(0)  # Or half a snapshot could pass for the start of a whole spin.
                feed.link.error(f"no snapshot: {str(error) or 'it took too long'}")
                fetched = False
            else:
                fetched = joined  # Even if it had a bad message: another copy would have the same one.
                if joined and readable and losses == feed.losses:
                    feed.link.complete()
            ended_at = clock()
            await asyncio.sleep(delay)
            while not feed.channel.readable or (fetched and losses == feed.losses):
                await asyncio.sleep(5 * CHECK_SECONDS)
            calm = clock() - ended_at > 2 * LAST_RETRY_SECONDS
            delay = FIRST_RETRY_SECONDS if calm else min(2 * delay, LAST_RETRY_SECONDS)

    async def _fetch(self, feed: WireFeed) -> bool:
        """Emit a snapshot to its end, or raise. Returns whether all of it could be read."""
        channel, link = feed.channel, feed.link
        async with log_in(self.account, CURRENT_SESSION, 1, self.wanted) as connection, asyncio.timeout(FETCH_SECONDS):
            channel.begin_snapshot()
            channel.decoder.snapshot_sequence = None
            while True:
                messages = await connection.read()
                for start in range(0, len(messages), SLICE):
                    now, part = link.now(), messages[start : start + SLICE]
                    link.emit([notice for each in part for notice in channel.message(each, now, restated=True)])
                    if channel.decoder.snapshot_sequence is not None:
                        # Not `take_spin`, which waits for open gaps: if one of them is lost, we fetch again.
                        whole, channel.decoder.spin_seen = channel.decoder.spin_seen, False
                        return whole
                    await asyncio.sleep(0)
