"""The real writer in this process, and both readers against the client."""

import json
import os
import select
import shutil
import subprocess
import time
from contextlib import asynccontextmanager
from itertools import count, product

import pytest

from feeds.errors import InputError
from feeds.notices.jsonl import decode_notice
from gateway.bridges import mirror, shm
from gateway.bridges.mirror import Mirror
from gateway.bridges.output import Row, Update
from gateway.bridges.shm import open_table
from gateway.registry import Registry
from haltstate import Coverage, MarketState, Timestamp, VenueBlock, Why
from haltstate.answers import Answers
from haltstate.venues import EXCHANGES_BY_NAME, NAMES_THAT_ARE_NOT_MICS
from tests.faults.rig import meanwhile, symbols
from tests.support import ROOT, until
from tests.support.fake_gateway import T0, FakeView, Wire, a_halt

MISSPELT_VENUES = [*NAMES_THAT_ARE_NOT_MICS, "", "xnys", "XNY", "XNYS ", " XNYS", "XNYSE", "XN-S", "XN\u0178S"]
VENUES = [None, *EXCHANGES_BY_NAME, "UBSA", "ZZZZ", *MISSPELT_VENUES]
BLOCK = VenueBlock("operational_halt", T0)
SCENARIOS = sorted((ROOT / "tests/gateway/registry/scenarios").glob("*.json"))


def clients_answer(client, symbol, venue):
    try:
        verdict = client.verdict(symbol, venue)
    except ValueError:
        return False, "not_a_venue" if client.live else "stale"
    if verdict.may_trade or verdict.why in shm.CODES:
        return client.can_trade(symbol, venue), verdict.why
    overall = client.verdict(symbol)
    return False, "venue_stopped" if overall else overall.why


class Bench:
    """Gateways that a test sets by hand, the client's logic, and a table. Ten minutes pass before any is stale."""

    def __init__(self, views, readers, **options):
        self.clock, self.readers = [time.monotonic()], readers
        self.client = Answers([f"halts{n}" for n in range(len(views))], 600, lambda: self.clock[0], **options)
        self.wires = [Wire(view, self.client._receive, f"halts{n}", self.clock) for n, view in enumerate(views)]

    async def check(self, names, venues=(None, "XNYS")):
        """Returns the reasons that were given."""
        for wire in self.wires:
            wire.flush()
            wire.outbox.send_heartbeat()
            wire.flush()
        await self.mirror.step()
        questions = list(product(names, venues))
        expected = {question: clients_answer(self.client, *question) for question in questions}
        for reader in self.readers:
            assert dict(zip(questions, reader.answers(questions), strict=True)) == expected
        return {why for _, why in expected.values()}


@asynccontextmanager
async def bench(path, readers, *views, **options):
    made = Bench(views, readers, **options)
    async with open_table(path) as table:
        made.mirror = Mirror(made.client, table)
        assert [reader.open(path) for reader in readers] == ["open", "open"]
        with made.client.watch(made.mirror.touch):
            yield made


def update(seconds=600, **rows):
    """A symbol's value is its `why`, or else the venues that are stopped."""
    made = [
        Row(symbol, given == "ok", given, True, {}, None)
        if isinstance(given, str)
        else Row(symbol, True, "ok", True, dict.fromkeys(given, "operational_halt"), None)
        for symbol, given in rows.items()
    ]
    return Update(made, False, MarketState(), time.monotonic() + seconds)


def whys(readers, symbol, venue=None):
    return {reader.why(symbol, venue) for reader in readers}


