"""Takes the datagrams that wait on a non-blocking socket, a bounded batch at a time."""

import socket
import sys

from feeds import native

BATCH = 256  # Datagrams from one socket before the rest of the daemon gets a turn.
MAX_DATAGRAM_BYTES = 65_535


def read_batch(sock: socket.socket) -> list[bytes]:
    if native.scanner and sys.platform == "linux":
        return native.scanner.receive(sock.fileno(), BATCH)
    return read_plainly(sock)


def read_plainly(sock: socket.socket) -> list[bytes]:
    batch: list[bytes] = []
    try:
        for _ in range(BATCH):
            batch.append(sock.recv(MAX_DATAGRAM_BYTES))
    except BlockingIOError:
        pass
    except OSError:
        if not batch:
            raise
    return batch
