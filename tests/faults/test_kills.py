"""SIGKILL at random moments under load. With no re-request server, only the journal can bring a halt back."""

import json
import random
import subprocess
import threading
import time

from feeds.utp.encode import utp_quote
from haltstate import Timestamp
from tests.faults.rig import FULL, gateway_on, measured, symbols
from tests.support import GATEWAY, until
from tests.support.brokers import Subscriber, mosquitto

KILLS = 100 if FULL else 2


class Witness(Subscriber):
    """Keeps each symbol's last state, and whatever went back on an earlier one."""

    def __init__(self, port):
        self.last, self.undone = {}, []
        super().__init__(port, "halts/v1/state/+", qos=0)

    def _on_message(self, client, userdata, message):
        state = json.loads(message.payload)
        before, self.last[state["symbol"]] = self.last.get(state["symbol"]), state
        if before and (start(state) != start(before) or (state["halt"] and not before["halt"])):
            self.undone.append((before, state))


def start(state):
    halt = state["halt"] or state["last_halt"]
    return halt and (halt["id"], halt["started_at"], halt["start_basis"])


def trade(exchange, declared, running, done):
    """Among quotes, each symbol is halted once, and every third is resumed soon after."""
    names = symbols(17_000)
    for number, name in enumerate(names):
        running.wait()
        if done.wait(0.002):
            return
        declared[name] = exchange.halt(name)
        exchange.send(*[utp_quote("AAPL", exchange.now())] * 100)
        if number % 3 == 0 and number > 20:
            exchange.resume(names[number - 20])


async def test_every_halt_that_a_subscriber_saw_outlives_sigkill_with_its_start(tmp_path, exchange):
    chance, declared, running, done = random.Random(7), {}, threading.Event(), threading.Event()
    with mosquitto(tmp_path, "allow_anonymous true\nmax_queued_messages 0") as broker, Witness(broker.port) as witness:
        gateway = gateway_on(broker, tmp_path, exchange.source(rerequest=False))
        load = threading.Thread(target=trade, args=(exchange, declared, running, done))
        load.start()
        try:
            for kill in range(KILLS):
                began, seen = time.monotonic(), len(witness.last)
                with gateway:
                    start_up = time.monotonic() - began
                    running.set()
                    await until(lambda: len(witness.last) > seen)  # noqa: B023
                    time.sleep(chance.uniform(0, 0.6))  # The journal's threads take their turn each 0.5 s.
                running.clear()
                if kill % 4 == 1:  # And once more, while it recovers.
                    with subprocess.Popen(
                        [*GATEWAY, "run", "--config", gateway.config], stderr=subprocess.DEVNULL
                    ) as starting:
                        time.sleep(chance.uniform(0.5, 1) * start_up)
                        starting.kill()
        finally:
            done.set()
            running.set()
            load.join()

        with gateway:
            [started] = gateway.logged("started")
            await until(lambda: all(state["epoch"] == started["epoch"] for state in [*witness.last.values()]), 60)

    assert witness.undone == []
    assert all(start(state)[1] == str(Timestamp(declared[name])) for name, state in witness.last.items())
    ended = sum(state["tradable"] for state in witness.last.values())
    measured("SIGKILL", under_load=KILLS, in_start_up=(KILLS + 2) // 4, halts_seen=len(witness.last), ended=ended)
