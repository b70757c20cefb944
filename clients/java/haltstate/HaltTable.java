package haltstate;

import java.io.IOException;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.VarHandle;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.channels.FileChannel;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.concurrent.atomic.AtomicLong;

/**
 * Reads the table that {@code halt-gateway bridge shm} writes. Java 17 or later, on Linux, where HotSpot's
 * {@link System#nanoTime} is the system's monotonic clock. docs/guides/bridges.md gives the layout. MIT licence.
 *
 * <p>Any number of threads may share one table. A look-up takes no lock and allocates nothing while the table is live.
 * While it is stale, one look-up in each 10 ms checks whether a new bridge has replaced the file.
 */
public final class HaltTable {
    /** The outcome of a look-up. Only {@code OK} allows trading. */
    public enum Why { OK, STALE, UNKNOWN, REGULATORY_HALT, DELISTED, INCOMPLETE, VENUE_STOPPED, NOT_A_VENUE }

    private static final VarHandle WORD = MethodHandles.byteBufferViewVarHandle(long[].class, ByteOrder.LITTLE_ENDIAN);
    private static final ByteBuffer PREAMBLE =
            ByteBuffer.wrap("HALTSHM\0\1\0\0\0\0\0\0\0".getBytes(StandardCharsets.US_ASCII));
    private static final int ID_AT = 16, DEADLINE_AT = 64, CLOCK_AT = 128, VENUES_AT = 4096, SYMBOLS_AT = 12288;
    private static final int CLOCK_BYTES = 256, NAME_BYTES = 24, SLOT_BYTES = 32;
    private static final int VENUE_SLOTS = 256, SYMBOL_SLOTS = 65536;
    private static final int FILE_BYTES = SYMBOLS_AT + SYMBOL_SLOTS * SLOT_BYTES;
    private static final long CODE_MASK = 0xFF, EVERY_VENUE = 1L << 63;
    private static final long BREAKER = 4; // In place of the deadline.
    private static final long REOPEN_NANOSECONDS = 10_000_000;

    private final Path path;
    private final AtomicLong reopenAt = new AtomicLong();
    private volatile ByteBuffer table;

    private HaltTable(Path path) {
        this.path = path;
    }

    /**
     * Opens a table, which need not be live.
     *
     * @param path the bridge's {@code --path}
     * @return a table that stays usable when the bridge restarts
     * @throws IOException if the file is missing, is not a whole table of this layout, or was written on another clock
     */
    public static HaltTable open(Path path) throws IOException {
        HaltTable opened = new HaltTable(path);
        opened.map();
        return opened;
    }

    /**
     * Whether a symbol may trade now. Anything in doubt is false.
     *
     * @param symbol spelt as in BRK.B
     * @param venue a MIC in capitals, or null to leave out what stops one venue alone
     * @return whether {@link #why} is {@code OK}
     */
    public boolean canTrade(String symbol, String venue) {
        return why(symbol, venue) == Why.OK;
    }

    /**
     * The look-up of {@link #canTrade}, with its reason.
     *
     * @param symbol spelt as in BRK.B
     * @param venue a MIC in capitals, or null
     * @return the reason
     */
    public Why why(String symbol, String venue) {
        for (boolean reopened = false; ; reopened = true) {
            ByteBuffer words = table;
            long deadline = load(words, DEADLINE_AT);
            Why why = judge(words, symbol, venue);
            long now = System.nanoTime();
            if (now < deadline) return why;
            if (reopened || !reopen(now)) return deadline == BREAKER ? Why.REGULATORY_HALT : Why.STALE;
        }
    }

    private static Why judge(ByteBuffer words, String symbol, String venue) {
        // The symbol first: a venue's mask gains a bit before any symbol's word does.
        long word = symbol == null ? 0 : find(words, SYMBOLS_AT, SYMBOL_SLOTS, symbol);
        long mask = 0;
        if (venue != null) {
            if (!isMic(venue)) return Why.NOT_A_VENUE;
            mask = find(words, VENUES_AT, VENUE_SLOTS, venue) | EVERY_VENUE;
            if ((mask & CODE_MASK) != 0) return Why.NOT_A_VENUE;
        }
        if (word == 0) return Why.UNKNOWN;
        Why why = decode(word & CODE_MASK);
        return why == Why.OK && (word & mask) != 0 ? Why.VENUE_STOPPED : why;
    }

