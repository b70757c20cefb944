/* Steps over plain market data, which is nearly all of a feed. interface.py says what each function does.
 *
 * 1. It knows no format. Each decoder describes its plain packets in a table (feeds/wire/plain.py).
 * 2. It steps over a packet only if that is wholly plain, and is either the next in order or the slower line's copy.
 *    At anything else it stops, and Python takes that packet as if there were no scanner.
 * 3. It keeps nothing between calls. It asks Python where a stream stands, and says how far it got before it returns.
 */

#define _GNU_SOURCE
#define PY_SSIZE_T_CLEAN
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>

typedef unsigned char byte;

typedef struct {
    const byte *at;
    size_t size;
} Span;

static inline uint64_t number(const byte *at, size_t size, bool big_endian) {
    uint64_t value = 0;
    for (size_t i = 0; i < size; i++) value = value << 8 | at[big_endian ? i : size - 1 - i];
    return value;
}

/* Layouts */

enum { MAX_TESTS = 4, MAX_PATTERNS = 4, MAX_STREAM_BYTES = 16 };
static const char LAYOUT[] = "feeds.native.layout";

typedef struct {
    byte offset, size;
} Field;

typedef struct {
    size_t count;
    struct {
        byte offset;
        byte shortest[256]; /* By the value at the offset: the least length that passes. 0 if none does. */
    } tests[MAX_TESTS];
} Pattern;

typedef struct {
    int big_endian, length_counts_itself;
    byte header_bytes, length_bytes, padding;
    Field sequence, count, size, stream;
    Pattern header;
    size_t patterns;
    Pattern messages[MAX_PATTERNS];
} Layout;

static inline bool matches(const Pattern *pattern, const byte *at, size_t size) {
    size_t i = 0;
    do {
        size_t offset = pattern->tests[i].offset;
        size_t shortest = offset < size ? pattern->tests[i].shortest[at[offset]] : 0;
        if (!shortest || size < shortest) return false;
    } while (++i < pattern->count);
    return true;
}

static inline bool is_plain_message(const Layout *layout, const byte *at, size_t size) {
    for (size_t i = 0; i < layout->patterns; i++)
        if (matches(&layout->messages[i], at, size)) return true;
    return false;
}

static inline uint64_t field(const Layout *layout, Span packet, Field which) {
    return number(packet.at + which.offset, which.size, layout->big_endian);
}

/* The count of its messages if all are whole and plain, and otherwise 0. The packet is at least a header long. */
static uint64_t count_plain(const Layout *layout, Span packet) {
    if (!matches(&layout->header, packet.at, packet.size)) return 0;
    if (layout->size.size && field(layout, packet, layout->size) != packet.size) return 0;
    const uint64_t count = field(layout, packet, layout->count);
    const size_t width = layout->length_bytes, prefix = layout->length_counts_itself ? 0 : width;
    const bool big_endian = layout->big_endian;
    const byte *at = packet.at + layout->header_bytes, *end = packet.at + packet.size;
    for (uint64_t i = 0; i < count; i++) {
        if ((size_t)(end - at) < width) return 0;
        size_t length = width == 1 ? at[0] : big_endian ? number(at, 2, true) : number(at, 2, false);
        at += prefix;
        if ((size_t)(end - at) < length || !is_plain_message(layout, at, length)) return 0;
        at += length;
    }
    return end - at <= layout->padding ? count : 0;
}

static bool require(bool holds, const char *what) {
    if (!holds && !PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, what);
    return holds;
}

static bool read_pattern(PyObject *tests, Pattern *pattern) {
    pattern->count = (size_t)PyTuple_Size(tests);
    if (!require(0 < pattern->count && pattern->count <= MAX_TESTS, "a pattern has 1 to 4 tests")) return false;
    for (size_t i = 0; i < pattern->count; i++) {
        const char *table;
        Py_ssize_t size;
        if (!PyArg_ParseTuple(PyTuple_GetItem(tests, (Py_ssize_t)i), "by#", &pattern->tests[i].offset, &table, &size) ||
            !require(size == 256, "a test has 256 lengths"))
            return false;
        memcpy(pattern->tests[i].shortest, table, 256);
    }
    return true;
}

static bool fits(const Layout *layout, Field which, size_t widest) {
    return require(which.size <= widest && which.offset + which.size <= layout->header_bytes,
                   "a field is too wide, or lies outside the header");
}

static void free_layout(PyObject *capsule) { PyMem_Free(PyCapsule_GetPointer(capsule, LAYOUT)); }

