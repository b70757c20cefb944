/* Answers each line "MILLISECONDS <tab> SYMBOL [<tab> VENUE]" from the table named by the last line "open PATH".
 * For 0 the answer is "CAN_TRADE WHY". Otherwise two threads ask for that long, and it is "YESES NOES". */
#include <pthread.h>
#include <stdio.h>

#include "haltstate.h"

static halts_table *table;
static const char *symbol, *venue;
static uint64_t end;
static long counts[2];

static void *spin(void *unused) {
    do __atomic_fetch_add(&counts[halts_can_trade(table, symbol, venue)], 1, __ATOMIC_RELAXED);
    while (halts_now_() < end);
    return unused;
}

static char *next_field(char *field) {
    char *tab = strchr(field, '\t');
    if (tab) *tab++ = '\0';
    return tab;
}

int main(void) {
    char line[1024];
    while (fflush(stdout) == 0 && fgets(line, sizeof line, stdin)) {
        const uint64_t milliseconds = strtoul(line, NULL, 10);
        line[strcspn(line, "\n")] = '\0';
        if (strncmp(line, "open ", 5) == 0) {
            halts_close(table);
            table = halts_open(line + 5);
            puts(table ? "open" : strerror(errno));
            continue;
        }
        char *second = next_field(line);
        symbol = second;
        venue = next_field(second);
        if (milliseconds) {
            pthread_t other;
            counts[0] = counts[1] = 0;
            end = halts_now_() + milliseconds * 1000000;
            pthread_create(&other, NULL, spin, NULL);
            spin(NULL);
            pthread_join(other, NULL);
            printf("%ld %ld\n", counts[1], counts[0]);
        } else {
            const int yes = halts_can_trade(table, symbol, venue);
            printf("%d %s\n", yes, halts_why(table, symbol, venue));
        }
    }
    halts_close(table);
    return 0;
}
