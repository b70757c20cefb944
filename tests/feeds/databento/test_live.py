"""Databento's live protocol, against a loopback gateway that Databento's own SDK accepts."""

import asyncio
from pathlib import Path
from queue import SimpleQueue

import databento_dbn as dbn
import pytest
from databento_dbn import StatusAction as Action
from databento_dbn import StatusReason as Why

from feeds.databento import publishers
from feeds.databento.login import Login
from feeds.databento.session import Session
from feeds.databento.settings import DatabentoSettings
from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.market.calendar import Calendar
from gateway.config import parse_config
from haltstate import HaltClient
from tests.support import until
from tests.support.console import blocks
from tests.support.daemon import daemon
from tests.support.databento import ACCEPTED, CAUGHT_UP, GREETING, HEARTBEAT, KEY, live_gateway, mapping, metadata
from tests.support.notices import listed
from tests.support.pages import Rig, at

SYMBOLS = {1: "AAAA", 2: "BBBB", 3: "CCCC"}


def status(instrument, clock, action, why=Why.NONE, publisher=2, day="2026-03-02", stamped=None):
    return dbn.StatusMsg(publisher, instrument, at(stamped or clock, day), at(clock, day) + 1000, action, why)


SPIN = [status(instrument, "03:07:00", Action.TRADING) for instrument in SYMBOLS]
HALT, RESUME = status(1, "10:00:00", Action.HALT, Why.NEWS_PENDING), status(1, "10:30:00", Action.TRADING)
LATER = status(3, "11:00:00", Action.TRADING)


class Link(Rig):
    def __init__(self):
        super().__init__(at("12:00:00"))
        self.losses, self.is_complete, self.continues = [], False, None
        for symbol in SYMBOLS.values():
            self.registry.add(listed(symbol, "XNAS"))

    def now(self):
        return int(self.time)

    def lost(self, since, why):
        self.losses.append(why)
        self.is_complete = False

    def joined(self, continues):
        self.continues = continues

    def complete(self):
        self.is_complete = True

    def connect(self, *records, dataset="XNAS.ITCH"):
        """As after a restart: only what was remembered is left."""
        self.problem, self.is_complete, self.notices = "catching up", False, []
        session = Session(self, "db", dataset, Calendar(), ascii)
        session.receive(metadata(dataset) + b"".join(mapping(*each) for each in SYMBOLS.items()))
        for record in records:
            session.receive(bytes(record))
        return session


@pytest.fixture
def link():
    return Link()


def test_the_login_matches_databentos_worked_example_a_byte_at_a_time():
    login = Login("XNAS.ITCH", KEY)
    sent = b"".join(login.receive(bytes([byte])) for byte in GREETING + ACCEPTED + b"DBN\n")
    assert sent.startswith(b"auth=6d3c875bb9f8cf503c3ed83ee5f476a3ad53f0c67706c51cf42d2db5ad8ff5a9-mNUM6|")
    assert sent.endswith(b"|start=0\nstart_session=0\n") and login.rest == b"DBN\n"


@pytest.mark.parametrize("greeting", [b"SSH-2.0\r\n", bytes(5000)], ids=["another protocol", "no lines"])
def test_another_kind_of_server_is_named(greeting):
    with pytest.raises(InputError, match="not a Databento gateway"):
        Login("XNAS.ITCH", KEY).receive(greeting)


def test_a_replay_counts_only_once_it_has_caught_up(link):
    session = link.connect(*SPIN, HALT)
    assert (link.notices, link.problem, link.is_complete) == ([], "catching up", False)
    session.receive(bytes(RESUME) + CAUGHT_UP)
    assert (link.state("AAAA").last_halt.ended_at, link.problem, link.is_complete) == (at("10:30:00"), None, True)


def test_a_replay_that_goes_idle_halts_but_does_not_vouch(link):
    link.connect(*SPIN, HALT, HEARTBEAT)
    assert (link.state("AAAA").status, link.problem, link.is_complete) == ("halted", "catching up", False)


@pytest.mark.parametrize(
    ("records", "dataset", "now"),
    [
        ([status(each, "09:30:00", Action.TRADING) for each in SYMBOLS], "XNAS.ITCH", at("12:00:00")),
        (SPIN[1:], "XNAS.ITCH", at("12:00:00")),
        (SPIN, "XNAS.ITCH", at("03:07:01")),
        (SPIN, "XNAS.ITCH", at("03:06:59", "2026-03-03")),
        ([*SPIN, status(9, "10:00:00", Action.HALT)], "XNAS.ITCH", at("12:00:00")),
        ([status(each, "03:07:00", Action.TRADING, publisher=124) for each in SYMBOLS], "EQUS.SIP", at("12:00:00")),
    ],
    ids=["no spin", "symbol left out", "spin not over", "spin may be cut", "unnamed status", "the SIPs"],
)
def test_a_replay_that_may_lack_a_halt_is_not_complete(link, records, dataset, now):
    link.time = now
    link.connect(*records, CAUGHT_UP, dataset=dataset)
    assert (link.problem, link.is_complete) == (None, False)


