"""Prometheus metrics. A scrape runs on the event loop, so it reads counts that are kept as states change.

No label holds a symbol, and none holds a feed's text unless that is one of a fixed set.
"""

from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.metadata import version
from itertools import chain
from typing import Protocol

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, disable_created_metrics, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from feeds.market.times import MINUTE, SECOND
from feeds.notice import FEEDS, Kind, Notice, Via
from feeds.source import Counters
from gateway.engine.view import Update, View
from gateway.journal import Journal
from haltstate import Coverage, CoverageLevel, Flag, Reason, SourceHealth, Status, SymbolState, Why

PREFIX = "halt_gateway_"
OTHER = "other"  # The label of a source that is not configured, such as an operator, or of an unlisted reason.

SKEW_WINDOW = 10 * MINUTE
_PAGE_ROWS_REMEMBERED = 20_000

# From a colocated feed to a page that is polled once a minute.
_HEARD_BUCKETS = (0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 2, 5, 15, 30, 60, 120, 300, 900)
_PUBLISHED_BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)

_DECLARATIONS = frozenset({Kind.HALT, Kind.QUOTE, Kind.RESUME, Kind.VENUE_HALT, Kind.VENUE_RESUME, Kind.MARKET_WIDE})
_STOPPED = (Status.HALTED, Status.PAUSED, Status.QUOTING)
_REASONS = frozenset(map(str, Reason))
_VENUE_WHYS = (Why.OPERATIONAL_HALT, Why.AWAITING_BAND, Why.NOT_REOPENED, Why.VALUE_OUTAGE)
_LEVELS: dict[str, int] = {CoverageLevel.RELAYED: 1, CoverageLevel.REPORTED: 2, CoverageLevel.OFFICIAL: 3}
_BREAKERS: dict[str, int] = {Reason.MARKET_WIDE_1: 1, Reason.MARKET_WIDE_2: 2, Reason.MARKET_WIDE_3: 3}

_SOURCE_COUNTERS = {
    "packets": "Datagrams, polls or frames received.",
    "messages": "Messages read, trades and quotes included.",
    "notices": "Notices passed to the registry.",
    "errors": "Messages or rows that could not be read.",
    "duplicates": "Repeats dropped, as from the second line.",
    "gaps": "Gaps found in the sequence.",
    "unfilled_gaps": "Gaps given up on: their messages are lost.",
    "kernel_drops": "Datagrams that the kernel dropped before they were read.",
    "restarts": "Restarts after a failure.",
    "test_messages": "Messages of a SIP's test cycle that were dropped.",
}


class Sources(Protocol):
    @property
    def counters(self) -> Mapping[str, Counters]: ...
    def health(self) -> Mapping[str, SourceHealth]: ...
    def coverage(self) -> Mapping[str, Coverage]: ...


class Broker(Protocol):
    @property
    def connected(self) -> bool: ...
    @property
    def in_sync(self) -> bool: ...
    @property
    def published(self) -> int: ...
    @property
    def reconnects(self) -> int: ...
    @property
    def backlog(self) -> int: ...
    @property
    def overflows(self) -> int: ...


