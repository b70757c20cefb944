"""Two gateways on three NATS nodes. One gateway is killed, then a node, while halts keep coming."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from feeds.market.times import MINUTE
from feeds.utp.encode import utp_breaker
from haltstate import SymbolState, decode
from haltstate.replica import STALE_AFTER_SECONDS
from tests.faults.cluster import NODES, PASSWORDS, Cluster
from tests.faults.rig import (
    FULL,
    Clock,
    full_size_only,
    meanwhile,
    measured,
    megabytes,
    megabytes_in,
    starts,
    symbols,
    timed,
)
from tests.support import until
from tests.support.fake_gateway import FakeView, publishing

NAMES = symbols(1500)


class Desk:
    """Has a symbol halted ten times a second, and asks the client about every halted one far more often."""

    def __init__(self, exchange, halts):
        self.declared = {}
        self.longest_unheard = 0.0  # From a halt being sent to its symbol last reading as tradable.
        self.stale = 0.0
        self._exchange, self._halts = exchange, halts
        self._sent_at, self._seen_halted = {}, set()

    async def halt(self):
        for name in NAMES:
            self._sent_at[name], self.declared[name] = time.monotonic(), self._exchange.halt(name)
            await asyncio.sleep(0.1)

    async def ask(self):
        while True:
            now = time.monotonic()
            for name, sent_at in self._sent_at.items():
                if self._halts.can_trade(name):
                    assert name not in self._seen_halted, f"{name} read as tradable after it had read as halted"
                    self.longest_unheard = max(self.longest_unheard, now - sent_at)
                elif name not in self._seen_halted and self._halts.verdict(name).why == "regulatory_halt":
                    self._seen_halted.add(name)
            await asyncio.sleep(0.01)
            self.stale += 0 if self._halts.can_trade("AAPL") else time.monotonic() - now

    async def hears_the_next(self):
        name = NAMES[len(self.declared) + 1]
        await until(lambda: name in self._seen_halted and self._halts.can_trade("AAPL"), 90)


def both_live(halts):
    return all(beat and beat.online and beat.coverage["XNAS"].level != "none" for beat in halts.heartbeats().values())


def case(victim, client_at, how="kill"):
    return pytest.param(victim, client_at, how, marks=() if victim == "follower" else full_size_only)


@pytest.mark.parametrize(
    ("victim", "client_at", "how"),
    [
        case("follower", "follower"),
        case("gateway's", "gateway's"),
        case("gateway's", "nats-3"),
        case("nats-1", "nats-1"),
        case("nats-3", "nats-1"),
        case("meta", "nats-3"),
        case("$MQTT_rmsgs", "nats-3"),
        case("$MQTT_msgs", "nats-3"),
        case("$MQTT_sess", "nats-2"),
        case("gateway's", "nats-3", "freeze"),
        case("nats-1", "nats-1", "freeze"),
    ],
)
async def test_a_client_misses_no_halt_and_none_goes_back_to_tradable(tmp_path, exchange, victim, client_at, how):
    """The victim is a node by name, the remaining gateway's, a JetStream leader, or the one that leads least."""
    figures = {}
    with Cluster(tmp_path, ["AAPL", *NAMES]) as cluster:
        a, b = cluster.gateway("a", exchange), cluster.gateway("b", exchange)
        with ThreadPoolExecutor() as pool:
            list(pool.map(cluster.enter_context, (a, b)))
        await until(lambda: a.get("/readyz")[0] == b.get("/readyz")[0] == 200, 90)
        nodes = await until(cluster.leaders, 60)
        follower = min(NODES, key=lambda node: [nodes[f"$MQTT_{name}"] == node for name in ("rmsgs", "msgs", "sess")])
        nodes |= {"follower": follower, "gateway's": cluster.node_of(b)} | {node: node for node in NODES}
        async with cluster.client(nodes[client_at]) as halts:
            await until(lambda: both_live(halts) and halts.can_trade("AAPL"))
            desk, changes = Desk(exchange, halts), halts.changes()
            async with meanwhile(desk.ask()):
                async with meanwhile(desk.halt()):
                    await desk.hears_the_next()
                    a.kill()
                    await desk.hears_the_next()
                    figures["stale_for_gateway"], desk.stale = desk.stale, 0.0
                    with timed(figures, "next_halt_heard"):
                        getattr(cluster.nodes[nodes[victim]], how)()
                        await desk.hears_the_next()
                    if FULL:  # A leader's loss can show late.
                        await asyncio.sleep(12)
                await until(lambda: starts(halts) == desk.declared, 90)

    told = {state.symbol: state.halt and state.halt.started_at async for state in changes if state.symbol in NAMES}
    assert {name: at for name, at in told.items() if at} == desk.declared
    assert desk.longest_unheard < 2 * STALE_AFTER_SECONDS  # Loosely: silence is all that tells of a lost node.
    roles = " ".join(role for role, node in nodes.items() if node == nodes[victim])
    figures |= {"stale_for_node": desk.stale, "longest_unheard": desk.longest_unheard, "halts": len(desk.declared)}
    measured(f"{how} {roles}; client at {nodes[client_at]}", **figures)


