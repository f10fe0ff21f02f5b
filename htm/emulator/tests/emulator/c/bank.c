/* Transfers between accounts in GCC's atomic blocks, on two threads and then in a fork. */
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

enum { ACCOUNTS = 8, TRANSFERS = 2000 };
static long accounts[ACCOUNTS], transfers;

static void *transfer(void *unused) {
    for (int i = 0; i < TRANSFERS; i++) {
        __transaction_atomic {
            accounts[i % ACCOUNTS] -= i;
            accounts[i * 3 % ACCOUNTS] += i;
            transfers++;
        }
    }
    return unused;
}

int main(void) {
    pthread_t other;
    pthread_create(&other, 0, transfer, 0);
    transfer(0);
    pthread_join(other, 0);

    int status = 0;
    pid_t child = fork();
    if (child == 0)
        transfer(0);
    else
        waitpid(child, &status, 0);

    long sum = 0;
    for (int i = 0; i < ACCOUNTS; i++)
        sum += accounts[i];
    return status != 0 || sum != 0 || transfers != (child == 0 ? 3 : 2) * TRANSFERS;
}
