"""The examples in docs/client.md, against the real daemon. The one that needs TLS runs with the security tests."""

import asyncio

import pytest

from tests.support.daemon import daemon, notice
from tests.support.examples import CLIENT_EXAMPLES, running_example


@pytest.mark.parametrize(
    ("code", "output"),
    [example for example in CLIENT_EXAMPLES if "mqtts" not in example[0]],
    ids=lambda text: len(text),
)
async def test_an_example_prints_what_the_page_shows(tmp_path, code, output):
    async with daemon(tmp_path) as gateway:
        gateway.submit([notice("listing", "AAPL"), notice("halt", "LTRY", reason="luld_pause")])
        async with running_example(code, gateway.mqtt_url) as process:
            if "changes()" not in code:
                assert (await process.communicate())[0].decode() == output and process.returncode == 0
                return
            line = asyncio.create_task(process.stdout.readline())
            while not line.done():  # It hears only what happens after it has joined.
                gateway.submit([notice("halt", "ZVZZT")])
                await asyncio.wait([line], timeout=0.3)
                gateway.submit([notice("resume", "ZVZZT")])
            assert line.result().decode() == output
