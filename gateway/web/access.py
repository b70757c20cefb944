"""Who may ask: the Host check, the tokens, and the rule that no web page writes."""

import hmac
import os
import re
import secrets
from enum import Enum, auto
from ipaddress import ip_address
from pathlib import Path

import structlog
from aiohttp import web

from feeds.errors import InputError
from feeds.transport.secrets import read_secret
from gateway.web.replies import JSON, Refusal
from gateway.web.settings import WRITE_TOKEN, HttpSettings

MIN_TOKEN_LENGTH = 16

_TOKEN = re.compile(rf"[!-~]{{{MIN_TOKEN_LENGTH},1024}}")
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:]+?)\.?)(?::\d*)?")

log = structlog.get_logger()


class Need(Enum):
    NOTHING = auto()  # Probes, which call by whatever name the orchestrator has.
    HOST = auto()  # The board's files, which hold no state.
    READ = auto()
    WRITE = auto()


class Access:
    def __init__(self, settings: HttpSettings, state_dir: Path) -> None:
        self._hosts = {name.lower().rstrip(".") for name in ("localhost", settings.address[0], *settings.allowed_hosts)}
        self._read, write = configured_tokens(settings)
        self._write = write or _own_token(state_dir)
        _check_distinct(self._read, self._write)

    @property
    def open_to_readers(self) -> bool:
        return self._read is None

    def check(self, request: web.Request, need: Need) -> None:
        if need is not Need.NOTHING:
            self._check_host(request.headers.get("Host"))
        if need is Need.READ and self._read is not None:
            _check_token(request, "the read token", self._read, self._write)
        elif need is Need.WRITE:
            # Browsers put these on every POST, and no script can take them off.
            if "Origin" in request.headers or "Sec-Fetch-Site" in request.headers:
                raise Refusal(403, "forbidden", "a web page may not write; use the command line or a program")
            _check_token(request, "the write token", self._write)
            if request.content_type != JSON:
                raise Refusal(415, "unsupported_media_type", f"send the body with Content-Type: {JSON}")

    def _check_host(self, header: str | None) -> None:
        """A page can point its own name at this server (DNS rebinding), but cannot pass for a bare address."""
        if header is None:
            return  # HTTP/1.0, which no browser speaks.
        match = _HOST.fullmatch(header.lower())
        name = (match[1] or match[2]) if match else header
        try:
            ip_address(name)
        except ValueError:
            if name not in self._hosts:
                message = f"{name[:100]!a} is not a name of this gateway; add it to http.allowed_hosts"
                raise Refusal(403, "forbidden", message) from None


def configured_tokens(settings: HttpSettings) -> tuple[bytes | None, bytes | None]:
    """The read token and the write token, where the settings name them."""
    read = _token("read", settings.read_token_env, settings.read_token_file)
    write = _token("write", settings.write_token_env, settings.write_token_file)
    _check_distinct(read, write)
    return read, write


def _check_distinct(read: bytes | None, write: bytes | None) -> None:
    if read is not None and read == write:
        raise InputError("the read token is also the write token, so every reader could lift a halt; make another")


def _check_token(request: web.Request, name: str, *accepted: bytes) -> None:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    challenge = {"WWW-Authenticate": "Bearer"}
    if scheme.lower() != "bearer":
        raise Refusal(401, "unauthorized", f"this needs {name}, sent as Authorization: Bearer TOKEN", challenge)
    given = token.strip().encode("ascii", "backslashreplace")
    if not sum(hmac.compare_digest(given, each) for each in accepted):
        raise Refusal(401, "unauthorized", f"the token sent is not {name}", challenge)


def _token(use: str, env: str | None, file: Path | None) -> bytes | None:
    token = read_secret(env, file)
    if token is not None and not _TOKEN.fullmatch(token):
        place = f"in {file}" if file else f"from http.{use}_token_env"
        raise InputError(
            f"the {use} token {place} must be {MIN_TOKEN_LENGTH} to 1024 ASCII characters with no space; "
            "make one with `openssl rand -hex 32`"
        )
    return token.encode() if token else None


def _own_token(state_dir: Path) -> bytes:
    path = state_dir / WRITE_TOKEN
    try:
        if not path.exists():
            _create(path)
            log.info("made the write token", path=str(path))
        elif path.stat().st_mode & 0o007:
            log.warning("every user of this machine can read the write token; chmod it to 600", path=str(path))
    except OSError as error:
        raise InputError(f"cannot make the write token {path}: {error.strerror}") from None
    token = _token("write", None, path)
    assert token is not None
    return token


def _create(path: Path) -> None:
    """Whole or not at all: an empty token left by a crash would stop every later start."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        print(secrets.token_urlsafe(32), file=file, flush=True)
        os.fsync(file.fileno())
    draft.replace(path)
