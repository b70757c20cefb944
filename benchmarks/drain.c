/* drain FD: takes what waits on a socket and does nothing with it. Prints the count, the seconds and the CPU seconds. */

#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

enum { BATCH = 256, SLOT = 2112 };

static double seconds(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
    static char slots[BATCH][SLOT];
    static struct iovec vectors[BATCH];
    static struct mmsghdr headers[BATCH];
    if (argc != 2) return 2;
    memset(slots, 0, sizeof slots);
    for (int i = 0; i < BATCH; i++) {
        vectors[i] = (struct iovec){slots[i], SLOT};
        headers[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[i], .msg_iovlen = 1};
    }
    int socket = atoi(argv[1]), total = 0, count;
    double start = seconds(CLOCK_MONOTONIC), cpu = seconds(CLOCK_PROCESS_CPUTIME_ID);
    while ((count = recvmmsg(socket, headers, BATCH, MSG_DONTWAIT, NULL)) > 0) total += count;
    printf("%d %f %f\n", total, seconds(CLOCK_MONOTONIC) - start, seconds(CLOCK_PROCESS_CPUTIME_ID) - cpu);
    return 0;
}
