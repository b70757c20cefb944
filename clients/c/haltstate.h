/* Reads the table that `halt-gateway bridge shm` writes. C11 or C++11, with GCC or Clang, on Linux.
 *
 *     halts_table *halts = halts_open("/run/halt-bridge/halts");
 *     if (halts_can_trade(halts, "AAPL", "XNYS")) ...
 *
 * Any number of threads may share one table. A look-up takes no lock, and makes no system call while the table is
 * live. While it is stale, one look-up in each 10 ms checks whether a new bridge has replaced the file.
 *
 * For another language: cc -O2 -c -x c -DHALTS_API= haltstate.h. docs/guides/bridges.md gives the layout. MIT licence.
 */
#ifndef HALTSTATE_H
#define HALTSTATE_H

#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#ifndef HALTS_API
#define HALTS_API static inline
#endif

#ifdef __cplusplus
#define HALTS_CAST_(type, value) static_cast<type>(value)
extern "C" {
#else
#define HALTS_CAST_(type, value) ((type)(value))
#endif

typedef struct halts_table halts_table;

/* NULL on failure, with errno: EPROTO if the file is not a whole table of this layout, ESTALE if it was written
 * before a reboot or in another time namespace, or else the system's own. The table need not be live. */
HALTS_API halts_table *halts_open(const char *path);

/* 1 if the symbol may trade now, on the venue unless that is NULL. Anything in doubt is 0, a NULL table included.
 * Symbols are spelt as in BRK.B, and venues are MICs in capitals. */
HALTS_API int halts_can_trade(halts_table *table, const char *symbol, const char *venue);

/* The same look-up as a constant string: ok, stale, unknown, regulatory_halt, delisted, incomplete, venue_stopped or
 * not_a_venue. */
HALTS_API const char *halts_why(halts_table *table, const char *symbol, const char *venue);

/* No other thread may be using the table. */
HALTS_API void halts_close(halts_table *table);

/* Names that end in an underscore are private. */

/* Strict ISO C hides these, and a header cannot unhide them once another has been included. */
#ifdef CLOCK_MONOTONIC
#define HALTS_CLOCK_ CLOCK_MONOTONIC
#else
#define HALTS_CLOCK_ 1
extern int clock_gettime(int, struct timespec *);
#endif
#ifdef O_CLOEXEC
#define HALTS_READ_ (O_RDONLY | O_NONBLOCK | O_CLOEXEC)
#else
#define HALTS_READ_ (O_RDONLY | O_NONBLOCK)
#endif

enum { /* Offsets and sizes are in 64-bit words, unless they say bytes. */
    HALTS_ID_ = 2,
    HALTS_DEADLINE_ = 8,
    HALTS_CLOCK_IDENTITY_ = 16,
    HALTS_CLOCK_IDENTITY_BYTES_ = 256,
    HALTS_HEADER_ = 48,
    HALTS_VENUES_ = 512,
    HALTS_VENUE_SLOTS_ = 256,
    HALTS_SYMBOLS_ = 1536,
    HALTS_SYMBOL_SLOTS_ = 65536,
    HALTS_SLOT_ = 4,
    HALTS_NAME_BYTES_ = 24,
    HALTS_FILE_BYTES_ = 8 * (HALTS_SYMBOLS_ + HALTS_SYMBOL_SLOTS_ * HALTS_SLOT_),
    HALTS_CODE_MASK_ = 0xFF,
    HALTS_REOPEN_NANOSECONDS_ = 10000000
};

enum halts_code_ {
    HALTS_OK_ = 1,
    HALTS_STALE_,
    HALTS_UNKNOWN_,
    HALTS_REGULATORY_HALT_,
    HALTS_DELISTED_,
    HALTS_INCOMPLETE_,
    HALTS_VENUE_STOPPED_, /* The last two are never stored. */
    HALTS_NOT_A_VENUE_
};

struct halts_table {
    uint64_t *words; /* Never moves: a new file is mapped over the old one. */
    uint64_t reopen_at;
    char *path;
};

static inline uint64_t halts_load_(const uint64_t *word) { return __atomic_load_n(word, __ATOMIC_ACQUIRE); }

static inline uint64_t halts_now_(void) {
    struct timespec now;
    if (clock_gettime(HALTS_CLOCK_, &now) != 0) return UINT64_MAX;
    return HALTS_CAST_(uint64_t, now.tv_sec) * 1000000000u + HALTS_CAST_(uint64_t, now.tv_nsec);
}

static inline size_t halts_read_file_(const char *path, char *into, size_t room) {
    const int file = open(path, HALTS_READ_);
    if (file < 0) return 0;
    const ssize_t size = read(file, into, room);
    close(file);
    return size < 0 ? 0 : HALTS_CAST_(size_t, size);
}

static inline int halts_same_clock_(const uint64_t *header) {
    char ours[HALTS_CLOCK_IDENTITY_BYTES_] = {0};
    const size_t size = halts_read_file_("/proc/sys/kernel/random/boot_id", ours, sizeof ours);
    halts_read_file_("/proc/self/timens_offsets", ours + size, sizeof ours - size);
    return size > 0 && memcmp(ours, header + HALTS_CLOCK_IDENTITY_, sizeof ours) == 0;
}

/* Maps the file, unless it is the one already mapped. Returns 0 or an errno. */
static inline int halts_map_file_(halts_table *table, int file) {
    struct stat status;
    uint64_t header[HALTS_HEADER_];
    if (fstat(file, &status) != 0) return errno;
    if (status.st_size != HALTS_FILE_BYTES_ || read(file, header, sizeof header) != 8 * HALTS_HEADER_) return EPROTO;
    if (memcmp(header, "HALTSHM", 8) != 0 || header[1] != 1) return EPROTO;
    if (table->words && header[HALTS_ID_] == halts_load_(table->words + HALTS_ID_)) return 0;
    if (!halts_same_clock_(header)) return ESTALE;
    const int flags = table->words ? MAP_SHARED | MAP_FIXED : MAP_SHARED;
    void *mapped = mmap(table->words, HALTS_FILE_BYTES_, PROT_READ, flags, file, 0);
    if (mapped == MAP_FAILED) return errno;
    if (!table->words) table->words = HALTS_CAST_(uint64_t *, mapped);
    return 0;
}

static inline int halts_map_(halts_table *table) {
    const int file = open(table->path, HALTS_READ_);
    if (file < 0) return errno;
    const int error = halts_map_file_(table, file);
    close(file);
    return error;
}

/* Returns whether this thread took the turn to look for a new file. */
static inline int halts_reopen_(halts_table *table, uint64_t now) {
    uint64_t due = halts_load_(&table->reopen_at);
    const uint64_t next = now + HALTS_REOPEN_NANOSECONDS_;
    if (now < due || !__atomic_compare_exchange_n(&table->reopen_at, &due, next, 0, __ATOMIC_ACQ_REL, __ATOMIC_RELAXED))
        return 0;
    const int callers = errno;
    halts_map_(table);
    errno = callers;
    return 1;
}

/* The word stored under a name, or 0. A slot's name is complete before its word is first stored. */
static inline uint64_t halts_find_(const uint64_t *slots, uint32_t count, const char *name) {
    uint64_t key[3] = {0, 0, 0};
    uint32_t hash = 0x811C9DC5u;
    for (unsigned at = 0; name[at]; at++) {
        const unsigned char byte = HALTS_CAST_(unsigned char, name[at]);
        if (at == HALTS_NAME_BYTES_) return 0;
        key[at / 8] |= HALTS_CAST_(uint64_t, byte) << (at % 8 * 8);
        hash = (hash ^ byte) * 0x01000193u;
    }
    for (uint32_t tried = 0; tried < count; tried++) {
        const uint64_t *slot = slots + (hash + tried) % count * HALTS_SLOT_;
        const uint64_t word = halts_load_(slot + 3);
        if (!word) return 0;
        if (halts_load_(slot) == key[0] && halts_load_(slot + 1) == key[1] && halts_load_(slot + 2) == key[2])
            return word;
    }
    return 0;
}

static inline int halts_is_mic_(const char *venue) {
    for (int at = 0; at < 4; at++)
        if (!((venue[at] >= 'A' && venue[at] <= 'Z') || (venue[at] >= '0' && venue[at] <= '9'))) return 0;
    return venue[4] == '\0';
}

static inline uint64_t halts_judge_(const uint64_t *words, const char *symbol, const char *venue) {
    /* The symbol first: a venue's mask gains a bit before any symbol's word does. */
    const uint64_t word = symbol ? halts_find_(words + HALTS_SYMBOLS_, HALTS_SYMBOL_SLOTS_, symbol) : 0;
    uint64_t mask = 0;
    if (venue) {
        if (!halts_is_mic_(venue)) return HALTS_NOT_A_VENUE_;
        mask = halts_find_(words + HALTS_VENUES_, HALTS_VENUE_SLOTS_, venue) | UINT64_C(1) << 63;
        if (mask & HALTS_CODE_MASK_) return HALTS_NOT_A_VENUE_;
    }
    if (!word) return HALTS_UNKNOWN_;
    if ((word & HALTS_CODE_MASK_) != HALTS_OK_) return word & HALTS_CODE_MASK_;
    return word & mask ? HALTS_VENUE_STOPPED_ : HALTS_OK_;
}

static inline uint64_t halts_look_up_(halts_table *table, const char *symbol, const char *venue) {
    if (!table) return HALTS_STALE_;
    const uint64_t *words = table->words;
    for (int reopened = 0;; reopened = 1) {
        const uint64_t id = halts_load_(words + HALTS_ID_);
        const uint64_t deadline = halts_load_(words + HALTS_DEADLINE_);
        const uint64_t code = halts_judge_(words, symbol, venue);
        const uint64_t now = halts_now_();
        /* If another thread mapped a new file meanwhile, what was read is a mixture. */
        if (now < deadline) return id == halts_load_(words + HALTS_ID_) ? code : HALTS_CAST_(uint64_t, HALTS_STALE_);
        if (reopened || !halts_reopen_(table, now))
            return deadline == HALTS_REGULATORY_HALT_ ? HALTS_REGULATORY_HALT_ : HALTS_STALE_;
    }
}

HALTS_API halts_table *halts_open(const char *path) {
    if (!path) {
        errno = EINVAL;
        return NULL;
    }
    const size_t size = strlen(path) + 1;
    halts_table *table = HALTS_CAST_(halts_table *, calloc(1, sizeof(halts_table)));
    if (!table) return NULL;
    table->path = HALTS_CAST_(char *, malloc(size));
    if (table->path) memcpy(table->path, path, size);
    const int error = table->path ? halts_map_(table) : ENOMEM;
    if (!error) return table;
    halts_close(table);
    errno = error;
    return NULL;
}

HALTS_API int halts_can_trade(halts_table *table, const char *symbol, const char *venue) {
    return halts_look_up_(table, symbol, venue) == HALTS_OK_;
}

HALTS_API const char *halts_why(halts_table *table, const char *symbol, const char *venue) {
    switch (halts_look_up_(table, symbol, venue)) {
    case HALTS_OK_: return "ok";
    case HALTS_UNKNOWN_: return "unknown";
    case HALTS_REGULATORY_HALT_: return "regulatory_halt";
    case HALTS_DELISTED_: return "delisted";
    case HALTS_INCOMPLETE_: return "incomplete";
    case HALTS_VENUE_STOPPED_: return "venue_stopped";
    case HALTS_NOT_A_VENUE_: return "not_a_venue";
    default: return "stale";
    }
}

HALTS_API void halts_close(halts_table *table) {
    if (!table) return;
    if (table->words) munmap(table->words, HALTS_FILE_BYTES_);
    free(table->path);
    free(table);
}

#ifdef __cplusplus
}
#endif
#endif
