"""What a program can see of a gateway, as lines of text. A release's lines must all be among today's."""

import json
import re
import shutil
import subprocess
import time
import urllib.request
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from prometheus_client.parser import text_string_to_metric_families

from tests.compatibility.commands import environment, run_commands
from tests.support import GATEWAY
from tests.support.brokers import Subscriber
from tests.support.daemon import NOTICES_SOURCE, GatewayProcess, notice_line, write_config

HERE = Path(__file__).parent
TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{9}Z")
JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean", int: "integer", float: "number"}

# A Level 3 breaker trips on any date, and holds until the day's end. With these hours it does so at any time.
ALL_DAY = '[rules.hours]\nend = "23:59:59"\nearly_end = "23:59:59"\n'

FILE_COMMANDS = [
    "replay day.jsonl --at 2026-03-02T11:10 --venue XBOS --symbol ZVZZT --symbol NTEST",
    "replay day.jsonl --venue XBOS",
    "replay day.jsonl --show halts",
    "replay day.jsonl --show notices",
    "history --from day.jsonl",
    "explain ZVZZT --from day.jsonl",
    "check-trades trades.csv --from day.jsonl",
    "check-trades trades.csv --from day.jsonl --show unjudged",
]
LIVE_COMMANDS = ["status", "status ZVZZT --venue XBOS", "status ZXZZT"]
STATUS_COMMANDS = [
    "check-trades trades.csv --from day.jsonl --fail-on-findings",
    "check-trades trades.csv --from day.jsonl --fail-on-unjudged",
    "check-config missing.toml",
    "replay missing.jsonl",
    "replay --no-such-option",
    "import day.jsonl --state-dir imported",
    "backup copy.db --state-dir var",
]
ENTRY_COMMANDS = ["declare ZXZZT --reason merger --operator ada", "lift ZXZZT --operator ada"]
REQUESTS = [
    "/v1/verdict/ZVZZT?venue=XBOS",
    "/v1/verdict/ZVZZT?venue=NYSE",
    "/v1/state/ZVZZT?venue=XBOS",
    "/v1/state",
    "/v1/market",
    "/v1/sources",
    "/v1/history?symbol=ZVZZT",
    "/v1/explain/ZVZZT",
    "/v1/nothing",
    "/readyz",
]


@contextmanager
def running(tree, folder):
    """The daemon of `tree` on loopback, following a notices file."""
    config = write_config(folder, f'{NOTICES_SOURCE}level = "official"\n{ALL_DAY}')
    with GatewayProcess(config, env=environment(tree)) as gateway:
        wait_until(lambda: gateway.get("/readyz")[0] == 200)
        yield gateway
        gateway.stop()


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "still not true after 30 s"
        time.sleep(0.02)


def clear_of_midnight():
    return f"{datetime.now(ZoneInfo('America/New_York')):%H:%M:%S}" < "23:59:40"


