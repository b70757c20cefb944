"""The examples in docs/guides/client.md, against the real daemon. That for TLS runs with the security tests."""

import asyncio

from tests.support.daemon import notice
from tests.support.examples import CLIENT_EXAMPLES, example_gateway, running_example


async def test_each_example_prints_what_the_page_shows(tmp_path):
    async def ends(code, output):
        async with running_example(code, gateway.mqtt_url) as process:
            assert ((await process.communicate())[0].decode(), process.returncode) == (output, 0), code

    async def follows(code, output):
        async with running_example(code, gateway.mqtt_url) as process:
            line = asyncio.create_task(process.stdout.readline())
            await others  # They list what is halted.
            while not line.done():  # It hears only what happens after it has joined.
                gateway.submit([notice("halt", "ZVZZT")])
                await asyncio.wait([line], timeout=0.3)
                gateway.submit([notice("resume", "ZVZZT")])
            assert line.result().decode() == output

    examples = [example for example in CLIENT_EXAMPLES if "mqtts" not in example[0]]
    [following] = [example for example in examples if "changes()" in example[0]]
    async with example_gateway(tmp_path) as gateway:
        others = asyncio.gather(*(ends(*example) for example in examples if example is not following))
        await follows(*following)