static PyObject *compile_layout(PyObject *Py_UNUSED(module), PyObject *args) {
    Layout *it = PyMem_Calloc(1, sizeof *it);
    if (!it) return PyErr_NoMemory();
    PyObject *header, *messages, *capsule = NULL;
    bool sound = PyArg_ParseTuple(args, "pb(bb)(bb)(bb)(bb)bpbOO", &it->big_endian, &it->header_bytes,
                                  &it->sequence.offset, &it->sequence.size, &it->count.offset, &it->count.size,
                                  &it->size.offset, &it->size.size, &it->stream.offset, &it->stream.size,
                                  &it->length_bytes, &it->length_counts_itself, &it->padding, &header, &messages) &&
                 fits(it, it->sequence, 8) && fits(it, it->count, 2) && fits(it, it->size, 2) &&
                 fits(it, it->stream, MAX_STREAM_BYTES) &&
                 require(it->length_bytes == 1 || it->length_bytes == 2, "a length has 1 or 2 bytes") &&
                 read_pattern(header, &it->header) &&
                 require((it->patterns = (size_t)PyTuple_Size(messages)) <= MAX_PATTERNS, "there are over 4 patterns");
    for (size_t i = 0; sound && i < it->patterns; i++)
        sound = read_pattern(PyTuple_GetItem(messages, (Py_ssize_t)i), &it->messages[i]);
    if (!sound || !(capsule = PyCapsule_New(it, LAYOUT, free_layout))) PyMem_Free(it);
    return capsule;
}

/* Sequence numbers */

enum { MAX_CURSORS = 128 };
static const uint64_t LARGEST = 1ULL << 62;

typedef struct {
    long long position, good_at;
} Stream;

/* Where one line stands in one stream. */
typedef struct {
    uint64_t destination;
    byte stream_bytes[MAX_STREAM_BYTES];
    const Layout *layout;
    Stream *stream, own; /* Redundant lines share the `own` of the first of them. */
    long long high, due_at, packets, copies, messages;
    int takes_copies;
    PyObject *answer, *sequencer, *report; /* The answer keeps the other two alive, and the layout. */
} Cursor;

typedef struct {
    PyObject *ask;
    size_t count;
    Cursor cursors[MAX_CURSORS];
} Scan;

static Cursor *ask_for_cursor(Scan *scan, uint64_t destination, Span packet) {
    if (scan->count == MAX_CURSORS) return NULL;
    PyObject *layout, *answer = PyObject_CallFunction(scan->ask, "Ky#", (unsigned long long)destination, packet.at,
                                                      (Py_ssize_t)packet.size);
    Cursor *it = &scan->cursors[scan->count];
    *it = (Cursor){.destination = destination, .stream = &it->own, .answer = answer};
    if (!answer || answer == Py_None ||
        !PyArg_ParseTuple(answer, "OOLLLpLO", &layout, &it->sequencer, &it->own.position, &it->own.good_at, &it->high,
                          &it->takes_copies, &it->due_at, &it->report) ||
        !(it->layout = PyCapsule_GetPointer(layout, LAYOUT)) || packet.size < it->layout->header_bytes) {
        Py_XDECREF(answer);
        return NULL;
    }
    memcpy(it->stream_bytes, packet.at + it->layout->stream.offset, it->layout->stream.size);
    for (size_t i = 0; i < scan->count; i++)
        if (scan->cursors[i].sequencer == it->sequencer) it->stream = scan->cursors[i].stream;
    scan->count++;
    return it;
}

static Cursor *find_cursor(Scan *scan, uint64_t destination, Span packet) {
    for (Cursor *it = scan->cursors; it < scan->cursors + scan->count; it++)
        if (it->destination == destination && packet.size >= it->layout->header_bytes &&
            !memcmp(it->stream_bytes, packet.at + it->layout->stream.offset, it->layout->stream.size))
            return it;
    return ask_for_cursor(scan, destination, packet);
}

/* The two common cases that open `Sequencer.accept`. */
static bool step_over(Scan *scan, uint64_t destination, Span packet, long long at) {
    Cursor *it = find_cursor(scan, destination, packet);
    if (!it || at >= it->due_at) return false;
    const uint64_t count = count_plain(it->layout, packet), sequence = field(it->layout, packet, it->layout->sequence);
    if (!count || sequence <= 1 || sequence > LARGEST) return false;
    const long long first = (long long)sequence, end = (long long)(sequence + count);
    if (first == it->stream->position) {
        *it->stream = (Stream){.position = end, .good_at = at};
        it->messages += (long long)count;
    } else if (it->takes_copies && first == it->high && end <= it->stream->position) {
        it->copies++;
    } else {
        return false;
    }
    it->high = end;
    it->packets++;
    return true;
}

