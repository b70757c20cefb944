"""Broker URLs."""

from typing import NamedTuple, Self
from urllib.parse import urlsplit

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Address(NamedTuple):
    host: str
    port: int
    tls: bool

    @classmethod
    def parse(cls, url: str) -> Self:
        """No error repeats the URL, since a mistyped one may hold a password."""
        if "@" in url:
            raise ValueError("a broker URL must not hold a user or a password; give them separately")
        try:
            parts = urlsplit(url)
            port = _PORTS[parts.scheme] if parts.port is None else parts.port
            if parts.scheme in _PORTS and parts.hostname and port and parts.path in ("", "/") and not parts.query:
                parts.hostname.encode("idna")
                return cls(parts.hostname, port, parts.scheme == "mqtts")
        except (KeyError, ValueError):
            pass
        raise ValueError("a broker URL is mqtt://HOST[:PORT], or mqtts://HOST[:PORT] for TLS")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"
