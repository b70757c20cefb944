"""`init`: a commented configuration to start from."""

from enum import StrEnum, auto
from pathlib import Path
from textwrap import fill
from typing import Annotated

import typer

from feeds.errors import InputError
from feeds.market.channels import SPLIT_FEEDS
from gateway.cli.output import say, show, warn

_PARTS = Path(__file__).with_name("starters")


class Starter(StrEnum):
    PAGES = auto()
    ALPACA = auto()
    DATABENTO = auto()
    SIPS = auto()


def init(
    sources: Annotated[
        Starter, typer.Argument(case_sensitive=False, help="The free public pages, with a vendor or the SIPs if named.")
    ] = Starter.PAGES,
    config: Annotated[
        Path, typer.Option("--config", metavar="FILE", help="What to write, or - for stdout. It must not exist.")
    ] = Path("gateway.toml"),
) -> None:
    """Write a commented configuration to start from."""
    from shlex import quote

    feeds, obstacle = _feeds(sources)
    # Behind the SIPs the pages mend gaps, but should not keep clients trading, minutes late, once every feed is down.
    pages = _part("pages").format(covers="\ncovers = []" * (sources is Starter.SIPS))
    text = "\n".join(filter(None, (_part("gateway"), feeds, pages)))
    if str(config) == "-":
        for line in text.splitlines():
            show(line)
    else:
        _create(config, text)
        say(f"Wrote {config}. Edit it, check it with `halt-gateway check-config {quote(str(config))}`,")
        say(f"and start with `halt-gateway run --config {quote(str(config))}`.")
    if obstacle:
        warn(f"the {sources} source is commented out: {obstacle}. Mend that, then remove the # from its lines")
    if sources is Starter.SIPS:
        warn("the SIPs' addresses in it are placeholders; take the real ones from their connectivity guides")


def _feeds(sources: Starter) -> tuple[str, str | None]:
    """The tables, and what keeps them from use. A vendor's are commented out until its key can be read."""
    from feeds.market.bands import BandFilter
    from gateway.config import parse_config

    if sources is Starter.PAGES:
        return "", None
    if sources is Starter.SIPS:
        return _part(sources).format(utp=_channels("utp", 1), cta=_channels("cta", 11)), None
    text = _part(sources)
    try:
        for source in parse_config(text, _PARTS).source:
            source.build(BandFilter())
    except InputError as error:
        note = fill(f"Remove the # from the lines below once this is mended: {error}.", 118).replace("\n", "\n# ")
        lines = (line if line.startswith("#") or not line else f"#{line}" for line in text.splitlines())
        return "\n".join((f"# {note}", *lines, "")), str(error)
    return text, None


def _channels(format: str, first: int) -> str:
    """With addresses from the range that is kept for documentation."""
    return "\n".join(
        f'{key} = ["udp://233.252.0.{n}:{30000 + n}", "udp://233.252.0.{128 + n}:{30000 + n}"]  # {share.symbols}'
        for n, (key, share) in enumerate(SPLIT_FEEDS[format].items(), first)
    )


def _part(name: str) -> str:
    return (_PARTS / f"{name}.txt").read_text()


def _create(path: Path, text: str) -> None:
    try:
        with path.open("x") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and init overwrites nothing; name another file with --config") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
