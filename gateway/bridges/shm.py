"""The `shm` output: a memory-mapped table that clients/c and clients/java read. Layout: docs/guides/bridges.md.

There is no lock for a killed writer to leave held. Each fact is one aligned 64-bit word, stored after whatever it
refers to, and zero means no. CPython has no fences, so this rests on x86-64 keeping stores whole and in order.
"""

import fcntl
import mmap
import os
import platform
import stat
from collections.abc import AsyncIterator, Iterable
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from secrets import token_bytes

from feeds.errors import InputError
from gateway.bridges.output import Row, Update
from haltstate import Why
from haltstate.venues import EXCHANGES_BY_NAME, NAMES_THAT_ARE_NOT_MICS, books

MAGIC = b"HALTSHM\0"
VERSION = 1
PREAMBLE = MAGIC + VERSION.to_bytes(8, "little")
ID_AT, DEADLINE_AT, WRITES_AT, CLOCK_AT, VENUES_AT, SYMBOLS_AT = 16, 64, 72, 128, 4096, 12288
CLOCK_BYTES, NAME_BYTES, SLOT_BYTES = 256, 24, 32
VENUE_SLOTS, SYMBOL_SLOTS = 256, 65536
SIZE = SYMBOLS_AT + SYMBOL_SLOTS * SLOT_BYTES

CODES: dict[str, int] = {
    Why.OK: 1,
    Why.STALE: 2,
    Why.UNKNOWN: 3,
    Why.REGULATORY_HALT: 4,
    Why.DELISTED: 5,
    Why.INCOMPLETE: 6,
}
FIRST_VENUE_BIT = 1 << 8
EVERY_VENUE = 1 << 63  # Stands in for a venue that came too late to get a bit of its own.
NOT_A_VENUE = 0xFF


