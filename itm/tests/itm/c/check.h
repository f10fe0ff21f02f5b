/* What the test programs share. Each runs all its cases and prints "ok". */

#include <hytm_itm.h>
#include <malloc.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PURE __attribute__((transaction_pure, noinline, unused))
#define SAFE __attribute__((transaction_safe, noinline))
#define APART __attribute__((aligned(128)))
#define CHECK(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))

PURE static void fail(const char *condition, int line) {
    fprintf(stderr, "line %d: %s\n", line, condition);
    _exit(1);
}

/* Keeps the compiler from knowing a value, or from dropping an allocation. */
PURE static void *hide(void *pointer) {
    __asm__ volatile("" : "+r"(pointer));
    return pointer;
}

/* Accesses that no transaction sees or undoes. */
PURE static long peek(long *place) { return __atomic_load_n(place, __ATOMIC_SEQ_CST); }
PURE static long bump(long *place) { return __atomic_add_fetch(place, 1, __ATOMIC_SEQ_CST); }
PURE static void await(long *place, long value) {
    while (peek(place) != value) sched_yield();
}

/* Blocks this large are mapped one by one, so a leak shows and a late write faults. */
enum { LARGE = 64 << 20 };
PURE static size_t large_blocks(void) { return mallinfo2().hblkhd / LARGE; }

PURE static int starts_on(const char *path) {
    return getenv("HYTM_START") && !strcmp(getenv("HYTM_START"), path);
}

PURE static pthread_t spawn(void *(*run)(void *), void *argument) {
    pthread_t thread;
    CHECK(!pthread_create(&thread, NULL, run, argument));
    return thread;
}

/* Fills a stripe, so that no other variable shares its record. */
APART long contested[4];
static long dooms;
static pthread_t rival;

static void *overwrite(void *unused) {
    __transaction_atomic { ++*contested; }
    return unused;
}

PURE static void overtake(void) {
    if (dooms-- > 0) {
        long before = peek(contested);
        rival = spawn(overwrite, NULL);
        await(contested, before + 1);
    }
}

/* After `plan_doom`, on the optimistic path, `doom` invalidates the calling attempt. Its next read
   of `contested`, or its commit, restarts it. */
PURE static void plan_doom(void) { dooms = starts_on("optimistic"); }
SAFE long read_contested(void) { return *(long *)hide(contested); }
SAFE void doom(void) {
    hide((void *)read_contested());
    overtake();
}

/* After the block: waits for the thread that doomed it, if one did. */
PURE static int was_doomed(void) {
    return starts_on("optimistic") && !pthread_join(rival, NULL);
}

__attribute__((constructor)) static void start(void) {
    alarm(120);
    CHECK(!strncmp(_ITM_libraryVersion(), "hytm ", 5));
}
