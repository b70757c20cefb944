"""benchmarks/year.py in small, by counts instead of megabytes and seconds."""

from itertools import islice

from benchmarks.year import EVE, Year, live, start
from feeds.market.times import new_york
from gateway.journal import Journal


def test_what_is_held_and_what_a_restart_reads_do_not_grow_with_the_journal(tmp_path):
    year = Year(symbols=20, spin_every=1, breaker_every=20, halts=2)
    sizes = []
    with Journal.open(tmp_path) as journal:
        engine = start(journal, new_york(EVE))
        for day, (hours, notices) in enumerate(islice(year.days(), 60), 1):
            live(engine, journal, notices, hours.end)
            if day % 20 == 0:
                held = sum(map(engine.registry.count, year.listings)), len(engine.registry._shared)
                sizes.append((*held, len(engine._timers), sum(1 for _ in journal.working_set())))
        published, written = dict(engine.states), journal.appended
    assert all(late <= early for early, late in zip(sizes[0], sizes[-1], strict=True))
    assert sizes[-1][-1] < written / 20

    with Journal.open(tmp_path) as journal:
        restored = start(journal, hours.end).states
    assert {s: (state.halt, state.last_halt) for s, state in restored.items()} == {
        s: (state.halt, state.last_halt) for s, state in published.items()
    }
    assert len(restored) == 20 and restored["AAAA"].halt
