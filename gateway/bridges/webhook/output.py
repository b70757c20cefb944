"""Posts the alerts from a task of its own, so that a slow service holds up nothing else."""

import asyncio
import time
from collections.abc import Collection, Sequence
from contextlib import nullcontext, suppress
from html import escape
from math import inf
from typing import NoReturn

import aiohttp
import structlog
from msgspec.structs import replace

from feeds.transport.http import FetchError, explain, session_for, whole_seconds
from feeds.transport.urls import host_of
from gateway.bridges.mirror import mirror
from gateway.bridges.output import Update
from gateway.bridges.records import validity, verdict_of
from gateway.bridges.webhook.alerts import Alert, Alerts, Told
from gateway.bridges.webhook.wording import in_words
from haltstate import HaltClient, Why, encode

log = structlog.get_logger()

TIMEOUT_SECONDS = 5.0
START_SECONDS = 10.0  # For which a gateway that has never been live is not yet called lost.
CHAT_PAUSE_SECONDS = 1.1  # Slack takes about one message a second.
FIRST_RETRY_SECONDS = 1.0
LAST_RETRY_SECONDS = 30.0
LONGEST_RETRY_AFTER_SECONDS = 600  # Discord has given it in milliseconds.


class Webhook:
    def __init__(self, url: str, body_format: str, watchlist: Collection[str], heartbeat: bool = False) -> None:
        self._url, self._format, self._heartbeat = url, body_format, heartbeat
        self._alerts, self._told = Alerts(watchlist), Told()
        self._woken = asyncio.Event()

    async def serve(self, halts: HaltClient) -> None:
        async with session_for(self._url, timeout=TIMEOUT_SECONDS, proxy=None) as session:
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(mirror(halts, lambda: nullcontext(self)))
                    tasks.create_task(self._deliver(session))
            finally:
                self._alerts.deadline = -inf
                with suppress(FetchError):
                    await self._post(session, [Alert("bridge_stopped")])

    async def suspend(self, why: Why) -> None:
        """A `write` that follows at once, as for a circuit breaker, is in before the sender runs: one post has both."""
        self._alerts.deadline = -inf
        self._woken.set()

    async def write(self, update: Update) -> None:
        self._alerts.take(update)
        self._woken.set()

    async def _deliver(self, session: aiohttp.ClientSession) -> NoReturn:
        with suppress(TimeoutError):
            async with asyncio.timeout(START_SECONDS):
                while not self._live:
                    await self._woken.wait()
                    self._woken.clear()
        retry = FIRST_RETRY_SECONDS
        while True:
            self._woken.clear()
            alerts, told = self._alerts.since(self._told, self._live)
            try:
                if alerts or self._heartbeat:
                    await self._post(session, alerts)
            except FetchError as error:
                wait = max(retry, min(error.retry_after, LONGEST_RETRY_AFTER_SECONDS))
                log.warning("the webhook failed; trying again", problem=str(error), seconds=wait)
                await asyncio.sleep(wait)
                retry = min(2 * retry, LAST_RETRY_SECONDS)
                continue
            self._told, retry = told, FIRST_RETRY_SECONDS
            if alerts and self._format != "json":
                await asyncio.sleep(CHAT_PAUSE_SECONDS)
            await self._woken.wait()

    @property
    def _live(self) -> bool:
        return time.monotonic() < self._alerts.deadline

    async def _post(self, session: aiohttp.ClientSession, alerts: Sequence[Alert]) -> None:
        """No error quotes the URL, which is the secret, and a redirect is not followed."""
        host = host_of(self._url)
        headers = {"Content-Type": "text/plain; charset=utf-8" if self._format == "ntfy" else "application/json"}
        try:
            async with session.post(
                self._url, data=self._body(alerts), headers=headers, allow_redirects=False
            ) as reply:
                status, wait = reply.status, whole_seconds(reply.headers.get("Retry-After", "").partition(".")[0])
        except (aiohttp.ClientError, OSError) as error:
            if alerts and not isinstance(error, aiohttp.ClientConnectorError):
                self._told = replace(self._told, live=None)  # It may have arrived, and said that the gateway is back.
            raise FetchError(explain(error, host)) from None
        if not 200 <= status < 300:
            raise FetchError(f"{host} answered with status {status}", wait)

    def _body(self, alerts: Sequence[Alert]) -> bytes:
        match self._format:
            case "slack":
                return encode({"text": escape(in_words(alerts), quote=False)})
            case "discord":
                return encode({"content": in_words(alerts), "allowed_mentions": {"parse": []}})
            case "ntfy":
                return in_words(alerts).encode()
        watched = self._alerts.rows if self._alerts.watchlist and self._live else {}
        verdicts = {symbol: verdict_of(row) for symbol, row in watched.items()}
        return encode({"alerts": alerts, "verdicts": verdicts, **validity(self._alerts.deadline)})
