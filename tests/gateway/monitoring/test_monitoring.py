"""The shipped alerts, dashboard and deployment files, against the real daemon and the real tools."""

import asyncio
import json
import re
import shutil
import socket
import subprocess
import sys
import time

import aiohttp
import pytest

from feeds.utp.encode import utp_action, utp_directory
from feeds.wire.encode import mold_packet
from gateway.config import load_config
from tests.support import ROOT, free_port, free_udp_port
from tests.support.console import table
from tests.support.daemon import daemon

ALERTS = (ROOT / "config/alerts.yml").read_text()
DASHBOARD = json.loads((ROOT / "config/grafana-dashboard.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"{tool} is not installed")


def run(*command):
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False)
    assert done.returncode == 0, done.stdout
    return done.stdout


def metric_names(text):
    return {re.sub(r"_(bucket|sum|count)$", "", name) for name in re.findall(r"\bhalt_gateway_\w+", text)}


@pytest.fixture
async def gateway(tmp_path):
    """The daemon, with a feed that keeps pausing symbols."""
    port = free_udp_port()

    async def feed():
        with socket.socket(type=socket.SOCK_DGRAM) as line:
            for number in range(10**4):
                symbol, now = "".join(chr(65 + int(digit)) for digit in f"{number:04}"), time.time_ns()
                messages = [utp_directory(symbol, now), utp_action(symbol, "P", now, "LUDP")]
                line.sendto(mold_packet(2 * number + 1, messages), ("127.0.0.1", port))
                await asyncio.sleep(0.05)

    async with daemon(tmp_path, f'[[source]]\nname = "a"\nformat = "utp"\nlines = ["udp://127.0.0.1:{port}"]') as it:
        feeding = asyncio.create_task(feed())
        yield it
        feeding.cancel()


def test_each_alert_has_a_runbook_entry_and_a_test_that_fires_it():
    alerts = re.findall(r"- alert: (\w+)", ALERTS)
    assert len(alerts) >= 8
    assert re.findall(r"runbook: docs/guides/runbook.md#(\w+)", ALERTS) == [alert.lower() for alert in alerts]
    assert re.findall(r"^## (Halt\w+)$", (ROOT / "docs/guides/runbook.md").read_text(), re.MULTILINE) == alerts
    assert set(
        re.findall(r'alertname="(\w+)"', (ROOT / "tests/gateway/monitoring/alerts_test.yml").read_text())
    ) == set(alerts)


async def test_the_reference_lists_what_is_exported_and_nothing_else_is_used(gateway):
    exported = metric_names(gateway.metrics().decode())
    listed = [entry.split("`")[1] for _, names in table("guides/monitoring.md", "About") for entry in names.split(", ")]
    assert {f"halt_gateway_{name}" for name in listed} == exported
    assert metric_names(ALERTS + " ".join(QUERIES) + (ROOT / "docs/guides/runbook.md").read_text()) <= exported


@needs("promtool")
def test_promtool_passes_the_rules():
    assert "SUCCESS" in run("promtool", "test", "rules", ROOT / "tests/gateway/monitoring/alerts_test.yml")
    assert "SUCCESS" in run("promtool", "check", "config", ROOT / "config/prometheus.yml")
    assert "SUCCESS" in run("promtool", "check", "config", "--syntax-only", ROOT / "docker/prometheus.yml")


@needs("prometheus")
async def test_every_dashboard_query_has_an_answer_from_a_real_prometheus(gateway, tmp_path):
    instance, address = gateway.http_url.removeprefix("http://").rstrip("/"), f"127.0.0.1:{free_port()}"
    shipped = (ROOT / "config/prometheus.yml").read_text()
    (tmp_path / "prometheus.yml").write_text(shipped.replace("127.0.0.1:8750", instance).replace(": 5s", ": 500ms"))
    (tmp_path / "alerts.yml").write_text(ALERTS)
    queries = [query.replace("$instance", instance).replace("$__rate_interval", "1m") for query in QUERIES]

    async def ask(path, **params):
        async with session.get(f"http://{address}/api/v1/{path}", params=params) as reply:
            assert reply.status in (200, 503), await reply.text()
            return (await reply.json())["data"] if reply.status == 200 else {}

    async def unanswered():
        try:
            results = {query: (await ask("query", query=query)).get("result", ()) for query in queries}
            rules = [rule for group in (await ask("rules")).get("groups", ()) for rule in group["rules"]]
        except aiohttp.ClientConnectionError:
            return ["Prometheus itself"]
        empty = [query for query, result in results.items() if all(each["value"][1] == "NaN" for each in result)]
        return empty + [rule["name"] for rule in rules if rule["health"] != "ok"]

    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=warn"]
    with subprocess.Popen([*command, f"--web.listen-address={address}"], cwd=tmp_path) as prometheus:
        try:
            async with aiohttp.ClientSession() as session:
                deadline = time.monotonic() + 60
                while left := await unanswered():
                    assert time.monotonic() < deadline, left
                    await asyncio.sleep(1)
        finally:
            prometheus.kill()


@needs("systemd-analyze")
def test_systemd_accepts_the_unit(tmp_path):
    unit = (ROOT / "config/halt-gateway.service").read_text()
    (tmp_path / "halt-gateway.service").write_text(unit.replace("/opt/halt-gateway/bin/halt-gateway", sys.executable))
    assert "halt-gateway.service" not in run("systemd-analyze", "verify", tmp_path / "halt-gateway.service")


def test_the_container_files_agree_with_the_repository():
    docker = ROOT / "docker"
    compose, dockerfile = (docker / "compose.yml").read_text(), (docker / "Dockerfile").read_text()
    copied = {name for line in re.findall(r"^COPY (?!--)(.+) \S+$", dockerfile, re.MULTILINE) for name in line.split()}
    assert copied == set(re.findall(r"^!(.+)", (docker / "Dockerfile.dockerignore").read_text(), re.MULTILINE))
    mounted = [docker / name for name in re.findall(r"- (\.[^:]+):/", compose)]
    assert [path for path in [*mounted, *(ROOT / name for name in copied)] if not path.exists()] == []
    assert re.findall(r"ports:(.{13})", compose) == [' ["127.0.0.1:'] * 4

    config = load_config(docker / "gateway.toml")
    assert f"VOLUME {config.gateway.state_dir}\n" in dockerfile
    assert f'"{config.http.allowed_hosts[0]}:{config.http.address[1]}"' in (docker / "prometheus.yml").read_text()
