"""Taking up where the last run left off."""

from collections.abc import Sequence

import msgspec

from feeds.notice import Kind, Notice, Via
from feeds.source_settings import SourceSettings
from gateway.engine import Engine
from gateway.journal import Journal
from gateway.sources.health import outage_start

_RUNNING_SOURCES = "gateway/sources"
_Sources = list[tuple[str, Via, str]]


def recover(engine: Engine, journal: Journal, sources: Sequence[SourceSettings], now: int) -> None:
    """Restore the state, and journal the downtime as an outage of every source that was running.

    A source that has left the configuration so stays down, and a page may end the halts that it confirmed.
    """
    notices = list(journal.working_set())
    last_heard = max((notice.received_at for notice in notices if notice.kind is Kind.SOURCE_UP), default=0)
    since = min(max(outage_start(journal.last_alive_at or 0), last_heard + 1), now)
    outages = [
        Notice(
            source=name,
            via=via,
            market=market,
            kind=Kind.SOURCE_DOWN,
            at=since,
            sent_at=since,
            received_at=now,
            note="the gateway was not running",
        )
        for name, via, market in msgspec.json.decode(journal.recall(_RUNNING_SOURCES) or b"[]", type=_Sources)
    ]
    journal.append(outages)
    remember_running(journal, sources)
    journal.tick(now)
    engine.start(notices + outages, now)


def remember_running(journal: Journal, sources: Sequence[SourceSettings]) -> None:
    """The sources whose outage the next start will journal."""
    journal.remember(_RUNNING_SOURCES, msgspec.json.encode([(each.name, each.via, each.market) for each in sources]))
