"""One security has up to four spellings. Each becomes the CMS form with a dot: `BRK.B`, `ABR.PRD`, `NE.WSA`.

A decoder calls the function for its own feed's form, since the text alone does not tell: `NE.A` is a warrant in the
ACT form and a share class in the others. These functions take a wire field as it is, padding included. A suffix that
they do not know passes through, so that its halt is not lost; a field that holds no symbol raises `InputError`.
"""

import re
from functools import lru_cache

from feeds.errors import InputError

MAX_LENGTH = 24  # The widest wire field has 12 bytes.

_NASDAQ_MARKS = {
    ".": "",
    "-": "PR",
    "+": "WS",
    "=": "U",
    "^": "RT",
    "#": "WI",
    "$": "WD",
    "*": "CL",
    "%": "CV",
    "@": "PP",
    "!": "EC",
    "~": "TEST",
}
_NASDAQ = str.maketrans(_NASDAQ_MARKS)
_CQS = str.maketrans({".": "", "/": "", "p": "PR", "r": "RT", "w": "WI"})
_CMS = str.maketrans("", "", " .")
_ACT = {".W": "WS", ".R": "RT"}  # `.V` and `.Z` may mean when issued, but are also real classes (MKC.V).

_ROOT_AND_SUFFIX = re.compile(r"([A-Z0-9]+)([ -~]*)")
_SUFFIX = re.compile(r"[A-Z0-9]*")
_KNOWN_SUFFIX = re.compile(r"(?:PR|WS)?[A-Z]?(?:RT|CV|PP|EC|TEST)?(?:WI|WD|CL)?")

_TYPED_CQS = re.compile(r"[A-Z]+(?:[./][A-Z]+)*(?:p[A-Z]?w?|rw?|w)(?:[./][A-Z]{2})*")
_TYPED_NASDAQ = re.compile(r"[A-Z0-9]+(?:[-+.][A-Z]?)?[=^#$*%@!~]*")
_TYPED_ACT = re.compile(r"([A-Z]+)\$([A-Z]?)")
_TYPED_YAHOO = re.compile(r"([A-Z]+)-P([A-Z])")
_TYPED_PARTS = re.compile(r"([A-Z0-9]+)((?:[-./_ ][A-Z0-9]+)*)")
_TYPED_ALIASES = {"WT": "WS", "UN": "U"}

_cached = lru_cache(maxsize=1 << 16)  # Five times the symbols that trade.


@_cached
def from_nasdaq(field: str | bytes) -> str:
    """ITCH, IEX, Cboe PITCH: `ABR-D`, `ACHR+`, `AIIA=`."""
    return _convert(field, _NASDAQ)


@_cached
def from_cms(field: str | bytes) -> str:
    """NYSE's feeds and files, MEMOIR: `ABR PRD`."""
    return _convert(field, _CMS)


@_cached
def from_cqs(field: str | bytes) -> str:
    """CTA: `ABRpD`, `NE.WS.A`. Case matters: `BCpC` and `BCPC` are different securities."""
    return _convert(field, _CQS)


@_cached
def from_act(field: str | bytes) -> str:
    """Nasdaq's reporting form, `ABR$D`, `ACHR.W`, or the Nasdaq form, which its halt page mixes with it.

    The form loses information (`NE.A` is `NE.WSA`), so read another column where there is one.
    """
    root, suffix = _split(field)
    if suffix in _ACT:
        return f"{root}.{_ACT[suffix]}"
    return from_nasdaq(root + re.sub(r"^\$", "-", suffix))


@_cached
def parse_symbol(typed: str) -> str:
    """Read a symbol as a person types it, in any of the forms above and any letter case."""
    text = " ".join(typed.split())
    if len(text) <= MAX_LENGTH and text.isascii():
        symbol = from_cqs(text) if _TYPED_CQS.fullmatch(text) else _parse_upper(text.upper())
        if symbol is not None:
            return symbol
    raise InputError(f"{_quoted(typed)} is not a symbol; write it like AAPL, BRK.B, ABR.PRD or ACHR.WS")


def _parse_upper(text: str) -> str | None:
    if match := _TYPED_ACT.fullmatch(text):
        root, series = match.groups()
        if not series:
            raise InputError(f'"{text}" is ambiguous; write {root}.PR (preferred) or {root}.WD (when distributed)')
        return f"{root}.PR{series}"
    if match := _TYPED_YAHOO.fullmatch(text):
        return f"{match[1]}.PR{match[2]}"
    if _TYPED_NASDAQ.fullmatch(text):
        return from_nasdaq(text)
    if match := _TYPED_PARTS.fullmatch(text):
        root, rest = match.groups()
        suffix = "".join(_TYPED_ALIASES.get(part, part) for part in re.split(r"[-./_ ]", rest))
        # Only the dotted form may carry an unknown suffix: "AAPL US" and "AAPL MSFT" are not securities.
        if _KNOWN_SUFFIX.fullmatch(suffix) or rest == f".{suffix}":
            return f"{root}.{suffix}"
    return None


def _convert(field: str | bytes, marks: dict[int, str] | dict[int, int | None]) -> str:
    root, suffix = _split(field)
    if not suffix:
        return root
    converted = suffix.translate(marks)
    if not _SUFFIX.fullmatch(converted):
        return root + suffix
    return f"{root}.{converted}" if converted else root


def _split(field: str | bytes) -> tuple[str, str]:
    text = (field.decode("latin-1") if isinstance(field, bytes) else field).partition("\0")[0].strip()
    match = _ROOT_AND_SUFFIX.fullmatch(text)
    if match is None or len(text) > MAX_LENGTH:
        raise InputError(f"{_quoted(text)} is not a symbol")
    return match[1], match[2]


def _quoted(text: str) -> str:
    shown = ascii(text[: 2 * MAX_LENGTH])[1:-1]
    return f'"{shown}"'
