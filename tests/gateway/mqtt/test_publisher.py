"""The publisher against real brokers, heard by an independent subscriber."""

import asyncio
import time

import pytest
from msgspec.structs import replace
from paho.mqtt import publish

from gateway.mqtt import publisher as publisher_module
from gateway.mqtt import rivals
from gateway.mqtt.connection import Connection
from haltstate import Heartbeat, encode
from haltstate.address import Address
from tests.support import until
from tests.support.brokers import Subscriber, mosquitto, nats
from tests.support.daemon import daemon
from tests.support.fake_gateway import FakeView, many_symbols, publishing


@pytest.fixture(params=[mosquitto, nats])
def broker(request, tmp_path):
    with request.param(tmp_path) as broker:
        yield broker


async def heard(subscriber, topic, matches=lambda payload: True):
    return await asyncio.to_thread(subscriber.wait_for, f"halts/v1/{topic}", matches)


async def test_a_clean_stop_leaves_the_four_topics_retained_and_current(broker):
    async with publishing(view := FakeView(["ODD/+# *>"]), broker.url) as publisher:
        await until(lambda: publisher.in_sync)
        view.halt("BRK.B")
        view.halt("ODD/+# *>")
        await publisher.close()
    with Subscriber(broker.port) as subscriber:
        assert (await heard(subscriber, "state/BRK.B"))["status"] == "halted"
        assert (await heard(subscriber, "state/ODD%2F%2B%23%20%2A%3E"))["symbol"] == "ODD/+# *>"
        assert (await heard(subscriber, "market"))["breaker"] is None
        assert (await heard(subscriber, "snapshot"))["seq"] == 2
        heartbeat = await heard(subscriber, "gateway")
        assert (heartbeat["online"], heartbeat["seq"]) == (False, 2)


async def test_a_crash_sets_off_the_will(broker):
    with Subscriber(broker.port) as subscriber:
        async with publishing(FakeView(), broker.url):
            await heard(subscriber, "gateway", lambda heartbeat: heartbeat["online"])
        await heard(subscriber, "gateway", lambda heartbeat: not heartbeat["online"])


async def test_a_broker_that_lost_everything_gets_it_all_again(tmp_path):
    with mosquitto(tmp_path) as broker:
        async with publishing(view := FakeView(), broker.url) as publisher:
            view.halt("AAPL")
            await until(lambda: publisher.in_sync)
            broker.kill()
            await until(lambda: not publisher.connected)
            view.halt("IBM")
            broker.start()
            await until(lambda: publisher.in_sync)
            with Subscriber(broker.port) as subscriber:
                assert [(await heard(subscriber, f"state/{symbol}"))["seq"] for symbol in ("AAPL", "IBM")] == [1, 2]
            assert publisher.reconnects == 1


async def test_a_frozen_broker_is_left_for_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(publisher_module, "PATIENCE_TICKS", 10)
    with mosquitto(tmp_path) as first, mosquitto(tmp_path) as second, Subscriber(second.port) as subscriber:
        async with publishing(view := FakeView(), [first.url, second.url]) as publisher:
            await until(lambda: publisher.in_sync)
            first.freeze()
            view.halt("AAPL")
            assert (await heard(subscriber, "state/AAPL"))["status"] == "halted"


async def test_old_retained_states_are_corrected(broker):
    symbols = many_symbols(1500)
    async with publishing(old := FakeView([*symbols, "GONE"]), broker.url) as publisher:
        for symbol in ["GONE", *symbols, "AAPL"]:
            old.halt(symbol, "x" * 20_000)
        old.restate("IBM")
        await until(lambda: publisher.in_sync)
        await publisher.close()

    class StallingView(FakeView):
        def state(self, symbol):
            if symbol == "GONE" and not self.restated:
                time.sleep(0.5)  # The socket fills meanwhile, and Mosquitto cuts the delivery short.
            return super().state(symbol)

    (view := StallingView(symbols, epoch=2)).halt("AAPL")
    async with publishing(view, broker.url) as publisher:
        await until(lambda: len(view.restated) > len(symbols), timeout=20)
        await publisher.close()
    assert sorted(view.restated) == ["GONE", *symbols]
    with Subscriber(broker.port, "halts/v1/state/GONE") as subscriber:
        assert (await heard(subscriber, "state/GONE"))["status"] == "unknown"


