"""The shipped Mosquitto config and ACL, with real certificates and passwords."""

import asyncio
import os
import shutil
import ssl
import subprocess

import msgspec
import pytest
from structlog.testing import capture_logs

from feeds.errors import InputError
from gateway.mqtt.settings import MqttSettings
from haltstate import HaltClient
from tests.support import ROOT, until
from tests.support.bridges import BridgeProcess
from tests.support.brokers import mosquitto
from tests.support.examples import CLIENT_EXAMPLES, running_example
from tests.support.fake_gateway import FakeView, publishing

CONFIG = ROOT / "config"
PASSWORDS = {"gateway": "g-s3cret", "desk": "d-s3cret"}


def shipped(name):
    lines = (CONFIG / name).read_text().splitlines()
    return "\n".join(line for line in lines if not line.startswith("listener"))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("openssl or mosquitto is not installed")
    folder = tmp_path_factory.mktemp("site")
    (folder / "certs").mkdir()

    def run(command):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)

    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    run(f"{new} -subj /CN=ca -keyout certs/ca.key -out certs/ca.pem -addext keyUsage=keyCertSign")
    for name in ("broker", "client"):
        run(
            f"{new} -subj /CN={name} -keyout certs/{name}.key -out certs/{name}.pem -CA certs/ca.pem "
            "-CAkey certs/ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
        )
    (folder / "passwords").touch(0o600)
    for user, password in PASSWORDS.items():
        run(f"mosquitto_passwd -b passwords {user} {password}")
        (folder / user).write_text(password + "\n")
    shutil.copy(CONFIG / "mosquitto.acl", folder)
    with mosquitto(folder, shipped("mosquitto.conf").replace("/etc/mosquitto", str(folder))) as broker:
        yield folder, f"mqtts://127.0.0.1:{broker.port}"


def gateway(site, view, user="gateway", password_of=None):
    folder, url = site
    return publishing(
        view,
        url,
        username=user,
        password_file=folder / (password_of or user),
        ca_file=folder / "certs/ca.pem",
        cert_file=folder / "certs/client.pem",
        key_file=folder / "certs/client.key",
    )


def client(site, password=PASSWORDS["desk"], trusting=True, certificate=True, host="127.0.0.1", **options):
    folder, url = site
    tls = ssl.create_default_context(cafile=folder / "certs/ca.pem" if trusting else None)
    if certificate:
        tls.load_cert_chain(folder / "certs/client.pem", folder / "certs/client.key")
    return HaltClient(url.replace("127.0.0.1", host), username="desk", password=password, tls=tls, **options)


async def test_the_gateway_publishes_and_a_desk_reads(site):
    (view := FakeView()).listings.update(dict.fromkeys(map(str, range(20_000)), "XNAS"))  # Many TLS records.
    async with gateway(site, view), client(site) as halts:
        assert halts.can_trade("AAPL")
        view.halt("AAPL")
        await until(lambda: halts.verdict("AAPL").why == "regulatory_halt")


async def test_a_bridge_logs_in_over_tls(site, tmp_path):
    folder, url = site
    login = f"--username desk --password-file desk --broker {url}"
    tls = "--ca-file certs/ca.pem --cert-file certs/client.pem --key-file certs/client.key"
    arguments = ["shm", "--path", tmp_path / "halts", *login.split(), *tls.split()]
    async with gateway(site, FakeView()):
        with BridgeProcess(arguments, tmp_path / "log", cwd=folder) as bridge:
            await until(lambda: '"event": "live"' in bridge.log.read_text())
    assert PASSWORDS["desk"] not in bridge.log.read_text()


async def test_the_example_in_the_docs(site):
    [(code, output)] = [example for example in CLIENT_EXAMPLES if "mqtts" in example[0]]
    environment = os.environ | {"MQTT_PASSWORD": PASSWORDS["desk"]}
    async with gateway(site, FakeView()), running_example(code, site[1], cwd=site[0], env=environment) as process:
        assert (await process.communicate())[0].decode() == output


async def test_a_desk_cannot_publish(site):
    async with gateway(site, FakeView()) as publisher:
        await until(lambda: publisher.in_sync)
        await publisher.close()
    async with gateway(site, FakeView(), user="desk") as publisher:
        await until(lambda: publisher.published > 3)
        async with client(site, timeout=0) as halts:
            assert not (await until(lambda: halts.heartbeats()["halts"])).online


@pytest.mark.parametrize(
    ("fault", "error", "words"),
    [
        ({"password": "wrong-s3cret"}, ConnectionRefusedError, "Not authorized"),
        ({"trusting": False}, ConnectionRefusedError, "certificate verify failed"),
        ({"host": "localhost"}, ConnectionRefusedError, "Hostname mismatch"),
        ({"certificate": False, "timeout": 0.5}, TimeoutError, "mqtts://127.0.0.1"),
    ],
)
async def test_a_client_that_is_turned_away_says_why(site, caplog, fault, error, words):
    with pytest.raises(error, match=words) as raised:
        await client(site, **fault).__aenter__()
    assert "s3cret" not in str(raised.value) + caplog.text


async def test_a_gateway_with_the_wrong_password_says_so_once(site):
    with capture_logs() as logs:
        async with gateway(site, FakeView(), password_of="desk") as publisher:
            await until(lambda: logs)
            await asyncio.sleep(0.4)
            assert not publisher.connected
    assert len(logs) == 1 and "Not authorized" in logs[0]["problem"] and "s3cret" not in str(logs)


async def test_the_local_config_needs_no_login(tmp_path):
    with mosquitto(tmp_path, shipped("mosquitto-local.conf")) as broker:
        async with publishing(FakeView(), broker.url) as publisher:
            await until(lambda: publisher.in_sync)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"url": "mqtt://gateway:s3cret@127.0.0.1"}, "must not hold a user or a password"),
        ({"url": "mqtt://gateway:s3cret"}, "mqtt://HOST"),
        ({"url": "127.0.0.1:1883"}, "mqtt://HOST"),
        ({"url": []}, "empty list"),
        ({"prefix": "halts/#"}, "not a topic prefix"),
        ({"username": "gateway"}, "embedded broker has no logins"),
        ({"url": "mqtt://127.0.0.1", "password_env": "X"}, "needs a username"),
        ({"url": "mqtt://127.0.0.1", "ca_file": "ca.pem"}, "mqtts://"),
        ({"password": "s3cret"}, "unknown field"),
    ],
)
def test_bad_settings(table, words):
    with pytest.raises(msgspec.ValidationError, match=words) as raised:
        msgspec.convert(table, MqttSettings, dec_hook=lambda kind, value: kind(value))
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize("key", ["ca_file", "cert_file"])
def test_a_missing_certificate_is_named(tmp_path, key):
    with pytest.raises(InputError, match=rf"mqtt.{key}: .*absent.pem"):
        MqttSettings(url="mqtts://127.0.0.1", **{key: tmp_path / "absent.pem"}).tls()
