"""What holds for any set of notices, of every kind."""

from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from feeds.market.times import DAY, SECOND
from feeds.notice import Via
from gateway.registry import Registry
from tests.support.notices import SYMBOLS, any_day, at, says

ASKED = [at(when) for when in ("08:06", "10:00:01", "10:16", "10:31", "17:00", "2026-03-03 08:00")]
AFTER = at("2026-03-05 10:00")


def registry_of(notices, **options):
    registry = Registry(**options)
    for notice in notices:
        registry.add(notice)
    return registry


def outcome(registry):
    return [
        (registry.market(now), [(registry.state(s, now), registry.halts(s, now)) for s in SYMBOLS]) for now in ASKED
    ]


@settings(max_examples=250)
@given(any_day(), st.randoms(use_true_random=False))
def test_b5_arrival_order_and_duplicates_change_nothing(notices, random):
    late_copies = [replace(n, received_at=n.received_at + SECOND) for n in notices if n.via is not Via.PAGE]
    everything = notices * 2 + late_copies
    assert outcome(registry_of(random.sample(everything, len(everything)))) == outcome(registry_of(notices))


@given(any_day())
def test_own_halts_are_distinct_and_end_no_earlier_than_they_start(notices):
    registry = registry_of(notices)
    halts = registry.own_halts("AAAA", AFTER)
    assert len({halt.id for halt in halts}) == len(halts)
    assert all(halt.ended_at is not None for halt in halts[:-1])
    assert all(halt.ended_at is None or halt.ended_at >= halt.started_at for halt in registry.halts("AAAA", AFTER))


@given(any_day())
def test_the_last_word_decides_whatever_came_before(notices):
    halt = says("desk", "halt", AFTER, reason="news_pending")
    assert not registry_of([*notices, halt]).state("AAAA", AFTER + DAY).tradable
    assert registry_of([*notices, halt, says("desk", "resume", AFTER + SECOND)]).state("AAAA", AFTER + DAY).tradable


@given(any_day())
def test_explain_accounts_for_every_notice_about_the_symbol(notices):
    explained = {replace(s.notice, received_at=0) for s in registry_of(notices).explain("AAAA", AFTER) if s.notice}
    assert {replace(notice, received_at=0) for notice in notices if notice.symbol == "AAAA"} <= explained


@settings(max_examples=200)
@given(any_day(), st.sampled_from([*ASKED, AFTER]))
def test_forgetting_changes_no_state_now_or_later(notices, cut):
    whole, thinned = registry_of(notices, live=True), registry_of(notices, live=True)
    dropped = {replace(notice, received_at=0) for batch in thinned.compact_all(AFTER, cut) for notice in batch}
    restarted = registry_of((n for n in notices if replace(n, received_at=0) not in dropped), live=True)
    for now in (AFTER, AFTER + DAY):
        for registry in (thinned, restarted):
            assert registry.market(now) == whole.market(now)
            assert [registry.state(s, now) for s in SYMBOLS] == [whole.state(s, now) for s in SYMBOLS]


@given(any_day(), st.sampled_from(ASKED), st.integers(0, 2 * DAY))
def test_a_state_holds_until_its_wake(notices, now, wait):
    registry = registry_of(notices, live=True)
    outlook = registry.outlook("AAAA", now)
    wakes = [wake - 1 for wake in (outlook.wake, registry.market_outlook(now).wake) if wake]
    assert registry.state("AAAA", min([now + wait, *wakes])) == outlook.state


@given(any_day(), st.sampled_from(ASKED))
def test_the_quick_check_never_calls_a_stopped_symbol_plain(notices, now):
    for some in (notices, notices[:3], notices[:4]):
        registry = registry_of(some)
        state = registry.state("AAAA", now)
        assert not registry.plainly_trading("AAAA", now) or (state.tradable and not state.venues)
    assert registry_of(notices[:2]).plainly_trading("AAAA", now)
