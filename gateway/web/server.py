"""The HTTP server's life: listen, serve, stop."""

from pathlib import Path

from aiohttp import web

from gateway.web.backend import Backend
from gateway.web.settings import HttpSettings, local_url


class WebServer:
    def __init__(self, settings: HttpSettings, state_dir: Path, backend: Backend) -> None:
        self._settings = settings
        self._runner = web.AppRunner(web.Application())
        self.url = ""

    async def start(self) -> None:
        await self._runner.setup()
        await web.TCPSite(self._runner, *self._settings.address).start()
        self.url = local_url(*self._runner.addresses[0][:2])

    async def stop(self) -> None:
        await self._runner.cleanup()
