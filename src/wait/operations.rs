//! The ways in which a body can ask to wait.

use std::time::Duration;

use hytm_fallback::leave_hardware;
use hytm_stm::Mode;

use super::predicate::Predicate;
use super::request::Request;
use crate::access::{Variable, read_slowly};
use crate::context::{Context, Reason};
use crate::error::{Interrupt, TxResult};
use crate::{TBucket, TCell, TSlice, TVar, Tx};

/// Nanoseconds for which a read lingers: about as long as a rollback and another attempt would take.
const LINGERING: u64 = 1_200;
/// The least and most nanoseconds between its looks.
const GAPS: (u128, u128) = (50, 2_000);

impl Context {
    /// Interrupts the attempt with a wait, which `describe` adds to the request if one is being made.
    #[cold]
    pub(super) fn wait(&self, describe: impl FnOnce(&mut Request)) -> Interrupt {
        if self.recording.get() && !self.in_predicate.get() {
            describe(&mut self.request.borrow_mut());
        }
        self.interrupt(Reason::Wait)
    }
}

impl<'t> Tx<'t> {
    /// Rolls back, sleeps until something that the attempt read has changed, and runs the block again.
    ///
    /// A [`TCell`] has changed when its bytes have, and a [`TVar`] whenever it is written.
    ///
    /// # Panics
    ///
    /// The block panics if it is irrevocable, or if it has read nothing and has no timeout.
    #[inline]
    pub fn retry<T>(&mut self) -> TxResult<T> {
        Err(self.context.wait(|request| request.on_reads = true))
    }

    /// Carries on if `condition` holds, and otherwise waits like [`Tx::retry`].
    ///
    /// ```
    /// # use hytm::{TCell, atomically};
    /// let open = TCell::new(false);
    /// std::thread::scope(|threads| {
    ///     threads.spawn(|| open.store(true));
    ///     atomically(|tx| {
    ///         let open = open.get(tx)?;
    ///         tx.guard(open)
    ///     });
    /// });
    /// ```
    #[inline]
    pub fn guard(&mut self, condition: bool) -> TxResult<()> {
        if condition { Ok(()) } else { self.retry() }
    }

    /// [`TCell::poll`].
    #[inline(always)]
    pub(crate) fn read_when<V: Variable>(
        &mut self,
        variable: V,
        gap: Duration,
        is_ready: impl Fn(&V::Stored) -> bool,
    ) -> TxResult<V::Stored> {
        let mut looks = None;
        loop {
            let value = self.read(variable)?;
            if is_ready(&value) {
                return Ok(value);
            }
            // In the other modes no writer could get at the variable, or the read is not in a log.
            let may_linger = self.mode == Mode::Optimistic && self.context.branches.get() == 0;
            let outwait = |context: &Context| {
                let gap = gap.as_nanos().clamp(GAPS.0, GAPS.1) as u64;
                let (record, looks) = (
                    variable.guarded().record(),
                    looks.get_or_insert(1 + LINGERING / gap),
                );
                // SAFETY: a `Tx` exists only during its attempt, and the value is not used again.
                unsafe { context.stm().outwait_read(record, looks, gap) }
            };
            if !may_linger || !self.checked_in(outwait) {
                return self.retry();
            }
        }
    }

