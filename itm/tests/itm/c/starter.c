/* A plug-in whose constructor waits for a thread that runs a block, under the loader's lock. */

#include "check.h"

static long amount;

static void *set_amount(void *unused) {
    __transaction_atomic { amount++; }
    return unused;
}

__attribute__((constructor)) static void set_up(void) { pthread_join(spawn(set_amount, NULL), NULL); }

SAFE void add(long *total) { *total += amount; }
