//! Blocks that suspend a task where others would park a thread.

use std::future::Future;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{self, Poll};

use hytm_fallback::SiteId;

use super::sleep::Sleep;
use crate::builder::{AbortInfo, AfterAbort, Atomic};
use crate::call::{Halt, Options, Plan, Role};
use crate::drive::{drive, infallible};
use crate::error::{Stopped, TxError, TxResult};
use crate::tx::Scope;

/// Like [`atomically`](crate::atomically), but a wait suspends the task and not its thread.
///
/// It works on any executor. Each attempt runs within one poll, so dropping the future leaves no
/// trace. The future is `Send` if `body` is.
///
/// ```
/// use hytm::{TVar, atomically_async};
///
/// async fn take(stock: &TVar<u32>) {
///     atomically_async(|tx| {
///         let left = stock.get(tx)?;
///         tx.guard(left > 0)?;
///         stock.set(tx, left - 1)
///     })
///     .await
/// }
/// ```
#[track_caller]
pub fn atomically_async<'env, R>(
    body: impl for<'t> FnMut(&mut Scope<'t, 'env>) -> TxResult<R>,
) -> impl Future<Output = R> {
    Task::new(Atomic::new(), infallible(body), |outcome| match outcome {
        Ok(Ok(value)) => value,
        Err(_) => unreachable!("only a deadline or a handler can stop a block"),
    })
}

impl<H: Fn(&AbortInfo) -> AfterAbort> Atomic<H> {
    /// [`atomically_async`] with these options. A timeout counts from this call.
    #[track_caller]
    pub fn run_async<'env, R>(
        self,
        body: impl for<'t> FnMut(&mut Scope<'t, 'env>) -> TxResult<R>,
    ) -> impl Future<Output = Result<R, Stopped>> {
        Task::new(self, infallible(body), |outcome| {
            outcome.map(|Ok(value)| value)
        })
    }

    /// Like [`Atomic::run_async`], for a body that can abort.
    #[track_caller]
    pub fn try_run_async<'env, R, E>(
        self,
        body: impl for<'t> FnMut(&mut Scope<'t, 'env>) -> Result<R, TxError<E>>,
    ) -> impl Future<Output = Result<Result<R, E>, Stopped>> {
        Task::new(self, body, |outcome| outcome)
    }
}

/// A builder's plan, with the options fixed so that they hold across polls.
struct TaskPlan<H> {
    atomic: Atomic<H>,
    options: Options,
}

impl<H: Fn(&AbortInfo) -> AfterAbort> Plan for TaskPlan<H> {
    fn options(&self) -> Options {
        self.options
    }

    fn after_abort(&self, info: &AbortInfo) -> AfterAbort {
        self.atomic.after_abort(info)
    }
}

type Outcome<R, E> = Result<Result<R, E>, Stopped>;

struct Task<'env, H, B, R, E, T> {
    sleep: Option<Sleep>,
    plan: TaskPlan<H>,
    site: SiteId,
    /// `None` once the block has ended, so that it cannot commit twice.
    body: Option<B>,
    shape: fn(Outcome<R, E>) -> T,
    environment: PhantomData<&'env mut &'env ()>,
}

impl<H: Fn(&AbortInfo) -> AfterAbort, B, R, E, T> Task<'_, H, B, R, E, T> {
    #[track_caller]
    fn new(atomic: Atomic<H>, body: B, shape: fn(Outcome<R, E>) -> T) -> Self {
        let options = Options {
            role: Role::Task,
            ..atomic.options()
        };
        Self {
            sleep: None,
            site: atomic.site(),
            plan: TaskPlan { atomic, options },
            body: Some(body),
            shape,
            environment: PhantomData,
        }
    }
}

/// Nothing in a task is pinned.
impl<H, B, R, E, T> Unpin for Task<'_, H, B, R, E, T> {}

/// The sleep may hold a predicate that borrows for `'env`. This makes the borrow last until here.
impl<H, B, R, E, T> Drop for Task<'_, H, B, R, E, T> {
    fn drop(&mut self) {
        self.sleep = None;
    }
}

impl<'env, H, B, R, E, T> Future for Task<'env, H, B, R, E, T>
where
    H: Fn(&AbortInfo) -> AfterAbort,
    B: for<'t> FnMut(&mut Scope<'t, 'env>) -> Result<R, TxError<E>>,
{
    type Output = T;

    fn poll(self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<T> {
        let this = self.get_mut();
        // SAFETY: the future is alive, and so is everything that it borrows.
        this.sleep = this
            .sleep
            .take()
            .and_then(|sleep| unsafe { sleep.poll(task.waker()) });
        if this.sleep.is_some() {
            return Poll::Pending;
        }
        let mut body = this
            .body
            .take()
            .expect("hytm: a block was polled after it had ended");
        let lane = this.plan.atomic.lane();
        let outcome = match drive(this.site, lane, &this.plan, &mut body) {
            Ok(outcome) => Ok(outcome),
            Err(Halt::Stopped(stopped)) => Err(stopped),
            Err(Halt::Suspended(sleep)) => {
                this.body = Some(body);
                this.plan.options.ticket = Some(sleep.ticket());
                // SAFETY: as above.
                this.sleep = unsafe { sleep.poll(task.waker()) };
                if this.sleep.is_none() {
                    // Woken already. Other tasks get their turn first.
                    task.waker().wake_by_ref();
                }
                return Poll::Pending;
            }
        };
        Poll::Ready((this.shape)(outcome))
    }
}
