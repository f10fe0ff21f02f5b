/* The language constructs, mostly on one thread. */

#include "check.h"

int g, h, yes = 1;

SAFE void cancel_own_block(void) {
    __transaction_atomic { h++; if (yes) __transaction_cancel; }
}

/* libitm 12 gets each of these three wrong. */
static void cancels(void) {
    g = h = 0;
    __transaction_atomic { h++; if (yes) __transaction_cancel; }
    CHECK(h == 0);
    __transaction_atomic {
        g++;
        __transaction_atomic { h++; if (yes) __transaction_cancel; }
    }
    CHECK(g == 1 && h == 0);
    __transaction_atomic { g++; cancel_own_block(); }
    CHECK(g == 2 && h == 0);
}

__attribute__((transaction_may_cancel_outer, noinline)) void cancel_everything(void) {
    __transaction_atomic { h++; if (yes) __transaction_cancel [[outer]]; }
}

SAFE void descend(int levels, int cancel_at) {
    __transaction_atomic {
        g++;
        if (levels > 1) descend(levels - 1, cancel_at);
        if (levels == cancel_at) __transaction_cancel;
    }
}

static void nesting(void) {
    g = h = 0;
    __transaction_atomic [[outer]] { g++; cancel_everything(); }
    CHECK(g == 0 && h == 0);
    descend(1000, 400);
    CHECK(g == 600);
    descend(1000, 1000);
    CHECK(g == 600);
}

SAFE void scribble(long *cells, int count) {
    for (int i = 0; i < count; i++) ((long *)hide(cells))[i] += i + 1;
}

SAFE long cancel_beside_own_frame(void) {
    long cells[300] = {0};
    scribble(cells, 300);
    __transaction_atomic { scribble(cells, 300); if (yes) __transaction_cancel; }
    __transaction_atomic { scribble(cells, 300); if (!yes) __transaction_cancel; }
    return ((long *)hide(cells))[299];
}

static void stack_frames(void) {
    long older[4] = {0}, seen = 0;
    __transaction_atomic { seen = cancel_beside_own_frame(); }
    CHECK(seen == 600);
    __transaction_atomic {
        scribble(older, 4);
        if (cancel_beside_own_frame()) __transaction_cancel;
    }
    CHECK(older[0] == 0 && older[3] == 0);
}

long printed;
__attribute__((transaction_unsafe, noinline)) void print(void) {
    CHECK(_ITM_inTransaction() == inIrrevocableTransaction);
    CHECK(write(STDOUT_FILENO, "", 0) == 0);
    printed++;
}
__attribute__((transaction_callable, noinline)) void callable(void) { g += 10; }
SAFE void safe(void) { g += 100; }
void (*any_pointer)(void);
void (*safe_pointer)(void) __attribute__((transaction_safe));

__attribute__((noinline)) void wrapped(void) { __asm__ volatile(""); g += 1000; }
__attribute__((transaction_wrap(wrapped), transaction_safe)) void wrapper(void) { g += 1000; }

static void calls(void) {
    g = 0, safe_pointer = safe, any_pointer = callable;
    __transaction_atomic { safe_pointer(); wrapped(); if (yes) __transaction_cancel; }
    CHECK(g == 0);
    __transaction_atomic { safe_pointer(); wrapped(); }
    __transaction_relaxed { any_pointer(); }
    CHECK(g == 1110);
}

static void irrevocability(void) {
    g = h = printed = 0, any_pointer = print;
    __transaction_relaxed { print(); }
    __transaction_relaxed { g++; any_pointer(); }
    __transaction_relaxed { g++; if (yes) print(); cancel_own_block(); }
    __transaction_relaxed {
        print();
        __transaction_atomic { h++; if (yes) __transaction_cancel; }
    }
    plan_doom();
    __transaction_relaxed { g++; doom(); if (yes) print(); }
    was_doomed();
    CHECK(g == 3 && h == 0 && printed == 5);
}

char *kept;

