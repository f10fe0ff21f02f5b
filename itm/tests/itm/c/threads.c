/* Many threads at once. The argument is how many operations each does. */

#include "check.h"

enum { THREADS = 4, ACCOUNTS = 32, KEYS = 16, POISON = 0x55 };
struct node { long key; struct node *next; };
struct slot { long a, b; };

static long operations, started;
APART long accounts[ACCOUNTS], printed, sizes;
APART struct node *list;
APART struct slot *published;
/* Even bytes belong to transactions, and each odd one to a thread. */
APART unsigned char bytes[2 * THREADS];
static long prints[THREADS], increments[THREADS];

SAFE void move(int from, int to, int cancel) {
    accounts[from]--;
    __transaction_atomic { accounts[to] += 7; if (cancel) __transaction_cancel; accounts[to] -= 7; }
    accounts[to]++;
}

SAFE long total(void) {
    long sum = 0, copy[ACCOUNTS];
    memcpy(hide(copy), accounts, sizeof copy);
    for (int i = 0; i < ACCOUNTS; i++) sum += ((long *)hide(copy))[i];
    return sum;
}

SAFE void toggle(long key) {
    struct node **place = &list, *node;
    while ((node = *place) && node->key < key) place = &node->next;
    if (node && node->key == key) {
        *place = node->next, sizes--;
        free(node);
    } else {
        *place = malloc(sizeof *node), sizes++;
        **place = (struct node){key, node};
    }
}

__attribute__((transaction_unsafe, noinline)) void print(long *count) { printed++, ++*count; }

/* Takes the slot out, uses it with no transaction, and publishes another. */
static void privatize(void) {
    volatile struct slot *slot;
    __transaction_atomic { slot = published; published = NULL; }
    if (!slot) return;
    CHECK(slot->a == slot->b);
    slot->a = POISON, slot->b = -1;
    for (int i = 0; i < 50; i++) CHECK(slot->a == POISON && slot->b == -1);
    slot->a = slot->b = 0;
    __transaction_atomic { published = (struct slot *)slot; }
}

__attribute__((noinline)) static void operate(long id, unsigned random) {
    int from = random / 64 % ACCOUNTS, to = random / 4096 % ACCOUNTS, rare = random / 8 % 64 == 0;
    switch (random % 8) {
    case 0: __transaction_atomic { accounts[from]--, accounts[to]++; } break;
    case 1: __transaction_atomic { move(from, to, rare); } break;
    case 2: __transaction_atomic { CHECK(total() == 0); } break;
    case 3: __transaction_atomic { toggle(from % KEYS); } break;
    case 4: __transaction_relaxed { move(from, to, 0); if (rare) print(&prints[id]); } break;
    case 5: privatize(); break;
    case 6:
        __transaction_atomic { if (published) CHECK(published->a++ == published->b++); }
        break;
    default:
        __transaction_atomic {
            for (int i = 0; i < THREADS; i++) bytes[2 * i]++;
            if (rare) __transaction_cancel;
        }
        increments[id] += !rare;
    }
}

static pthread_key_t key;
long farewells;
static void say_farewell(void *times) {
    __transaction_atomic { farewells++; }
    pthread_setspecific(key, (char *)times - 1);
}

static void *work(void *argument) {
    long id = (long)argument;
    unsigned seed = id;
    volatile unsigned char *own = &bytes[2 * id + 1];
    pthread_setspecific(key, (void *)2);
    bump(&started), await(&started, THREADS);
    for (long i = 0; i < operations; i++) {
        CHECK((*own)++ == (unsigned char)i);
        operate(id, rand_r(&seed));
    }
    return NULL;
}

int main(int count, char **arguments) {
    static struct slot slot;
    pthread_t threads[THREADS];
    operations = count > 1 ? atol(arguments[1]) : 40000, published = &slot;
    pthread_key_create(&key, say_farewell);
    for (long i = 0; i < THREADS; i++) threads[i] = spawn(work, (void *)i);
    for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
    for (int i = 0; i < THREADS; i++) printed -= prints[i], bytes[0] -= increments[i];
    for (struct node *node = list; node; node = node->next)
        sizes--, CHECK(!node->next || node->key < node->next->key);
    CHECK(total() == 0 && printed == 0 && sizes == 0 && bytes[0] == 0);
    CHECK(farewells == 2 * THREADS);
    puts("ok");
}
