"""What an input's name says: `[FORMAT[@MARKET]=]PATH`, and the date in a file name."""

import os
import re
from contextlib import suppress
from datetime import date
from difflib import get_close_matches
from typing import NamedTuple

from feeds.errors import InputError
from feeds.formats import FORMATS, decoders
from feeds.market.mics import parse_market

STDIN = "-"

_PREFIXED = re.compile(r"([A-Za-z][\w-]*)(?:@([^=/]*))?=(.*)", re.DOTALL)
_DATES = (
    re.compile(r"(?<!\d)(?P<year>20\d\d)([-_.]?)(?P<month>\d\d)\2(?P<day>\d\d)(?!\d)"),
    re.compile(r"(?<!\d)(?P<month>\d\d)(?P<day>\d\d)(?P<year>20\d\d)\.(?:NASDAQ|BX|PSX)"),  # 01302019.NASDAQ_ITCH50
    re.compile(r"^S(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d)-v"),  # S013019-v50.txt
)


class Input(NamedTuple):
    format: str | None
    market: str | None
    path: str

    @property
    def name(self) -> str:
        return "standard input" if self.path == STDIN else self.path

    def size(self) -> int | None:
        """Bytes on disk, if it is a plain file."""
        return os.path.getsize(self.path) if self.path != STDIN and os.path.isfile(self.path) else None


def parse_input(text: str) -> Input:
    match = _PREFIXED.fullmatch(text)
    if match is None or os.path.exists(text):
        return Input(None, None, text)
    format, path = match[1].lower(), os.path.expanduser(match[3])  # No shell expands a tilde after "=".
    if format not in FORMATS:
        close = get_close_matches(format, FORMATS, 1)
        mend = f'did you mean "{close[0]}"?' if close else f"use one of {', '.join(FORMATS)}"
        raise InputError(f'{text}: there is no such file, and "{match[1]}" is not a format; {mend}')
    if not path:
        raise InputError(f"{text}: the path is missing; write {text}PATH, or {text}- for standard input")
    return Input(format, None if match[2] is None else _market(text, format, match[2]), path)


def date_in_name(path: str) -> date | None:
    """Year first, or as Nasdaq names its files. Any other order would be a guess."""
    for pattern in _DATES:
        for match in pattern.finditer(os.path.basename(path)):
            with suppress(ValueError):
                return date(2000 + int(match["year"][-2:]), int(match["month"]), int(match["day"]))
    return None


def _market(text: str, format: str, typed: str) -> str:
    markets = decoders()[format].markets if format in decoders() else None
    if markets is None:
        raise InputError(f"{text}: {format} names its own markets; leave out @{typed}")
    try:
        market = parse_market(typed)
    except InputError as error:
        raise InputError(f"{text}: {error}") from None
    if markets and market not in markets:
        raise InputError(f"{text}: {market} has no {format} feed; use one of {', '.join(markets)}")
    return market