/* Tells Python what was stepped over. False if there is an exception. */
static bool finish(Scan *scan) {
    for (Cursor *it = scan->cursors; it < scan->cursors + scan->count; it++) {
        if (it->packets && !PyErr_Occurred())
            Py_DecRef(PyObject_CallFunction(it->report, "LLLLLL", it->stream->position, it->stream->good_at, it->high,
                                            it->packets, it->copies, it->messages));
        Py_DECREF(it->answer);
    }
    return !PyErr_Occurred();
}

static PyObject *skip_packets(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *packets;
    Py_ssize_t index;
    unsigned long long line;
    long long at;
    Scan scan;
    scan.count = 0;
    if (!PyArg_ParseTuple(args, "O!nKLO", &PyList_Type, &packets, &index, &line, &at, &scan.ask)) return NULL;
    for (; index < PyList_Size(packets); index++) {
        PyObject *packet = PyList_GetItem(packets, index);
        Py_buffer view;
        if (!packet || PyObject_GetBuffer(packet, &view, PyBUF_SIMPLE)) break;
        bool stepped = step_over(&scan, line, (Span){view.buf, (size_t)view.len}, at);
        PyBuffer_Release(&view);
        if (!stepped) break;
    }
    return finish(&scan) ? PyLong_FromSsize_t(index) : NULL;
}

/* Captures */

enum { MAX_INTERFACES = 16, MAX_RECORD = 1 << 17, ENHANCED_PACKET = 6 };
enum { ETHERNET = 1, COOKED = 113, COOKED_2 = 276, VLAN = 0x8100, IPV4 = 0x0800, UDP = 17 };

typedef struct {
    int link;
    long long tick, offset; /* In nanoseconds. A tick of 0 is not a whole number of them. */
} Interface;

typedef struct {
    size_t size;
    Span frame;
    int link;
    long long at;
} Record;

static bool read_pcap(Span rest, bool big_endian, const Interface *interface, Record *record) {
    if (rest.size < 16) return false;
    const size_t kept = number(rest.at + 8, 4, big_endian);
    *record = (Record){16 + kept, {rest.at + 16, kept}, interface->link, 0};
    return kept <= MAX_RECORD && record->size <= rest.size &&
           !__builtin_mul_overflow(number(rest.at + 4, 4, big_endian), interface->tick, &record->at) &&
           !__builtin_add_overflow(record->at, number(rest.at, 4, big_endian) * 1000000000, &record->at);
}

static bool read_pcapng(Span rest, bool big_endian, const Interface *interfaces, size_t count, Record *record) {
    if (rest.size < 32 || number(rest.at, 4, big_endian) != ENHANCED_PACKET) return false;
    const size_t size = number(rest.at + 4, 4, big_endian), index = number(rest.at + 8, 4, big_endian);
    const size_t kept = number(rest.at + 20, 4, big_endian);
    if (size < 32 || size > MAX_RECORD || size > rest.size || kept > size - 32 || index >= count ||
        memcmp(rest.at + 4, rest.at + size - 4, 4))
        return false;
    const Interface *interface = &interfaces[index];
    const uint64_t ticks = number(rest.at + 12, 4, big_endian) << 32 | number(rest.at + 16, 4, big_endian);
    *record = (Record){size, {rest.at + 28, kept}, interface->link, 0};
    return interface->tick && !__builtin_mul_overflow(ticks, interface->tick, &record->at) &&
           !__builtin_add_overflow(record->at, interface->offset, &record->at);
}

/* Only a whole UDP datagram over IPv4, with no options and at most one VLAN tag. */
static bool read_datagram(Span frame, int link, uint64_t *destination, Span *payload) {
    size_t type_at = link == ETHERNET ? 12 : link == COOKED ? 14 : 0;
    size_t start = link == ETHERNET ? 14 : link == COOKED ? 16 : link == COOKED_2 ? 20 : 0;
    if (!start || frame.size < start) return false;
    if (number(frame.at + type_at, 2, true) == VLAN) type_at = start + 2, start += 4;
    if (frame.size < start + 28 || number(frame.at + type_at, 2, true) != IPV4) return false;
    const byte *ip = frame.at + start, *udp = ip + 20;
    const size_t length = number(udp + 4, 2, true);
    if (ip[0] != 0x45 || number(ip + 6, 2, true) & 0x3FFF || ip[9] != UDP) return false;
    *destination = number(ip + 16, 4, true) << 16 | number(udp + 2, 2, true);
    *payload = (Span){udp + 8, length - 8};
    return length >= 8 && start + 20 + length <= frame.size;
}

