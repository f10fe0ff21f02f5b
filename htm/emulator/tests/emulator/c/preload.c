/* A library that commits one transaction on the first thread as it is loaded, if CPUID allows.
   The transaction writes a stack line, a thread-local line and one shared line. */
#include <cpuid.h>
#include <immintrin.h>

static volatile long shared;
static __thread volatile long local __attribute__((tls_model("initial-exec")));

__attribute__((constructor)) static void commit_once(void) {
    unsigned a, b = 0, c, d;
    volatile long stack;
    __get_cpuid_count(7, 0, &a, &b, &c, &d);
    if ((b & bit_RTM) && _xbegin() == _XBEGIN_STARTED) {
        stack = 1;
        local = stack;
        shared = 1;
        _xend();
    }
}
