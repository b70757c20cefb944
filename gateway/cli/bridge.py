"""`bridge`: one command for each output, all with the client's options."""

import inspect
from collections.abc import Awaitable, Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from feeds.errors import InputError
from gateway.cli.run import LogLevel, until_signalled
from haltstate import HaltClient
from haltstate.replica import STALE_AFTER_SECONDS

if TYPE_CHECKING:
    from ssl import SSLContext

Serve = Callable[[HaltClient], Awaitable[None]]

app = typer.Typer(help="Carry a client's verdicts to programs that cannot use the client.", no_args_is_help=True)


def _option(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="The gateway's broker")


def _client(
    broker: Annotated[
        list[str] | None, _option("--broker", "URL", "Default: mqtt://127.0.0.1:1883. Several are tried in turn.")
    ] = None,
    prefix: Annotated[list[str] | None, _option("--prefix", "PREFIX", "One for each gateway. Default: halts.")] = None,
    stale_after: Annotated[
        float, _option("--stale-after", "SECONDS", "For how long a heartbeat vouches.")
    ] = STALE_AFTER_SECONDS,
    require_complete: Annotated[
        bool, _option("--require-complete", None, "Say no wherever a halt may have been missed.")
    ] = False,
    username: Annotated[str | None, _option("--username", "NAME", "The login.")] = None,
    password_env: Annotated[str | None, _option("--password-env", "VARIABLE", "Holds the password.")] = None,
    password_file: Annotated[Path | None, _option("--password-file", "FILE", "Holds the password.")] = None,
    ca_file: Annotated[Path | None, _option("--ca-file", "FILE", "For mqtts. Default: the system's.")] = None,
    cert_file: Annotated[Path | None, _option("--cert-file", "FILE", "A client certificate.")] = None,
    key_file: Annotated[Path | None, _option("--key-file", "FILE", "Its key, if that is kept apart.")] = None,
) -> HaltClient:
    """It enters at once, stale, so that a bridge may start before its gateway."""
    from feeds.transport.secrets import read_secret

    try:
        return HaltClient(
            broker or "mqtt://127.0.0.1:1883",
            prefixes=prefix or ["halts"],
            username=username,
            password=read_secret(password_env, password_file),
            tls=_tls(ca_file, cert_file, key_file),
            timeout=0,
            stale_after=stale_after,
            require_complete=require_complete,
        )
    except ValueError as error:
        raise InputError(str(error)) from None


def _tls(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> "SSLContext | None":
    from gateway.mqtt.settings import tls_context

    if key_file and not cert_file:
        raise InputError("--key-file needs --cert-file")
    return tls_context(ca_file, cert_file, key_file, names=("--ca-file", "--cert-file"))


def output(prepare: Callable[..., Serve]) -> Callable[..., Serve]:
    """Make a command of a function that checks an output's own options and returns what to run on the open client."""
    shared = inspect.signature(_client).parameters

    @wraps(prepare)
    def command(log_level: LogLevel, **options: Any) -> None:
        from gateway.logs import configure_logging

        halts = _client(**{name: options.pop(name) for name in shared})
        configure_logging(log_level)
        until_signalled(_serve(halts, prepare(**options)))

    level = Annotated[LogLevel, typer.Option(case_sensitive=False)]
    parameters = [
        *inspect.signature(prepare).parameters.values(),
        *shared.values(),
        inspect.Parameter("log_level", inspect.Parameter.KEYWORD_ONLY, default=LogLevel.INFO, annotation=level),
    ]
    signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in parameters])
    vars(command)["__signature__"] = signature  # Typer reads the options from these two.
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    app.command()(command)
    return prepare


async def _serve(halts: HaltClient, serve: Serve) -> None:
    async with halts:
        await serve(halts)


@output
def shm(
    path: Annotated[Path, typer.Option("--path", metavar="FILE", help="Best on a tmpfs, such as /run.")],
) -> Serve:
    """Keep a memory-mapped table for C, C++, Rust and Java programs on this machine."""
    from gateway.bridges.mirror import mirror
    from gateway.bridges.shm import check_path, open_table

    check_path(path)
    return lambda halts: mirror(halts, lambda: open_table(path))