static PyObject *skip_records(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer data;
    Py_ssize_t offset;
    int pcapng, big_endian;
    PyObject *described;
    long long since, until, last = 0, latest = 0;
    Scan scan;
    scan.count = 0;
    if (!PyArg_ParseTuple(args, "y*n(ppO!)LLO", &data, &offset, &pcapng, &big_endian, &PyTuple_Type, &described, &since,
                          &until, &scan.ask))
        return NULL;
    Interface interfaces[MAX_INTERFACES];
    const size_t count = (size_t)Py_MIN(PyTuple_Size(described), MAX_INTERFACES);
    bool sound = require(0 <= offset && offset <= data.len, "the offset lies outside the data") && count;
    for (size_t i = 0; sound && i < count; i++)
        sound = PyArg_ParseTuple(PyTuple_GetItem(described, (Py_ssize_t)i), "iLL", &interfaces[i].link,
                                 &interfaces[i].tick, &interfaces[i].offset);
    while (sound) {
        Span payload, rest = {(const byte *)data.buf + offset, (size_t)(data.len - offset)};
        Record record;
        uint64_t destination;
        if (!(pcapng ? read_pcapng(rest, big_endian, interfaces, count, &record)
                     : read_pcap(rest, big_endian, interfaces, &record)) ||
            record.at < since || record.at >= until ||
            !read_datagram(record.frame, record.link, &destination, &payload) ||
            !step_over(&scan, destination, payload, record.at))
            break;
        offset += (Py_ssize_t)record.size;
        last = record.at;
        latest = Py_MAX(latest, last);
    }
    PyBuffer_Release(&data);
    return finish(&scan) ? Py_BuildValue("nLL", offset, last, latest) : NULL;
}

/* Files of messages */

static PyObject *last_plain_message(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer data;
    Py_ssize_t last;
    PyObject *capsule;
    if (!PyArg_ParseTuple(args, "y*nO", &data, &last, &capsule)) return NULL;
    const Layout *layout = PyCapsule_GetPointer(capsule, LAYOUT);
    if (layout && require(0 <= last && last <= data.len, "the offset lies outside the data")) {
        const byte *start = data.buf, *end = start + data.len, *at = start + last, *found = at;
        /* A length under 256 will do, and each step then waits for one byte and not two. */
        while (end - at >= 2 && !at[0] && end - at >= 2 + at[1] && is_plain_message(layout, at + 2, at[1])) {
            found = at;
            at += 2 + at[1];
        }
        last = found - start;
    }
    PyBuffer_Release(&data);
    return PyErr_Occurred() ? NULL : PyLong_FromSsize_t(last);
}

/* Sockets */

#ifdef __linux__
/* Slots a power of two apart would compete for the same cache lines. Only the pages that are reached take memory. */
enum { MAX_BATCH = 256, MAX_DATAGRAM = 65535, SLOT = MAX_DATAGRAM + 193 };

/* It keeps the interpreter lock, which guards the buffers: the call cannot block, and winning the lock back is slow. */
static PyObject *receive(PyObject *Py_UNUSED(module), PyObject *args) {
    static char slots[MAX_BATCH][SLOT];
    static struct iovec vectors[MAX_BATCH];
    static struct mmsghdr headers[MAX_BATCH];
    int socket, limit;
    if (!PyArg_ParseTuple(args, "ii", &socket, &limit)) return NULL;
    if (!require(0 < limit && limit <= MAX_BATCH, "a batch is 1 to 256 datagrams")) return NULL;
    /* Made first, since making a list may collect garbage, and so let another thread in. */
    PyObject *packets = PyList_New(0);
    if (!packets) return NULL;
    for (int i = 0; i < MAX_BATCH && !vectors[i].iov_base; i++) {
        vectors[i] = (struct iovec){slots[i], MAX_DATAGRAM};
        headers[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[i], .msg_iovlen = 1};
    }
    const int count = recvmmsg(socket, headers, (unsigned)limit, MSG_DONTWAIT, NULL);
    if (count < 0 && errno != EAGAIN && errno != EINTR) {
        PyErr_SetFromErrno(PyExc_OSError);
        Py_CLEAR(packets);
    }
    for (int i = 0; packets && i < count; i++) {
        PyObject *packet = PyBytes_FromStringAndSize(slots[i], headers[i].msg_len);
        if (!packet || PyList_Append(packets, packet)) Py_CLEAR(packets);
        Py_XDECREF(packet);
    }
    return packets;
}
#endif

static PyMethodDef functions[] = {
    {"compile_layout", compile_layout, METH_VARARGS, NULL},
    {"skip_packets", skip_packets, METH_VARARGS, NULL},
    {"skip_records", skip_records, METH_VARARGS, NULL},
    {"last_plain_message", last_plain_message, METH_VARARGS, NULL},
#ifdef __linux__
    {"receive", receive, METH_VARARGS, NULL},
#endif
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "feeds.native._scanner", .m_methods = functions};

PyMODINIT_FUNC PyInit__scanner(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddStringConstant(module, "SOURCE_CRC", SOURCE_CRC)) Py_CLEAR(module);
    return module;
}
