import asyncio

import pytest

from gateway.mqtt.connection import Connection
from haltstate.address import Address
from tests.support.brokers import nats


@pytest.mark.parametrize("answer", ["_on_connect", "_on_subscribe"])
async def test_a_cancellation_that_comes_with_the_brokers_answer_is_not_lost(tmp_path, monkeypatch, answer):
    handle = getattr(Connection, answer)
    monkeypatch.setattr(Connection, answer, lambda *args: (handle(*args), task.cancel()))

    async def follow(url):
        connection = Connection(Address.parse(url), username=None, password=None, tls=None)
        async with connection.open():
            await connection.listen(["halts/#"])

    with nats(tmp_path) as broker:
        task = asyncio.create_task(follow(broker.url))
        await asyncio.wait([task])
    assert task.cancelled()