def shape(place, value):
    """Each field and its type. A null shows only that the field is there."""
    yield place
    if value is not None:
        yield f"{place}: {'time' if isinstance(value, str) and TIME.fullmatch(value) else JSON_TYPES[type(value)]}"
    if isinstance(value, dict):
        for key, item in value.items():
            is_data = place.endswith(".since_seq") or re.fullmatch("[A-Z]{4}", key)  # A halt's id, or a MIC.
            yield from shape(f"{place}.{'*' if is_data else key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from shape(f"{place}[]", item)


def grouped(lines):
    """For the file: what lines share before " | " is written once, and the rest of each is indented under it."""
    groups = {}
    for heading, _, rest in sorted(line.partition(" | ") for line in lines):
        groups[heading] = groups.get(heading, f"{heading}\n") + (f"  {rest}\n" if rest else "")
    return "".join(groups.values())


def ungrouped(text):
    for heading, rest in re.findall(r"^(\S.*)\n((?:  .*\n)*)", text, re.MULTILINE):
        yield from [f"{heading} | {line.strip()}" for line in rest.splitlines()] or [heading]


def observe(tree, folder):
    for name in ("day.jsonl", "trades.csv"):
        shutil.copy(HERE / name, folder)
    with running(tree, folder) as gateway, Subscriber(gateway.mqtt_port) as subscriber:
        now = time.time_ns()
        gateway.write(
            *(notice_line("listing", symbol) for symbol in ("ZVZZT", "ZWZZT", "ZXZZT")),
            notice_line("listing", "NTEST", market="XNYS"),
            notice_line("halt", "ZWZZT", reason="merger", at=now - 2),
            notice_line("resume", "ZWZZT", at=now - 1),
            notice_line("halt", "ZVZZT", source="desk", reason="news_pending", raw_reason="T1"),
            notice_line("ssr", "ZVZZT", on=True),
            notice_line("halt", "*", market="XNYS", reason="sip_halt"),
            notice_line("venue_halt", "*", market="EDGA"),
            notice_line("venue_halt", "ZWZZT", market="IEXG"),
        )
        subscriber.wait_for("halts/v1/state/ZWZZT", lambda state: "IEXG" in state["venues"])
        lines = {*commands(tree, folder), *entries(gateway)}
        wait_until(clear_of_midnight)
        gateway.write(notice_line("market_wide", level=3))
        seq = subscriber.wait_for("halts/v1/market", lambda market: market["breaker"])["seq"]
        for topic in ("snapshot", "gateway"):
            subscriber.wait_for(f"halts/v1/{topic}", lambda payload: payload["seq"] >= seq)
        lines |= {*http(gateway), *metrics(gateway), *watch(tree, gateway), *mqtt(gateway, subscriber)}
    return lines


def commands(tree, folder):
    [overview] = run_commands(tree, folder, ["--help"]).values()
    names = re.findall(r"^\W ([a-z][a-z-]+)  ", overview.stdout.partition("Commands")[2], re.MULTILINE)
    asked = [*FILE_COMMANDS, *(f"{command} --state-dir var" for command in LIVE_COMMANDS)]
    lines = [f"{name} --help" for name in names]
    lines += [f"{command} --format {form}" for command in asked for form in ("json", "csv")]
    lines += [*STATUS_COMMANDS, *(f"{command} --state-dir var --format json" for command in ENTRY_COMMANDS)]
    for command, result in run_commands(tree, folder, lines).items():
        yield f"command {command} | exits {result.status}"
        if command.endswith("--help"):
            yield from options(command.split()[0], result.stdout)
        elif command.endswith("--format json"):
            for line in result.stdout.splitlines():
                yield from shape(f"command {command} | $", json.loads(line))
        elif command.endswith("--format csv") and result.stdout:
            for number, column in enumerate(result.stdout.splitlines()[0].split(","), 1):
                yield f"command {command} | column {number} {column}"


def options(command, help_text):
    """Read only the table's first two columns, since an option may be mentioned in another's description."""
    for flags, value in re.findall(r"^\W[ *]{1,5}(--\S+(?: +-\S+)*)(?: +([A-Z]{2,}\b|[\[<]\S+))?", help_text, re.M):
        for flag in flags.split():
            yield f"command {command} | option {flag}"
            for choice in value.strip("[]<>").split("|") if "|" in value else ():
                yield f"command {command} | option {flag} {choice}"


def entries(gateway):
    token = (gateway.config.parent / "var" / "write-token").read_text().strip()
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    for path in ("/v1/declare", "/v1/lift"):
        request = urllib.request.Request(gateway.http_url + path, b'{"symbol":"ZXZZT","operator":"ada"}', headers)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=20) as reply:
            yield from shape(f"http POST {path} {reply.status} | $", json.load(reply))


def http(gateway):
    yield f"http GET /healthz {gateway.get('/healthz')[0]}"
    for path in REQUESTS:
        status, body = gateway.get(path)
        yield from shape(f"http GET {path} {status} | $", json.loads(body))
    document = json.loads(gateway.get("/v1/openapi.json")[1])
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"http {method.upper()} {path}"
            yield route
            for parameter in operation.get("parameters", ()):
                yield f"{route} | parameter {parameter['name']}{' required' * parameter.get('required', False)}"
            for content in operation.get("requestBody", {}).get("content", {}).values():
                entry = document["components"]["schemas"][content["schema"]["$ref"].rpartition("/")[2]]
                yield from (f"{route} | takes {field}" for field in entry["properties"])


def metrics(gateway):
    for family in text_string_to_metric_families(gateway.get("/metrics")[1]):
        for sample in family.samples:
            yield f"metric {sample.name}: {family.type}"
            yield from (f"metric {sample.name} | label {label}" for label in sample.labels)


def watch(tree, gateway):
    """It prints the events of /v1/events, so this covers both."""
    command = [*GATEWAY, "watch", "--url", gateway.http_url, "--format", "json"]
    with subprocess.Popen(command, env=environment(tree), stdout=subprocess.PIPE) as process:
        try:
            for event in map(json.loads, process.stdout):
                yield from shape(f"command watch --format json | {event['event']} $", event)
                if event["event"] == "synced":
                    break
        finally:
            process.kill()


def mqtt(gateway, subscriber):
    """A new subscriber gets the latest of each topic, which does not depend on timing as the earlier ones do."""
    topics = {topic for topic, _, _ in subscriber.messages}
    with Subscriber(gateway.mqtt_port) as late:
        for topic in topics:
            late.wait_for(topic)
    for topic, payload, retained in late.messages:
        if retained:
            yield from shape(f"mqtt {re.sub('state/.*', 'state/+', topic)} | $", payload)
