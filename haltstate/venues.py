"""The names under which a venue may be asked about. Halts are published under the exchange's own MIC alone."""

import re
from functools import lru_cache

# Each exchange's MIC, then its segments in ISO 10383 and its other names that pass for a MIC.
_EXCHANGES = {
    "XNAS": "XNGS XNMS XNCM XNIM MELO NASD INET",
    "XBOS": "BOSD NQBX",
    "XPSX": "PSXD XPHL PHLX",
    "XNYS": "NYSD",
    "XASE": "ALDP",
    "ARCX": "ARCD",
    "XCHI": "",
    "XCIS": "CISD",
    "BATS": "BZXD",
    "BATY": "BYXD",
    "EDGA": "EDGD",
    "EDGX": "EDDP",
    "IEXG": "IEXD IEXC",
    "MEMX": "MEMD MEMM",
    "EPRL": "EPRD MPRL MIAX MIHI",
    "LTSE": "",
    "TXSE": "",
    "24EQ": "",
}
_CBOE = ("BATS", "BATY", "EDGA", "EDGX")
_OPERATORS = {"CBOE": _CBOE, "XCBO": _CBOE, "EDGE": ("EDGA", "EDGX"), "NDAQ": ("XNAS", "XBOS", "XPSX")}

EXCHANGES_BY_NAME: dict[str, tuple[str, ...]] = _OPERATORS | {
    name: (mic,) for mic, names in _EXCHANGES.items() for name in (mic, *names.split())
}

_MIC = re.compile(r"[A-Z0-9]{4}")
NAMES_THAT_ARE_NOT_MICS = {"NYSE": "XNYS", "ARCA": "ARCX", "AMEX": "XASE", "NSDQ": "XNAS"}


def exchanges(venue: str) -> tuple[str, ...]:
    """The exchanges that a name stands for. Any other MIC, such as an ATS's, stands for itself."""
    return EXCHANGES_BY_NAME.get(venue, (venue,))


@lru_cache(maxsize=1024)
def books(venue: str | None) -> tuple[str, ...]:
    """The keys of a state's `venues` that stop this venue. Raises `ValueError` for what cannot be a MIC."""
    if venue is None:
        return ()
    # A misspelt venue would match no Operational Halt, and so read as open.
    if not _MIC.fullmatch(venue) or venue in NAMES_THAT_ARE_NOT_MICS:
        example = NAMES_THAT_ARE_NOT_MICS.get(venue.upper(), "XNYS")
        raise ValueError(f'"{venue}" is not a venue; use its MIC in capitals, such as {example}')
    return tuple(dict.fromkeys((*exchanges(venue), venue)))
