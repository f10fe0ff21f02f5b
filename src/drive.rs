//! Running a body until it commits.
//!
//! The first attempt is inlined into every block as straight-line code. Whatever else a block may
//! need is in one cold function for each body, and in `call`.

use std::convert::Infallible;
use std::hint::cold_path;
use std::panic::{AssertUnwindSafe, catch_unwind};

use hytm_fallback::{Lane, LocalSite, SiteId, Start};
use hytm_stm::{Mode, Panic, Peer};

use crate::call::{Block, Halt, Plan};
use crate::context::Context;
use crate::error::{TxError, TxResult};
use crate::tx::Scope;
use crate::wait;

/// How a body ended.
type Ending<R, E> = Result<Result<R, TxError<E>>, Panic>;

/// Runs `body` until it commits, aborts or halts.
#[inline(always)]
#[track_caller]
pub(crate) fn drive<'env, R, E>(
    site: SiteId,
    lane: Lane,
    plan: &dyn Plan,
    mut body: impl for<'t> FnMut(&mut Scope<'t, 'env>) -> Result<R, TxError<E>>,
) -> Result<Result<R, E>, Halt> {
    let context = Context::current();
    let engine = &context.engine;
    let idle = engine.stm().peer().own_activity();
    if Peer::is_running(idle) {
        refuse_nesting();
    }
    let (site, running) = (engine.site(site), idle | 1);
    // SAFETY: each attempt has just begun in its mode.
    let first = unsafe {
        match engine.try_begin(idle, site, lane, || wait::note_predicates(context)) {
            // Each mode gets a copy of the body from which the other barriers fold away.
            Start::Biased => {
                attempt(context, site, Mode::Exclusive, running, &mut body).map_err(Some)
            }
            Start::Optimistic => {
                attempt(context, site, Mode::Optimistic, running, &mut body).map_err(Some)
            }
            Start::Unlogged => {
                attempt(context, site, Mode::Unlogged, running, &mut body).map_err(Some)
            }
            Start::Hardware => {
                attempt(context, site, Mode::Hardware, running, &mut body).map_err(Some)
            }
            Start::Declined => Err(None),
        }
    };
    match first {
        Ok(value) => Ok(Ok(value)),
        Err(ending) => {
            let block = Block {
                context,
                site,
                plan,
            };
            carry_on(block, lane, ending, body)
        }
    }
}

/// Runs the body, and commits if the quick way will do. Otherwise the attempt is still running.
///
/// # Safety
///
/// An attempt with this activity has just begun, and `mode` is the one for its inline barriers.
// A debug build gains little from the copies, and takes far longer to compile.
#[cfg_attr(not(debug_assertions), inline(always))]
#[cfg_attr(debug_assertions, inline(never))]
unsafe fn attempt<'env, R, E>(
    context: &'static Context,
    site: &LocalSite,
    mode: Mode,
    activity: u64,
    body: &mut impl for<'t> FnMut(&mut Scope<'t, 'env>) -> Result<R, TxError<E>>,
) -> Result<R, Ending<R, E>> {
    let (engine, stm) = (&context.engine, context.stm());
    // SAFETY: the caller's promise. The attempt runs until `try_commit`, and the scope has its
    // latest cursor.
    unsafe {
        let mut scope = Scope::new(context, mode, stm.first_cursor(mode, activity));
        scope.expects_writes = mode == Mode::Optimistic && site.writes_what_it_reads();
        match inlined_late(run_body)(body, &mut scope) {
            Ok(Ok(value)) if engine.try_commit(scope.cursor, mode, site, wait::has_sleepers) => {
                if scope.has_boxes {
                    stm.settle_boxes();
                }
                Ok(value)
            }
            ending => {
                cold_path();
                stm.check_in(scope.cursor);
                Err(ending)
            }
        }
    }
}

#[inline(always)]
fn run_body<'env, R, E>(
    body: &mut impl for<'t> FnMut(&mut Scope<'t, 'env>) -> Result<R, TxError<E>>,
    scope: &mut Scope<'_, 'env>,
) -> Ending<R, E> {
    catch_unwind(AssertUnwindSafe(|| body(scope)))
}

/// Returns `function`, by way of a loop that the optimiser sees through only late.
///
/// A body is sure to be inlined only if it has one caller. This keeps `run_body` that one caller
/// until the body is inside it, and then the two go into each place that runs an attempt.
#[inline(always)]
fn inlined_late<B, S, T>(function: fn(&mut B, &mut S) -> T) -> fn(&mut B, &mut S) -> T {
    let mut chosen = None;
    for _ in 0..2 {
        chosen = Some(function);
    }
    chosen.expect("the loop ran")
}

/// Ends the first attempt the slow way, if there was one, and makes as many more as it takes.
#[cold]
#[inline(never)]
#[track_caller]
fn carry_on<'env, R, E>(
    block: Block<'_>,
    lane: Lane,
    mut ending: Option<Ending<R, E>>,
    mut body: impl for<'t> FnMut(&mut Scope<'t, 'env>) -> Result<R, TxError<E>>,
) -> Result<Result<R, E>, Halt> {
    let mut call = None;
    loop {
        let outcome = ending.and_then(|ending| match ending {
            Ok(Ok(value)) => block.commit(&mut call, lane).then_some(Ok(value)),
            Ok(Err(TxError::Abort(error))) => block.abort(&mut call).then_some(Err(error)),
            Ok(Err(TxError::Interrupt(_))) => {
                block.interrupted(&mut call);
                None
            }
            Err(panic) => {
                block.unwind(&mut call, panic);
                None
            }
        });
        if let Some(outcome) = outcome {
            return Ok(outcome);
        }
        let mode = block.begin(&mut call)?;
        let activity = block.context.stm().peer().own_activity();
        // SAFETY: an attempt has just begun in `mode`.
        match unsafe { attempt(block.context, block.site, mode, activity, &mut body) } {
            Ok(value) => return Ok(Ok(value)),
            Err(next) => ending = Some(next),
        }
    }
}

/// Gives a body that cannot abort the shape of one that can.
#[inline(always)]
pub(crate) fn infallible<'env, R>(
    mut body: impl for<'t> FnMut(&mut Scope<'t, 'env>) -> TxResult<R>,
) -> impl for<'t> FnMut(&mut Scope<'t, 'env>) -> Result<R, TxError<Infallible>> {
    #[inline(always)]
    move |scope| Ok(body(scope)?)
}

#[cold]
#[inline(never)]
#[track_caller]
fn refuse_nesting() -> ! {
    panic!(
        "hytm: a transaction was started inside another, by `atomically`, `load`, `store` or the \
         like; pass `tx` to the inner code instead"
    )
}
