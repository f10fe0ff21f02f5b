/* Small blocks, and then one that no cache holds, twice over. */

#include "check.h"

APART long from, to, large[1 << 13];

int main(void) {
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < 20000; i++) __transaction_atomic { from--, to++; }
        if (round == 0) __transaction_atomic { for (int i = 0; i < 1 << 13; i++) large[i] += to; }
    }
    CHECK(from == -40000 && to == 40000 && large[8191] == 20000);
    puts("ok");
}