def test_a_stream_with_no_readable_status_gives_no_coverage(link):
    link.connect(status(1, "10:00:00", Action.HALT, publisher=1), CAUGHT_UP, HEARTBEAT)
    assert "publisher 1 is not known" in link.problem


def test_a_replay_that_spans_a_break_is_no_loss_and_repeats_nothing_old(link):
    link.connect(*SPIN, HALT, RESUME, LATER, CAUGHT_UP)
    backdated = status(2, "11:30:00", Action.HALT, stamped="09:45:00")
    link.connect(HALT, RESUME, LATER, backdated, CAUGHT_UP)
    assert [notice.symbol for notice in link.notices] == ["CCCC", "BBBB"]
    assert (len(link.halts("AAAA")), link.state("BBBB").status) == (1, "halted")
    assert (link.losses, link.continues) == ([], True)


def test_a_replay_that_begins_after_the_break_is_a_loss(link):
    link.connect(*SPIN, HALT, CAUGHT_UP)
    link.connect(LATER, CAUGHT_UP)
    assert "does not reach back" in link.losses[0] and link.continues is False


@pytest.mark.parametrize("memory", [None, b"\xc1"])
def test_with_its_saved_place_lost_a_replay_makes_no_second_halt(link, memory):
    again = status(1, "10:30:00", Action.HALT, Why.LULD_PAUSE)
    link.connect(*SPIN, CAUGHT_UP, HALT, RESUME, again)
    before, link.memory, link.time = link.halts("AAAA"), memory, at("12:30:00")
    link.connect(*SPIN, HALT, RESUME, again, CAUGHT_UP)
    assert link.halts("AAAA") == before and link.state("AAAA").status != "trading"


def test_a_venue_halt_older_than_the_replay_still_ends(link):
    link.connect(status(1, "10:00:00", Action.HALT, Why.ORDER_IMBALANCE), LATER, CAUGHT_UP)
    assert list(link.state("AAAA").venues) == ["XNAS"]
    link.connect(LATER, status(1, "11:30:00", Action.TRADING), CAUGHT_UP)
    assert not link.state("AAAA").venues


def test_a_stamp_far_ahead_hides_no_later_record(link):
    ahead = dbn.StatusMsg(2, 1, at("10:00:00"), at("10:00:00", "2027-03-02"), Action.HALT, Why.ORDER_IMBALANCE)
    link.connect(ahead, CAUGHT_UP)
    link.time = at("13:00:00")
    link.connect(status(1, "12:30:00", Action.HALT), CAUGHT_UP)
    assert link.state("AAAA").status == "halted"


def test_skipped_records_are_a_loss_that_the_next_replay_mends(link):
    session = link.connect(*SPIN, CAUGHT_UP, LATER)
    with pytest.raises(ConnectionError, match="error 7"):
        session.receive(bytes(dbn.ErrorMsg(1, "Skipped", code=dbn.ErrorCode.SKIPPED_RECORDS_AFTER_SLOW_READING)))
    assert link.losses and not link.is_complete
    link.connect(*SPIN, HALT, LATER, CAUGHT_UP)
    assert (link.state("AAAA").status, link.is_complete) == ("halted", True)


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        (dbn.SystemMsg(1, "Slow", dbn.SystemCode.SLOW_READER_WARNING), "fallen behind"),
        (dbn.ErrorMsg(1, "Gone", code=dbn.ErrorCode.API_KEY_DEACTIVATED), "error 2: 'Gone'"),
    ],
)
def test_what_ends_a_session_does_not_drop_the_halt_before_it(link, ending, words):
    with pytest.raises(ConnectionError, match=words):
        link.connect(CAUGHT_UP, bytes(HALT) + bytes(ending))
    assert link.state("AAAA").status == "halted"


def test_a_halt_lost_to_damage_comes_with_the_next_replay(link):
    with pytest.raises(InputError, match="damaged"):
        link.connect(*SPIN, CAUGHT_UP, bytes(HALT) + bytes(40))
    link.connect(*SPIN, HALT, CAUGHT_UP)
    assert link.state("AAAA").status == "halted"


def source_table(gateway):
    return f'{blocks("guides/vendors.md", "toml")[1]}\nserver = "tcp://127.0.0.1:{gateway.port}"\n'


