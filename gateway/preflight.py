"""What `check-config` and the start warn of: a configuration that is valid, but will not do what its writer expects."""

import os
import socket
from collections.abc import Iterator
from ipaddress import IPv4Address
from pathlib import Path

from feeds.transport.addresses import Line
from feeds.transport.settings import WireSettings
from gateway.config import Config
from gateway.sources.settings import check_sources


def warnings(config: Config) -> Iterator[str]:
    yield from check_sources(config.source)
    if not config.gateway.directory:
        yield (
            "there is no symbol directory, so a symbol is unknown until a source names it, and a feed's halt is "
            "unconfirmed until its listing market is known; set directory in [gateway]"
        )
    if why := _why_unwritable(config.gateway.state_dir):
        yield f"the state directory {config.gateway.state_dir} cannot be written: {why}; mend that, or change state_dir"
    missing: dict[str, dict[str, None]] = {}
    for source in config.source:
        for line in map(Line.parse, source.lines if isinstance(source, WireSettings) else ()):
            if line.interface and not _has_interface(line.interface):
                missing.setdefault(line.interface, {})[source.name] = None
    for interface, names in missing.items():
        yield f"this machine has no interface {interface}, named in the lines of {', '.join(names)}; see `ip address`"


def _why_unwritable(state_dir: Path) -> str | None:
    """The daemon makes the directory, so what counts is the nearest one that exists."""
    path = state_dir.absolute()
    nearest = next(each for each in (path, *path.parents) if os.path.lexists(each))
    if not os.path.isdir(nearest):
        return f"{nearest} is not a directory"
    return None if os.access(nearest, os.W_OK | os.X_OK) else f"this user may not write to {nearest}"


def _has_interface(interface: str) -> bool:
    try:
        address = IPv4Address(interface)
    except ValueError:
        return any(name == interface.partition(":")[0] for _, name in socket.if_nameindex())  # eth0:1 is on eth0.
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        try:
            sock.bind((str(address), 0))
        except OSError:
            return False
    return True
