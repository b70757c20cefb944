"""A market-wide circuit breaker over 13,000 symbols, or fewer in an ordinary run."""

import json
from itertools import pairwise

import pytest

from feeds.utp.encode import utp_breaker
from haltstate import HaltClient
from tests.faults.rig import FULL, Clock, full_size_only, gateway_on, measured, megabytes, symbols, timed
from tests.support import until
from tests.support.brokers import Subscriber, mosquitto

NAMES = symbols(13_000 if FULL else 2000)


class Recorder(Subscriber):
    """Decodes nothing until asked, so as to keep up."""

    def _on_message(self, client, userdata, message):
        if not message.retain:
            self.messages.append((message.topic.split("/")[2], message.payload))

    def decoded(self, *topics):
        return [(topic, json.loads(payload)) for topic, payload in self.messages if topic in topics]


@pytest.mark.parametrize("embedded", [False, pytest.param(True, marks=full_size_only)], ids=["mosquitto", "embedded"])
async def test_market_comes_first_no_state_is_lost_and_nothing_starves(tmp_path, exchange, embedded):
    figures, clock = {}, Clock(tmp_path, exchange)
    exchange.list(*NAMES)
    with (
        mosquitto(tmp_path, "allow_anonymous true\nmax_queued_messages 100000") as broker,
        gateway_on(None if embedded else broker, tmp_path, exchange.source(), clock) as gateway,
    ):
        async with HaltClient(gateway.mqtt_url, timeout=30) as halts:
            await until(lambda: halts.can_trade(NAMES[0]) and halts.can_trade(NAMES[-1]))
            with Recorder(gateway.mqtt_port, qos=0) as recorder:
                with timed(figures, "all_states"):
                    exchange.send(utp_breaker(1, exchange.now()))
                    await until(lambda: halts.live and halts.market().breaker)
                    assert not any(map(halts.can_trade, NAMES))
                    exchange.halt(NAMES[-1])  # The last in line: its own halt must not wait for the other 12,999.
                    await until(lambda: halts.live and halts.state(NAMES[-2]).change == "halted", 60)
                await until(lambda: len(recorder.messages) > len(NAMES) and recorder.messages[-1][0] == "gateway")
                await until(lambda: len({state["symbol"] for _, state in recorder.decoded("state")}) == len(NAMES))
            figures["gateway_peak_mb"] = megabytes(gateway.process, "VmHWM")
            assert gateway.metric("broker_reconnects_total") == gateway.metric("broker_overflows_total") == 0

        if embedded:
            with timed(figures, "late_join"):
                async with HaltClient(gateway.mqtt_url, timeout=30) as late:
                    assert len(late.halted()) == len(NAMES)

    (first, market), *states = recorder.decoded("market", "state")
    assert (first, market["breaker"]["reason"]) == ("market", "market_wide_1")
    assert min(state["seq"] for _, state in states) == market["seq"] + 1
    assert {state["symbol"] for topic, state in states if topic == "state" and not state["tradable"]} == set(NAMES)
    own = next(place for place, (_, state) in enumerate(states) if state["halt"]["reason"] == "news_pending")
    beats = [beat for _, beat in recorder.decoded("gateway")]
    assert all(beat["online"] and beat["coverage"]["XNAS"]["level"] == "official" for beat in beats)
    measured(
        "a breaker, " + ("embedded broker" if embedded else "Mosquitto"),
        **figures,
        own_halt_at_place=own,
        longest_between_heartbeats=max((b["uptime"] - a["uptime"] for a, b in pairwise(beats)), default=0.0),
        most_lag=max(beat["lag"] for beat in beats),
        **{f"{topic}_bytes": len(payload) for topic, payload in sorted(recorder.messages, key=lambda m: len(m[1]))},
    )
