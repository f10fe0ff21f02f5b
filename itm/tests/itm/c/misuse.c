/* Breaks the ABI in the way that the argument names. */

#include "check.h"
#include <sys/resource.h>

__attribute__((returns_twice)) uint32_t _ITM_beginTransaction(uint32_t, ...);
void _ITM_commitTransaction(void), _ITM_abortTransaction(int), _ITM_WU8(void *, uint64_t);
void *_ITM_getTMCloneSafe(void *), *_ITM_memmoveRnWt(void *, void *, size_t);
uint64_t _ITM_RU8(void *);

#define CASE(name) if (!strcmp(arguments[count - 1], name))

int main(int count, char **arguments) {
    static char bytes[16];
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    CASE("commit") _ITM_commitTransaction();
    CASE("cancel") _ITM_abortTransaction(1);
    CASE("read") _ITM_RU8(bytes);
    CASE("write") _ITM_WU8(bytes, 1);
    CASE("action") _ITM_addUserUndoAction(free, NULL);
    CASE("no-code") _ITM_beginTransaction(0);
    CASE("undo-log") _ITM_beginTransaction(0x403);
    CASE("error") _ITM_error(&(_ITM_srcLocation){.psource = "here"}, 7);
    _ITM_beginTransaction(1);
    CASE("reason") _ITM_abortTransaction(2);
    CASE("mode") _ITM_changeTransactionMode(3);
    CASE("irrevocable") _ITM_changeTransactionMode(modeSerialIrrevocable), _ITM_abortTransaction(1);
    CASE("never-cancels") _ITM_beginTransaction(9), _ITM_abortTransaction(1);
    CASE("clone") _ITM_getTMCloneSafe(main);
    CASE("resuming") _ITM_addUserCommitAction(free, 5, NULL);
    CASE("null-action") _ITM_addUserCommitAction(NULL, _ITM_noTransactionId, NULL);
    CASE("overlap") _ITM_memmoveRnWt(bytes, bytes + 1, 8);
}
