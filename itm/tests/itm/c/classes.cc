// new, delete, virtual calls and exceptions.

#include "check.h"
#include <exception>
#include <new>
#include <stdexcept>

int g, yes = 1;
long destroyed;

struct Shape {
    virtual int corners() transaction_safe { return 0; }
    virtual ~Shape() transaction_safe {}
};
struct Square : Shape {
    char bulk[LARGE];
    int corners() transaction_safe override { return g++, 4; }
};
Shape *shape;
int *numbers;

static void objects() {
    g = 0;
    __transaction_atomic { shape = new Square, numbers = new int[LARGE / 4]; if (yes) __transaction_cancel; }
    CHECK(large_blocks() == 0);
    __transaction_atomic { shape = new Square, numbers = new int[LARGE / 4]; }
    __transaction_atomic { shape->corners(); delete shape; delete[] numbers; if (yes) __transaction_cancel; }
    CHECK(large_blocks() == 2 && g == 0);
    __transaction_atomic { g += shape->corners() * 10; delete shape; delete[] numbers; }
    CHECK(large_blocks() == 0 && g >= 40);
}

struct Plain {
    int code;
    char bulk[LARGE];
    SAFE Plain(int code) : code(code) { if (code < 0) throw code; }
};
struct Owner : Plain {
    int *owned;
    SAFE Owner(int code) : Plain(code), owned(new int[LARGE / 4]) {}
    ~Owner() { destroyed++; delete[] owned; }
};
struct Cleanup {
    SAFE ~Cleanup() { doom(), hide((void *)read_contested()); }
};
// No templates here: GCC drops a cancel from them.
int destructors;
SAFE void toss(int code) {
    g++;
    if (destructors) throw Owner(code);
    throw Plain(code);
}

static void expect_no_trace() {
    CHECK(!std::uncaught_exceptions() && !std::current_exception());
    CHECK(large_blocks() == 0);
    g = destroyed = 0;
}

static void exceptions() {
    expect_no_trace();
    // Restarted by the commit that the exception causes.
    plan_doom();
    try { __transaction_atomic { doom(); toss(1); } } catch (Plain &thrown) { g += thrown.code; }
    was_doomed();
    CHECK(g == 2 && destroyed == destructors);

    expect_no_trace();
    // Restarted while the stack unwinds.
    plan_doom();
    try { __transaction_atomic { Cleanup cleanup; toss(1); } } catch (Plain &) { g++; }
    was_doomed();
    CHECK(g == 2 && destroyed == destructors);

    expect_no_trace();
    // Restarted in the handler, and then after it.
    plan_doom();
    __transaction_atomic { try { toss(1); } catch (...) { Cleanup cleanup; } }
    was_doomed();
    CHECK(g == 1 && destroyed == destructors);
    expect_no_trace();
    plan_doom();
    __transaction_atomic {
        try { toss(1); } catch (...) {}
        if (!destructors) doom();
    }
    if (!destructors) was_doomed();
    CHECK(g == 1 && destroyed == destructors);

    expect_no_trace();
    __transaction_atomic { try { toss(1); } catch (...) {} if (yes) __transaction_cancel; }
    __transaction_atomic { try { toss(1); } catch (...) { if (yes) __transaction_cancel; } }
    CHECK(g == 0 && destroyed == 0);
    __transaction_atomic { try { toss(1); } catch (...) {} if (!yes) __transaction_cancel; }
    CHECK(g == 1 && destroyed == destructors);

    expect_no_trace();
    // The constructor throws.
    try { __transaction_atomic { toss(-1); } } catch (int code) { g -= code; }
    CHECK(g == 2);

    expect_no_trace();
    // Thrown again from a handler outside the block.
    plan_doom();
    try {
        try { toss(1); } catch (...) { __transaction_atomic { g++; doom(); throw; } }
    } catch (Plain &) { g++; }
    was_doomed();
    CHECK(g == 3 && destroyed == destructors);
    expect_no_trace();
}

static void library_exceptions() {
    g = 0;
    plan_doom();
    try {
        __transaction_atomic { g++; doom(); numbers = (int *)operator new(1l << 60); }
    } catch (std::bad_alloc &) { g++; }
    was_doomed();
    plan_doom();
    try {
        __transaction_atomic { g++; doom(); throw std::range_error("far"); }
    } catch (std::exception &error) { g += !strcmp(error.what(), "far"); }
    was_doomed();
    CHECK(g == 4);
    expect_no_trace();
}

SAFE void toss_number(int number) { g++; if (number % 2) throw number; }

// Small enough for hardware, once the allocator and the unwinder are warm.
static void small_blocks() {
    int caught = 0;
    try { toss_number(1); } catch (int) { g = 0; }
    for (int i = 0; i < 60; i++) {
        try {
            __transaction_atomic { delete (int *)hide(new int); toss_number(i); }
        } catch (int number) { caught += number == i; }
    }
    __transaction_atomic { g++; if (yes) __transaction_cancel; }
    CHECK(g == 60 && caught == 30);
}

int main() {
    small_blocks(), objects(), library_exceptions();
    for (destructors = 0; destructors < 2; destructors++) exceptions();
    puts("ok");
}
