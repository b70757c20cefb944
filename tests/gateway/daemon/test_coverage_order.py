"""Better coverage never overtakes the halts that were learnt with it, over MQTT or HTTP."""

import aiohttp
import pytest

from gateway.engine import work_queue
from tests.support import until
from tests.support.brokers import Subscriber, mosquitto
from tests.support.daemon import Clock, daemon, notice, notice_line
from tests.support.web import Site, many_symbols

SYMBOLS = many_symbols(300)


@pytest.mark.parametrize("slow", ["engine", "broker"])
async def test_completeness_returns_only_behind_every_halt(tmp_path, monkeypatch, slow):
    clock = Clock("10:00")
    with mosquitto(tmp_path) as broker, Subscriber(broker.port, qos=0) as subscriber:
        async with (
            daemon(tmp_path, clock=clock, mqtt=f'url = "{broker.url}"') as running,
            aiohttp.ClientSession() as session,
        ):
            site = Site(running, session, clock, tmp_path)
            await until(lambda: not running.unready())
            async with site.events() as events:
                with monkeypatch.context() as patch:
                    if slow == "engine":
                        patch.setattr(work_queue, "URGENT_BATCH", 0)
                    else:
                        patch.setattr(running._publisher._outbox, "_has_room", lambda: False)
                        patch.setattr(running._publisher._outbox, "_backlog_is_old", lambda: False)
                    running.submit([notice("halt", symbol, at=clock()) for symbol in SYMBOLS])
                    (tmp_path / "notices.jsonl").write_text(notice_line("source_complete", source="desk", at=clock()))
                    await until(lambda: all(link.is_complete for link in running._sources._sources))
                    for time in ("10:00", "10:01"):
                        clock.set(time)
                        assert not (await site.get("/v1/sources"))["coverage"]["XNAS"]["complete"]
                        running._publisher.send_heartbeat()
                halted = set()
                async for name, event in events:
                    if name == "state":
                        halted.add(event["symbol"])
                    elif name == "heartbeat" and event["coverage"]["XNAS"]["complete"]:
                        break
                assert halted == set(SYMBOLS)

            def first_vouching():
                beats = (payload for topic, payload, _ in list(subscriber.messages) if topic.endswith("/gateway"))
                return next((beat for beat in beats if beat["coverage"].get("XNAS", {}).get("complete")), None)

            assert (await until(first_vouching))["seq"] == running.view.seq > len(SYMBOLS)
