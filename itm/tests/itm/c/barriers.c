/* Calls every barrier by name, at every offset in a stripe, and looks at the bytes around it. */

#include "check.h"
#include <immintrin.h>

__attribute__((returns_twice)) uint32_t _ITM_beginTransaction(uint32_t, ...);
void _ITM_commitTransaction(void), _ITM_abortTransaction(int);
void _ITM_LB(const void *, size_t);

enum { INSTRUMENTED = 1, CANCELLED = 0x10, SIZE = 400 };
APART unsigned char shared[SIZE], before[SIZE], after[SIZE], private[SIZE];

/* Runs `body` and cancels it, then runs it and commits. `model` does the same to `after`. */
#define BOTH_WAYS(body, model) \
    do { \
        for (int i = 0; i < SIZE; i++) shared[i] = before[i] = after[i] = i * 7, private[i] = ~i; \
        if (cancels && !(_ITM_beginTransaction(INSTRUMENTED) & CANCELLED)) { \
            body; \
            _ITM_abortTransaction(1); \
        } \
        CHECK(!memcmp(shared, before, SIZE)); \
        _ITM_beginTransaction(INSTRUMENTED); \
        body; \
        _ITM_commitTransaction(); \
        model; \
        CHECK(!memcmp(shared, after, SIZE)); \
    } while (0)

#define WRITE_THEN_READ(write, read, type, value) \
    type read(const void *); \
    void write(void *, type); \
    for (volatile int at = 32; at < 64; at += step) { \
        type written = value, seen; \
        BOTH_WAYS(write(shared + at, written); seen = read(shared + at); \
                  CHECK(SAME(seen, written)), \
                  memcpy(after + at, shared + at, sizeof(type))); \
        _ITM_beginTransaction(INSTRUMENTED); \
        seen = read(shared + at); \
        _ITM_commitTransaction(); \
        CHECK(SAME(seen, written)); \
        memcpy(&seen, shared + at, sizeof seen); \
        CHECK(SAME(seen, written)); \
    }

#define BARRIERS(suffix, type, value) \
    static void test_##suffix(void) { \
        WRITE_THEN_READ(_ITM_W##suffix, _ITM_R##suffix, type, value) \
        WRITE_THEN_READ(_ITM_WaR##suffix, _ITM_RaR##suffix, type, value) \
        WRITE_THEN_READ(_ITM_WaW##suffix, _ITM_RaW##suffix, type, value) \
        WRITE_THEN_READ(_ITM_WaW##suffix, _ITM_RfW##suffix, type, value) \
        void _ITM_L##suffix(const void *); \
        BOTH_WAYS(_ITM_L##suffix(shared + 3); memset(shared + 3, 1, sizeof(type)), \
                  memset(after + 3, 1, sizeof(type))); \
    }

/* With an argument, a shorter run that has no cancel to take it out of hardware. */
static int step = 1, cancels = 1;

#define SAME(a, b) ((a) == (b))
BARRIERS(U1, uint8_t, 0xa1)
BARRIERS(U2, uint16_t, 0xa1b2)
BARRIERS(U4, uint32_t, 0xa1b2c3d4)
BARRIERS(U8, uint64_t, 0xa1b2c3d4e5f60718)
BARRIERS(F, float, 1.1f)
BARRIERS(D, double, 1.1)
BARRIERS(E, long double, 1.1L)
BARRIERS(CF, float _Complex, 1.1f + 2.3if)
BARRIERS(CD, double _Complex, 1.1 + 2.3i)
BARRIERS(CE, long double _Complex, 1.1L + 2.3iL)
#undef SAME
#define SAME(a, b) (!memcmp(&(a), &(b), sizeof(a)))
BARRIERS(M64, __m64, ((__m64){1, 2}))
BARRIERS(M128, __m128, ((__m128){1, 2, 3, 4}))
#pragma GCC push_options
#pragma GCC target("avx")
BARRIERS(M256, __m256, ((__m256){1, 2, 3, 4, 5, 6, 7, 8}))
#pragma GCC pop_options

typedef void *Copy(void *, const void *, size_t);
#define WRITES(F, read) F(read##Wt) F(read##WtaR) F(read##WtaW)
#define OUTWARD(F) F(RtWn) F(RtaRWn) F(RtaWWn)
#define INWARD(F) WRITES(F, Rn)
#define WITHIN(F) WRITES(F, Rt) WRITES(F, RtaR) WRITES(F, RtaW)
#define DECLARE(name) Copy _ITM_memcpy##name, _ITM_memmove##name;
#define LIST(name) _ITM_memcpy##name, _ITM_memmove##name,
#define EACH(function, list) for (__typeof__(&list[0]) volatile function = list; *function; function++)
OUTWARD(DECLARE) INWARD(DECLARE) WITHIN(DECLARE)
void *_ITM_memsetW(void *, int, size_t), *_ITM_memsetWaR(void *, int, size_t),
    *_ITM_memsetWaW(void *, int, size_t);

static void ranges(int at, int length) {
    static Copy *outward[] = {OUTWARD(LIST) 0}, *inward[] = {INWARD(LIST) 0}, *within[] = {WITHIN(LIST) 0};
    static void *(*fills[])(void *, int, size_t) = {_ITM_memsetW, _ITM_memsetWaR, _ITM_memsetWaW, 0};
    unsigned char *place = shared + at;
    EACH(copy, outward) {
        BOTH_WAYS(CHECK((*copy)(private, place, length) == private), );
        CHECK(!memcmp(private, place, length) && private[length] == (unsigned char)~length);
    }
    EACH(copy, inward) BOTH_WAYS((*copy)(place, private, length), memcpy(after + at, private, length));
    EACH(copy, within)
        for (volatile int shift = -5; shift < 200; shift += shift < 0 ? 10 : 150)
            BOTH_WAYS((*copy)(place + shift, place, length), memmove(after + at + shift, after + at, length));
    EACH(fill, fills)
        BOTH_WAYS(CHECK((*fill)(place, 0x15a, length) == place), memset(after + at, 0x5a, length));
    BOTH_WAYS(_ITM_LB(place, length); memset(place, 1, length), memset(after + at, 1, length));
}

int main(int count, char **arguments) {
    if (count > 1) step = atoi(arguments[1]), cancels = 0;
    test_U1(), test_U2(), test_U4(), test_U8(), test_F(), test_D(), test_E();
    test_CF(), test_CD(), test_CE(), test_M64(), test_M128();
    if (__builtin_cpu_supports("avx")) test_M256();
    for (int at = 29; at < 35; at += step)
        for (int length = 0; length < 120; length += 13 * step) ranges(at, length);
    puts("ok");
}
