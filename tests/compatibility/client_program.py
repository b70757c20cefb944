"""A subscriber. For each line `SYMBOL VENUE WHY` it waits for that verdict, and prints what the client then says."""

import json
import sys
import time

import haltstate

with haltstate.ThreadedHaltClient(sys.argv[1], timeout=30) as halts:
    changes = halts.changes()
    print(json.dumps(haltstate.__file__), flush=True)
    for line in sys.stdin:
        symbol, venue, why = line.split()
        deadline = time.monotonic() + 20
        while (verdict := halts.verdict(symbol, venue)).why != why and time.monotonic() < deadline:
            time.sleep(0.01)
        print(json.dumps([verdict.why, halts.can_trade(symbol, venue), halts.live]), flush=True)
print(json.dumps([[state.symbol, state.change] for state in changes]))
