"""The `udp://` and `tcp://` addresses of the config file."""

from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import NamedTuple, Self
from urllib.parse import SplitResult, parse_qsl, urlsplit

_OPTIONS = ("interface", "source")


class Server(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, url: str, scheme: str) -> Self:
        if "?" in url:
            raise ValueError(f"a server's address takes no options; use {scheme}://HOST:PORT")
        _, host, port = _split(url, scheme)
        return cls(host, port)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True, slots=True)
class Line:
    """Where datagrams arrive: a multicast group, or an address of this machine."""

    address: IPv4Address
    port: int
    interface: str | None = None  # A name or an address.
    source: IPv4Address | None = None  # The only sender to listen to.

    @classmethod
    def parse(cls, url: str) -> Self:
        parts, host, port = _split(url, "udp")
        pairs = parse_qsl(parts.query, keep_blank_values=True)
        options = dict(pairs)
        if len(options) < len(pairs) or not all(key in _OPTIONS and value for key, value in pairs):
            raise ValueError(f'"{url}": the options are interface=NAME_OR_ADDRESS and source=ADDRESS, once each')
        address = ipv4(host, url)
        if "interface" in options and not address.is_multicast:
            raise ValueError(f'"{url}": interface is for a multicast group; for unicast, give the address to bind')
        source = ipv4(options["source"], url) if "source" in options else None
        if source is not None and (source.is_multicast or source.is_unspecified):
            raise ValueError(f'"{url}": source must be the address of the machine that sends')
        return cls(address, port, options.get("interface"), source)

    def __str__(self) -> str:
        return f"{self.address}:{self.port}"


def ipv4(host: str, url: str) -> IPv4Address:
    try:
        return IPv4Address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        raise ValueError(f'"{url}": "{host}" is not an IPv4 address') from None


def _split(url: str, scheme: str) -> tuple[SplitResult, str, int]:
    if "@" in url:  # Not quoted, since it may hold a password.
        raise ValueError(f"a {scheme}:// address takes no user or password")
    mend = f'"{url}" is not an address; use {scheme}://HOST:PORT, with a port from 1 to 65535'
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
    except ValueError:
        raise ValueError(mend) from None
    if parts.scheme != scheme or not host or not port or parts.path.strip("/") or parts.fragment:
        raise ValueError(mend)
    return parts, host, port