static void allocation(void) {
    __transaction_atomic { kept = malloc(LARGE); kept[9] = 1; if (yes) __transaction_cancel; }
    CHECK(!kept && large_blocks() == 0);
    plan_doom();
    __transaction_atomic { kept = calloc(LARGE, 1); doom(); }
    was_doomed();
    __transaction_atomic { free(kept); if (yes) __transaction_cancel; }
    __transaction_atomic {
        g++;
        __transaction_atomic { free(kept); kept = malloc(LARGE); if (yes) __transaction_cancel; }
    }
    CHECK(kept[9] == 0 && large_blocks() == 1);
    __transaction_atomic { free(kept); free(hide(NULL)); }
    CHECK(large_blocks() == 0);
}

char trail[16];
static void note(void *letter) { strcat(trail, letter); }
static void note_in_a_block(void *letter) {
    CHECK(_ITM_inTransaction() == outsideTransaction);
    __transaction_atomic { h++; _ITM_addUserCommitAction(note, _ITM_noTransactionId, letter); }
}

static void actions(void) {
    trail[0] = g = h = 0;
    __transaction_atomic {
        g++;
        _ITM_addUserCommitAction(note_in_a_block, _ITM_noTransactionId, "c");
        _ITM_addUserUndoAction(note, "-");
        __transaction_atomic {
            _ITM_addUserCommitAction(note, _ITM_noTransactionId, "-");
            _ITM_addUserUndoAction(note, "b");
            _ITM_addUserUndoAction(note, "a");
            if (yes) __transaction_cancel;
        }
        _ITM_addUserCommitAction(note, _ITM_noTransactionId, "d");
    }
    CHECK(!strcmp(trail, "abcd"));
    trail[0] = h = 0;
    plan_doom();
    __transaction_atomic { g++; _ITM_addUserUndoAction(note_in_a_block, "u"); doom(); }
    CHECK(trail[0] == (was_doomed() ? 'u' : 0) && h == strspn(trail, "u") && g == 2);
}

static void queries(void) {
    _ITM_transactionId_t first, again, second;
    CHECK(_ITM_versionCompatible(_ITM_VERSION_NO) && !_ITM_versionCompatible(1));
    __transaction_atomic {
        g++, first = _ITM_getTransactionId(), again = _ITM_getTransactionId();
        CHECK(_ITM_inTransaction() != outsideTransaction);
        CHECK(_ITM_inTransaction() == inRetryableTransaction || !starts_on("optimistic"));
    }
    __transaction_atomic { g++, second = _ITM_getTransactionId(); }
    CHECK(first > _ITM_noTransactionId && first == again && second > first);
    CHECK(_ITM_getTransactionId() == _ITM_noTransactionId && !_ITM_inTransaction());
}

long word;
static void dropped_references(void) {
    word = 0;
    __transaction_atomic {
        word = -1;
        _ITM_dropReferences((char *)&word + 1, 2);
        if (*(long *)hide(&word)) __transaction_cancel;
    }
    CHECK(peek(&word) == 0xffff00);
}

int inner;
struct wide { long cells[9]; } wide;
static inline void inlined_block(void) { __transaction_atomic { inner++; } }

/* At -O2, GCC 12 gives barriers to all that follows these blocks. */
__attribute__((noinline)) void barriers_after_the_end(void) {
    inner = 0;
    __transaction_atomic {
        g++;
        __transaction_atomic { inlined_block(); h++; if (yes) __transaction_cancel; }
    }
    CHECK(inner == 0);
}

/* At -O2, GCC takes the source for private and the target for shared. */
__attribute__((noinline)) void self_assignment(void) {
    struct wide *own = malloc(sizeof *own);
    own->cells[0] = 3;
    __transaction_atomic { struct wide *either = yes ? own : &wide; *either = *own; g++; }
    CHECK(own->cells[0] == 3);
    free(own);
}

int main(void) {
    /* By the later rounds a lone thread has the biased lock. */
    for (int round = 0; round < 3; round++) {
        cancels(), nesting(), stack_frames(), calls(), irrevocability();
        kept = NULL, allocation(), actions(), queries(), dropped_references();
        self_assignment(), barriers_after_the_end();
        usleep(1000);
        for (int i = 0; i < 1000; i++) __transaction_atomic { g++; }
    }
    puts("ok");
}
