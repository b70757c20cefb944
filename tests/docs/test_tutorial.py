"""Every step of docs/tutorial.md, in a shell, against the running demo."""

import asyncio
import os
import re
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

from gateway.demo import markets, run_demo, subscriber
from gateway.web.settings import HttpSettings
from tests.support import until
from tests.support.console import blocks, is_shown, steps

PAGE = "tutorial.md"


async def test_each_step_prints_what_the_page_shows(tmp_path, monkeypatch, capsys):
    async def start(command):
        environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        options = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.STDOUT, "env": environment}
        return await asyncio.create_subprocess_shell(f"{export}; exec {command}", cwd=tmp_path, **options)

    def check(printed, shown):
        """The demo's date is the next trading day's, and columns are as wide as their varying times."""
        dated = printed.decode().replace(export.rpartition("=")[2], "2026-03-02")
        assert is_shown(re.sub(" +", " ", dated), re.sub(" +", " ", shown)), dated

    def export_line():
        assert not demo.done(), demo.result()
        return re.search("export .*", capsys.readouterr().out)

    monkeypatch.setattr(subscriber, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr(markets, "HttpSettings", partial(HttpSettings, listen="127.0.0.1:0"))  # Leave 8750 free.
    (tmp_path / "order.py").write_text(*blocks(PAGE, "python"))
    demo, watch = asyncio.create_task(run_demo(keep=True)), None
    try:
        export = (await until(export_line))[0]
        for command, shown in steps(PAGE):
            if command.startswith("cat "):
                (tmp_path / command.removeprefix("cat ")).write_text(shown)
            elif " watch " in command:  # Its last line comes with a later step.
                watch, to_watch = await start(command), shown
                watched = await watch.stdout.readuntil(b"Watching.\n")
            else:
                check((await (await start(command)).communicate())[0], shown)
        check(watched + await watch.stdout.readline(), to_watch)
    finally:
        if watch:
            watch.kill()
            await watch.wait()
        demo.cancel()
        with suppress(asyncio.CancelledError):
            await demo
