// Brings the C++ runtime into a C program. Each AMOUNT puts the clone somewhere else.

#if AMOUNT == 2
int filler;
__attribute__((transaction_safe)) void before() { filler *= 3; }
#endif

extern "C" __attribute__((transaction_safe)) void add(long *total) {
    try {
        *total += AMOUNT;
        throw 1;
    } catch (...) {
    }
}
