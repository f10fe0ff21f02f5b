/* One block meets another's lock on `hot`. */

#include "check.h"

APART long hot[4], stage, attempts;

static void *hold(void *unused) {
    __transaction_atomic {
        *hot = 1, bump(&stage);
        while (peek(&attempts) < 2) await(&stage, 1);
    }
    return unused;
}

int main(void) {
    pthread_t holder = spawn(hold, NULL);
    await(&stage, 1);
    __transaction_atomic { bump(&attempts), *hot = 2; }
    pthread_join(holder, NULL);
    CHECK(*hot == 2);
    puts("ok");
}