async def test_the_readers_agree_with_the_client_on_every_scenario(path, readers):
    view, seen = FakeView(), set()
    view.coverage = dict.fromkeys(EXCHANGES_BY_NAME, "official")
    venues = [None, *sorted({mic for mics in EXCHANGES_BY_NAME.values() for mic in mics}), "XNGS", "CBOE"]
    async with bench(path, readers, view) as running:
        for scenario in (each for file in SCENARIOS for each in json.loads(file.read_text())):
            registry = Registry()
            for fields in scenario["notices"]:
                registry.add(decode_notice(json.dumps(fields)))
            for check in scenario["checks"]:
                state = registry.state(check["symbol"], Timestamp.parse(check["at"]))
                kept = ("listing_market", "status", "tradable", "halt", "venues")
                view.change(state.symbol, **{name: getattr(state, name) for name in kept})
                seen |= await running.check([state.symbol], venues)
    assert seen >= {"ok", "regulatory_halt", "venue_stopped", "unknown"}


async def test_no_spelling_of_a_venue_or_a_symbol_differs_from_the_client(path, readers):
    longest = "ABCDEFGHIJKLMNOPQRSTUVWX"
    view = FakeView([longest])
    async with bench(path, readers, view) as running:
        for halted in ("BZXD", "XNAS", "EDGX", "UBSA", "CBOE", "NYSE", "nonsense"):
            view.change("AAPL", venues={halted: BLOCK})
            assert await running.check(["AAPL", "IBM"], VENUES) >= {"ok", "not_a_venue"}
        wrong = ["", "aapl", "AAPL ", " AAPL", "AAP", "AAPLE", "BRK B", "BRK-B", "BRKB", "*", "\u0141APL"]
        assert await running.check([*wrong, longest + "Y", longest[:-1], longest[:8], longest[:16]]) == {"unknown"}
        assert await running.check(["BRK.B", longest]) == {"ok"}
        assert readers[1].why("IBM\0") == "unknown"


async def test_what_changes_verdicts_with_no_state_reaches_the_readers(path, readers):
    view, names = FakeView(), ["AAPL", "IBM", "BRK.B", "NEW"]
    async with bench(path, readers, view, require_complete=True) as running:
        [wire] = running.wires
        assert await running.check(names) == {"ok", "unknown"}
        view.coverage["XNYS"] = "none"
        assert "stale" in await running.check(names)
        view.coverage["XNYS"], view.incomplete["XNYS"] = "official", Coverage("official", False, (("A", "C"),))
        assert "incomplete" in await running.check(names)
        view.incomplete.clear()
        assert await running.check(names) == {"ok", "unknown"}
        view.listings["NEW"] = view.listings.pop("BRK.B")
        view.listings_version += 1
        wire.run(11)
        assert await running.check(["BRK.B"]) == {"unknown"} and await running.check(["NEW"]) == {"ok"}
        view.halt("NEW")
        wire.flush(drop=lambda topic: "/state/" in topic)
        assert await running.check(names) == {"stale"}
        wire.run(2)
        assert await running.check(["NEW"]) == {"regulatory_halt"}
        view.change("NEW", status="delisted", halt=None)
        view.stop_many("XNYS", venues={"XNYS": BLOCK})
        assert await running.check(names) == {"ok", "venue_stopped", "delisted", "unknown"}
        breaker = a_halt("*", "market_wide_1")
        view.stop_many(breaker.id, breaker=breaker)
        assert await running.check(["AAPL", "IBM"]) == {"regulatory_halt"}
        view.resume("AAPL")
        assert "ok" in await running.check(names)


async def test_the_deadline_is_that_of_a_gateway_that_can_vouch_for_every_yes(path, readers):
    first, second = FakeView(), FakeView()
    second.coverage["XNYS"] = "none"
    async with bench(path, readers, first, second) as running:
        second.halt("AAPL")
        assert await running.check(["AAPL", "IBM"]) == {"regulatory_halt", "ok"}
        ends = running.client.live_until
        running.wires.pop(0)
        running.wires[0].run(5)
        assert running.client.live_until == ends
        second.coverage["XNYS"] = "official"
        await running.check(["IBM"])
        assert running.client.live_until > ends + 4
        second.coverage["XNYS"] = "none"
        running.wires[0].run(600)
        assert await running.check(["IBM"]) == {"stale"}