def check_path(path: Path) -> None:
    """Refuse at the start what no retry would mend."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        raise InputError("the shm output needs Linux on x86-64, whose stores keep their order; use the redis output")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK | os.X_OK)):
        raise InputError(f"--path: {path.parent} is not a directory that this user may write; create it first")
    if path.is_dir():
        raise InputError(f"--path: {path} is a directory; name a file in it, such as {path / 'halts'}")


@asynccontextmanager
async def open_table(path: Path) -> AsyncIterator["Table"]:
    """Put a new, empty table at `path`. Reusing a file would mean trusting it, and shrinking one kills its readers."""
    draft = Path(f"{path}.new")
    with ExitStack() as stack:
        lock = os.open(f"{path}.lock", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        stack.callback(os.close, lock)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"--path: another bridge is writing {path}; stop it, or give another path") from None
        _retire(path)
        draft.unlink(missing_ok=True)
        file = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o644)
        stack.callback(os.close, file)
        os.posix_fallocate(file, 0, SIZE)  # Otherwise a full file system would be a SIGBUS, later.
        memory = stack.enter_context(mmap.mmap(file, SIZE))
        table = Table(path, file, memory, stack.enter_context(memoryview(memory).cast("Q")))
        draft.replace(path)
        try:
            yield table
        finally:
            await table.suspend(Why.STALE)


def _retire(path: Path) -> None:
    """End the deadline of the table that is there, so that its readers look for the new one."""
    try:
        regular = stat.S_ISREG(path.lstat().st_mode)
    except FileNotFoundError:
        return
    if regular:
        with path.open("r+b") as file:
            start = file.read(len(PREAMBLE))
            if start == PREAMBLE:
                file.seek(DEADLINE_AT)
                file.write(bytes(8))
        if MAGIC.startswith(start[: len(MAGIC)]):
            return
    raise InputError(f"--path: {path} is not a halt table, so it was left alone; remove it, or give another path")


def clock_identity() -> bytes:
    """A monotonic time means nothing after a reboot, or in a time namespace with other offsets."""
    identity = Path("/proc/sys/kernel/random/boot_id").read_bytes()
    with suppress(FileNotFoundError):
        identity += Path("/proc/self/timens_offsets").read_bytes()
    return identity[:CLOCK_BYTES].ljust(CLOCK_BYTES, b"\0")


class Slots:
    """A hash table from a name to a word that is never zero. Names are only added, and never move."""

    def __init__(self, memory: mmap.mmap, words: memoryview, start: int, count: int) -> None:
        self._memory, self._words, self._start, self._count = memory, words, start, count
        self._places: dict[str, int] = {}  # The index of each name's word.

    @property
    def room(self) -> int:
        return self._count * 3 // 4 - len(self._places)

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> int:
        return self._words[self._places[name]] if name in self._places else 0

    def __setitem__(self, name: str, word: int) -> None:
        if name not in self._places:
            self._places[name] = self._claim(name.encode())
        self._words[self._places[name]] = word

    def _claim(self, name: bytes) -> int:
        if self.room <= 0:
            raise OSError("the table is full")  # The next one leaves out the symbols that have gone.
        slot = _fnv1a(name)
        while True:
            at = self._start + slot % self._count * SLOT_BYTES
            if not self._words[place := (at + NAME_BYTES) // 8]:
                self._memory[at : at + len(name)] = name
                return place
            slot += 1


def _fnv1a(name: bytes) -> int:
    value = 0x811C9DC5
    for byte in name:
        value = (value ^ byte) * 0x01000193 & 0xFFFFFFFF
    return value


class Table:
    def __init__(self, path: Path, file: int, memory: mmap.mmap, words: memoryview) -> None:
        self._path, self._file, self._words = path, file, words
        self._symbols = Slots(memory, words, SYMBOLS_AT, SYMBOL_SLOTS)
        self._venues = Slots(memory, words, VENUES_AT, VENUE_SLOTS)
        self._bits: dict[str, int] = {}
        self._next_bit = FIRST_VENUE_BIT
        self._writes = 0
        memory[: ID_AT + 8] = PREAMBLE + token_bytes(8)
        memory[CLOCK_AT : CLOCK_AT + CLOCK_BYTES] = clock_identity()
        for name in NAMES_THAT_ARE_NOT_MICS:
            self._venues[name] = NOT_A_VENUE

    async def suspend(self, why: Why) -> None:
        if os.fstat(self._file).st_size > DEADLINE_AT:  # A store beyond the end of the file would be a SIGBUS.
            self._words[DEADLINE_AT // 8] = _refusal(why)  # As a time, it is long past.

    async def write(self, update: Update) -> None:
        ours = os.fstat(self._file)
        if ours.st_size != SIZE or not os.path.samestat(ours, self._path.stat()):
            raise OSError(f"{self._path} was truncated or replaced")
        if self._words[WRITES_AT // 8] != self._writes:  # An earlier copy, put back, may say yes of a halted stock.
            raise OSError(f"{self._path} was overwritten")
        self._words[WRITES_AT // 8] = self._writes = self._writes + 1
        for row in update.rows:
            if _fits(row.symbol) and (row.why != Why.UNKNOWN or row.symbol in self._symbols):
                self._symbols[row.symbol] = self._word(row)
        self._words[DEADLINE_AT // 8] = int(max(update.deadline, 0) * 1e9)

    def _word(self, row: Row) -> int:
        word = CODES[Why.OK] if row.may_trade else _refusal(row.why)
        for venue in row.venues:
            if venue not in self._bits:
                self._bits[venue] = self._new_bit(venue)
            word |= self._bits[venue]
        return word

    def _new_bit(self, venue: str) -> int:
        """Add a bit to the mask of every name that the client would stop for this venue."""
        names = list(_names_stopped_by(venue))
        bit = self._next_bit
        if bit == EVERY_VENUE or len(names) > self._venues.room:
            return EVERY_VENUE
        for name in names:
            self._venues[name] |= bit
        self._next_bit <<= 1
        return bit


def _refusal(why: str) -> int:
    return max(CODES.get(why, 0), CODES[Why.STALE])


def _fits(symbol: str) -> bool:
    """Any other symbol is left out, and so reads as unknown."""
    return 0 < len(symbol) <= NAME_BYTES and symbol.isascii() and symbol.isprintable()


def _names_stopped_by(venue: str) -> Iterable[str]:
    for name in {*EXCHANGES_BY_NAME, venue}:
        with suppress(ValueError):
            if venue in books(name):
                yield name
