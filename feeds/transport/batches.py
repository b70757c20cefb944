"""Takes the datagrams that wait on a non-blocking socket, a bounded batch at a time."""

import ctypes
import errno
import mmap
import os
import socket
import sys
from collections.abc import Callable
from ctypes import c_int, c_size_t, c_uint, c_void_p

BATCH = 256  # Datagrams from one socket before the rest of the daemon gets a turn.
MAX_DATAGRAM_BYTES = 65_535

_SLOT_BYTES = MAX_DATAGRAM_BYTES + 193  # Slots a power of two apart would all compete for the same cache lines.
_SLOTS = range(0, BATCH * _SLOT_BYTES, _SLOT_BYTES)


def batch_reader() -> Callable[[socket.socket], list[bytes]]:
    return _Recvmmsg().read if sys.platform == "linux" else read_plainly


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


class _Iovec(ctypes.Structure):
    _fields_ = (("base", c_void_p), ("len", c_size_t))


class _Msghdr(ctypes.Structure):
    _fields_ = (
        ("name", c_void_p),
        ("namelen", c_uint),
        ("iov", c_void_p),
        ("iovlen", c_size_t),
        ("control", c_void_p),
        ("controllen", c_size_t),
        ("flags", c_int),
    )


class _Mmsghdr(ctypes.Structure):
    _fields_ = (("hdr", _Msghdr), ("len", c_uint))


class _Recvmmsg:
    """One system call for a whole batch, at half the cost for each datagram. The standard library lacks it."""

    def __init__(self) -> None:
        # PyDLL keeps the interpreter lock: the call cannot block, and winning the lock back from a thread is slow.
        self._call = ctypes.PyDLL(None, use_errno=True).recvmmsg
        self._buffer = mmap.mmap(-1, BATCH * _SLOT_BYTES)  # Only the pages that datagrams reach take memory.
        base = ctypes.addressof(ctypes.c_char.from_buffer(self._buffer))
        self._vectors = (_Iovec * BATCH)(*(_Iovec(base + slot, MAX_DATAGRAM_BYTES) for slot in _SLOTS))
        self._headers = (_Mmsghdr * BATCH)()
        for header, vector in zip(self._headers, self._vectors, strict=True):
            header.hdr.iov, header.hdr.iovlen = ctypes.addressof(vector), 1
        words = memoryview(self._headers).cast("B").cast("I")
        self._lengths = words[_Mmsghdr.len.offset // words.itemsize :: ctypes.sizeof(_Mmsghdr) // words.itemsize]

    def read(self, sock: socket.socket) -> list[bytes]:
        count = self._call(sock.fileno(), self._headers, BATCH, 0, None)
        if count < 0:
            if (code := ctypes.get_errno()) in (errno.EAGAIN, errno.EINTR):
                return []
            raise OSError(code, os.strerror(code))
        buffer = self._buffer
        return [buffer[slot : slot + length] for slot, length in zip(_SLOTS, self._lengths[:count], strict=False)]
