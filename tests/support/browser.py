"""Headless Chromium, driven over its DevTools protocol."""

import asyncio
import base64
import json
import os
import shutil
import subprocess
import time
from contextlib import asynccontextmanager, contextmanager
from itertools import count

import aiohttp

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--mute-audio",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-dev-shm-usage",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-port=0",
    *["--no-sandbox"] * (os.geteuid() == 0),
]


@contextmanager
def chromium(profile):
    """Gives the address of its DevTools."""
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={profile}", "about:blank"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        port_file, deadline = profile / "DevToolsActivePort", time.monotonic() + 60
        while not (port_file.exists() and "\n" in port_file.read_text()):
            assert process.poll() is None and time.monotonic() < deadline, "Chromium did not start"
            time.sleep(0.02)
        yield f"http://127.0.0.1:{port_file.read_text().split()[0]}"
    finally:
        process.terminate()
        process.wait(30)


class Page:
    def __init__(self, socket):
        self._socket, self._ids = socket, count(1)
        self.errors = []  # Uncaught exceptions, and what the content security policy blocked.
        self.requests = []
        self._navigated = self._loaded = False

    async def call(self, method, **params):
        number = next(self._ids)
        await self._socket.send_json({"id": number, "method": method, "params": params})
        while (message := await self._receive()).get("id") != number:
            pass
        assert "error" not in message, message
        return message["result"]

    async def load(self, method, **params):
        """Navigate or reload, and wait for the new document. A script that is sent in between may be refused."""
        self._navigated = self._loaded = False
        await self.call(method, **params)
        while not self._loaded:
            await self._receive()

    async def _receive(self):
        message = await self._socket.receive_json(timeout=60)
        event, details = message.get("method"), message.get("params")
        if event == "Network.requestWillBeSent":
            self.requests.append(details["request"]["url"])
        elif event == "Page.frameNavigated":
            self._navigated = details["frame"]["url"] != "about:blank"
        elif event == "Page.loadEventFired":
            self._loaded = self._navigated
        elif event == "Runtime.exceptionThrown" or (
            event == "Log.entryAdded" and details["entry"]["source"] == "security"
        ):
            self.errors.append(details)
        return message

    async def run(self, script):
        result = await self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in result, result
        return result["result"].get("value")

    async def text(self, selector):
        """What can be seen of the elements that match, with single spaces."""
        found = f"[...document.querySelectorAll({json.dumps(selector)})].filter((node) => node.checkVisibility())"
        return " ".join((await self.run(f"{found}.map((node) => node.innerText).join(' ')")).split())

    async def shows(self, selector, wanted, *, present=True):
        deadline = time.monotonic() + 40
        while (wanted.lower() in (text := await self.text(selector)).lower()) != present:
            assert time.monotonic() < deadline, f"{selector} shows {text!r}; errors: {self.errors}"
            await asyncio.sleep(0.05)
        return text

    async def click(self, selector):
        box = await self.run(f"document.querySelector({json.dumps(selector)}).getBoundingClientRect().toJSON()")
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        for kind in ("mousePressed", "mouseReleased"):
            await self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    async def type(self, text):
        await self.call("Input.insertText", text=text)

    async def press(self, key):
        code, text = {"Enter": (13, "\r"), "Escape": (27, ""), "/": (191, "/")}[key]
        for kind in ("keyDown", "keyUp"):
            await self.call("Input.dispatchKeyEvent", type=kind, key=key, text=text, windowsVirtualKeyCode=code)

    async def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        await self.call("Emulation.setDeviceMetricsOverride", **metrics)

    async def screenshot(self, path):
        path.write_bytes(base64.b64decode((await self.call("Page.captureScreenshot"))["data"]))


@asynccontextmanager
async def open_page(devtools, url):
    """A new tab, in a time zone far from New York's. It must end with no script error."""
    async with aiohttp.ClientSession() as session:
        tab = await (await session.put(f"{devtools}/json/new")).json()
        try:
            async with session.ws_connect(tab["webSocketDebuggerUrl"], max_msg_size=0) as socket:
                page = Page(socket)
                for domain in ("Runtime", "Log", "Network", "Page"):
                    await page.call(f"{domain}.enable")
                await page.call("Emulation.setTimezoneOverride", timezoneId="Asia/Tokyo")
                await page.resize(1440, 860)
                await page.load("Page.navigate", url=url)
                yield page
                await page.run("0")
                assert page.errors == []
        finally:
            await (await session.get(f"{devtools}/json/close/{tab['id']}")).read()
