"""Requests to outside hosts: with a time-out, a size limit, an honest name, and errors that a person can read."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version

import aiohttp

from feeds.errors import InputError
from feeds.transport.urls import host_of, is_loopback

MAX_BODY_BYTES = 32 << 20  # The busiest day's RSS would have 2 MB, and a year of NYSE's history has 1 MB.
MAX_REDIRECTS = 3


class FetchError(InputError):
    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


@dataclass(frozen=True, slots=True)
class Response:
    body: bytes
    headers: Mapping[str, str]


def session_for(url: str, *, timeout: float, proxy: str | None) -> aiohttp.ClientSession:
    """Without `proxy`, HTTPS_PROXY and its kin apply, except to this machine's own addresses."""
    return aiohttp.ClientSession(
        headers={"User-Agent": _user_agent()},
        timeout=aiohttp.ClientTimeout(total=timeout),
        proxy=proxy,
        trust_env=proxy is None and not is_loopback(url),
    )


async def fetch(url: str, *, timeout: float, proxy: str | None = None) -> Response:
    """A whole body that came with status 200, or FetchError."""
    host = host_of(url)
    try:
        async with (
            session_for(url, timeout=timeout, proxy=proxy) as session,
            session.get(url, max_redirects=MAX_REDIRECTS + 1) as response,
        ):
            if response.status != 200:
                wait = whole_seconds(response.headers.get("Retry-After"))
                raise FetchError(f"{host} answered with status {response.status}", wait)
            body = bytearray()
            async for chunk in response.content.iter_any():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise FetchError(f"{host} sent over {MAX_BODY_BYTES >> 20} MB")
            return Response(bytes(body), response.headers)
    except (aiohttp.ClientError, OSError) as error:
        raise FetchError(explain(error, host)) from None


def whole_seconds(header: str | None) -> int:
    return int(header) if header and header.isascii() and header.isdigit() and len(header) < 12 else 0


def explain(error: Exception, host: str) -> str:
    """The library's own words may quote a proxy's password, so none of them is passed on."""
    match error:
        case TimeoutError():
            return f"{host} did not answer in time"
        case aiohttp.ClientProxyConnectionError():
            return f"cannot reach the proxy for {host}"
        case aiohttp.ClientHttpProxyError():
            return f"the proxy refused the request for {host} with status {error.status}"
        case aiohttp.ClientSSLError():
            return f"cannot set up TLS with {host}; check the clock and the trusted certificates"
        case aiohttp.ClientConnectorDNSError():
            return f"cannot look up {host}; check the network, or set HTTPS_PROXY"
        case aiohttp.ClientConnectorError():
            return f"cannot connect to {host}" + (f": {os.strerror(error.errno)}" if error.errno else "")
        case aiohttp.TooManyRedirects():
            return f"{host} redirected more than {MAX_REDIRECTS} times"
        case aiohttp.WSServerHandshakeError():
            return f"{host} refused the WebSocket with status {error.status}"
        case aiohttp.ClientPayloadError() | aiohttp.ServerDisconnectedError():
            return f"the answer of {host} was cut short"
    return f"the request to {host} failed ({type(error).__name__})"


def _user_agent() -> str:
    try:
        return f"halt-gateway/{version('halt-gateway')}"
    except PackageNotFoundError:
        return "halt-gateway"
