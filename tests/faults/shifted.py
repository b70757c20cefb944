"""`python -m tests.faults.shifted FILE run ...`: the daemon, with its clock ahead by the nanoseconds in FILE."""

import mmap
import sys
import time
from functools import partial

from gateway import daemon
from gateway.cli import main

if __name__ == "__main__":
    with open(sys.argv.pop(1), "r+b") as file:
        shift = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")
    daemon.Daemon = partial(daemon.Daemon, clock=lambda: time.time_ns() + shift[0])
    main()
