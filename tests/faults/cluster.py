"""The files in config/cluster, run on loopback with only addresses, ports and paths replaced."""

import json
import os
import random
import re
import shutil
import socket
import ssl
import subprocess
import urllib.request
from contextlib import ExitStack, suppress

import pytest

from gateway.mqtt.broker import find_nats_server
from gateway.mqtt.connection import Connection
from haltstate import HaltClient
from haltstate.address import Address
from tests.faults.rig import ROOT
from tests.support import GATEWAY
from tests.support.brokers import Broker
from tests.support.daemon import GatewayProcess

SHIPPED = ROOT / "config" / "cluster"
PASSWORDS = {"GATEWAY_A_PASSWORD": "a-s3cret", "GATEWAY_B_PASSWORD": "b-s3cret", "DESK_PASSWORD": "d-s3cret"}
NODES = ("nats-1", "nats-2", "nats-3")


class Cluster(ExitStack):
    def __init__(self, folder, listed):
        super().__init__()
        self._folder = folder
        ports = _free_ports()
        self._ports = {node: {port: next(ports) for port in ("4222", "6222", "8222", "8883")} for node in NODES}
        self.nodes = {node: self._node(node) for node in NODES}
        _make_certificates(folder)
        rows = "".join(f"Y|{name}|A stock|Q|Q|N|100|N|N||{name}|N\n" for name in listed)
        (folder / "nasdaqtraded.txt").write_text(
            "Nasdaq Traded|Symbol|Security Name|Listing Exchange|Market Category|ETF|Round Lot Size|Test Issue|"
            f"Financial Status|CQS Symbol|NASDAQ Symbol|NextShares\n{rows}File Creation Time: 0302202606:00|||||\n"
        )

    def __enter__(self):
        with ExitStack() as started:
            for node in self.nodes.values():
                started.enter_context(node)
            self.push(started.pop_all())
        return self

    def gateway(self, name, exchange, clock=None):
        text = self._local((SHIPPED / f"gateway-{name}.toml").read_text())
        text = text.replace("/var/lib/halt-gateway", f"var-{name}").replace("127.0.0.1:8750", "127.0.0.1:0")
        text = re.sub(r"(?m)^lines = .*", f'lines = ["{exchange.new_line()}"]', text)
        text = re.sub(r"(?m)^rerequest = .*", f'rerequest = ["{exchange.request_url}"]', text)
        assert set(re.findall(r"://([^:]*)", text)) == {"127.0.0.1"}
        (config := self._folder / f"gateway-{name}.toml").write_text(text)
        return GatewayProcess(config, clock.command if clock else GATEWAY, cwd=ROOT, env=os.environ | PASSWORDS)

    def urls(self, first=NODES[0]):
        return [f"mqtts://127.0.0.1:{self.nodes[node].port}" for node in sorted(NODES, key=lambda n: n != first)]

    def client(self, first=NODES[0], **options):
        tls = ssl.create_default_context(cafile=self._folder / "ca.pem")
        login = {"username": "desk", "password": PASSWORDS["DESK_PASSWORD"], "tls": tls, "timeout": 90}
        return HaltClient(self.urls(first), prefixes=["halts-a", "halts-b"], **login | options)

    def connection(self):
        """For a plain subscriber."""
        tls = ssl.create_default_context(cafile=self._folder / "ca.pem")
        return Connection(Address.parse(self.urls()[0]), username="desk", password=PASSWORDS["DESK_PASSWORD"], tls=tls)

    def node_of(self, gateway):
        url = gateway.logged("publishing")[-1]["broker"]
        return next(name for name, node in self.nodes.items() if url.endswith(f":{node.port}"))

    def leaders(self):
        """Of JetStream as a whole ("meta"), and of each stream. None until every replica is up to date."""
        found = {}
        for node in NODES:
            report = self._ask(node, "jsz?streams=true")
            if not report or not self._ask(node, "healthz"):
                return None
            found["meta"] = report["meta_cluster"].get("leader")
            for account in report.get("account_details", ()):
                found |= {each["name"]: each["cluster"].get("leader") for each in account.get("stream_detail", ())}
        return found if all(found.values()) else None

    def _ask(self, node, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with suppress(OSError), opener.open(f"http://127.0.0.1:{self._ports[node]['8222']}/{path}", timeout=5) as reply:
            return json.load(reply)

    def _node(self, node):
        ports, config = self._ports[node], self._folder / f"{node}.conf"
        text = self._local((SHIPPED / "nats.conf").read_text())
        text = re.sub(r'"(?:0\.0\.0\.0|127\.0\.0\.1):(\d+)"', lambda found: f'"127.0.0.1:{ports[found[1]]}"', text)
        config.write_text(text.replace("/etc/nats", str(self._folder)).replace("/var/lib/nats", str(self.store(node))))
        environment = [f"{name}={value}" for name, value in (PASSWORDS | {"NODE": node}).items()]
        command = ["env", *environment, find_nats_server(), "-c", str(config)]
        return Broker(command, ports["8883"], self._folder / f"{node}.log")

    def store(self, node):
        return self._folder / node

    def _local(self, text):
        return re.sub(r"(nats-\d):(\d+)", lambda found: f"127.0.0.1:{self._ports[found[1]][found[2]]}", text)


def _free_ports():
    """Below those that the kernel hands out, one of which a node's own connections could take first."""
    for port in random.sample(range(10_000, 32_000), 1000):
        with suppress(OSError):
            socket.create_server(("127.0.0.1", port)).close()
            yield port


def _make_certificates(folder):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    for command in (
        f"{new} -subj /CN=ca -keyout ca.key -out ca.pem -addext keyUsage=keyCertSign",
        f"{new} -subj /CN=node -keyout node.key -out node.pem -CA ca.pem -CAkey ca.key "
        "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
