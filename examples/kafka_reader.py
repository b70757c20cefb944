"""A safe reader of `halt-gateway bridge kafka`. It needs only confluent-kafka, and is meant to be ported."""

import json
import re
import time

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

NOT_MICS = {"NYSE", "ARCA", "AMEX", "NSDQ"}
SILENCE_SECONDS = 10  # After this long with no record, the topic may have been made anew.


class KafkaHalts:
    def __init__(self, servers: str, topic: str = "halts") -> None:
        settings = {"group.id": "unused", "enable.auto.commit": False, "auto.offset.reset": "error"}
        self._consumer = Consumer({"bootstrap.servers": servers, "fetch.wait.max.ms": 100, **settings})
        self._topic = topic
        self._start_again()

    def _start_again(self) -> None:
        self._consumer.assign([TopicPartition(self._topic, 0, OFFSET_BEGINNING)])  # A group would give it to one.
        self._rows: dict[str, dict] = {}
        self._run, self._deadline, self._heard_at = None, 0.0, time.monotonic()

    def can_trade(self, symbol: str, venue: str | None = None) -> bool:
        if venue is not None and (venue in NOT_MICS or not re.fullmatch("[A-Z0-9]{4}", venue)):
            raise ValueError(f'"{venue}" is not a MIC')
        while (record := self._consumer.poll(0)) is not None:
            if record.error():  # Records may have been deleted before they were read.
                self._start_again()
                break
            self._heard_at = time.monotonic()
            self.apply(record.key(), record.value())
        if time.monotonic() > max(self._heard_at + SILENCE_SECONDS, self._deadline):
            self._start_again()
        row = self._rows.get(symbol)
        if row is None or row["run"] != self._run or time.monotonic() >= self._deadline:
            return False
        return row["may_trade"] and venue not in row["venues"]

    def apply(self, key: bytes, value: bytes) -> None:
        try:
            body = json.loads(value)
            if key == b"gateway":
                left_ms = min(body["valid_until_ms"] - time.time() * 1000, body["valid_for_ms"])
                self._run, self._deadline = body["run"], time.monotonic() + left_ms / 1000
            elif key.startswith(b"state/"):
                self._rows[body["symbol"]] = body
        except (AttributeError, KeyError, TypeError, ValueError):
            self._rows.clear()  # It may have been a halt.

    def close(self) -> None:
        self._consumer.close()
