/* Fixed interleavings on the optimistic path. One that should not wait and does, hangs. */

#include "check.h"

enum { CROWD = 150 };
APART long value, *shared, *handed_over, other, stage, lingered, arrived;

/* Outstays the proxy's write, once. */
PURE static void linger(void) {
    if (!peek(&lingered)) bump(&stage), await((long *)&shared, 0), usleep(30000), bump(&lingered);
}

static void *doomed_writer(void *unused) {
    __transaction_atomic { if (shared) *shared = 1, linger(); }
    return unused;
}

static void *doomed_reader(void *unused) {
    __transaction_atomic { if (shared) linger(); }
    return unused;
}

static void *proxy(void *unused) {
    await(&stage, 1);
    __transaction_atomic { handed_over = shared, shared = NULL; }
    CHECK(peek(&lingered));
    return unused;
}

/* The pointer reaches this thread through a block that writes nothing. */
static void privatization(void *(*doomed)(void *), int cancel) {
    value = stage = lingered = 0, shared = &value, handed_over = NULL;
    pthread_t threads[] = {spawn(doomed, NULL), spawn(proxy, NULL)};
    for (volatile int waiting = 1; waiting; sched_yield()) {
        long *seen = NULL;
        if (cancel) {
            waiting = 0;
            __transaction_atomic { if (handed_over) __transaction_cancel; seen = &other; }
            waiting = seen != NULL;
        } else {
            __transaction_atomic { seen = handed_over; }
            waiting = !seen;
        }
    }
    CHECK(peek(&lingered) && peek(&value) == 0);
    pthread_join(threads[0], NULL), pthread_join(threads[1], NULL);
}

static void *only_writes(void *unused) {
    __transaction_atomic { other = 1; bump(&stage), await(&stage, 2); }
    return unused;
}

static void *only_reads(void *unused) {
    __transaction_atomic { hide((void *)other), bump(&stage), await(&stage, 2); }
    return unused;
}

static void nobody_waits_for(void *(*open_block)(void *), int write) {
    stage = 0;
    pthread_t thread = spawn(open_block, NULL);
    await(&stage, 1);
    if (write) {
        /* A nested cancel runs beside the open block, so it is not serial. */
        __transaction_atomic { value++; __transaction_atomic { if (++value) __transaction_cancel; } }
    } else {
        __transaction_atomic { hide((void *)value); }
    }
    bump(&stage), pthread_join(thread, NULL);
}

static pthread_barrier_t gate;
static void *sit(void *unused) {
    __transaction_atomic { hide((void *)other); }
    bump(&arrived), pthread_barrier_wait(&gate);
    return unused;
}

int main(void) {
    CHECK(starts_on("optimistic"));
    nobody_waits_for(only_writes, 1), nobody_waits_for(only_reads, 0);
    privatization(doomed_writer, 0), privatization(doomed_reader, 0), privatization(doomed_writer, 1);

    /* Again, for threads that the filter has dropped, and for those beyond its first word. */
    for (int i = 0; i < 5000; i++) __transaction_atomic { other++; }
    privatization(doomed_writer, 0);
    pthread_barrier_init(&gate, NULL, CROWD + 1);
    for (int i = 0; i < CROWD; i++) spawn(sit, NULL);
    await(&arrived, CROWD);
    privatization(doomed_writer, 0);
    pthread_barrier_wait(&gate);
    puts("ok");
}
