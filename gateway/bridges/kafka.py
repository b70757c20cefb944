"""Verdicts in one partition of a compacted topic: rows, then a heartbeat that vouches for all that is before it.

Every record names its `run`, which is one opening of the output. A reader counts only the rows of the heartbeat's run,
so nothing left by an earlier bridge needs to be found and deleted.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from math import inf
from typing import Any
from uuid import uuid4

import structlog
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError, for_code

from gateway.bridges.output import Update
from gateway.bridges.records import encode_row, validity
from haltstate import MarketState, Why, encode

log = structlog.get_logger()

TIMEOUT_SECONDS = 5
TOPIC_SETTINGS = {
    "cleanup.policy": "compact",
    # The longest `stale_after`. Otherwise a halt could be compacted from under a heartbeat that still vouches.
    "min.compaction.lag.ms": "3600000",
    "segment.ms": "3600000",  # The open segment is never compacted, and a new reader reads all of it.
}
_MOST_REPLICAS = 3


@asynccontextmanager
async def open_kafka(topic: str, connection: Mapping[str, Any]) -> AsyncIterator["KafkaOutput"]:
    """`connection` holds aiokafka's arguments: the servers, TLS and the login."""
    if not logging.getLogger().isEnabledFor(logging.DEBUG):
        logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # It logs 30 lines a second while a broker is down.
    connection = {**connection, "client_id": "halt-gateway", "request_timeout_ms": int(TIMEOUT_SECONDS * 1000)}
    try:
        await _prepare_topic(topic, connection)
        producer = AIOKafkaProducer(**connection, acks="all", max_batch_size=256 << 10)
        output = KafkaOutput(producer, topic)
        try:
            await producer.start()
            yield output
        finally:
            with suppress(TimeoutError):  # It would wait for ever to flush to a broker that has gone.
                async with asyncio.timeout(1):
                    await producer.stop()
    except KafkaError as error:
        raise ConnectionError(f"Kafka: {error}") from None


async def _prepare_topic(topic: str, connection: Mapping[str, Any]) -> None:
    admin = AIOKafkaAdminClient(**connection)
    try:
        await admin.start()
        if topic not in await admin.list_topics():
            replicas = min(len((await admin.describe_cluster())["brokers"]), _MOST_REPLICAS)
            answer = await admin.create_topics([NewTopic(topic, 1, replicas, topic_configs=TOPIC_SETTINGS)])
            for _, code, *_ in answer.topic_errors:
                if code:
                    raise ConnectionError(f"Kafka: cannot create the topic {topic}: {for_code(code).__name__}")
        elif (policy := await _cleanup_policy(admin, topic)) not in (None, "compact"):
            log.warning("old rows will be deleted, and then read as no; set cleanup.policy=compact", policy=policy)
    finally:
        await admin.close()


async def _cleanup_policy(admin: AIOKafkaAdminClient, topic: str) -> str | None:
    """None if this login may not see it."""
    answers = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)])
    settings = (setting for answer in answers for resource in answer.resources for setting in resource[-1])
    return next((value for name, value, *_ in settings if name == "cleanup.policy"), None)


class KafkaOutput:
    def __init__(self, producer: AIOKafkaProducer, topic: str) -> None:
        self._producer, self._topic = producer, topic
        self._run = uuid4().hex
        self._next_offset: int | None = None
        self._market: MarketState | None = None

    async def suspend(self, why: Why) -> None:
        await self._send([self._heartbeat(why, -inf)])

    async def write(self, update: Update) -> None:
        if update.market != self._market:
            await self._send([("market", encode({"run": self._run, "market": update.market}))])
            self._market = update.market
        await self._send((f"state/{row.symbol}", encode_row(row, run=self._run)) for row in update.rows)
        await self._send([self._heartbeat(Why.OK, update.deadline)])

    def _heartbeat(self, why: Why, deadline: float) -> tuple[str, bytes]:
        return "gateway", encode({"run": self._run, "why": why, **validity(deadline)})

    async def _send(self, records: Iterable[tuple[str, bytes]]) -> None:
        """Returns once the broker holds them, right after our last: a loss, a repeat or a second writer shows here."""
        for offset in await self._append(records):
            if self._next_offset not in (None, offset):
                await self._append([self._heartbeat(Why.STALE, -inf)])
                raise ConnectionError("Kafka: records were lost or added; is another bridge using this --topic?")
            self._next_offset = offset + 1

    async def _append(self, records: Iterable[tuple[str, bytes]]) -> list[int]:
        send = self._producer.send
        try:
            sent = [await send(self._topic, value, key.encode(), partition=0) for key, value in records]
            async with asyncio.timeout(2 * TIMEOUT_SECONDS):
                return [stored.offset for stored in await asyncio.gather(*sent)]
        except KafkaError as error:
            raise ConnectionError(f"Kafka: {error}") from None