async def test_a_suspension_and_a_deadline_each_stop_everything(path, readers):
    async with open_table(path) as table:
        assert {reader.open(path) for reader in readers} == {"open"} and whys(readers, "A") == {"stale"}
        await table.write(update(A="ok"))
        assert whys(readers, "A") == {"ok"}
        await table.suspend(Why.REGULATORY_HALT)
        assert whys(readers, "A") == {"regulatory_halt"}
        await table.write(update(B="a_reason_of_the_future"))
        assert (whys(readers, "A"), whys(readers, "B")) == ({"ok"}, {"stale"})
        await table.write(update(seconds=0))  # So each reader's clock is not behind the writer's.
        assert whys(readers, "A") == {"stale"}
        await table.write(update())
    assert whys(readers, "A") == {"stale"}


async def test_a_full_table_errs_towards_no(path, readers):
    async with open_table(path) as table:
        assert {reader.open(path) for reader in readers} == {"open"}
        await table.write(update(**{f"S{n}": [f"V{n:03}"] for n in range(60)}, **{"X" * 25: "ok"}))
        assert all(whys(readers, f"S{n}", f"V{n:03}") == {"venue_stopped"} for n in range(60))
        assert (whys(readers, "S0", "V001"), whys(readers, "S59"), whys(readers, "X" * 24)) == (
            {"ok"},
            {"ok"},
            {"unknown"},
        )
        with pytest.raises(OSError, match="full"):
            await table.write(update(**{f"N{n}": "ok" for n in range(shm.SYMBOL_SLOTS * 3 // 4)}))
        assert all(whys(readers, f"N{n}") == {"ok"} for n in range(0, 49_000, 490))


async def test_readers_never_see_a_mixture_while_the_writer_churns_and_restarts(path, readers):
    """FLIP is never tradable on V000, though the reason, the venue's bit and the file all keep changing."""
    fresh, steps = symbols(200), count()

    async def churn(restart):
        async with open_table(path) as table:
            step = next(steps)
            await table.write(update(STEADY="ok", OTHER=["V001"] * (step % 2), FLIP=["V000"]))
            for name in fresh[:10] if restart else fresh:
                await table.write(update(FLIP="regulatory_halt", **{name: "ok"}))
                await table.write(update(FLIP=["V000"], **{name: "regulatory_halt"}))

    async def spin(reader, work, *question):
        reader.ask(*question, milliseconds=100)
        while not select.select([reader.process.stdout], [], [], 0)[0]:
            await work()
        return [int(each) for each in reader.receive().split()]

    for reader in readers:
        async with open_table(path) as table:
            await table.write(update(STEADY="ok"))
            assert reader.open(path) == "open"

            async def grow(table=table):
                await table.write(update(**{f"N{next(steps) % 40_000}": ["V000"]}))

            yes, no = await spin(reader, grow, "STEADY", "V000")
            assert yes and not no
        for restart in (False, True):
            yes, no = await spin(reader, lambda restart=restart: churn(restart), "FLIP", "V000")
            assert no and not yes


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
async def test_one_tables_deadline_does_not_vouch_for_a_row_of_another_that_is_mapped_in_mid_look_up(path):
    program, other = path.with_name("remap"), path.with_name("other")
    subprocess.run(["cc", "-I", ROOT / "clients/c", ROOT / "tests/clients/shm/remap.c", "-o", program], check=True)
    async with open_table(path) as live, open_table(other) as lapsed:
        await live.write(update(A="regulatory_halt"))
        await lapsed.write(update(-1, A="ok"))
        assert subprocess.check_output([program, path, other], text=True) == "stale\n"


def patched(at, data):
    return lambda whole: whole[:at] + data + whole[at + len(data) :]


DAMAGE = {
    "empty": lambda whole: b"",
    "truncated": lambda whole: whole[:-4096],
    "longer": lambda whole: whole + b"\0",
    "foreign": patched(0, b"SQLite f"),
    "a later layout": patched(8, b"\2"),
    "an earlier boot": patched(shm.CLOCK_AT, b"x"),
    "another time namespace": patched(shm.CLOCK_AT + 50, b"x"),
}


@pytest.mark.parametrize("damage", DAMAGE)
async def test_a_file_that_is_not_a_whole_table_of_this_clock_is_neither_opened_nor_followed(path, readers, damage):
    other = path.with_name("other")
    async with open_table(path) as table:
        await table.write(update(A="ok"))
        other.write_bytes(DAMAGE[damage](patched(shm.ID_AT, b"other id")(path.read_bytes())))
        assert "open" not in {reader.open(other) for reader in readers}
        assert readers[0].why("A") == "stale"  # It was given NULL.
        assert {reader.open(path) for reader in readers} == {"open"}
    other.replace(path)
    assert whys(readers, "A") == {"stale"}


def test_a_missing_file_a_directory_and_a_pipe_are_refused(path, readers):
    os.mkfifo(pipe := path.with_name("pipe"))
    assert "open" not in {reader.open(each) for reader in readers for each in (path, path.parent, pipe)}


@pytest.mark.parametrize("mishap", ["removed", "replaced by a copy", "truncated"])
async def test_the_bridge_makes_a_new_table_and_readers_follow(path, readers, mishap, monkeypatch):
    monkeypatch.setattr(mirror, "RETRY_SECONDS", 0.01)
    running = Bench([view := FakeView()], readers)
    running.wires[0].flush()
    async with meanwhile(mirror.mirror(running.client, lambda: open_table(path))):
        await until(path.exists)
        assert {reader.open(path) for reader in readers} == {"open"} and whys(readers, "AAPL") == {"ok"}
        if mishap == "removed":
            path.unlink()
        elif mishap == "truncated":
            os.truncate(path, 0)
        else:
            shutil.copy(path, path.with_name("copy")).replace(path)
        view.halt("AAPL")
        running.wires[0].flush()
        if mishap == "truncated":  # A reader that had it mapped would get SIGBUS.
            await until(lambda: path.stat().st_size)
            assert {reader.open(path) for reader in readers} == {"open"}
        await until(lambda: whys(readers, "AAPL") == {"regulatory_halt"})
        assert whys(readers, "IBM") == {"ok"}


async def test_an_earlier_copy_written_over_the_table_is_not_vouched_for(path):
    async with open_table(path) as table:
        await table.write(update(A="ok"))
        earlier = path.read_bytes()
        await table.write(update(A="regulatory_halt"))
        path.write_bytes(earlier)
        with pytest.raises(OSError, match="overwritten"):
            await table.write(update())


async def test_a_second_writer_and_someone_elses_file_are_refused(path):
    async with open_table(path):
        with pytest.raises(InputError, match="another bridge"):
            await open_table(path).__aenter__()
    path.write_text("positions")
    with pytest.raises(InputError, match="left alone"):
        await open_table(path).__aenter__()
    assert path.read_text() == "positions"


@pytest.mark.skipif(not shutil.which("rustc"), reason="needs rustc")
async def test_the_rust_example_builds_as_it_says(path):
    for name in ("example.rs", "haltstate.h"):
        shutil.copy(ROOT / "clients/c" / name, path.parent)
    lines = path.with_name("example.rs").read_text().splitlines()
    commands = [line.removeprefix("//!") for line in lines if line.startswith("//!     ")]
    subprocess.run(" && ".join(commands), shell=True, check=True, cwd=path.parent)
    async with open_table(path) as table:
        await table.write(update(A="ok", B=["XNYS"]))
        said = [subprocess.check_output([path.with_name("example"), path, each], text=True) for each in "AB"]
    assert said == ["true\n", "false\n"]
