"""Run the benchmarks that are named, or all of them."""

import os
import platform
import subprocess
import sys

ALL = (
    "latency",
    "breaker",
    "cluster",
    "shm",
    "replay_itch",
    "backlog",
    "whole_site",
    "scale",
    "registry",
    "nyse_year",
    "check_trades",
    "year",
)

names = sys.argv[1:] or ALL
print(
    f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, load {os.getloadavg()[0]:.1f}"
)
failed = []
for name in names:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        failed.append(name)
sys.exit(f"\nfailed: {', '.join(failed)}" if failed else 0)
