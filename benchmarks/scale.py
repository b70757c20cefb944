"""How the cost grows with subscribers, and with symbols and halts."""

import time
from statistics import median

from benchmarks.rig import MoldSender, Tap, judged, percentile, running_broker, running_gateway, symbols
from feeds.market.times import SECOND
from feeds.utp.encode import utp_action

SYMBOLS, HALTS, RUNS = 13_000, 1_000, 3
ALLOWANCE = 1.25  # Between two runs of the same work on a shared machine.


def subscribers() -> None:
    names, costs = iter(symbols(SYMBOLS)), {}
    with running_broker() as broker, running_gateway(broker) as gateway:
        (sender := MoldSender(gateway.udp_port)).list_symbols(symbols(SYMBOLS))
        taps: list[Tap] = []
        for count in (1, 10, 100):
            taps += [Tap(broker.port, "halts/v1/state/+") for _ in range(count - len(taps))]
            gateway.wait_until_idle()
            micros, before = [], gateway.cpu_seconds()
            for _ in range(HALTS // 4):
                start = time.time_ns()
                sender.send(utp_action(next(names), "H", start, "T1"))
                micros.append((max(tap.take(1)[0][0] for tap in taps) - start) / 1000)
                time.sleep(max(start + SECOND // 100 - time.time_ns(), 0) / SECOND)
            cpu, costs[count] = (gateway.cpu_seconds() - before) / len(micros) * 1e6, percentile(micros, 0.5)
            print(
                f"{count:>3} subscribers: the last has a halt after {costs[count]:,.0f} us,"
                f" {costs[count] / costs[1]:.1f}x ({judged(costs[count] <= count * costs[1])});"
                f" the gateway spends {cpu:,.0f} us of CPU on each"
            )


def one_market(times: int) -> dict[str, float]:
    names = symbols(SYMBOLS * times)
    halted = names[:: SYMBOLS // HALTS]
    with running_broker() as broker, running_gateway(broker) as gateway:
        tap, sender, before = Tap(broker.port, "halts/v1/state/+"), MoldSender(gateway.udp_port), gateway.cpu_seconds()
        empty = gateway.megabytes()
        sender.list_symbols(names)
        gateway.wait_until_idle()
        listed, start = gateway.cpu_seconds(), time.time_ns()
        sender.send_all([utp_action(name, "H", start, "T1") for name in halted])
        published = tap.take(len(halted))[-1][0]
        gateway.wait_until_idle()
        assert gateway.metric("symbols") == len(names)
        memory = gateway.megabytes() - empty
        gateway.stop()
        restart = time.monotonic()
        gateway.start()
        return {
            "CPU for the directory, s": listed - before,
            "all halts published, s": (published - start) / SECOND,
            "memory above an empty gateway, MB": memory,
            "restart, s": time.monotonic() - restart,
        }


def main() -> None:
    subscribers()
    runs = [(one_market(1), one_market(10)) for _ in range(RUNS)]
    usual, tenfold = ({what: median(run[what] for run in size) for what in size[0]} for size in zip(*runs, strict=True))
    print(f"{SYMBOLS:,} symbols and {HALTS:,} halts at once, then ten times both:")
    for what, cost in usual.items():
        ratio = tenfold[what] / cost
        print(f"  {what}: {cost:.2f}, {tenfold[what]:.2f}, {ratio:.1f}x ({judged(ratio <= 10 * ALLOWANCE)})")


if __name__ == "__main__":
    main()
