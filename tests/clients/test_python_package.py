"""The client-only package in fresh virtual environments, at both ends of its dependencies' ranges.

It installs from the network, so only `make client-package` runs it.
"""

import asyncio
import os
import re
import subprocess
import sys
import tomllib

import pytest

from tests.gateway.mqtt.test_security import PASSWORDS, gateway, site  # noqa: F401
from tests.support import ROOT, until
from tests.support.brokers import mosquitto, nats
from tests.support.console import blocks
from tests.support.examples import CLIENT_EXAMPLES, example_gateway, running_example
from tests.support.fake_gateway import FakeView, publishing

pytestmark = [
    pytest.mark.skipif(not os.environ.get("CLIENT_PACKAGE"), reason="run by `make client-package`"),
    pytest.mark.timeout(600),
]

PACKAGE = ROOT / "clients" / "python"
RANGES = tomllib.loads((PACKAGE / "pyproject.toml").read_text())["project"]["dependencies"]
INSTALLS = {
    "oldest, from a path": [str(PACKAGE), *(re.sub(r">=(.*),.*", r"==\1", each) for each in RANGES)],
    "newest, from git": [f"git+{ROOT.as_uri()}#subdirectory=clients/python"],
}
FOLLOWER = """
import time
from haltstate import ThreadedHaltClient

with ThreadedHaltClient("mqtt://broker") as halts:
    for why in ("ok", "regulatory_halt", "stale", "ok"):
        while halts.verdict("AAPL").why != why:
            time.sleep(0.01)
        print(why, flush=True)
    halts.heartbeats()["halts"].to_dict()["sent_at"].astimezone()
"""


@pytest.fixture(scope="module", params=INSTALLS)
def python(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin/pip", "install", "--quiet", *INSTALLS[request.param]], check=True)
    return folder / "bin/python"


@pytest.fixture
def run(python, tmp_path):
    """Away from the checkout, with warnings as errors, so that only what was installed can be imported."""
    environment = os.environ | {"PYTHONPATH": "", "PYTHONWARNINGS": "error"}
    return lambda code, url, cwd=tmp_path, **more: running_example(
        code, url, python=python, cwd=cwd, env=environment | more, stderr=subprocess.STDOUT
    )


async def output_of(running):
    async with running as process:
        return (await process.communicate())[0].decode()


async def test_it_installs_the_client_and_two_libraries(python, run):
    installed = subprocess.check_output([python, "-m", "pip", "freeze"], text=True)
    assert re.findall(r"^[\w-]+", installed, re.MULTILINE) == ["haltstate", "msgspec", "paho-mqtt"]
    program = """if True:
        import importlib.util, pkgutil, haltstate
        for module in pkgutil.walk_packages(haltstate.__path__, "haltstate."):
            importlib.import_module(module.name)
        print([name for name in ("gateway", "feeds") if importlib.util.find_spec(name)])"""
    assert await output_of(run(program, "")) == "[]\n"


async def test_the_examples_in_the_readme_and_the_manual(run, tmp_path):
    examples = [*zip(blocks("../README.md", "python"), blocks("../README.md", "text"), strict=False)]
    examples += [each for each in CLIENT_EXAMPLES if "mqtts" not in each[0] and "changes()" not in each[0]]
    async with example_gateway(tmp_path) as running:
        outputs = await asyncio.gather(*(output_of(run(code, running.mqtt_url)) for code, _ in examples))
    assert outputs == [output for _, output in examples]


async def test_tls_and_a_wrong_password(run, site):  # noqa: F811
    [(code, output)] = [example for example in CLIENT_EXAMPLES if "mqtts" in example[0]]
    folder, url = site
    async with gateway(site, FakeView()):
        assert await output_of(run(code, url, folder, MQTT_PASSWORD=PASSWORDS["desk"])) == output
        assert "\nConnectionRefusedError" in await output_of(run(code, url, folder, MQTT_PASSWORD="wrong"))


@pytest.mark.parametrize("kind", [mosquitto, nats])
async def test_a_halt_and_a_restart_of_the_broker(run, tmp_path, kind):
    async def said(word):
        while (line := await process.stdout.readline()) != f"{word}\n".encode():
            assert b"trying again" in line

    with kind(tmp_path) as broker:
        async with publishing(view := FakeView(), broker.url) as publisher, run(FOLLOWER, broker.url) as process:
            await said("ok")
            view.halt("AAPL")
            await said("regulatory_halt")
            broker.kill()
            await said("stale")
            await until(lambda: not publisher.connected)
            view.resume("AAPL")
            broker.start()
            await said("ok")
            assert await process.wait() == 0
