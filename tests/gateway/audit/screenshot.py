"""Makes docs/report.png from the examples: `python -m tests.gateway.audit.screenshot`."""

import asyncio
import subprocess
import tempfile
from pathlib import Path

from tests.support import GATEWAY, ROOT
from tests.support.browser import chromium, open_page


async def take(report, picture):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile, chromium(Path(profile)) as devtools:
        async with open_page(devtools, report.as_uri()) as page:
            await page.shows(".inputs", "SHA-256")
            await page.resize(1020, await page.run("document.body.offsetHeight"))
            await page.screenshot(picture)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder) / "report.html"
        command = "check-trades", "examples/trades.csv", "--from", "examples/day.jsonl", "--report", report
        subprocess.run([*GATEWAY, *command], cwd=ROOT, check=True)
        asyncio.run(take(report, ROOT / "docs/report.png"))
