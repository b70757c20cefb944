/* Asks about A in the table argv[1]. Just after the deadline is read, argv[2] is mapped over it, as another thread
 * might do. Prints the answer. */
#include <stdint.h>
#include <stdio.h>

static uint64_t load_and_remap(const uint64_t *word);
#define __atomic_load_n(word, order) load_and_remap(word)

#include "haltstate.h"

static halts_table *table;
static const char *replacement;

static uint64_t load_and_remap(const uint64_t *word) {
    const uint64_t value = *word;
    if (replacement && word == table->words + HALTS_DEADLINE_) {
        if (rename(replacement, table->path) != 0) abort();
        replacement = NULL;
        if (halts_map_(table) != 0) abort();
    }
    return value;
}

int main(int count, char **arguments) {
    if (count != 3 || !(table = halts_open(arguments[1]))) return 1;
    replacement = arguments[2];
    puts(halts_why(table, "A", NULL));
    halts_close(table);
    return 0;
}
