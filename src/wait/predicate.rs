//! [`Predicate`], and the table that maps hardware abort codes to predicates.
//!
//! A sleeper keeps a predicate's closure after its attempt has ended. That is sound for one made
//! before the attempt began: its borrows outlive every attempt, and so the whole block. One made
//! since may borrow from the attempt, so it is evaluated only within it.

use std::fmt;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hytm_fallback::PREDICATE_CODES;

use crate::context::{Context, Reason, refuse_predicate};
use crate::error::TxResult;
use crate::tx::Scope;

type Closure<'env> = dyn for<'t> Fn(&mut Scope<'t, 'env>) -> TxResult<bool> + Send + Sync + 'env;

/// A predicate without its lifetime.
#[derive(Clone)]
pub(super) struct Test {
    closure: Arc<Closure<'static>>,
    serial: u64,
}

static MADE: AtomicU64 = AtomicU64::new(0);
static CODES: Mutex<[Option<Test>; 256]> = Mutex::new([const { None }; 256]);

fn codes() -> MutexGuard<'static, [Option<Test>; 256]> {
    CODES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Call it just before an attempt begins.
#[inline(always)]
pub(crate) fn note_predicates(context: &Context) {
    context.predicates_before.set(MADE.load(Relaxed));
}

impl Test {
    /// The predicate that the hardware transaction which just aborted with `code` was waiting for.
    ///
    /// If the code's owner is older than that transaction, it has had the code all along.
    pub fn with_code(context: &Context, code: u8) -> Option<Self> {
        let codes = codes();
        let owner = codes[usize::from(code)].as_ref();
        owner.filter(|test| test.predates_attempt(context)).cloned()
    }

    pub fn predates_attempt(&self, context: &Context) -> bool {
        self.serial < context.predicates_before.get()
    }

    /// Evaluates the predicate. One that waits is false.
    ///
    /// # Safety
    ///
    /// A recording attempt is running with its cursor checked in, and the predicate's borrows outlive it.
    pub unsafe fn holds(&self, context: &'static Context) -> TxResult<bool> {
        let stm = context.stm();
        context.in_predicate.set(true);
        // SAFETY: the caller's promise, and the closure is generic over the attempt's lifetime.
        let mut scope = unsafe { Scope::new(context, stm.intercept(), stm.check_out()) };
        let outcome = catch_unwind(AssertUnwindSafe(|| (self.closure)(&mut scope)));
        // SAFETY: the scope has the latest cursor.
        unsafe { stm.check_in(scope.cursor) };
        context.in_predicate.set(false);
        let refused = context.refused.take();
        let outcome = outcome.unwrap_or_else(|panic| resume_unwind(panic));
        if let Some(act) = refused {
            // It has caught the panic. Only a rollback frees a value that it meant to write.
            refuse_predicate(act);
        }
        match context.reason.get() {
            None => outcome,
            Some(Reason::Wait) => {
                context.reason.set(None);
                Ok(false)
            }
            Some(reason) => Err(context.interrupt(reason)),
        }
    }
}

/// A condition for [`Tx::wait_until`](crate::Tx::wait_until). Make it once, outside the block.
///
/// The test runs in a transaction of its own, often on the thread of a writer, which wakes the
/// sleeper only if it holds. It may only read, and should be quick.
///
/// Up to 250 live predicates get a hardware abort code. Further ones work the same, except that a
/// hardware transaction that waits for one first runs again in software.
///
/// ```
/// use hytm::{Predicate, TCell, atomically};
///
/// let done = TCell::new(0);
/// let all_done = Predicate::new(|tx| Ok(done.get(tx)? == 3));
/// std::thread::scope(|threads| {
///     for _ in 0..3 {
///         threads.spawn(|| atomically(|tx| done.update(tx, |n| n + 1)));
///     }
///     atomically(|tx| if done.get(tx)? == 3 { Ok(()) } else { tx.wait_until(&all_done) });
/// });
/// ```
pub struct Predicate<'env> {
    test: Test,
    code: Option<u8>,
    borrows: PhantomData<&'env ()>,
}

impl<'env> Predicate<'env> {
    /// A predicate that holds when `test` returns `true`.
    pub fn new(
        test: impl for<'t> Fn(&mut Scope<'t, 'env>) -> TxResult<bool> + Send + Sync + 'env,
    ) -> Self {
        let closure: Arc<Closure<'env>> = Arc::new(test);
        // SAFETY: only the lifetime changes. The closure is used and dropped only by this value and
        // by blocks that it was lent to, all within `'env` (see the module's comment).
        let closure: Arc<Closure<'static>> = unsafe { std::mem::transmute(closure) };
        let mut codes = codes();
        let test = Test {
            closure,
            serial: MADE.fetch_add(1, Relaxed),
        };
        let code = { PREDICATE_CODES }.find(|&code| codes[usize::from(code)].is_none());
        if let Some(code) = code {
            codes[usize::from(code)] = Some(test.clone());
        }
        Self {
            test,
            code,
            borrows: PhantomData,
        }
    }

    pub(super) fn test(&self) -> Test {
        self.test.clone()
    }

    /// The abort code with which the running hardware transaction can wait for this predicate.
    pub(super) fn code(&self, context: &Context) -> Option<u8> {
        self.code.filter(|_| self.test.predates_attempt(context))
    }
}

impl Drop for Predicate<'_> {
    fn drop(&mut self) {
        if let Some(code) = self.code {
            codes()[usize::from(code)] = None;
        }
    }
}

impl fmt::Debug for Predicate<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Predicate")
            .field("code", &self.code)
            .finish_non_exhaustive()
    }
}
