"""A full disk and a damaged journal, under the whole daemon. tests/gateway/journal has the journal's own cases."""

import errno
import random
import shutil
import sqlite3
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from haltstate import HaltClient, Timestamp
from tests.faults.rig import full_size_only, gateway_on, halts_held, measured, starts, symbols, timed
from tests.support import GATEWAY, until
from tests.support.daemon import GatewayProcess


@contextmanager
def small_disk(*folders):
    """One tmpfs behind these folders, in a mount namespace of its own. Gives a command prefix, and the way in."""
    script = 'mount -t tmpfs -o size=32m none "$0" && for f; do mount --bind "$0" "$f" || exit; done && echo && read _'
    if not (shutil.which("unshare") and shutil.which("nsenter")):
        pytest.skip("unshare or nsenter is not installed")
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, *folders]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("a mount namespace cannot be made here")
        inside = ["nsenter", f"--target={holder.pid}", "--user", "--mount", "--preserve-credentials"]
        yield inside, Path(f"/proc/{holder.pid}/root{folders[0]}")


def fill(disk):
    with pytest.raises(OSError) as raised, (disk / "filler").open("wb", buffering=0) as filler:
        while True:
            filler.write(bytes(1 << 20))
    assert raised.value.errno == errno.ENOSPC


def as_text(expected):
    return {name: str(Timestamp(at)) for name, at in expected.items()}


async def test_a_full_disk_raises_the_alarm_and_the_embedded_broker_goes_on_publishing(tmp_path, exchange):
    figures, config = {}, gateway_on(None, tmp_path, exchange.source(rerequest=False)).config
    (tmp_path / "var").mkdir()
    with small_disk(tmp_path / "var") as (inside, disk):
        with GatewayProcess(config, [*inside, *GATEWAY]) as gateway:
            async with HaltClient(gateway.mqtt_url, timeout=30) as halts:
                fill(disk)
                expected = dict.fromkeys(names := symbols(500), exchange.halt(*names))
                await until(lambda: starts(halts) == expected and not halts.heartbeats()["halts"].journal_ok)
                status, problems = gateway.get("/readyz")
                assert (status, gateway.metric("journal_ok")) == (503, 0) and "No space left" in problems
                assert gateway.logged("the journal is failing; publishing goes on")

                with timed(figures, "ready_after_freeing"):
                    (disk / "filler").unlink()
                    await until(lambda: gateway.get("/readyz")[0] == 200)
                assert gateway.metric("broker_reconnects_total") == 0
        with gateway:
            assert halts_held(gateway) == as_text(expected)
    measured("a full disk, in seconds", **figures)


@full_size_only
async def test_the_embedded_broker_recovers_when_its_own_store_was_full_too(tmp_path, exchange):
    figures, config = {}, gateway_on(None, tmp_path, exchange.source()).config
    (tmp_path / "var").mkdir()
    with small_disk(tmp_path / "var", "/dev/shm") as (inside, disk):
        command = [*inside, "env", f"TMPDIR={tmp_path / 'var'}", *GATEWAY]
        with GatewayProcess(config, command) as gateway:
            async with HaltClient(gateway.mqtt_url, timeout=30) as halts:
                fill(disk)
                expected = dict.fromkeys(names := symbols(500), exchange.halt(*names))
                await until(lambda: gateway.logged("the embedded broker failed; starting it again"))
                with timed(figures, "whole_after_freeing"):
                    (disk / "filler").unlink()
                    await until(lambda: starts(halts) == expected and gateway.get("/readyz")[0] == 200)
    measured("every disk full, in seconds", **figures)


def spoil(path, chance):
    data = bytearray(path.read_bytes())
    how, place = chance.choice(["flip", "flip", "zero", "cut", "delete"]), chance.randrange(len(data) or 1)
    if how == "delete" or not data:
        path.unlink()
        return f"delete {path.name}"
    if how == "flip":
        data[place] ^= 1 << chance.randrange(8)
    else:
        data[place : None if how == "cut" else place + 4096] = b"" if how == "cut" else bytes(4096)
    path.write_bytes(data)
    return f"{how} {path.name} at {place}"


def in_database(state):
    with closing(sqlite3.connect(f"file:{state}/journal.db?mode=ro", uri=True)) as db:
        return db.execute("SELECT count(*) FROM notices WHERE kind = 'halt'").fetchone()[0]


@full_size_only
async def test_random_damage_is_refused_or_costs_no_halt_unannounced(tmp_path, broker, exchange):
    """The journal is as SIGKILL leaves it: some halts in the database, some in its log, the last in the intake."""
    chance, names, expected = random.Random(3), symbols(600), {}
    gateway, state, crashed = (
        gateway_on(broker, tmp_path, exchange.source(rerequest=False)),
        *map(tmp_path.joinpath, ("var", "crashed")),
    )
    for some, stop in ((names[:300], gateway.stop), (names[300:], gateway.kill)):
        with gateway:
            for batch in (some[:150], some[150:]):
                expected |= dict.fromkeys(batch, exchange.halt(*batch))
                await until(lambda: len(halts_held(gateway)) == len(expected))  # noqa: B023
                if batch[0] == names[300]:
                    await until(lambda: in_database(state) == 450)
            stop()
    state.rename(crashed)

    outcomes = dict.fromkeys(("refused", "whole", "warned_of_loss", "end_cut_off"), 0)
    for _ in range(150):
        shutil.copytree(crashed, state)
        damage = spoil(chance.choice(sorted(state.glob("journal.db*"))), chance)
        try:
            gateway.start()
        except AssertionError:
            said = gateway.log.read_text()
            assert gateway.process.returncode == 2 and "To recover" in said and "Traceback" not in said, (damage, said)
            outcomes["refused"] += 1
        else:
            try:
                held, said = halts_held(gateway), gateway.log.read_text()
            finally:
                gateway.kill()
            assert held.items() <= as_text(expected).items() and len(held) >= 450, damage
            if held == as_text(expected) or "spoilt or missing" in said:
                outcomes["whole" if held == as_text(expected) else "warned_of_loss"] += 1
            else:  # Records that never reached the disk leave no trace. Power loss does the same.
                assert damage.startswith(("cut journal.db-intake", "zero journal.db-intake")), (damage, len(held))
                outcomes["end_cut_off"] += 1
        shutil.rmtree(state)
    measured("random damage", **outcomes)
