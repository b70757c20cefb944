"""The JSON that the outputs share."""

import time
from collections.abc import Mapping

from gateway.bridges.output import Row
from haltstate import encode
from haltstate.venues import EXCHANGES_BY_NAME, books


def verdict_of(row: Row) -> dict[str, object]:
    return {"may_trade": row.may_trade, "why": row.why, "complete": row.complete, "venues": _by_every_name(row.venues)}


def encode_row(row: Row, **more: object) -> bytes:
    return encode({**more, "symbol": row.symbol, **verdict_of(row), "state": row.state})


def validity(deadline: float) -> dict[str, int]:
    """A deadline for another machine. The first allows for time in transit; the second bounds a wrong clock's harm."""
    now = time.time()  # Read first, so that a stall between the two clocks can only shorten it.
    left = max(deadline - time.monotonic(), 0)
    return {"valid_until_ms": int((now + left) * 1000) if left else 0, "valid_for_ms": int(left * 1000)}


def _by_every_name(stopped: Mapping[str, str]) -> Mapping[str, str]:
    """With segments and operators spelt out, a reader needs no table of venues."""
    if not stopped:
        return stopped
    names = {name: stopped[mic] for name in EXCHANGES_BY_NAME for mic in reversed(books(name)) if mic in stopped}
    return {**stopped, **names}