@full_size_only
async def test_only_a_prefixs_own_gateway_can_publish_under_it(tmp_path):
    def as_user(user, view, prefix):
        (secret := tmp_path / user).write_text(PASSWORDS[user.upper().replace("-", "_") + "_PASSWORD"])
        login = {"username": user, "password_file": secret, "ca_file": tmp_path / "ca.pem"}
        return publishing(view, cluster.urls(), prefix=prefix, **login)

    with Cluster(tmp_path, []) as cluster:
        async with as_user("gateway-a", FakeView(), "halts-a"), cluster.client() as halts:
            for user in ("desk", "gateway-a"):
                async with as_user(user, FakeView(), "halts-b") as intruder:
                    await until(lambda: intruder.connected)
                    uptime = halts.heartbeats()["halts-a"].uptime
                    await until(lambda: halts.heartbeats()["halts-a"].uptime > uptime + 1)  # noqa: B023
            await asyncio.sleep(1)  # For the will.
            assert halts.heartbeats()["halts-b"] is None
        with pytest.raises(ConnectionRefusedError):
            await cluster.client(password="wrong").__aenter__()


@full_size_only
async def test_a_breaker_over_13000_symbols_and_what_it_takes(tmp_path, exchange):
    figures, names, clock = {}, symbols(13_000), Clock(tmp_path, exchange)
    with Cluster(tmp_path, names) as cluster:
        a, b = (cluster.enter_context(cluster.gateway(name, exchange, clock)) for name in "ab")

        def has_sent_all(gateway):
            return gateway.metric("changes_total") > len(names) and not gateway.metric("broker_backlog")

        def sizes():
            return {
                "gateway_mb": max(megabytes(each.process, "VmHWM") for each in (a, b)),
                "journal_mb": megabytes_in(tmp_path / "var-a"),
                "node_mb": max(megabytes(node.process, "VmHWM") for node in cluster.nodes.values()),
                "store_mb": max(megabytes_in(cluster.store(node)) for node in NODES),
            }

        def hear(_topic, payload, _retained):
            state = decode(payload, SymbolState)
            heard[state.symbol] = state.tradable

        heard, reopened, plain = {}, set(names[::2]), cluster.connection()
        plain.on_message = hear
        async with cluster.client() as halts, plain.open():
            await until(lambda: both_live(halts) and all(map(halts.can_trade, names)), 90)
            await plain.listen(["halts-a/v1/state/+"])
            measured("a cluster with 13,000 symbols trading", **sizes())
            with timed(figures, "all_states"):
                with timed(figures, "stopped"):
                    exchange.send(utp_breaker(1, exchange.now() - 15 * MINUTE))  # So it may be lifted at once.
                    await until(lambda: not halts.can_trade(names[-1]))
                await until(lambda: halts.live and halts.state(names[-1]).seq > halts.market().seq, 90)
                with timed(figures, "half_reopened"):
                    exchange.resume(*names[::2])
                    await until(lambda: halts.can_trade(names[-2]), 90)
                assert a.metric("broker_backlog") and a.get("/readyz")[0] == 200
                while not (has_sent_all(a) and has_sent_all(b)):
                    assert all(halts.can_trade(name) == (name in reopened) for name in names[::99])
                    await asyncio.sleep(0.2)
            await until(lambda: heard == {name: name in reopened for name in names})
        with timed(figures, "late_join"):
            async with cluster.client("nats-3") as late:
                assert {state.symbol for state in late.halted()} == set(names) - reopened
        figures["reconnects"] = a.metric("broker_reconnects_total") + b.metric("broker_reconnects_total")
        measured("and after a breaker", **figures, **sizes())
