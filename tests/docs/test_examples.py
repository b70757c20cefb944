"""The examples that belong to no one part of the code."""

import asyncio
import json
import shlex
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest

from gateway.bridges.shm import open_table
from haltstate import HaltClient, encode
from tests.support import GATEWAY
from tests.support.console import ROOT, blocks
from tests.support.daemon import Clock, daemon, notice
from tests.support.examples import example_gateway, running_example
from tests.support.node import JS, needs_node

README = "../README.md"


async def test_the_readmes_client_and_the_journals_commands(tmp_path):
    async with example_gateway(tmp_path) as gateway:
        async with running_example(*blocks(README, "python"), gateway.mqtt_url) as process:
            assert [(await process.communicate())[0].decode()] == blocks(README, "text")
        backup, query = blocks("reference/journal.md", "sh")
        command = backup.replace("/backups/", "").replace("halt-gateway", shlex.join(GATEWAY))
        assert await (await asyncio.create_subprocess_shell(command, cwd=tmp_path)).wait() == 0
    with closing(sqlite3.connect(next(tmp_path.glob("journal-*.db")))) as copy:
        [(body,)] = copy.execute(query.split('"')[1])
    assert '"kind":"halt"' in body


async def test_the_whole_message_is_what_a_subscriber_receives(tmp_path):
    [shown] = map(json.loads, blocks("reference/protocol.md", "json"))
    pause = notice("halt", "ZWZZT", at="2026-03-02 15:10", reason="luld_pause", raw_reason="LUDP")
    async with daemon(tmp_path, clock=Clock("15:10")) as gateway, HaltClient(gateway.mqtt_url) as client:
        changes = client.changes()
        gateway.submit([pause])
        while not (state := await anext(changes)).updated_at:  # Rebuilt from a snapshot, so not the whole message.
            pass
    assert json.loads(encode(state)) | {key: shown[key] for key in ("seq", "updated_at")} == shown


@needs_node
async def test_the_javascript_example(tmp_path):
    [code] = blocks("../clients/js/README.md", "js")
    async with example_gateway(tmp_path) as gateway, asyncio.timeout(30):
        arguments = ["--input-type=module", "-e", code.replace("mqtt://127.0.0.1:1883", gateway.mqtt_url)]
        node = await asyncio.create_subprocess_exec("node", *arguments, cwd=JS, stdout=asyncio.subprocess.PIPE)
        try:
            while (line := await node.stdout.readline()) != b"true ok\n":
                assert line.startswith(b"false ")
        finally:
            node.kill()
            await node.wait()


@pytest.mark.skipif(not (shutil.which("cc") and shutil.which("javac")), reason="needs a C compiler and a JDK")
async def test_the_c_and_java_examples_refuse_on_a_table_that_nobody_vouches_for(tmp_path):
    [c], [java] = (
        [text.replace("/run/halt-bridge", str(tmp_path)) for text in blocks("guides/bridges.md", language)]
        for language in ("c", "java")
    )
    (tmp_path / "main.c").write_text(f'#include "haltstate.h"\n#include <stdio.h>\nint main(void) {{ {c} }}')
    (tmp_path / "Main.java").write_text(
        "import haltstate.HaltTable; import java.nio.file.Path;"
        f"class Main {{ public static void main(String[] arguments) throws Exception {{ {java} }} }}"
    )
    script = """cc -I "$0/c" main.c && ./a.out
        javac -J-XX:TieredStopAtLevel=1 -d . -sourcepath "$0/java" Main.java && java Main"""
    async with open_table(tmp_path / "halts"):
        printed = subprocess.check_output(["sh", "-c", script, ROOT / "clients"], cwd=tmp_path, text=True)
    assert printed.split() == ["stale", "STALE"]
