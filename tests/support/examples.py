"""The Python examples in docs/guides/client.md, each with the output that the page shows."""

import asyncio
import re
import sys
from contextlib import asynccontextmanager

from tests.support import ROOT, until
from tests.support.daemon import daemon, notice
from tests.support.pages import rss, serve

_PAGE = (ROOT / "docs" / "guides/client.md").read_text()
CLIENT_EXAMPLES = re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", _PAGE, re.DOTALL)
assert len(CLIENT_EXAMPLES) == _PAGE.count("```python")


@asynccontextmanager
async def example_gateway(folder):
    """Complete by a page, as after `make run`, with AAPL trading and LTRY paused."""
    async with serve() as site:
        site.page = rss()
        async with daemon(
            folder, f'[[source]]\nname = "page"\nformat = "nasdaq-rss"\nurl = "{site.url}/rss"\n'
        ) as gateway:
            gateway.submit([notice("listing", "AAPL"), notice("halt", "LTRY", reason="luld_pause")])
            await until(lambda: gateway.heartbeat().coverage["XNAS"].complete)
            yield gateway


@asynccontextmanager
async def running_example(code, url, python=sys.executable, **options):
    """As a program of its own, with every broker URL replaced by `url`."""
    code = re.sub(r"mqtts?://[\w.:-]+", url, code)
    process = await asyncio.create_subprocess_exec(python, "-c", code, stdout=asyncio.subprocess.PIPE, **options)
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()
