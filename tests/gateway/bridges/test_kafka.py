"""The Kafka output, read by the example, which uses librdkafka where the bridge uses aiokafka."""

import asyncio
import json
import time
from contextlib import closing

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, ConfigResource

from examples.kafka_reader import KafkaHalts
from gateway.bridges.kafka import TOPIC_SETTINGS, open_kafka
from gateway.bridges.mirror import Mirror
from tests.faults.rig import symbols
from tests.support import until
from tests.support.buses import LiveFake, tansu


class Recording(KafkaHalts):
    """Also keeps each record."""

    def __init__(self, servers):
        super().__init__(servers)
        self.records = []

    def apply(self, key, value):
        super().apply(key, value)
        self.records.append((key.decode(), json.loads(value)))


@pytest.fixture
def broker(tmp_path):
    with tansu(tmp_path) as broker:
        broker.open = lambda: open_kafka("halts", {"bootstrap_servers": broker.url})
        yield broker


async def test_the_topic_is_one_compacted_partition_in_which_a_breaker_comes_first_as_one_record(broker):
    halts = LiveFake(["A", "B"])
    async with broker.open() as output:
        copy = Mirror(halts, output)
        with halts.watch(copy.touch), closing(Recording(broker.url)) as reader:
            halts.halt("A", venue="XNAS")
            await copy.step()
            await until(lambda: reader.can_trade("A", "XNYS"))
            assert not reader.can_trade("A", "XNGS") and not reader.can_trade("A", "NDAQ")
            reader.records.clear()
            halts.circuit_breaker()
            await copy.step()
            await until(lambda: not reader.can_trade("B") and len(reader.records) == 5)
    assert [key.partition("/")[0] for key, _ in reader.records] == ["gateway", "market", "state", "state", "gateway"]
    first = reader.records[0][1]
    assert (first["why"], first["valid_until_ms"], first["valid_for_ms"]) == ("regulatory_halt", 0, 0)

    admin = AdminClient({"bootstrap.servers": broker.url})
    assert list(admin.list_topics("halts", timeout=20).topics["halts"].partitions) == [0]
    [settings] = admin.describe_configs([ConfigResource("topic", "halts")]).values()
    assert {name: settings.result(20)[name].value for name in TOPIC_SETTINGS} == TOPIC_SETTINGS


async def test_an_earlier_runs_row_is_no_and_so_is_everything_once_another_writer_is_seen(broker):
    async with broker.open() as output:
        await Mirror(LiveFake(["OLD", "A"]), output).step()
    halts = LiveFake(["A", "B"])
    async with broker.open() as output:
        copy = Mirror(halts, output)
        with halts.watch(copy.touch), closing(KafkaHalts(broker.url)) as reader:
            await copy.step()
            await until(lambda: reader.can_trade("B"))
            assert reader.can_trade("A") and not reader.can_trade("OLD")

            other = Producer({"bootstrap.servers": broker.url})
            other.produce("halts", b"{}", b"other", partition=0)
            assert other.flush(20) == 0
            halts.halt("A")
            with pytest.raises(ConnectionError, match="another bridge"):
                await copy.step()
            await until(lambda: not reader.can_trade("B"))


async def test_a_broker_that_is_gone_is_an_error_that_the_bridge_retries(broker, monkeypatch):
    monkeypatch.setattr("gateway.bridges.kafka.TIMEOUT_SECONDS", 0.2)
    async with asyncio.timeout(30):
        with pytest.raises(OSError):
            async with broker.open() as output:
                broker.kill()
                await Mirror(LiveFake(["A"]), output).step()
        with pytest.raises(ConnectionError, match="Kafka"):
            async with broker.open():
                pass


async def test_a_running_reader_follows_a_broker_that_was_wiped(broker, monkeypatch):
    monkeypatch.setattr("examples.kafka_reader.SILENCE_SECONDS", 1)
    with closing(KafkaHalts(broker.url)) as reader:
        async with broker.open() as output:
            await Mirror(LiveFake(["A", *symbols(50)]), output).step()
            await until(lambda: reader.can_trade("A"))
            await output.suspend("stale")
            await until(lambda: not reader.can_trade("A"))
        broker.kill()
        broker.start()
        halts = LiveFake(["A", "B"])
        halts.halt("A")
        async with broker.open() as output:
            await Mirror(halts, output).step()
        await until(lambda: reader.can_trade("B"))
        assert not reader.can_trade("A")


def test_the_reader_refuses_a_late_heartbeat_a_fast_clock_and_what_it_cannot_read(broker):
    def says(until_ms, for_ms, *records):
        reader.apply(b"state/A", b'{"run":"r","symbol":"A","may_trade":true,"venues":{}}')
        for record in records:
            reader.apply(*record)
        beat = {"run": "r", "valid_until_ms": time.time() * 1000 + until_ms, "valid_for_ms": for_ms}
        reader.apply(b"gateway", json.dumps(beat).encode())
        return reader.can_trade("A")

    with closing(KafkaHalts(broker.url)) as reader:
        assert says(60_000, 60_000)
        assert not says(-1, 60_000) and not says(60_000, 0)
        assert not says(60_000, 60_000, (b"state/A", None)) and not says(60_000, 60_000, (b"state/A", b"{"))
