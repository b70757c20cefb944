"""`halt-gateway demo`: the real daemon and broker, simulated markets, and a real subscriber, all on loopback."""

import asyncio
from pathlib import Path
from tempfile import TemporaryDirectory

from gateway.config import parse_config
from gateway.daemon import Daemon
from gateway.demo import script
from gateway.demo.markets import Markets
from gateway.demo.subscriber import Subscriber
from haltstate import HaltClient


async def run_demo(*, keep: bool) -> None:
    with TemporaryDirectory(prefix="halt-gateway-demo-") as folder, Markets() as markets:
        path = Path(folder, "demo.toml")
        path.write_text(markets.config(usual_http_port=keep))
        async with Daemon(parse_config(path.read_text(), path), markets.clock) as daemon:
            beside = [asyncio.create_task(markets.beat()), asyncio.create_task(daemon.wait())]
            try:
                async with HaltClient(daemon.mqtt_url, timeout=30) as client:
                    subscriber = Subscriber(client)
                    await script.tell(markets, subscriber, daemon.submit)
                    if keep:
                        subscriber.invite(daemon.http_url, daemon.mqtt_url, path, markets.clock.day)
                        beside.append(asyncio.create_task(script.carry_on(markets)))
                        done, _ = await asyncio.wait(beside, return_when=asyncio.FIRST_COMPLETED)
                        done.pop().result()
            finally:
                for task in beside:
                    task.cancel()