class Metrics(Collector):
    def __init__(
        self,
        view: View,
        sources: Sources,
        journal: Journal,
        publisher: Broker,
        *,
        now: Callable[[], int],
        configured_coverage: Mapping[str, str],
    ) -> None:
        self._view, self._sources, self._journal, self._publisher = view, sources, journal, publisher
        self._now = now
        self._reloads = dict.fromkeys(("applied", "refused"), 0)
        self._last_reload_ok = True
        self._needs_restart = 0
        self._formats: dict[str, str] = {}
        self._started_at = now()
        self._version = version("halt-gateway")
        self._page_rows: OrderedDict[tuple[str, str | None, int], None] = OrderedDict()
        self._skews: dict[str, tuple[int, int]] = {}  # By source: the least transit time, and when it was seen.
        self._census = _Census()
        for state in view.states.values():
            self._census.update(state)
        view.listen(self._census.update)

        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry(auto_describe=False)
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._heard = Histogram(
            f"{PREFIX}declared_to_received_seconds",
            "From a market's declaring a halt or resume to its arrival.",
            ["source", "format"],
            buckets=_HEARD_BUCKETS,
            registry=self._registry,
        )
        self._published = Histogram(
            f"{PREFIX}received_to_published_seconds",
            "From a notice's arrival to the publishing of the state that it caused.",
            buckets=_PUBLISHED_BUCKETS,
            registry=self._registry,
        )
        self._follow_sources(configured_coverage)

    def reload_applied(self, configured_coverage: Mapping[str, str], needs_restart: int) -> None:
        self._reloads["applied"] += 1
        self._last_reload_ok, self._needs_restart = True, needs_restart
        self._follow_sources(configured_coverage)

    def reload_refused(self) -> None:
        self._reloads["refused"] += 1
        self._last_reload_ok = False

    def heard(self, notices: Sequence[Notice]) -> None:
        for notice in notices:
            if notice.restated or notice.kind not in _DECLARATIONS:
                continue
            source = notice.source if notice.source in self._delays else OTHER
            if notice.via in FEEDS and source != OTHER:
                self._note_skew(source, notice)
            declared_at = min(notice.at, notice.sent_at)
            # What was declared before the start, such as a page's old rows, says nothing of the source's speed.
            if declared_at >= self._started_at - MINUTE and not self._is_new_version(notice):
                self._delays[source].observe(max(notice.received_at - declared_at, 0) / SECOND)

    def published(self, received_at: int, now: int | None = None) -> None:
        self._published.observe(max((self._now() if now is None else now) - received_at, 0) / SECOND)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        now = self._now()
        return chain(self._gateway(), self._source_metrics(now), self._coverage(), self._halts(now), self._outputs())

    def _follow_sources(self, configured_coverage: Mapping[str, str]) -> None:
        """Each series starts at zero, or Prometheus would not see its first rise."""
        formats = {OTHER: OTHER} | {name: health.format for name, health in self._sources.health().items()}
        for name, format in self._formats.items() - formats.items():
            self._heard.remove(name, format)
            self._skews.pop(name, None)
        self._formats, self._configured = formats, configured_coverage
        self._delays = {name: self._heard.labels(name, format) for name, format in formats.items()}

    def _is_new_version(self, notice: Notice) -> bool:
        """A page's row comes again, with its first time, whenever a cell changes."""
        if notice.via is not Via.PAGE:
            return False
        row = notice.source, notice.symbol, notice.at
        seen, self._page_rows[row] = row in self._page_rows, None
        if len(self._page_rows) > _PAGE_ROWS_REMEMBERED:
            self._page_rows.popitem(last=False)
        return seen

    def _note_skew(self, source: str, notice: Notice) -> None:
        """Delay only ever adds to the transit time, so the least one is nearest to the clocks' difference."""
        transit, least = notice.received_at - notice.sent_at, self._skews.get(source)
        if least is None or transit <= least[0] or abs(notice.received_at - least[1]) > SKEW_WINDOW:
            self._skews[source] = transit, notice.received_at

    def _gateway(self) -> Iterator[Metric]:
        yield _gauges("build_info", "The release that is running.", "version", {self._version: 1})
        yield _gauge("epoch", "Rises with every start.", self._view.epoch)
        yield _counter("changes", "Changes of state in this epoch.", self._view.seq)
        yield _gauge("symbols", "Symbols known.", len(self._view.listings))
        reloads = CounterMetricFamily(f"{PREFIX}config_reloads", "Reloads of the configuration.", labels=["outcome"])
        for outcome, count in self._reloads.items():
            reloads.add_metric([outcome], count)
        yield reloads
        yield _gauge("config_reload_ok", "0 if the last reload was refused.", self._last_reload_ok)
        yield _gauge("config_needs_restart", "Changes that the last reload could not apply.", self._needs_restart)

    def _source_metrics(self, now: int) -> Iterator[Metric]:
        for field, text in _SOURCE_COUNTERS.items():
            family = CounterMetricFamily(f"{PREFIX}source_{field}", text, labels=["source"])
            for name, counters in self._sources.counters.items():
                family.add_metric([name], getattr(counters, field))
            yield family
        health = self._sources.health()
        healthy = {name: source.healthy for name, source in health.items()}
        idle = {name: source.idle for name, source in health.items()}
        silence = {name: _age(now, source.last_heard_at or self._started_at) for name, source in health.items()}
        skews = {name: skew / SECOND for name, (skew, at) in self._skews.items() if abs(now - at) <= SKEW_WINDOW}
        yield _gauges("source_healthy", "0 when the source is down in its hours, or lost messages.", "source", healthy)
        yield _gauges("source_idle", "1 outside the source's hours.", "source", idle)
        yield _gauges("source_silence_seconds", "Since the source was last heard, or the start.", "source", silence)
        yield _gauges("source_clock_skew_seconds", "Our clock less the market's, transit included.", "source", skews)

    def _coverage(self) -> Iterator[Metric]:
        coverage = self._sources.coverage()
        levels = {market: _LEVELS.get(each.level, 0) for market, each in coverage.items()}
        configured = {market: _LEVELS.get(level, 0) for market, level in self._configured.items()}
        complete = {market: each.complete for market, each in coverage.items()}
        yield _gauges("coverage_level", "0 none, 1 relayed, 2 reported, 3 official.", "market", levels)
        yield _gauges("coverage_configured_level", "The level with every source up.", "market", configured)
        yield _gauges("coverage_complete", "1 if no halt of any symbol can have been missed.", "market", complete)
        ranges = {market: len(each.incomplete) for market, each in coverage.items()}
        yield _gauges("coverage_incomplete_ranges", "Ranges of symbols that may lack a halt.", "market", ranges)

    def _halts(self, now: int) -> Iterator[Metric]:
        counts, market = self._census.counts, self._view.market
        by_status = {str(status): counts["status", status] for status in _STOPPED}
        by_reason = {reason: counts["reason", reason] for reason in (*sorted(_REASONS), OTHER)}
        by_why = {str(why): counts["venue", why] for why in _VENUE_WHYS}
        oldest_pause = _age(now, min(self._census.pauses.values(), default=now))
        level = _BREAKERS.get(market.breaker.reason, 1) if market.breaker else 0
        yield _gauges("active_halts", "Symbols under a Regulatory Halt.", "status", by_status)
        yield _gauges("active_halts_by_reason", "The same symbols, by reason.", "reason", by_reason)
        yield _gauge(
            "unconfirmed_halts", "Halts that no official source or report confirms.", counts["unconfirmed", ""]
        )
        yield _gauge("doubtful_halts", "Halts that left the public pages with no end.", counts["doubtful", ""])
        yield _gauge("oldest_pause_seconds", "The age of the oldest LULD pause; 0 with none.", oldest_pause)
        yield _gauges("venue_blocks", "Symbols that some venue may not trade for its own reason.", "why", by_why)
        yield _gauge("circuit_breaker_level", "The circuit breaker in force; 0 with none.", level)
        yield _gauge("listing_halts", "Listing markets that have halted all they list.", len(market.listing_halts))
        yield _gauge("halted_venues", "Venues that have halted all they trade.", len(market.venues))

    def _outputs(self) -> Iterator[Metric]:
        broker, journal = self._publisher, self._journal
        yield _gauge("broker_connected", "1 while connected to the broker.", broker.connected)
        yield _gauge("broker_in_sync", "1 once the broker holds the current state.", broker.in_sync)
        yield _gauge("broker_backlog", "Messages waiting for the broker.", broker.backlog)
        yield _counter("broker_published", "Messages that the broker acknowledged.", broker.published)
        yield _counter("broker_reconnects", "Connections after the first.", broker.reconnects)
        yield _counter("broker_overflows", "Times that the backlog gave way to a full republish.", broker.overflows)
        yield _gauge("journal_ok", "0 while the journal cannot be written.", journal.ok)
        yield _gauge("journal_size_bytes", "The journal's files on disk.", journal.size_bytes())
        yield _gauge("journal_free_bytes", "Space left on the journal's disk.", journal.free_bytes())
        yield _gauge("journal_backlog_bytes", "Held in memory because the disk refused it.", journal.backlog_bytes)
        yield _counter("journal_notices", "Notices appended.", journal.appended)
        yield _counter("journal_dropped_notices", "Notices that the backlog had no room for.", journal.dropped)
        yield _counter("journal_errors", "Failed attempts to write or sync.", journal.errors)


