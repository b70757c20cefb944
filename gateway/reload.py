"""What a reload would change, and whether it can. Nothing here touches a running source."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from hashlib import sha256
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import asdict, replace

from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.source import Source
from feeds.source_settings import SourceSettings
from feeds.transport import udp
from feeds.transport.addresses import Line
from feeds.transport.secrets import read_secret
from feeds.transport.settings import WireSettings
from gateway import preflight
from gateway.config import Config
from gateway.sources.supervisor import build


class Plan(NamedTuple):
    config: Config  # The running one, with the new sources.
    built: dict[str, Source]  # Those that are added or changed.
    secrets: dict[str, list[bytes]]
    added: list[str]
    changed: list[str]
    removed: list[str]
    needs_restart: list[str]  # Keys that differ, and keep their running values.
    warnings: list[str]


def secret_digests(config: Config) -> dict[str, list[bytes]]:
    """Of each source's secret files. Take them before it is built, so that a rotation in between is not missed."""
    return {source.name: list(_digests(source)) for source in config.source}


def plan(running: Config, running_secrets: Mapping[str, list[bytes]], wanted: Config, bands: BandFilter) -> Plan:
    """Raises `InputError` if a new or changed source could not start. It reads files, so call it on a thread."""
    if running.source and not wanted.source:
        raise InputError("the file names no source, so it may be half written; to run with none, restart")
    old, new = ({source.name: source for source in config.source} for config in (running, wanted))
    secrets = secret_digests(wanted)
    kept = {name for name in new if new[name] == old.get(name) and secrets[name] == running_secrets[name]}
    starting = [source for name, source in new.items() if name not in kept]
    built = {source.name: build(source, bands) for source in starting}
    _try_lines(starting, stopping=[source for name, source in old.items() if name not in kept])
    if taken := new.keys() & running.gateway.named_directories():
        raise InputError(f'the name "{min(taken)}" is that of a symbol directory; choose another')
    config = replace(running, source=wanted.source)
    return Plan(
        config,
        built,
        secrets,
        added=[name for name in built if name not in old],
        changed=[name for name in built if name in old],
        removed=[name for name in old if name not in new],
        needs_restart=list(_differing_keys(config, wanted)),
        warnings=list(preflight.warnings(config)),
    )


def _digests(table: Struct) -> Iterator[bytes]:
    for key, value in asdict(table).items():
        if isinstance(value, Struct):
            yield from _digests(value)
        elif value and key.endswith("_file"):
            with suppress(InputError):  # Building the source gives this error, with the source's name.
                yield sha256(str(read_secret(None, value)).encode()).digest()


def _differing_keys(running: Config, wanted: Config) -> Iterator[str]:
    for name, table in asdict(running).items():
        if table != (other := getattr(wanted, name)):
            keys = zip(table.__struct_fields__, table.__struct_encode_fields__, strict=True)
            yield from (f"{name}.{key}" for field, key in keys if getattr(table, field) != getattr(other, field))


def _try_lines(starting: Sequence[SourceSettings], stopping: Sequence[SourceSettings]) -> None:
    """Open each line once, so that a port in use or a wrong interface costs no source that works."""
    held = [line for source in stopping for line in _lines(source) if not line.address.is_multicast]
    with ExitStack() as sockets:
        for source in starting:
            for line in _lines(source):
                if not any(_same_port(line, other) for other in held):
                    try:
                        sockets.enter_context(udp.listen(line))
                    except OSError as error:
                        raise InputError(f'source "{source.name}": {error}') from None


def _lines(source: SourceSettings) -> list[Line]:
    return [Line.parse(line) for line in source.lines] if isinstance(source, WireSettings) else []


def _same_port(one: Line, other: Line) -> bool:
    anywhere = one.address.is_unspecified or other.address.is_unspecified
    return one.port == other.port and (anywhere or one.address == other.address)