    private static Why decode(long code) {
        return switch ((int) code) {
            case 1 -> Why.OK;
            case 3 -> Why.UNKNOWN;
            case 4 -> Why.REGULATORY_HALT;
            case 5 -> Why.DELISTED;
            case 6 -> Why.INCOMPLETE;
            default -> Why.STALE;
        };
    }

    /** The word stored under a name, or 0. A slot's name is complete before its word is first stored. */
    private static long find(ByteBuffer words, int start, int count, String name) {
        if (name.length() > NAME_BYTES) return 0;
        long first = 0, second = 0, third = 0;
        int hash = 0x811C9DC5;
        for (int at = 0; at < name.length(); at++) {
            char letter = name.charAt(at);
            if (letter == 0 || letter > 127) return 0; // As a byte, it could pass for padding or for another letter.
            long placed = (long) letter << (at % 8 * 8);
            if (at < 8) first |= placed;
            else if (at < 16) second |= placed;
            else third |= placed;
            hash = (hash ^ letter) * 0x01000193;
        }
        for (int tried = 0; tried < count; tried++) {
            int slot = start + ((hash + tried) & (count - 1)) * SLOT_BYTES;
            long word = load(words, slot + NAME_BYTES);
            if (word == 0) return 0;
            if (load(words, slot) == first && load(words, slot + 8) == second && load(words, slot + 16) == third) {
                return word;
            }
        }
        return 0;
    }

    private static boolean isMic(String venue) {
        if (venue.length() != 4) return false;
        for (int at = 0; at < 4; at++) {
            char letter = venue.charAt(at);
            if (!(letter >= 'A' && letter <= 'Z' || letter >= '0' && letter <= '9')) return false;
        }
        return true;
    }

    private static long load(ByteBuffer words, int at) {
        return (long) WORD.getAcquire(words, at);
    }

    /** Returns whether this thread took the turn to look for a new file, and found a table. */
    private boolean reopen(long now) {
        long due = reopenAt.get();
        if (now < due || !reopenAt.compareAndSet(due, now + REOPEN_NANOSECONDS)) return false;
        try {
            map();
            return true;
        } catch (IOException stillStale) {
            return false;
        }
    }

    /** Maps the file, unless it is the one already mapped. The collector unmaps the one before. */
    private void map() throws IOException {
        if (Files.size(path) != FILE_BYTES) throw notATable(); // Before opening it, which would block on a pipe.
        try (FileChannel file = FileChannel.open(path)) {
            ByteBuffer header = ByteBuffer.allocate(CLOCK_AT + CLOCK_BYTES).order(ByteOrder.LITTLE_ENDIAN);
            if (file.read(header) != header.capacity() || !header.slice(0, ID_AT).equals(PREAMBLE)) throw notATable();
            if (table != null && header.getLong(ID_AT) == load(table, ID_AT)) return;
            if (!header.slice(CLOCK_AT, CLOCK_BYTES).equals(clockIdentity())) {
                throw new IOException(path + " was written before a reboot, or in another time namespace");
            }
            table = file.map(FileChannel.MapMode.READ_ONLY, 0, FILE_BYTES);
        }
    }

    private IOException notATable() {
        return new IOException(path + " is not a whole halt table of layout 1; give the bridge's --path");
    }

    private static ByteBuffer clockIdentity() throws IOException {
        ByteBuffer identity = ByteBuffer.allocate(CLOCK_BYTES);
        identity.put(Files.readAllBytes(Path.of("/proc/sys/kernel/random/boot_id")));
        try {
            return identity.put(Files.readAllBytes(Path.of("/proc/self/timens_offsets"))).clear();
        } catch (NoSuchFileException noTimeNamespaces) {
            return identity.clear();
        }
    }
}