class _Census:
    """How many symbols are in each condition."""

    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()
        self.pauses: dict[str, int] = {}
        self._conditions: dict[str, list[tuple[str, str]]] = {}

    def update(self, state: Update, _received_at: int | None = None) -> None:
        if not isinstance(state, SymbolState):
            return
        for condition in self._conditions.pop(state.symbol, ()):
            self.counts[condition] -= 1
        self.pauses.pop(state.symbol, None)
        if state.test:  # Exchanges halt their test symbols at will, and leave them so.
            return
        conditions = [("venue", why) for why in {block.why for block in state.venues.values()}] if state.venues else []
        if halt := state.halt:
            conditions += ("status", state.status), ("reason", halt.reason if halt.reason in _REASONS else OTHER)
            if not halt.confirmed:
                conditions.append(("unconfirmed", ""))
            if Flag.DOUBTFUL in halt.flags:
                conditions.append(("doubtful", ""))
            if halt.reason == Reason.LULD_PAUSE:
                self.pauses[state.symbol] = halt.started_at
        if conditions:
            self._conditions[state.symbol] = conditions
            for condition in conditions:
                self.counts[condition] += 1


def _age(now: int, since: int) -> float:
    return max(now - since, 0) / SECOND


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(PREFIX + name, text, value)


def _counter(name: str, text: str, value: int) -> Metric:
    return CounterMetricFamily(PREFIX + name, text, value)


def _gauges(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(PREFIX + name, text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
