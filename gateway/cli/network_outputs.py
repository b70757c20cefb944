"""`bridge redis`, `bridge kafka` and `bridge webhook`: each checks its options, and returns what the bridge runs."""

import re
from enum import StrEnum, auto
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

import typer

from feeds.errors import InputError
from gateway.cli.bridge import Serve

UrlEnv = Annotated[str | None, typer.Option(metavar="VARIABLE", help="Holds the URL.")]
UrlFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Holds the URL.")]

_NAME = re.compile(r"[A-Za-z0-9_-][A-Za-z0-9._-]{0,248}")
_SERVER = re.compile(r"([\w.-]+|\[[0-9A-Fa-f:]+\]):(\d{1,5})", re.ASCII)


class Mechanism(StrEnum):
    PLAIN = "PLAIN"
    SCRAM_SHA_256 = "SCRAM-SHA-256"
    SCRAM_SHA_512 = "SCRAM-SHA-512"


class BodyFormat(StrEnum):
    JSON = auto()
    SLACK = auto()
    DISCORD = auto()
    NTFY = auto()


def redis(
    url: Annotated[str | None, typer.Option("--url", metavar="URL", help="Such as redis://127.0.0.1:6379/0.")] = None,
    url_env: UrlEnv = None,
    url_file: UrlFile = None,
    namespace: Annotated[str, typer.Option(metavar="NAME", help="The keys start with {NAME}:")] = "halts",
) -> Serve:
    """Keep verdicts, and a stream of changes, in Redis or Valkey."""
    _need("redis", "redis")
    from feeds.transport.secrets import read_secret
    from gateway.bridges.mirror import mirror
    from gateway.bridges.redis.output import connect, open_redis

    secret = read_secret(url_env, url_file)
    address = url or secret
    if not address or (url and secret):
        raise InputError("name the server with one of --url, --url-env and --url-file")
    try:
        has_password = "password" in connect(address).connection_pool.connection_kwargs
    except ValueError:
        raise InputError("that is not a Redis URL; use redis://HOST:PORT/DB, rediss://... or unix://PATH") from None
    if url and has_password:
        raise InputError("any user can see --url; put a URL that holds a password in --url-env or --url-file")
    _check_name("--namespace", namespace)
    return lambda halts: mirror(halts, lambda: open_redis(address, namespace))


def kafka(
    server: Annotated[list[str], typer.Option(metavar="HOST:PORT", help="A bootstrap server. May be repeated.")],
    topic: Annotated[str, typer.Option(metavar="NAME", help="It is created if it is not there.")] = "halts",
    kafka_tls: Annotated[bool, typer.Option("--kafka-tls", help="Implied by the three files below.")] = False,
    kafka_ca_file: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: the system's.")] = None,
    kafka_cert_file: Annotated[Path | None, typer.Option(metavar="FILE", help="A client certificate.")] = None,
    kafka_key_file: Annotated[Path | None, typer.Option(metavar="FILE", help="Its key, if kept apart.")] = None,
    kafka_username: Annotated[str | None, typer.Option(metavar="NAME", help="The SASL login.")] = None,
    kafka_password_env: Annotated[str | None, typer.Option(metavar="VARIABLE", help="Holds the password.")] = None,
    kafka_password_file: Annotated[Path | None, typer.Option(metavar="FILE", help="Holds the password.")] = None,
    kafka_mechanism: Annotated[Mechanism, typer.Option(case_sensitive=False)] = Mechanism.SCRAM_SHA_512,
) -> Serve:
    """Write verdicts and heartbeats to one ordered, compacted Kafka topic."""
    _need("aiokafka", "kafka")
    import ssl

    from feeds.transport.secrets import read_secret
    from gateway.bridges.kafka import open_kafka
    from gateway.bridges.mirror import mirror
    from gateway.mqtt.settings import tls_context

    servers = _split(server)
    if not servers or not all((found := _SERVER.fullmatch(each)) and 0 < int(found[2]) < 65536 for each in servers):
        raise InputError("--server must be HOST:PORT, such as 127.0.0.1:9092")
    _check_name("--topic", topic)
    if kafka_key_file and not kafka_cert_file:
        raise InputError("--kafka-key-file needs --kafka-cert-file")
    password = read_secret(kafka_password_env, kafka_password_file)
    if bool(password) != bool(kafka_username):
        raise InputError("a login needs --kafka-username, and --kafka-password-env or --kafka-password-file")
    tls = tls_context(kafka_ca_file, kafka_cert_file, kafka_key_file, names=("--kafka-ca-file", "--kafka-cert-file"))
    tls = tls or (ssl.create_default_context() if kafka_tls else None)
    connection: dict[str, Any] = {
        "bootstrap_servers": servers,
        "security_protocol": ("SASL_" if password else "") + ("SSL" if tls else "PLAINTEXT"),
        "ssl_context": tls,
        "sasl_mechanism": kafka_mechanism.value,
        "sasl_plain_username": kafka_username,
        "sasl_plain_password": password,
    }
    return lambda halts: mirror(halts, lambda: open_kafka(topic, connection))


def webhook(
    url_env: UrlEnv = None,
    url_file: UrlFile = None,
    body_format: Annotated[BodyFormat, typer.Option("--format", case_sensitive=False)] = BodyFormat.JSON,
    watch: Annotated[
        list[str] | None, typer.Option(metavar="SYMBOLS", help="Such as AAPL,BRK.B. Default: every symbol.")
    ] = None,
    heartbeat: Annotated[
        bool, typer.Option("--heartbeat", help="Post the watchlist's verdicts at least each second, as JSON.")
    ] = False,
) -> Serve:
    """Post an alert for each halt and resume, and when the gateway is lost or back."""
    from feeds.market.symbols import parse_symbol
    from feeds.transport.secrets import read_secret
    from feeds.transport.urls import check_url
    from gateway.bridges.webhook.output import Webhook

    url = read_secret(url_env, url_file)
    if url is None:
        raise InputError("a webhook's URL is a secret, so name its place with --url-env or --url-file")
    try:
        check_url("the webhook's address", url)
    except ValueError as error:
        raise InputError(str(error)) from None
    if body_format == BodyFormat.NTFY and not urlsplit(url).path.strip("/"):
        raise InputError("an ntfy URL must end with its topic, as in https://HOST/TOPIC")
    watchlist = {parse_symbol(typed) for typed in _split(watch or [])}
    if watch and not watchlist:
        raise InputError("--watch is empty; name symbols, or leave it out to watch every symbol")
    if heartbeat and not (watchlist and body_format == BodyFormat.JSON):
        raise InputError("--heartbeat needs --watch and --format json")
    return Webhook(url, body_format, watchlist, heartbeat).serve


def _need(module: str, extra: str) -> None:
    if find_spec(module) is None:
        raise InputError(f"this bridge needs an extra: pip install 'halt-gateway[{extra}]'")


def _check_name(option: str, name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(f"{option} must be made of letters, digits and ._-")


def _split(values: list[str]) -> list[str]:
    return [part.strip() for value in values for part in value.split(",") if part.strip()]
