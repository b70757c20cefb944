"""How commands reach a running gateway. The standard library's client starts fast, and follows no proxy or redirect."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import msgspec

from feeds.errors import InputError
from feeds.transport.secrets import read_secret
from gateway.web.settings import URL_FILE, WRITE_TOKEN, HttpSettings, local_url
from gateway.web.types import Problem
from haltstate import decode, encode

TOKEN_VARIABLE = "HALT_GATEWAY_TOKEN"
READ_SECONDS = 5.0
WRITE_SECONDS = 20.0
SILENCE_SECONDS = 3.5  # Heartbeats come each second.
ANSWER_BYTES = 256 << 20
LINE_BYTES = 4 << 20

T = TypeVar("T")


class GatewayError(Exception):
    """The gateway could not be reached, or would not answer. `final` means that asking again is of no use."""

    def __init__(self, message: str, final: bool = False) -> None:
        super().__init__(message)
        self.final = final


@dataclass(frozen=True)
class Remote:
    url: str
    token: str | None = field(repr=False)

    def get(self, path: str, kind: type[T]) -> T:
        with self._open(path, None, READ_SECONDS) as response:
            return decode(response.read(ANSWER_BYTES), kind)

    def post(self, path: str, body: object, kind: type[T]) -> T:
        with self._open(path, encode(body), WRITE_SECONDS) as response:
            return decode(response.read(ANSWER_BYTES), kind)

    def events(self) -> Iterator[tuple[str, bytes]]:
        """Each event's name and data. It ends only by raising."""
        with self._open("/v1/events", None, SILENCE_SECONDS) as response:
            name = ""
            while (line := response.readline(LINE_BYTES)).endswith(b"\n"):
                if line.startswith(b"event: "):
                    name = line[7:].strip().decode(errors="replace")
                elif line.startswith(b"data: "):
                    yield name, line[6:].strip()
            raise ConnectionError("it closed the connection")

    @contextmanager
    def _open(self, path: str, body: bytes | None, seconds: float) -> Iterator[HTTPResponse]:
        parts = urlsplit(self.url)
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        headers |= {"Content-Type": "application/json"} if body else {}
        connect = HTTPSConnection if parts.scheme == "https" else HTTPConnection
        doubt = ""
        try:
            with closing(connect(parts.netloc, timeout=seconds)) as connection:
                connection.request("POST" if body else "GET", parts.path.rstrip("/") + path, body, headers)
                doubt = "; the entry may have been recorded, so check with `status`" if body else ""
                with connection.getresponse() as response:
                    if response.status != 200:
                        raise self._refusal(response)
                    yield response
        except TimeoutError:
            raise GatewayError(f"the gateway at {self.url} was silent for {seconds:g} s{doubt}") from None
        except (OSError, HTTPException) as error:
            cause = str(error.strerror or error) if isinstance(error, OSError) else "the answer was cut or garbled"
            raise GatewayError(f"cannot reach the gateway at {self.url}: {cause}{doubt}") from None
        except (msgspec.DecodeError, UnicodeError):
            raise GatewayError(f"the answer from {self.url} is cut off, or is not a halt gateway's{doubt}") from None

    def _refusal(self, response: HTTPResponse) -> Exception:
        try:
            message = decode(response.read(LINE_BYTES), Problem).message
        except (msgspec.DecodeError, UnicodeError):
            return GatewayError(f"{self.url} gave HTTP status {response.status}, and not as a halt gateway would")
        if response.status in (400, 413):
            return InputError(message)
        if response.status == 401:
            message += f"; give --token-file, or set {TOKEN_VARIABLE}"
        return GatewayError(f"the gateway at {self.url} refused: {message}", final=response.status < 500)


def locate(
    config: Path | None, state_dir: Path | None, url: str | None, token_file: Path | None, *, write: bool
) -> Remote:
    """Where the gateway is, and the token for it. A local gateway's tokens are never sent to another `url` unasked."""
    token = read_secret(None if token_file or not os.environ.get(TOKEN_VARIABLE) else TOKEN_VARIABLE, token_file)
    if url is None or config or state_dir:
        from gateway.config import load_config

        loaded = load_config(config)
        folder = state_dir or loaded.gateway.state_dir
        url = url or _running_url(loaded.http, folder, only_there=state_dir is not None)
        token = token or (_write_token(loaded.http, folder) if write else _read_token(loaded.http))
    if token and not token.isascii():
        raise InputError("the token given has characters that no token has; check --token-file")
    return Remote(_checked(url), token)


def _running_url(settings: HttpSettings, state_dir: Path, only_there: bool) -> str:
    with suppress(OSError, UnicodeError):
        if url := (state_dir / URL_FILE).read_text().strip():
            return url
    if only_there or settings.address[1] == 0:
        raise GatewayError(f"no gateway is running in {state_dir}: cannot read its address from {URL_FILE} there")
    return local_url(*settings.address)


def _read_token(settings: HttpSettings) -> str | None:
    return read_secret(settings.read_token_env, settings.read_token_file)


def _write_token(settings: HttpSettings, state_dir: Path) -> str | None:
    try:
        token = read_secret(settings.write_token_env, settings.write_token_file)
        return token or read_secret(None, state_dir / WRITE_TOKEN)
    except InputError as error:
        raise InputError(f"no write token: {error}. Give the gateway's --config, or --token-file") from None


def _checked(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        plain = url.isascii() and url.isprintable() and not set(url) & set("@?# ")
        if plain and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url
    raise InputError("--url must be like http://127.0.0.1:8750, with no user, password or query")
