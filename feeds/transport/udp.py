"""UDP sockets: opening them, joining groups, and what the kernel says of them."""

import fcntl
import socket
import struct
import sys
from contextlib import suppress
from ipaddress import IPv4Address

from feeds.transport.addresses import Line, Server

RECEIVE_BUFFER_BYTES = 64 << 20

_LINUX = sys.platform == "linux"
# Python 3.11 has no names for these.
_SO_RCVBUFFORCE, _SO_MEMINFO, _IP_MULTICAST_ALL, _SIOCGIFADDR = 33, 55, 49, 0x8915
_IP_ADD_SOURCE_MEMBERSHIP = 39 if _LINUX else 70
_MEMINFO_DROPS = struct.Struct("32xI")


def listen(line: Line) -> socket.socket:
    sock = _new_socket()
    try:
        if line.address.is_multicast:
            # For groups alone: on a unicast port it would let a second reader take the packets without a word.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if _LINUX:  # Otherwise the socket also gets what other sockets have joined, on any interface.
                sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        sock.bind((str(line.address), line.port))
        if line.address.is_multicast:
            _join(sock, line)
        elif line.source is not None:
            sock.connect((str(line.source), 0))  # Any port of that sender.
    except OSError as error:
        sock.close()
        where = f"{line} (interface {line.interface})" if line.interface else line
        raise OSError(f"cannot listen on {where}: {error.strerror or error}") from None
    return sock


def connect(server: Server) -> socket.socket:
    sock = _new_socket()
    try:
        sock.connect(server)
    except OSError:
        sock.close()
        raise
    return sock


def kernel_drops(sock: socket.socket) -> int:
    """How many datagrams the kernel has dropped for this socket. Only Linux tells."""
    if _LINUX:
        with suppress(OSError, struct.error):
            return int(_MEMINFO_DROPS.unpack(sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size))[0])
    return 0


def buffer_bytes(sock: socket.socket) -> int:
    # Linux reports twice what was granted.
    return sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // (2 if _LINUX else 1)


def _new_socket() -> socket.socket:
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setblocking(False)
    # Linux caps the plain option at net.core.rmem_max, and macOS refuses a size above its own limit.
    wishes = [(_SO_RCVBUFFORCE, RECEIVE_BUFFER_BYTES)] if _LINUX else []
    wishes += [(socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES >> halvings) for halvings in range(8)]
    for option, size in wishes:
        with suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, option, size)
            break
    return sock


def _join(sock: socket.socket, line: Line) -> None:
    group, interface = line.address.packed, _interface_address(sock, line.interface or "0.0.0.0")
    if line.source is None:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + interface)
    else:
        rest = interface + line.source.packed if _LINUX else line.source.packed + interface
        sock.setsockopt(socket.IPPROTO_IP, _IP_ADD_SOURCE_MEMBERSHIP, group + rest)


def _interface_address(sock: socket.socket, interface: str) -> bytes:
    with suppress(ValueError):
        return IPv4Address(interface).packed
    if not _LINUX:
        raise OSError("only Linux takes an interface by name; give its address")
    return fcntl.ioctl(sock, _SIOCGIFADDR, struct.pack("40s", interface.encode()))[20:24]
