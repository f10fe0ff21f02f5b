/* A C program that loads, calls and unloads each plug-in named by its arguments. */

#include "check.h"
#include <dlfcn.h>

long total;
int yes = 1;
void (*add)(long *) __attribute__((transaction_safe));

static void use(const char *path, long amount) {
    void *plugin = dlopen(path, RTLD_NOW);
    CHECK(plugin && (add = dlsym(plugin, "add")));
    total = 0;
    __transaction_atomic { add(&total); if (yes) __transaction_cancel; }
    __transaction_atomic { add(&total); }
    CHECK(total == amount && !dlclose(plugin));
}

int main(int count, char **arguments) {
    __transaction_atomic { total++; }
    for (int i = 1; i < count; i++) use(arguments[i], i);
    puts("ok");
}
