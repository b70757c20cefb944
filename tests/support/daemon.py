"""The real daemon on loopback, in this process or as one of its own."""

import json
import re
import signal
import subprocess
import time
import urllib.error
import urllib.request
from pathlib import Path

from feeds.notices.jsonl import decode_notice
from gateway.config import load_config
from gateway.daemon import Daemon
from haltstate import Timestamp
from tests.support import GATEWAY
from tests.support.notices import at

NOTICES_SOURCE = '[[source]]\nname = "desk"\nformat = "notices"\npath = "notices.jsonl"\n'


class Clock:
    """Runs at the real rate from wherever it was set."""

    def __init__(self, start):
        self.set(start)

    def set(self, clock):
        self._offset = at(clock) - time.monotonic_ns()

    def __call__(self):
        return time.monotonic_ns() + self._offset


def write_config(folder, sources=NOTICES_SOURCE, *, mqtt="embedded_port = 0", http="", gateway=""):
    """Each argument is TOML for that table. `sources` comes last, so it may hold other tables too."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "notices.jsonl").touch()
    listen = "" if "listen" in http else 'listen = "127.0.0.1:0"'
    path = folder / "gateway.toml"
    path.write_text(f"[gateway]\n{gateway}\n[mqtt]\n{mqtt}\n[http]\n{listen}\n{http}\n{sources}")
    return path


def daemon(folder, sources=NOTICES_SOURCE, *, clock=time.time_ns, **tables):
    """`async with daemon(tmp_path) as running`, then `running.submit([notice(...)])`."""
    return Daemon(load_config(write_config(folder, sources, **tables)), clock)


def notice_line(kind, symbol=None, **fields):
    """By default the SIP's word, now, about a Nasdaq listing."""
    line = {"source": "utp", "via": "sip", "market": "XNAS", "kind": kind, "at": time.time_ns()}
    if symbol is not None:
        line["symbol"] = symbol
    if kind in ("halt", "quote", "resume") and symbol != "*":
        line["listing_market"] = fields.get("market", "XNAS")
    line = {key: value for key, value in (line | fields).items() if value is not None}
    for key in ("at", "sent_at", "received_at", "until"):
        if isinstance(line.get(key), int):
            line[key] = str(Timestamp(line[key]))
    return json.dumps(line) + "\n"


def notice(kind, symbol=None, **fields):
    return decode_notice(notice_line(kind, symbol, **fields))


class GatewayProcess:
    """`with GatewayProcess(write_config(tmp_path)) as gateway`: `halt-gateway run`, ended on the way out."""

    def __init__(self, config, command=GATEWAY, **options):
        self.config, self.log, self._command, self._options = config, config.with_suffix(".log"), command, options

    def start(self):
        with self.log.open("w") as log:
            command = [*self._command, "run", "--config", str(self.config)]
            self.process = subprocess.Popen(command, stderr=log, **self._options)
        deadline = time.monotonic() + 60
        while not (started := self.logged("started")):
            assert self.process.poll() is None and time.monotonic() < deadline, self.log.read_text()
            time.sleep(0.01)
        self.mqtt_url, self.http_url = started[0]["mqtt"], started[0]["board"].rstrip("/")
        self.mqtt_port = int(self.mqtt_url.rpartition(":")[2])
        return self

    def logged(self, event):
        lines = self.log.read_text().splitlines(keepends=True)
        entries = (json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n"))
        return [entry for entry in entries if entry["event"] == event]

    def write(self, *lines):
        """Append to the followed notices file."""
        with self.config.with_name("notices.jsonl").open("a") as file:
            file.writelines(lines)

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(self.http_url + path, timeout=20) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def metric(self, name):
        """The value of a metric that has one series."""
        return float(re.search(rf"^halt_gateway_{name}(?:{{.*}})? (\S+)$", self.get("/metrics")[1], re.MULTILINE)[1])

    def children(self):
        tasks = Path(f"/proc/{self.process.pid}/task").glob("*/children")
        return [int(pid) for path in tasks for pid in path.read_text().split()]

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(30)

    def kill(self):
        return self.stop(signal.SIGKILL)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
