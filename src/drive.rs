//! The loop that runs a body until it commits. It is inlined into every block, so it holds only the
//! first attempt's quick start and commit. The rest is in `call`.

use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind};

use hytm_fallback::{Lane, SiteId};
use hytm_stm::Peer;

use crate::call::{Block, Call, Halt, Plan};
use crate::context::Context;
use crate::error::{TxError, TxResult};
use crate::tx::Scope;
use crate::wait;

/// Runs `body`. It has one call site, so that the compiler inlines it.
#[inline(always)]
#[track_caller]
pub(crate) fn drive<'env, R, E>(
    site: SiteId,
    lane: Lane,
    plan: &dyn Plan,
    call: &mut Option<Call>,
    mut body: impl for<'t> FnMut(&mut Scope<'t, 'env>) -> Result<R, TxError<E>>,
) -> Result<Result<R, E>, Halt> {
    let context = Context::current();
    let engine = &context.engine;
    let idle = engine.stm().peer().own_activity();
    if Peer::is_running(idle) {
        refuse_nesting();
    }
    let site = engine.site(site);
    let block = move || Block {
        context,
        site,
        plan,
    };
    let mut mode = match engine.try_begin(idle, site, lane, || wait::note_predicates(context)) {
        Some(mode) => mode,
        None => block().begin(call)?,
    };
    loop {
        // SAFETY: the attempt has begun in `mode`, and ends only below.
        let mut scope = unsafe { Scope::new(context, mode) };
        match catch_unwind(AssertUnwindSafe(|| body(&mut scope))) {
            Ok(Ok(value)) => {
                // SAFETY: the attempt is still running.
                let quick = unsafe { engine.try_commit(mode, site, wait::has_sleepers) };
                if quick || block().commit(call, lane) {
                    return Ok(Ok(value));
                }
            }
            Ok(Err(TxError::Abort(error))) => {
                if block().abort(call) {
                    return Ok(Err(error));
                }
            }
            Ok(Err(TxError::Interrupt(_))) => block().interrupted(call),
            Err(panic) => block().unwind(call, panic),
        }
        mode = block().begin(call)?;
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