async def test_from_databento_through_the_daemon_to_a_client(tmp_path, monkeypatch):
    monkeypatch.setenv("DATABENTO_API_KEY", KEY)
    async with live_gateway(SYMBOLS) as gateway:
        gateway.history, gateway.catches_up = [*SPIN, HALT], False
        async with daemon(tmp_path, source_table(gateway), clock=lambda: at("12:00:00")) as running:
            running.submit([listed(symbol, "XNAS") for symbol in SYMBOLS.values()])
            async with HaltClient(running.mqtt_url) as client:
                await until(lambda: gateway.sessions)
                assert not client.can_trade("BBBB")
                gateway.send(CAUGHT_UP)
                await until(lambda: client.can_trade("BBBB"))
                assert client.state("AAAA").halt.started_at == at("10:00:00")
                assert running.heartbeat().coverage["XNAS"].complete

                gateway.hang_up()
                gateway.catches_up = True
                gateway.publish(RESUME, status(2, "11:59:00", Action.PAUSE, Why.LULD_PAUSE))
                await until(lambda: client.can_trade("AAAA") and client.state("BBBB").status == "paused")
                assert client.state("AAAA").last_halt.started_at == at("10:00:00")

        gateway.publish(status(2, "12:04:00", Action.TRADING))
        del gateway.history[: len(SPIN)]  # Only the unbroken record can now make it complete.
        async with daemon(tmp_path, source_table(gateway), clock=lambda: at("12:05:00")) as running:
            await until(lambda: running.engine.state("BBBB").status == "trading")
            assert running.engine.state("BBBB").last_halt.started_at == at("11:59:00")
            assert running.heartbeat().coverage["XNAS"].complete


async def test_a_refusal_or_silence_says_why_and_never_shows_the_key(link, monkeypatch):
    async with live_gateway(SYMBOLS) as gateway:
        server = f"tcp://127.0.0.1:{gateway.port}"
        monkeypatch.setenv("DATABENTO_API_KEY", wrong := KEY[:-5] + "Wr0nG")
        source = DatabentoSettings(name="db", dataset="EQUS.SIP", server=server).build(BandFilter())
        with pytest.raises(InputError, match=r"refused the login: 'Authentication failed for \*\*\*-\*\*\*'"):
            await source.run(link)
        assert wrong not in repr(source)

        monkeypatch.setenv("DATABENTO_API_KEY", KEY)
        source = DatabentoSettings(name="db", dataset="EQUS.SIP", server=server, timeout=0.1).build(BandFilter())
        with pytest.raises((TimeoutError, ConnectionError), match=r"said nothing|cannot connect"):
            await source.run(link)


def test_settings(monkeypatch):
    [nasdaq] = parse_config(blocks("guides/vendors.md", "toml")[1], Path("gateway.toml")).source
    assert str(nasdaq.address()) == "xnas-itch.lsg.databento.com:13000"
    assert (nasdaq.levels()["XNAS"], nasdaq.levels()["XNYS"]) == ("official", "relayed")
    assert set(DatabentoSettings(name="db", dataset="EQUS.SIP").levels().values()) == {"reported"}
    with pytest.raises(ValueError, match="dataset must be"):
        DatabentoSettings(name="db", dataset="EQUS.MINI")
    monkeypatch.setenv("DATABENTO_API_KEY", "hunter2")
    with pytest.raises(InputError, match="not a Databento API key"):
        nasdaq.build(BandFilter())


def test_publishers_and_datasets_are_the_sdks():
    from databento.common.publishers import Dataset, Publisher

    named = {number: Publisher.from_int(number).value.rpartition(".")[2] for number in publishers.VENUES}
    differences = {name for number, name in named.items() if name != publishers.VENUES[number]}
    assert differences == {"CTA", "UTP", "EQUS"}
    assert {Publisher.from_int(number).dataset for number in publishers.SIP_PUBLISHERS} == {"EQUS.SIP"}
    assert set(publishers.SIP_PUBLISHERS) <= publishers.VENUES.keys()
    assert set(publishers.DATASETS) <= {dataset.value for dataset in Dataset}


async def test_databentos_own_sdk_accepts_the_test_gateway():
    import databento

    def listen(key, port):
        client, heard, records = databento.Live(key=key, gateway="127.0.0.1", port=port), SimpleQueue(), []
        client.add_callback(heard.put)  # The SDK's iterator drops what comes in the moment after it starts the session.
        client.subscribe("XNAS.ITCH", "status", "ALL_SYMBOLS", start=0)
        client.start()
        while not (records and isinstance(records[-1], dbn.SystemMsg)):
            records.append(heard.get(timeout=30))
        symbols = dict(client.symbology_map)
        client.terminate()
        return symbols, records

    async with live_gateway(SYMBOLS) as gateway:
        gateway.history = [HALT]
        symbols, records = await asyncio.to_thread(listen, KEY, gateway.port)
        assert (symbols, records[-2], records[-1].code) == (SYMBOLS, HALT, dbn.SystemCode.REPLAY_COMPLETED)
        with pytest.raises(databento.BentoError, match="Authentication failed"):
            await asyncio.to_thread(listen, KEY[:-1] + "x", gateway.port)
