"""The shm table over 13,000 symbols, with the real gateway and bridge: a look-up, and a halt's way to a C reader.

Look-ups go through every symbol in a shuffled order, on a venue that has a stop of its own, so both tables are read.
They are timed in CPU time, which other work on the machine disturbs less.
"""

import random
import subprocess
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.rig import MoldSender, judged, running_broker, running_gateway, symbols
from feeds.utp.encode import utp_action, utp_breaker, utp_venue_action
from tests.support import ROOT
from tests.support.bridges import BridgeProcess

NAMES = symbols(13_000)
AIM_NANOSECONDS = 100


def build(folder: Path) -> dict[str, list[str | Path]]:
    here, program = ROOT / "benchmarks", folder / "reader"
    subprocess.run(["cc", "-O2", "-I", ROOT / "clients/c", here / "shm_reader.c", "-o", program], check=True)
    java = [ROOT / "clients/java/haltstate/HaltTable.java", here / "ShmReader.java"]
    subprocess.run(["javac", "-d", folder, *java], check=True)
    return {"C": [program, folder / "halts"], "Java": ["java", "-cp", folder, "ShmReader", folder / "halts"]}


def milliseconds_to_stop(reader: list[str | Path], symbol: str, sender: MoldSender, *messages: bytes) -> float:
    with subprocess.Popen([*reader, symbol], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        sent_at = time.monotonic()
        sender.send(*messages)
        return (float(process.stdout.readline()) - sent_at) * 1000


def main() -> None:
    with TemporaryDirectory(dir="/dev/shm") as shared, TemporaryDirectory() as name, running_broker() as broker:
        folder = Path(name)
        (folder / "halts").symlink_to(table := Path(shared) / "halts")
        readers = build(folder)
        arguments = ["shm", "--path", table, "--broker", broker.url]
        with running_gateway(broker) as gateway, BridgeProcess(arguments, folder / "bridge.log"):
            sender = MoldSender(gateway.udp_port)
            sender.list_symbols(NAMES)
            sender.send(utp_venue_action(NAMES[0], "H", time.time_ns(), "N"))
            gateway.wait_until_idle()
            last = NAMES[-1]
            milliseconds_to_stop(readers["C"], last, sender, utp_action(last, "H", time.time_ns(), "T1"))

            trading = random.Random(1).sample(NAMES[1:-1], len(NAMES) - 2)
            for language, reader in readers.items():
                *runs, noes = map(float, subprocess.check_output(reader, input="\n".join(trading), text=True).split())
                met = median(runs) < AIM_NANOSECONDS and not noes
                print(f"a look-up in {language}: {median(runs):.0f} ns, with {noes:.0f} wrong noes ({judged(met)})")

            halts = [
                milliseconds_to_stop(readers["C"], each, sender, utp_action(each, "H", time.time_ns(), "T1"))
                for each in trading[:200]
            ]
            print(f"a halt, from UDP to a C reader: median {median(halts):.1f} ms, at worst {max(halts):.1f} ms")
            gateway.wait_until_idle()
            breaker = milliseconds_to_stop(readers["C"], trading[-1], sender, utp_breaker(3, time.time_ns()))
            print(f"a circuit breaker, from UDP to a C reader: {breaker:.1f} ms")


if __name__ == "__main__":
    main()
