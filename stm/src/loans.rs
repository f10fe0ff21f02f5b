//! Loans: data that attempts borrow in place, and that a lock's owner may overwrite once none does.
//!
//! Invariants:
//!
//! 1. A borrower counts itself and then reads the variable that says whether the data is there. A
//!    writer locks that variable and then looks at the count. With a full fence in the middle of both,
//!    at least one sees the other.
//! 2. A loan lasts until its attempt has let go of every lock, since the data may hold variables.
//!    A nested rollback does not end it.
//! 3. In a direct mode only the attempt's own loans matter. They are not counted, so that hardware
//!    transactions which only read write no shared line.

use std::cell::Cell;
use std::ptr;

use crate::log::Log;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicUsize, fence_after_rmw};
use crate::transaction::{Mode, Transaction};

/// How many loans of some data are running.
#[derive(Debug, Default)]
pub struct Loans(AtomicUsize);

/// What an attempt has borrowed.
pub(crate) struct Debts {
    counted: Log<*const Loans>,
    /// The latest attempt in a direct mode that borrowed anything.
    uncounted_in: Cell<u64>,
}

impl Default for Debts {
    fn default() -> Self {
        Self {
            counted: Log::new(ptr::null()),
            uncounted_in: Cell::new(0),
        }
    }
}

impl Transaction {
    /// Starts a loan. The caller then reads the variable that guards the data (invariant 1).
    ///
    /// # Safety
    ///
    /// An attempt that began in `mode` is running, and `loans` stays in place until it ends.
    #[inline]
    pub unsafe fn borrow(&self, loans: &Loans, mode: Mode) {
        if mode.is_direct() {
            return self.debts.uncounted_in.set(self.peer.own_activity());
        }
        self.ring_alarm();
        self.debts.counted.push(loans);
        loans.0.fetch_add(1, Relaxed);
        fence_after_rmw();
    }

    /// Whether any attempt may be borrowing the data. For one that began in `mode`, and has opened
    /// the variable that guards it.
    #[inline(always)]
    pub fn is_lent(&self, loans: &Loans, mode: Mode) -> bool {
        if mode.is_direct() {
            return self.debts.uncounted_in.get() == self.peer.own_activity();
        }
        // Pairs with the Release in `end_loans`: a borrower that has left has finished with the data.
        loans.0.load(Acquire) != 0
    }

    /// Whether this attempt has counted itself as a borrower.
    pub fn has_borrowed(&self) -> bool {
        !self.debts.counted.is_empty()
    }

    #[inline]
    pub(crate) fn end_loans(&self) {
        while let Some(loans) = self.debts.counted.pop() {
            // SAFETY: the promise of the caller of `borrow`.
            unsafe { &*loans }.0.fetch_sub(1, Release);
        }
        self.debts.counted.reset();
    }
}
