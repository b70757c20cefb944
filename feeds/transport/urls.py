"""Checks of the URLs that settings give. No message here quotes a whole URL, which may hold a secret."""

from ipaddress import ip_address
from urllib.parse import urlsplit


def check_url(key: str, url: str, schemes: tuple[str, ...] = ("http", "https")) -> None:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ValueError(f"{key} must be a URL that begins {' or '.join(f'{scheme}://' for scheme in schemes)}")
    if parts.username is not None:
        raise ValueError(f"{key} must not hold a user or password; a proxy that needs them goes in HTTPS_PROXY")


def host_of(url: str) -> str:
    return urlsplit(url).netloc.rpartition("@")[2]


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
