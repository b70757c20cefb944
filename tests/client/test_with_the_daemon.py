"""The client's promises, with the real daemon in a process of its own and Mosquitto as it comes."""

import asyncio
import signal

from haltstate import HaltClient
from tests.support.brokers import mosquitto
from tests.support.daemon import NOTICES_SOURCE, GatewayProcess, notice_line, write_config
from tests.support.fake_gateway import many_symbols, until


async def test_a_late_joiner_knows_every_halt_and_is_stale_when_it_should_be(tmp_path):
    symbols = many_symbols(3000)
    with mosquitto(tmp_path) as broker:
        config = write_config(tmp_path, NOTICES_SOURCE + 'covers = ["XNAS"]\n', mqtt=f'url = "{broker.url}"')
        with GatewayProcess(config) as gateway:
            gateway.write(
                notice_line("listing", "AAPL"),
                notice_line("listing", "IBM", market="XNYS"),
                *(notice_line("halt", symbol, reason="news_pending") for symbol in symbols),
            )
            async with HaltClient(broker.url) as early:
                await until(lambda: early.verdict(symbols[-1]).why == "regulatory_halt" and early.can_trade("AAPL"))

            async with HaltClient(broker.url) as halts:
                assert [state.symbol for state in halts.halted()] == symbols
                assert [halts.verdict(symbol).why for symbol in ("AAPL", "IBM")] == ["ok", "stale"]

                gateway.process.send_signal(signal.SIGSTOP)
                await until(lambda: halts.verdict("AAPL").why == "stale", timeout=5)
                gateway.process.send_signal(signal.SIGCONT)
                await until(lambda: halts.can_trade("AAPL"))

                gateway.process.kill()
                await until(lambda: halts.verdict("AAPL").why == "stale", timeout=1)

                await asyncio.to_thread(gateway.start)
                await until(lambda: halts.can_trade("AAPL"))
                assert len(halts.halted()) == 3000


async def test_with_the_embedded_broker_wide_halts_apply_and_a_kill_is_stale_at_once(tmp_path):
    with GatewayProcess(write_config(tmp_path)) as gateway:
        gateway.write(notice_line("listing", "AAPL"))
        async with HaltClient(gateway.mqtt_url) as halts:
            await until(lambda: halts.can_trade("AAPL", "IEXG"))
            gateway.write(notice_line("venue_halt", "*", via="direct", market="IEXG"))
            await until(lambda: halts.verdict("AAPL", "IEXG").why == "operational_halt")
            assert halts.can_trade("AAPL", "XNAS")
            gateway.write(notice_line("halt", "*", reason="sip_halt"))
            await until(lambda: halts.verdict("AAPL").why == "regulatory_halt")
            gateway.process.kill()
            await until(lambda: halts.verdict("AAPL").why == "stale", timeout=1)
