"""What the `snapshot` and `soup` tables of a `[[source]]` have in common."""

from pathlib import Path
from typing import TypeAlias

from msgspec import Struct

from feeds.errors import InputError
from feeds.transport.addresses import Server
from feeds.transport.secrets import read_secret
from feeds.transport.soup import PASSWORD_BYTES, USERNAME_BYTES, Account

MAX_SERVERS = 4
DEFAULT_DAILY_LIMIT = 1000  # For a service that publishes none.

Urls: TypeAlias = str | tuple[str, ...]


def parse_servers(urls: Urls) -> tuple[Server, ...]:
    urls = (urls,) if isinstance(urls, str) else urls
    if not 0 < len(urls) <= MAX_SERVERS:
        raise ValueError(f'give 1 to {MAX_SERVERS} servers, like ["tcp://198.51.100.2:31001"]')
    return tuple(Server.parse(url, "tcp") for url in urls)


def check_name(key: str, name: str, size: int) -> None:
    if not (name.isascii() and 0 < len(name) <= size):
        raise ValueError(f"{key} must be 1 to {size} ASCII characters")


def check_secret(key: str, env: str | None, file: Path | None) -> None:
    if (env is None) == (file is None):
        raise ValueError(f"set one of {key}_env and {key}_file")


def ascii_secret(what: str, env: str | None, file: Path | None, size: int) -> str:
    secret = read_secret(env, file) or ""
    if not secret.isascii() or len(secret) > size:
        raise InputError(f"{what} must be at most {size} ASCII characters")
    return secret


class QuotaSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    daily_limit: int | None = None

    def __post_init__(self) -> None:
        if self.daily_limit is not None and self.daily_limit < 1:
            raise ValueError("daily_limit must be at least 1")

    def limit(self, allowed: int = DEFAULT_DAILY_LIMIT, *, shared_by: int = 1) -> int:
        """Workers cannot count each other's requests, so by default each takes a share of what is allowed."""
        return min(self.daily_limit or allowed // shared_by, allowed)


class ServerSettings(QuotaSettings, frozen=True, kw_only=True):
    url: Urls

    def __post_init__(self) -> None:
        super().__post_init__()
        self.servers()

    def servers(self) -> tuple[Server, ...]:
        return parse_servers(self.url)


class PasswordSettings(ServerSettings, frozen=True, kw_only=True):
    username: str
    password_env: str | None = None
    password_file: Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_secret("password", self.password_env, self.password_file)

    def password(self, size: int) -> str:
        return ascii_secret(f"the password for {self.servers()[0]}", self.password_env, self.password_file, size)


class SoupSettings(PasswordSettings, frozen=True, kw_only=True):
    def __post_init__(self) -> None:
        super().__post_init__()
        check_name("username", self.username, USERNAME_BYTES)

    def account(self) -> Account:
        return Account(self.username, self.password(PASSWORD_BYTES))