    /// Runs `first` or, if that waits, undoes it and runs `second`. If both wait, the block sleeps
    /// until either could go on.
    ///
    /// ```
    /// # use hytm::{TCell, atomically};
    /// let stock = TCell::new(0);
    /// let took = atomically(|tx| {
    ///     tx.or_else(
    ///         |tx| {
    ///             let left = stock.get(tx)?;
    ///             tx.guard(left > 0)?;
    ///             stock.set(tx, left - 1).map(|()| true)
    ///         },
    ///         |_| Ok(false),
    ///     )
    /// });
    /// assert!(!took);
    /// ```
    #[inline]
    pub fn or_else<R>(
        &mut self,
        first: impl FnOnce(&mut Tx<'t>) -> TxResult<R>,
        second: impl FnOnce(&mut Tx<'t>) -> TxResult<R>,
    ) -> TxResult<R> {
        self.check_not_doomed()?;
        let context = self.context;
        let branches = context.branches.get();
        context.branches.set(branches + 1);
        let (savepoint, outcome) = self.run_part(first);
        context.branches.set(branches);
        if outcome.is_ok() || context.reason.get() != Some(Reason::Wait) {
            return outcome;
        }
        context.reason.set(None);
        self.roll_back_to(savepoint);
        second(self)
    }

    /// Waits like [`Tx::retry`], but only for a change to one of `variables`.
    ///
    /// ```no_run
    /// # use hytm::{TCell, TVar, atomically};
    /// let (count, closed) = (TCell::new(0), TVar::new(false));
    /// atomically(|tx| {
    ///     if count.get(tx)? == 0 && !closed.get(tx)? {
    ///         return tx.wait_on((&count, &closed));
    ///     }
    ///     Ok(())
    /// });
    /// ```
    pub fn wait_on<T>(&mut self, variables: impl WaitList<'t>) -> TxResult<T> {
        if self.context.recording.get() {
            variables.list(self)?;
        }
        Err(self.context.wait(|_| {}))
    }

    /// Rolls back, sleeps until `predicate` holds, and runs the block again.
    ///
    /// From a hardware transaction this goes to sleep with no run in software.
    ///
    /// # Panics
    ///
    /// The block panics if it is irrevocable, or if the predicate panics, writes, reads nothing,
    /// or waits for a timer or another predicate.
    pub fn wait_until<T>(&mut self, predicate: &'t Predicate<'_>) -> TxResult<T> {
        let context = self.context;
        context.forbid_in_predicate("wait for another predicate");
        if self.mode == Mode::Hardware && context.branches.get() == 0 {
            // SAFETY: a `Tx` in this mode exists only inside its hardware transaction.
            unsafe { leave_hardware(predicate.code(context)) };
        }
        Err(context.wait(|request| request.predicates.push(predicate.test())))
    }
}

/// What [`Tx::wait_on`] takes: a reference to a variable, a tuple of up to eight such things of any
/// types, or an array, slice or `Vec` of them.
pub trait WaitList<'t>: sealed::Listed<'t> {}

impl<'t, L: sealed::Listed<'t>> WaitList<'t> for L {}

mod sealed {
    use crate::{Tx, TxResult};

    pub trait Listed<'t> {
        fn list(&self, tx: &mut Tx<'t>) -> TxResult<()>;
    }
}

use sealed::Listed;

/// Reading the variable makes its value part of the attempt's consistent view.
fn list_one(variable: impl Variable, tx: &mut Tx<'_>) -> TxResult<()> {
    tx.checked_in(|context| read_slowly(context, variable))?;
    let address = variable.guarded().record().address();
    tx.context.request.borrow_mut().listed.insert(address);
    Ok(())
}

impl<'t, 'cell: 't, T: Copy> Listed<'t> for &'cell TCell<T> {
    fn list(&self, tx: &mut Tx<'t>) -> TxResult<()> {
        list_one(*self, tx)
    }
}

impl<'t, T: Send + Sync + 'static> Listed<'t> for &TVar<T> {
    fn list(&self, tx: &mut Tx<'t>) -> TxResult<()> {
        list_one(self.touched(), tx)
    }
}

impl<'t, 'slice: 't, T: Send + Sync + 'static> Listed<'t> for &'slice TSlice<T> {
    fn list(&self, tx: &mut Tx<'t>) -> TxResult<()> {
        list_one(*self, tx)
    }
}

impl<'t, 'bucket: 't, T: Send + Sync + 'static> Listed<'t> for &'bucket TBucket<T> {
    fn list(&self, tx: &mut Tx<'t>) -> TxResult<()> {
        list_one(*self, tx)
    }
}

macro_rules! list_sequences {
    ($($sequence:ty $(, const $length:ident)?;)*) => {$(
        impl<'t, L: Listed<'t> $(, const $length: usize)?> Listed<'t> for $sequence {
            fn list(&self, tx: &mut Tx<'t>) -> TxResult<()> {
                self.iter().try_for_each(|item| item.list(tx))
            }
        }
    )*};
}

list_sequences!(&[L]; Vec<L>; &Vec<L>; [L; N], const N; &[L; N], const N;);

macro_rules! list_tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<'t, $first: Listed<'t>, $($rest: Listed<'t>),*> Listed<'t> for ($first, $($rest,)*) {
            #[expect(non_snake_case, reason = "the fields are named after their types")]
            fn list(&self, tx: &mut Tx<'t>) -> TxResult<()> {
                let ($first, $($rest,)*) = self;
                $first.list(tx)?;
                $($rest.list(tx)?;)*
                Ok(())
            }
        }
        list_tuples!($($rest)*);
    };
}

list_tuples!(A B C D E F G H);
