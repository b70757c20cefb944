"""`run`, `demo` and `check-config`."""

import signal
from collections.abc import Callable, Coroutine
from enum import StrEnum, auto
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli.output import say, show, warn

if TYPE_CHECKING:
    from gateway.config import Config

ConfigFile = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="Default: $HALT_GATEWAY_CONFIG.")]


class LogLevel(StrEnum):
    DEBUG = auto()
    INFO = auto()
    WARNING = auto()
    ERROR = auto()


def run(
    config: ConfigFile = None,
    log_level: Annotated[LogLevel, typer.Option(case_sensitive=False)] = LogLevel.INFO,
) -> None:
    """Run the daemon. With no configuration: the embedded broker and the free public pages. SIGHUP reloads."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # One that comes early waits for its handler.
    from gateway.config import load_config
    from gateway.logs import configure_logging

    settings = load_config(config)
    configure_logging(log_level)
    until_signalled(_serve(settings, partial(load_config, config)))


def demo(keep: Annotated[bool, typer.Option("--keep", help="Leave it running afterwards.")] = False) -> None:
    """Run the real daemon on simulated wire traffic, on loopback, and show what a subscriber receives."""
    from gateway.demo import run_demo
    from gateway.logs import configure_logging

    configure_logging(LogLevel.ERROR)  # The warnings at start are advice for a real site's config.
    until_signalled(run_demo(keep=keep))


def check_config(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", show_default=False)] = None, config: ConfigFile = None
) -> None:
    """Check a configuration, and the files and secrets that it names, without connecting to anything."""
    from gateway import preflight
    from gateway.config import load_config
    from gateway.sources.coverage import best_coverage

    settings = load_config(file or config)
    _read_named_files(settings)
    for warning in preflight.warnings(settings):
        warn(warning)
    levels: dict[str, list[str]] = {}
    for market, level in best_coverage(settings.source).items():
        levels.setdefault(level, []).append(market)
    show(f"state      {settings.gateway.state_dir}")
    show(f"broker     {', '.join(settings.mqtt.urls) or 'embedded'}, prefix {settings.mqtt.prefix}")
    show(f"http       {settings.http.listen}")
    show(f"sources    {', '.join(f'{each.name} ({each.format})' for each in settings.source) or 'none'}")
    for name, markets in levels.items():
        show(f"coverage   {name}: {' '.join(markets)}")
    show("The configuration is valid.")


def _read_named_files(config: "Config") -> None:
    from feeds.files.reader import InputReader
    from feeds.market.bands import BandFilter
    from gateway.sources.supervisor import build
    from gateway.web.access import configured_tokens

    config.mqtt.password()
    config.mqtt.tls()
    configured_tokens(config.http)
    for source in config.source:
        build(source, BandFilter())
    for location in config.gateway.directory:
        if "://" not in location:
            InputReader(warn=warn).read_directory(location)


async def _serve(config: "Config", load: "Callable[[], Config]") -> None:
    import asyncio
    import gc

    import structlog

    from feeds import native
    from gateway.daemon import Daemon

    log, hung_up = structlog.get_logger(), asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hung_up.set)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    async with Daemon(config) as daemon:
        gc.freeze()  # What exists now lives for good, and scanning it would stall the feeds.
        log.info(
            "started", epoch=daemon.engine.epoch, mqtt=daemon.mqtt_url, board=daemon.http_url, scanner=native.WHICH
        )
        daemon.reload_when(hung_up, load)
        try:
            await daemon.wait()
        finally:
            log.info("stopping")


def until_signalled(work: Coroutine[Any, Any, None]) -> None:
    """Run on uvloop. SIGTERM and SIGINT cancel the work, which then shuts down in order."""
    import asyncio
    from contextlib import suppress

    import uvloop

    from gateway.mqtt.broker import BrokerError

    async def main() -> None:
        task = asyncio.create_task(work)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        with suppress(asyncio.CancelledError):
            await task

    try:
        uvloop.run(main())
    except BrokerError as error:
        say(f"halt-gateway: {error}")
        raise typer.Exit(1) from None
