"""The `[mqtt]` table."""

from pathlib import Path
from typing import TYPE_CHECKING

from msgspec import Struct

from feeds.errors import InputError
from feeds.transport.secrets import read_secret
from haltstate.address import Address
from haltstate.topics import Topics

if TYPE_CHECKING:
    from ssl import SSLContext


class MqttSettings(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    url: str | tuple[str, ...] | None = None  # Several are the nodes of one cluster. None is the embedded broker.
    prefix: str = "halts"
    embedded_port: int = 1883  # 0 takes any free port.
    embedded_nats_port: int = 0  # For subscribers that speak NATS itself.
    username: str | None = None
    password_env: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        Topics(self.prefix)
        addresses = [Address.parse(url) for url in self.urls]
        if self.url == ():
            raise ValueError("url is an empty list; leave it out to use the embedded broker")
        if not 0 <= self.embedded_port <= 65535:
            raise ValueError("embedded_port must be from 0 to 65535")
        if not 0 <= self.embedded_nats_port <= 65535:
            raise ValueError("embedded_nats_port must be from 0 to 65535")
        if self.embedded_nats_port and addresses:
            raise ValueError("embedded_nats_port is for the embedded broker; leave it out, or leave url out")
        if self.embedded_nats_port and self.embedded_nats_port == self.embedded_port:
            raise ValueError("embedded_nats_port must differ from embedded_port")
        if self.password_env and self.password_file:
            raise ValueError("give password_env or password_file, not both")
        if (self.password_env or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        if self.username and not addresses:
            raise ValueError("the embedded broker has no logins; set url, or leave username out")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.ca_file or self.cert_file) and not (addresses and all(address.tls for address in addresses)):
            raise ValueError("ca_file and cert_file are for TLS; set url to mqtts://HOST")

    @property
    def urls(self) -> tuple[str, ...]:
        return (self.url,) if isinstance(self.url, str) else self.url or ()

    def password(self) -> str | None:
        return read_secret(self.password_env, self.password_file)

    def tls(self) -> "SSLContext | None":
        return tls_context(self.ca_file, self.cert_file, self.key_file, names=("mqtt.ca_file", "mqtt.cert_file"))


def tls_context(
    ca_file: Path | None, cert_file: Path | None, key_file: Path | None, names: tuple[str, str]
) -> "SSLContext | None":
    """None where no file is named: an mqtts URL is then checked against the system's authorities."""
    if not (ca_file or cert_file):
        return None
    import ssl

    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{names[0]}: {ca_file} is not a readable PEM certificate ({error})") from None
    if cert_file:
        try:
            context.load_cert_chain(cert_file, key_file, password="")  # Never prompt.
        except OSError as error:
            raise InputError(
                f"{names[1]}: {cert_file} and its key are not a readable, unencrypted PEM pair ({error})"
            ) from None
    return context
