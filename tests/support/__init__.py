"""What several test files share."""

import asyncio
import socket
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
GATEWAY = [sys.executable, "-m", "gateway"]


def cli(*args, **options):
    """Run the command line as a user would."""
    return subprocess.run([*GATEWAY, *map(str, args)], capture_output=True, text=True, check=False, **options)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def until(condition, timeout=30):
    """Wait for real processes and sockets to make the condition true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not true after {timeout} s"
        await asyncio.sleep(0.01)
    return value


def free_udp_port():
    return free_port(socket.SOCK_DGRAM)
