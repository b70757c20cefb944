"""The three commands as processes. They share one story, since most of it is waiting for deadlines to pass."""

import asyncio
import json
import os
import subprocess
import time
from contextlib import closing

import pytest
from typer.testing import CliRunner

from examples.kafka_reader import KafkaHalts
from feeds.errors import InputError
from gateway.bridges.kafka import open_kafka
from gateway.cli import app
from tests.support.bridges import Together, check_fails_closed, site
from tests.support.buses import redis_server, tansu, webhook_server


async def test_from_a_udp_halt_to_each_reader_with_the_gateway_and_the_bridges_killed(tmp_path):
    def by_redis_cli(symbol):
        look_up = ["FCALL_RO", "halts_can_trade", "2", "{halts}:live", "{halts}:state", symbol]
        return subprocess.check_output(["redis-cli", "-u", redis.url, *look_up]) == b"1\n"

    def by_the_last_post(symbol):
        last = json.loads(hook.posts[-1]) if hook.posts else {"valid_until_ms": 0}
        return time.time() * 1000 < last["valid_until_ms"] and last["verdicts"].get(symbol, {}).get("may_trade")

    with redis_server(tmp_path) as redis, tansu(tmp_path) as kafka, site(tmp_path) as running:
        async with webhook_server() as hook, open_kafka("halts", {"bootstrap_servers": kafka.url}):
            posting = ["--url-env", "HOOK", "--watch", "aapl,ZVZZT", "--heartbeat"]
            bridges = Together(
                running.bridge("redis", "--url", redis.url),
                running.bridge("kafka", "--server", kafka.url),
                webhook := running.bridge("webhook", *posting, env=os.environ | {"HOOK": hook.url}),
            )
            with bridges, closing(KafkaHalts(kafka.url)) as consumer:
                story = check_fails_closed(running, bridges, [by_redis_cli, consumer.can_trade, by_the_last_post])
                await asyncio.to_thread(asyncio.run, story)  # It blocks, and this loop serves the webhook.

    told = [(alert["kind"], alert.get("symbol")) for post in hook.posts for alert in json.loads(post)["alerts"]]
    rest = iter(told)
    expected = [("halted", "ZVZZT"), ("gateway_lost", None), ("gateway_back", None), ("halted", "AAPL")]
    assert all(alert in rest for alert in [*expected, ("bridge_stopped", None)]), told
    assert "s3cr3t" not in webhook.log.read_text()


@pytest.mark.parametrize(
    ("arguments", "secret", "message"),
    [
        ("redis", "", "name the server"),
        ("redis --url-env SECRET", "127.0.0.1:1/s3cr3t", "not a Redis URL"),
        ("redis --url-env SECRET", "redis://127.0.0.1:1?pasword=s3cr3t", "not a Redis URL"),
        ("redis --url redis://:s3cr3t@127.0.0.1:1", "", "any user can see"),
        ("redis --url redis://127.0.0.1:1 --namespace a}b", "", "--namespace must"),
        ("kafka --server 127.0.0.1", "", "HOST:PORT"),
        ("kafka --server 127.0.0.1:1 --topic a/b", "", "--topic must"),
        ("kafka --server 127.0.0.1:1 --kafka-password-env SECRET", "s3cr3t", "a login needs"),
        ("webhook", "", "is a secret"),
        ("webhook --url-env http://127.0.0.1:1/s3cr3t", "", "is not set"),
        ("webhook --url-env SECRET", "127.0.0.1:1/s3cr3t", "must be a URL"),
        ("webhook --url-env SECRET --format ntfy", "http://127.0.0.1:1/", "end with its topic"),
        ("webhook --url-env SECRET --watch ,", "http://127.0.0.1:1/s3cr3t", "--watch is empty"),
        ("webhook --url-env SECRET --heartbeat", "http://127.0.0.1:1/s3cr3t", "needs --watch"),
    ],
)
def test_a_bad_option_is_refused_without_quoting_a_secret(arguments, secret, message, monkeypatch):
    monkeypatch.setattr("gateway.logs.configure_logging", lambda level: None)
    command = ["bridge", *arguments.split(), "--broker", "mqtt://127.0.0.1:1"]
    error = CliRunner().invoke(app, command, env={"SECRET": secret}).exception
    assert isinstance(error, InputError) and message in str(error) and "s3cr3t" not in str(error)
