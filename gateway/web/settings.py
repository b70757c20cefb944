"""The `[http]` table."""

import re
from pathlib import Path

from msgspec import Struct

WRITE_TOKEN = "write-token"  # In the state directory, unless a setting names another.
URL_FILE = "http-url"  # In the state directory while the server runs, so that commands find it.

_LISTEN = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):(\d{1,5})", re.ASCII)
_HOST = re.compile(r"[\w.-]+", re.ASCII)


class HttpSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    listen: str = "127.0.0.1:8750"
    allowed_hosts: tuple[str, ...] = ()  # Names that reach this server, besides `localhost` and the one in `listen`.
    max_connections: int = 256
    read_token_env: str | None = None
    read_token_file: Path | None = None
    write_token_env: str | None = None
    write_token_file: Path | None = None

    def __post_init__(self) -> None:
        _split(self.listen)
        for host in self.allowed_hosts:
            if not _HOST.fullmatch(host):
                raise ValueError(f'allowed_hosts: "{host}" is not a host name; leave out scheme, port and wildcards')
        if self.max_connections < 2:
            raise ValueError("max_connections must be 2 or more")
        if self.read_token_env and self.read_token_file:
            raise ValueError("give read_token_env or read_token_file, not both")
        if self.write_token_env and self.write_token_file:
            raise ValueError("give write_token_env or write_token_file, not both")

    @property
    def address(self) -> tuple[str, int]:
        return _split(self.listen)


def local_url(host: str, port: int) -> str:
    """Where a program on this machine reaches a server that listens on this address."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _split(listen: str) -> tuple[str, int]:
    match = _LISTEN.fullmatch(listen)
    if match is None or int(match[3]) > 65535:
        raise ValueError(f'listen: "{listen}" is not HOST:PORT, such as 127.0.0.1:8750 or [::1]:8750')
    return match[1] or match[2], int(match[3])