async def test_what_the_broker_acknowledged_but_did_not_keep_is_sent_again(broker, monkeypatch):
    (view := FakeView()).halt("AAPL")
    view.halt("IBM")
    old = {"state/AAPL": replace(view.states["AAPL"], halt=None, seq=0), "market": replace(view.market, epoch=0)}
    stored = [(f"halts/v1/{topic}", encode(update), 1, True) for topic, update in old.items()]
    counts, correct = [], publisher_module.correct_retained

    async def go_back_twice_and_correct(connection, topics, view, outbox):
        if len(counts) < 2:
            await until(lambda: not outbox.in_flight)
            await asyncio.to_thread(publish.multiple, stored, "127.0.0.1", broker.port)
        counts.append(await correct(connection, topics, view, outbox))
        return counts[-1]

    monkeypatch.setattr(publisher_module, "correct_retained", go_back_twice_and_correct)
    async with publishing(view, broker.url):
        await until(lambda: counts[-1:] == [0])
        with Subscriber(broker.port) as subscriber:
            assert (await heard(subscriber, "state/AAPL"))["halt"]
            assert (await heard(subscriber, "market"))["epoch"] == view.market.epoch != 0
    assert counts[0] == 2 and len(counts) >= 3 and view.seq == 2


async def test_an_answer_that_mosquitto_drops_is_asked_for_again(tmp_path):
    """With its queue for a subscriber full, Mosquitto drops its own SUBACK and UNSUBACK too."""
    view, delivered = FakeView(symbols := many_symbols(400)), []
    with mosquitto(tmp_path, "allow_anonymous true\nmax_queued_messages 50") as broker:
        async with publishing(view, broker.url) as publisher:
            for symbol in symbols:
                view.halt(symbol, "x" * 50_000)
            await until(lambda: publisher.in_sync)
            await publisher.close()
        connection = Connection(Address.parse(broker.url), username=None, password=None, tls=None)
        connection.on_message = lambda topic, *_: delivered.append(topic)
        async with connection.open():
            await connection.listen(["halts/v1/state/+"])
            stopping = asyncio.create_task(connection.stop_listening(["halts/v1/state/+"]))
            await asyncio.sleep(0)
            time.sleep(0.1)  # Nothing is read, so the request finds the queue full.
            await asyncio.wait_for(stopping, 20)
    assert 0 < len(delivered) < len(symbols)


async def test_the_first_heartbeat_after_a_stall_does_not_vouch_for_it(tmp_path):
    with mosquitto(tmp_path) as broker, Subscriber(broker.port) as subscriber:
        async with publishing(FakeView(), broker.url) as publisher:
            await until(lambda: publisher.in_sync)
            time.sleep(1.1)  # The feeds would have gone unread as long.
            await heard(subscriber, "gateway", lambda heartbeat: heartbeat["lag"] >= 1.1)


async def test_a_second_gateway_on_a_prefix_says_why_it_waits_and_takes_over_when_the_first_has_gone(broker):
    (knows := FakeView()).halt("AAPL")
    with Subscriber(broker.port, "a.b/c/v1/gateway") as subscriber:
        async with publishing(knows, broker.url, prefix="a.b/c") as first:
            await until(lambda: first.in_sync)
            async with publishing(FakeView(), broker.url, prefix="a.b/c") as second:
                await until(lambda: second.connected or second.conflict)
                assert len({heartbeat["instance"] for _, heartbeat, _ in subscriber.messages}) == 1
                assert 'another gateway is publishing under "a.b/c"' in second.conflict
                assert (first.reconnects, second.published) == (0, 0)
                await first.close()
                await until(lambda: second.in_sync)
                assert second.conflict is None


async def test_a_daemon_that_waits_for_its_prefix_is_not_ready_and_says_why(tmp_path):
    with mosquitto(tmp_path) as broker:
        async with publishing(FakeView(), broker.url) as first:
            await until(lambda: first.in_sync)
            async with daemon(tmp_path, mqtt=f'url = "{broker.url}"') as second:
                await until(lambda: "give each its own mqtt.prefix" in second.unready()[0])


async def test_of_two_gateways_that_start_together_one_gives_way(tmp_path):
    with mosquitto(tmp_path) as broker:
        async with publishing(FakeView(), broker.url) as one, publishing(FakeView(), broker.url) as other:
            await until(lambda: (one.in_sync and other.conflict) or (other.in_sync and one.conflict))


async def test_the_heartbeat_of_a_gateway_that_died_with_no_will_does_not_hold_the_prefix(tmp_path, monkeypatch):
    monkeypatch.setattr(rivals, "SILENCE_SECONDS", 0.2)
    with mosquitto(tmp_path) as broker:
        left = encode(Heartbeat(True, 1, 0, instance="dead"))
        publish.single("halts/v1/gateway", left, qos=1, retain=True, hostname="127.0.0.1", port=broker.port)
        async with publishing(FakeView(), broker.url) as publisher:
            await until(lambda: publisher.in_sync)
