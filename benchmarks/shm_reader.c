/* `shm_reader TABLE < symbols` prints the nanoseconds of a look-up in each of nine runs, then the noes among them.
 * `shm_reader TABLE SYMBOL` prints an empty line once the symbol may trade, then the monotonic time when it may not. */
#include <stdio.h>

#include "haltstate.h"

enum { MOST = 20000, ROUNDS = 100 };
static char names[MOST][8];

static void time_look_ups(halts_table *table) {
    int count = 0;
    long noes = 0;
    while (count < MOST && scanf("%7s", names[count]) == 1) count++;
    const char *volatile venue = "XNYS"; /* So that the compiler cannot hash it in advance. */
    for (int run = 0; run < 9; run++) {
        const clock_t began = clock();
        for (int round = 0; round < ROUNDS; round++)
            for (int each = 0; each < count; each++) noes += !halts_can_trade(table, names[each], venue);
        printf("%f\n", (double)(clock() - began) * 1e9 / CLOCKS_PER_SEC / ROUNDS / count);
    }
    printf("%ld\n", noes);
}

static void await_answer(halts_table *table, const char *symbol, int answer) {
    while (halts_can_trade(table, symbol, NULL) != answer) usleep(50); /* Spinning would take a core from the rest. */
}

int main(int count, char **arguments) {
    halts_table *table = halts_open(arguments[1]);
    if (!table) return 1;
    if (count == 2) {
        time_look_ups(table);
    } else {
        await_answer(table, arguments[2], 1);
        puts("");
        fflush(stdout);
        await_answer(table, arguments[2], 0);
        printf("%f\n", (double)halts_now_() / 1e9);
    }
    halts_close(table);
    return 0;
}
