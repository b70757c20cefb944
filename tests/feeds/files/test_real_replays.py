"""`halt-gateway replay` on production recordings."""

import json
import subprocess
import sys


def replay(*arguments):
    command = [sys.executable, "-m", "gateway", "replay", "--format=json", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_nasdaq_with_bx(data):
    states = replay(
        data / "captures/itch/nasdaq_2023_trading_action.pcap",
        f"itch@XBOS={data}/captures/itch/bx_2023_trading_action.pcap",
        f"--directory={data}/directory/nasdaqtraded-2024-08-01.txt",
    )
    assert {state["symbol"]: state["status"] for state in states} == {
        **dict.fromkeys(("LTRY", "ZVZZT", "ZXZZT"), "paused"),
        **dict.fromkeys(("CAML", "CSMD"), "halted"),
    }
    halts = {state["symbol"]: state["halt"] for state in states}
    summary = {symbol: (halt["started_at"], halt["start_basis"], halt["confirmed"]) for symbol, halt in halts.items()}
    assert summary["LTRY"] == ("2023-08-22T13:30:41.583109014Z", "official", True)
    assert summary["CAML"] == ("2023-08-22T13:30:20.598975485Z", "relayed", False)


def test_iex_premarket(data):
    path = data / "captures/iex/tops_2026_premarket.pcap.gz"
    states = {state["symbol"]: state for state in replay(path)}
    assert sum(state["status"] == "halted" for state in states.values()) == 49
    assert states["PSQH.WS"]["halt"]["start_basis"] == "first_seen"
    assert {symbol: list(state["venues"]) for symbol, state in states.items() if state["venues"]} == {
        "NQLT": ["IEXG"],
        "YMAT": ["IEXG"],
    }
    assert "TCBK" not in states
