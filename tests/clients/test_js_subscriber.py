"""The JavaScript example against the real daemon, on its embedded broker."""

import asyncio
import subprocess

from tests.faults.rig import Exchange, gateway_on
from tests.support.node import JS, needs_node


@needs_node
async def test_from_a_udp_halt_to_node_and_stale_when_the_gateway_is_killed(tmp_path):
    async def until_it_prints(*lines):
        awaited = set(lines)
        async with asyncio.timeout(30):
            while awaited:
                line = (await node.stdout.readline()).decode().strip()
                assert line, "it ended"
                awaited.discard(line)

    with Exchange() as exchange:
        exchange.list("AAPL", "BRK.B")
        with gateway_on(None, tmp_path, exchange.source(more='hours = "always"')) as gateway:
            command = ["node", "example.js", gateway.mqtt_url, "AAPL", "BRK.B"]
            node = await asyncio.create_subprocess_exec(*command, cwd=JS, stdout=asyncio.subprocess.PIPE)
            try:
                await until_it_prints("AAPL ok", "BRK.B ok")
                exchange.halt("BRK.B")
                await until_it_prints("BRK.B regulatory_halt")
                exchange.resume("BRK.B")
                await until_it_prints("BRK.B ok")
                gateway.kill()
                await until_it_prints("AAPL stale", "BRK.B stale")
            finally:
                node.kill()
                await node.wait()


@needs_node
def test_a_misspelt_option_is_refused():
    program = 'import { Replica } from "./src/replica.js"; new Replica({ require_complete: true });'
    ran = subprocess.run(["node", "--input-type=module", "-e", program], cwd=JS, capture_output=True, text=True)
    assert '"require_complete" is not an option' in ran.stderr
